"""What errors of the fitted parameters do to the equations, and so to the thresholds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_banded

from pnp_fdc.calibration.bound_program import ByTest
from pnp_fdc.calibration.parameter_fit import Fit
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import Tests, Trial
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.signals import Matrix, Vector

_DIFFERENCE = 1e-4


def tolerance_slopes(
    fit: Fit, recordings: Sequence[Recording], trial: Trial, bounds: Sequence[Unknown]
) -> dict[Unknown, ByTest]:
    """What a unit of each tolerance would add to each test. `fit` and `trial` are of these logs.

    A tolerance on p acts as a disturbance of `|df/dp|` times as much. A filter feels that over
    about as many samples as its slope is a multiple of the quickest filter's. This only guides the
    linear program: a trial of the diagnosers decides.
    """
    tolerances = {bound.address[:-1]: bound for bound in bounds if bound.kind == "tolerance"}
    firsts = np.cumsum([0, *(len(recording.samples) for recording in recordings)])
    found: dict[Unknown, ByTest] = {}
    for place, (parameter, estimate) in enumerate(fit.estimates.items()):
        if estimate.reason or not estimate.value or parameter.address[:-1] not in tolerances:
            continue
        terms, slopes = _term_slopes(fit, place), {}
        for key, tests in trial.tests.items():
            rows = [firsts[number] + sample - 1 for number, sample in tests.places]
            parts = [
                _felt(np.abs(term[rows]), np.nan_to_num(_slopes_of(tests, state)))
                for (name, state), term in terms.items()
                if name == key[0]
            ]
            if parts:
                slopes[key] = np.sum(parts, axis=0)
        found[tolerances[parameter.address[:-1]]] = slopes
    return found


def equation_errors(fit: Fit) -> dict[tuple[str, str], float]:
    """By subsystem and signal, how far its equation may be off since the parameters are estimates:
    `2 sqrt(g' P g)`, with `g = df/dp` and P their covariance, in the mean over the samples.
    """
    slopes: dict[tuple[str, str], dict[int, Vector]] = defaultdict(dict)
    is_value = [unknown.kind == "value" for unknown in fit.estimates]
    for place in np.flatnonzero(fit.covariance.diagonal() * is_value).tolist():
        for state, term in _term_slopes(fit, place).items():
            slopes[state][place] = term
    found = {}
    for state, terms in slopes.items():
        g, covariance = np.array(list(terms.values())), fit.covariance[np.ix_(*[list(terms)] * 2)]
        variance = np.sum(g * (covariance @ g), axis=0).clip(min=0)
        found[state] = 2 * float(np.sqrt(variance).mean())
    return found


def _term_slopes(fit: Fit, place: int) -> dict[tuple[str, str], Vector]:
    """`df/dp` at each sample, by subsystem and state."""
    parameters, found = fit.point.parameters, {}
    step = _DIFFERENCE * (parameters[place] or 1.0)
    moved = parameters + step * (np.arange(len(parameters)) == place)
    for block, states in zip(fit.blocks, fit.point.states, strict=True):
        if place in block.used:
            change = block.rates(states, moved) - block.rates(states, parameters)
            slopes = np.nan_to_num(change / step, posinf=0, neginf=0) * block.scale
            for (name, variable), slope in zip(block.signals, slopes.T, strict=True):
                if slope.any():
                    found[name, variable.name] = slope * block.joined
    return found


def _slopes_of(tests: Tests, signal: str) -> Vector:
    """An error in a state's equation acts as a disturbance, and one in an output's as noise."""
    return tests.slopes.get(
        ("disturbance", signal), tests.slopes.get(("noise", signal), np.zeros(0))
    )


def _felt(size: Vector, slopes: Vector) -> Matrix:
    """Of shape (samples, filters)."""
    quickest = slopes[slopes > 1e-3 * slopes.max()].min(initial=np.inf)
    weights = 1 / np.maximum(slopes / quickest, 1.0)
    return np.transpose([_smoothed(size, weight) for weight in weights]) * slopes


def _smoothed(values: Vector, weight: float) -> Vector:
    """`y[k] = (1 - weight) y[k-1] + weight values[k]`. SciPy's filters are slow to import."""
    bands = np.repeat([[1.0], [weight - 1]], len(values), axis=1)
    return np.asarray(solve_banded((1, 0), bands, weight * values, check_finite=False))
