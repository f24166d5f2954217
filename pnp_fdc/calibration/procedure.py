"""Calibration from end to end: fit a part of the logs and then all, and validate on the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pnp_fdc.calibration.bound_search import BoundSearch, first_bounds
from pnp_fdc.calibration.curves import Curve, curves_of
from pnp_fdc.calibration.deciding_rows import DecidingRow, deciding_rows
from pnp_fdc.calibration.disagreement import disagreements
from pnp_fdc.calibration.outliers import spikes_wanted, wild_runs
from pnp_fdc.calibration.parameter_fit import Estimate, Fit, fit_parameters
from pnp_fdc.calibration.records import Recording, excerpts, samples_in, split
from pnp_fdc.calibration.trial import Trial, run_trial
from pnp_fdc.calibration.unknowns import Unknown, Unknowns
from pnp_fdc.control.certify import require_certified
from pnp_fdc.diagnosis.detectability import detectability
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import Scenario
from pnp_fdc.synthesis.store import Designs

MARGIN = 1.5
# Longer logs are searched in excerpts, of so many samples summed over the subsystems. The final
# bounds are always tried on every sample.
_SEARCHED_SAMPLES, _FITTED_SAMPLES, _FEWEST_SAMPLES = 12_000, 30_000, 600
# Tolerances must leave this share of the judged samples. The sizes that are promised for the worst
# operating point may grow by that factor, since those elsewhere shrink.
_STILL_JUDGED, _STILL_PROMISED = 0.98, 4.0
# Names a stage of the work, and returns what to call as that goes on.
Progress = Callable[[str], Callable[[], object]]


def silently(_: str) -> Callable[[], object]:
    return lambda: None


@dataclass(frozen=True)
class Calibration:
    """`trial` is of the calibrated scenario, on all `recordings`. `curves` are over `fitted`.

    `validation` is of an earlier fit, on the data that it had not seen, which `held_out` names.
    `outside` has the range of each variable that went beyond its limits, and `disagreements`
    the values that subsystems would take for a parameter that they should not share. `spikes`
    has those that were raised, and `outliers` counts the wild readings of each sensor, as `S.X`.
    `shown_delays` are those that the logs show, and that were not to be fitted.
    """

    margin: float
    estimates: dict[Unknown, Estimate]
    bounds: dict[Unknown, float]
    recordings: Sequence[Recording]
    trial: Trial
    held_out: str
    validation: Trial
    fitted: Sequence[Recording]
    curves: dict[tuple[str, str], Curve]
    outside: dict[str, tuple[float, float]]
    disagreements: dict[Unknown, dict[str, float]]
    by_simulation: bool
    spikes: Mapping[Unknown, int]
    outliers: dict[str, int]
    shown_delays: dict[Unknown, float]
    deciding: dict[Unknown, DecidingRow]

    @property
    def scenario(self) -> Scenario:
        return self.trial.scenario


def calibrate(
    scenario: Scenario,
    recordings: Sequence[Recording],
    margin: float = MARGIN,
    progress: Progress = silently,
) -> Calibration:
    """The bounds are `margin` times those that just explain the logs."""
    unknowns = Unknowns(scenario)
    training, held_out, words = split(recordings)

    def some(logs: Sequence[Recording], samples: int) -> list[Recording]:
        return excerpts(logs, max(samples // len(scenario.subsystems), _FEWEST_SAMPLES))

    searched = some(training, _SEARCHED_SAMPLES)
    fit = fit_parameters(unknowns, searched, progress(f"Fitting parameters, without {words}"))
    tick = progress("Searching for bounds")
    first_wild = wild_runs(fit)
    spikes = spikes_wanted(unknowns, first_wild)
    search = BoundSearch(unknowns, fit, searched, margin, tick, spikes)
    plain = search.search(first_bounds(unknowns, fit))
    tolerant = search.with_tolerances(plain)

    fitted = some(recordings, _FITTED_SAMPLES)
    tick = progress("Fitting parameters to all the data")
    first_fit, fit = fit, fit_parameters(unknowns, fitted, tick, fit)
    apart, wild = disagreements(fit, fitted, tick), wild_runs(fit)
    more = spikes_wanted(unknowns, wild)
    all_spikes = {x: max(spikes.get(x, 0), more.get(x, 0)) for x in (*spikes, *more)}
    tick = progress("Adjusting the bounds to it")
    final = BoundSearch(unknowns, fit, recordings, margin, tick, all_spikes)
    found, result = tolerant, None
    if tolerant is not plain:
        with suppress(PnpFdcError):
            result = final.verified(final.search(tolerant.values))
    if result is None or not _is_worth_it(result[1], plain.trial, search.with_margin(plain)[1]):
        found, result = plain, final.verified(final.search(plain.values))
    values, trial = result

    tick = progress(f"Validating on {words}")
    if samples_in(searched) < samples_in(training):
        found = BoundSearch(unknowns, first_fit, training, margin, tick, spikes).search(
            found.values
        )
    validation = run_trial(search.with_margin(found)[1], held_out, tick)
    guesses = np.array([unknown.given for unknown in unknowns.parameters])
    curves: dict[tuple[str, str], Curve] = {}
    for block, states in zip(fit.blocks, fit.point.states, strict=True):
        curves |= curves_of(block, states, fit.point.parameters, guesses)
    bounds = dict(zip(unknowns.bounds, values.tolist(), strict=True))
    return Calibration(
        margin,
        fit.estimates,
        bounds,
        recordings,
        trial,
        words,
        validation,
        fitted,
        curves,
        _outside(fit),
        apart,
        fit.by_simulation,
        all_spikes,
        {".".join(sensor): sum(runs) for sensor, runs in (first_wild | wild).items()},
        fit.shown_delays,
        deciding_rows(trial, recordings, bounds, final.shares),
    )


def _is_worth_it(tolerant: Trial, plain: Trial, without: Scenario) -> bool:
    """Whether tolerances keep the samples judged, the promised faults small and the certificates.

    The search takes thresholds as linear in a tolerance, and one on a divisor can be far worse.
    `without` is the scenario of the `plain` trial, with its margin.
    """

    def promised(scenario: Scenario) -> list[float]:
        network = Network(scenario)
        found = (detectability(network, x, network.foreseen(x)[0]) for x in scenario.subsystems)
        return [sizes.fault for by_state in found for sizes in by_state.values()]

    def can_run(scenario: Scenario) -> bool:
        try:
            require_certified(Network(scenario), Designs())
        except PnpFdcError:
            return False
        return True

    sizes = zip(promised(tolerant.scenario), promised(without), strict=True)
    return (
        all(tolerant.judged_share(x) >= _STILL_JUDGED * plain.judged_share(x) for x in plain.due)
        and all(new <= _STILL_PROMISED * old for new, old in sizes)
        and (can_run(tolerant.scenario) or not can_run(without))
    )


def _outside(fit: Fit) -> dict[str, tuple[float, float]]:
    """A little beyond is no news, least of all for what is only estimated."""
    found = {}
    for block, states in zip(fit.blocks, fit.point.states, strict=True):
        columns = (states * block.scale)[block.joined].T
        for (name, variable), values in zip(block.signals, columns, strict=True):
            span = np.nan_to_num(variable.high - variable.low, posinf=0)
            slack = variable.noise + span * (0.01 if variable.measured else 0.25)
            if values.min() < variable.low - slack or values.max() > variable.high + slack:
                found[f"{name}.{variable.name}"] = float(values.min()), float(values.max())
    return found
