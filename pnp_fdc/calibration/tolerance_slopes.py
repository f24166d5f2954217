"""What a tolerance on each fitted parameter would add to the thresholds, sample by sample.

A tolerance d on parameter p acts as a disturbance of `d |df/dp|` in each equation. A filter feels
that over about as many samples as its slope is a multiple of the quickest filter's. This only
guides the linear program: a trial of the diagnosers decides.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from pnp_fdc.calibration.bound_program import ByTest
from pnp_fdc.calibration.parameter_fit import Fit
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import Trial
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.signals import Matrix, Vector

_DIFFERENCE = 1e-4


def tolerance_slopes(
    fit: Fit, recordings: Sequence[Recording], trial: Trial, bounds: Sequence[Unknown]
) -> dict[Unknown, ByTest]:
    """`fit` and `trial` are both of these recordings."""
    tolerances = {bound.address[:-1]: bound for bound in bounds if bound.kind == "tolerance"}
    firsts = np.cumsum([0, *(len(recording.samples) for recording in recordings)])
    found: dict[Unknown, ByTest] = {}
    for place, (parameter, estimate) in enumerate(fit.estimates.items()):
        if estimate.reason or not estimate.value or parameter.address[:-1] not in tolerances:
            continue
        sizes, slopes = _term_sizes(fit, place), {}
        for key, tests in trial.tests.items():
            rows = [firsts[number] + sample - 1 for number, sample in tests.places]
            parts = [
                _felt(size[rows], np.nan_to_num(tests.slopes["disturbance", state]))
                for state, size in sizes[key[0]].items()
            ]
            if parts:
                slopes[key] = np.sum(parts, axis=0)
        found[tolerances[parameter.address[:-1]]] = slopes
    return found


def _term_sizes(fit: Fit, place: int) -> dict[str, dict[str, Vector]]:
    """`|df/dp|` at each sample, by subsystem and state."""
    parameters = fit.point.parameters
    step = _DIFFERENCE * parameters[place]
    moved = parameters + step * (np.arange(len(parameters)) == place)
    found: dict[str, dict[str, Vector]] = defaultdict(dict)
    for block, states in zip(fit.blocks, fit.point.states, strict=True):
        if place in block.used:
            change = block.rates(states, moved) - block.rates(states, parameters)
            sizes = np.nan_to_num(np.abs(change / step), posinf=0) * block.scale
            for (name, variable), size in zip(block.signals, sizes.T, strict=True):
                if size.any() and variable in fit.scenario.subsystems[name].states:
                    found[name][variable.name] = size
    return found


def _felt(size: Vector, slopes: Vector) -> Matrix:
    """Of shape (samples, filters)."""
    quickest = slopes[slopes > 1e-3 * slopes.max()].min(initial=np.inf)
    weights = 1 / np.maximum(slopes / quickest, 1.0)
    return np.transpose([lfilter([w], [1, w - 1], size) for w in weights]) * slopes
