"""The bounds that keep the real diagnosers silent on the logs, at the least cost in sensitivity.

The search finds the smallest bounds under which residuals just reach their thresholds. Observers
choose their gains from the bounds, so each linear program is followed by a new trial. The margin
then multiplies the bounds, not the thresholds: these also hold declared limits, which need none.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.calibration.bound_program import BoundProgram, ByTest
from pnp_fdc.calibration.parameter_errors import equation_errors, tolerance_slopes
from pnp_fdc.calibration.parameter_fit import Fit
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import Trial, peak_of, rises, run_trial
from pnp_fdc.calibration.unknowns import Unknown, Unknowns
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.results.wording import listed, percent, seconds
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Vector

_TRIALS, _MOST_TRIALS = 4, 10
_NEAR = 1.06  # a trial whose residuals reach no further past their thresholds is near enough
_OVERSHOT = 1.25
_SETTLED = 0.06  # a change of the cost, which is a logarithm, that is not worth a trial
_SHRINK = 0.1  # no bound falls below this share of itself in one step, unless it hardly counts
_STARTING_SAMPLES = 100
_NEGLIGIBLE = 0.03
# Bounds that make the design harder, or are seldom what is wrong, must earn their place.
_PENALTY = 1.15
# A tolerance covers nothing while its term is idle, so it must gain much: faults a quarter smaller.
_TOLERANCES_MUST_GAIN = 0.3
# No file is written under which less than this share of a subsystem's samples is judged.
_FEWEST_JUDGED = 0.5


@dataclass(frozen=True)
class Candidate:
    """Bounds, in the order of `Unknowns.bounds`, that lie `near` those of a trial."""

    values: Vector
    cost: float
    near: Vector
    trial: Trial


def first_bounds(unknowns: Unknowns, fit: Fit) -> Vector:
    """From the standard deviations that the fit found. The search does better from small
    disturbances, since observers are then slow, and absorb little of a fault."""
    scenario, deviations, values = unknowns.scenario, fit.deviations(), []
    for unknown in unknowns.bounds:
        found = []
        for name, _, variable in unknown.uses:
            if unknown.kind != "tolerance" and (name, variable) in deviations:
                sensor, step = deviations[name, variable]
                discrete = scenario.subsystems[name].model.discretization == "none"
                step = step if discrete else step / scenario.sample_time
                found.append(2 * sensor if unknown.kind == "noise" else step / 4)
        values.append((max if unknown.kind == "noise" else min)(found, default=0.0))
    return np.array(values)


class BoundSearch:
    """With its margin, no bound is below what the file declares. No disturbance is below what
    the parameters' own errors can cause, which a longer run than the logs would bring out."""

    def __init__(
        self,
        unknowns: Unknowns,
        fit: Fit,
        recordings: Sequence[Recording],
        margin: float,
        tick: Callable[[], object],
        spikes: Mapping[Unknown, int],
    ) -> None:
        self._spikes = spikes
        self._unknowns, self._fit, self._recordings = unknowns, fit, recordings
        self._margin, self._tick = margin, tick
        self._bounds, subsystems = unknowns.bounds, unknowns.scenario.subsystems
        errors = equation_errors(fit)
        self._least = np.array([bound.given for bound in self._bounds]) / margin
        for index, bound in enumerate(self._bounds):
            for name, _, signal in bound.uses:
                is_output = signal in subsystems[name].model.values
                if bound.kind == ("noise" if is_output else "disturbance"):
                    self._least[index] = max(self._least[index], errors.get((name, signal), 0.0))
        self._is_tolerance = np.array([bound.kind == "tolerance" for bound in self._bounds])
        on_states = [
            any(x.name == bound.uses[0][2] for x in subsystems[bound.uses[0][0]].observables)
            for bound in self._bounds
        ]
        self.shares: ByTest = {}
        self._prices = np.where(on_states, 1.0, _PENALTY)

    def search(
        self,
        start: Vector,
        tolerances: Mapping[Unknown, ByTest] | None = None,
        beat: float = math.inf,
    ) -> Candidate:
        """Tolerances stay as they start, but for those whose slopes are given.

        The search is given up once it has no hope to `beat` that cost.
        """
        values, near = np.maximum(start, self._least), []
        last: tuple[Vector, float] | None = None
        for count in range(1, _MOST_TRIALS + 1):
            trial = self._trial(values)
            found, gain, excess = self._improved(
                values, trial, tolerances or {}, shrink=count < _TRIALS
            )
            if found.cost > beat:
                return found
            settled = excess < _NEAR and abs(gain) < _SETTLED
            if excess < _NEAR:
                cost = found.cost + gain
                near.append(
                    found if settled else replace(found, values=values * max(excess, 1), cost=cost)
                )
            hopeful = found.cost < min((x.cost for x in near), default=math.inf) - 3 * _SETTLED
            if settled or (near and count >= _TRIALS + 2 * hopeful):
                break
            if excess > _OVERSHOT and last is not None and 0 < last[1] < 1:  # a secant does better
                share = (1 / last[1] - 1) / (1 / last[1] - 1 / excess)
                values, last = last[0] + share * (values - last[0]), None
            else:
                values, last = found.values, (values, excess)
            if count > _TRIALS + 1:  # the slopes promise more than they give
                values = np.maximum(values, found.near * min(excess, 3.0))
        if not near:
            raise self._failure(trial)
        return min(near, key=lambda candidate: candidate.cost)

    def with_margin(self, found: Candidate) -> tuple[Vector, Scenario]:
        """The bounds as they are written, and the scenario that has them."""
        values = np.array(
            [
                _rounded_up(value) if value > bound.given * (1 + 1e-6) else bound.given
                for value, bound in zip(
                    (self._margin * found.values).tolist(), self._bounds, strict=True
                )
            ]
        )
        return values, self._scenario(values)

    def verified(self, found: Candidate) -> tuple[Vector, Trial]:
        """The bounds as they are written, once they have raised no alarm on the logs."""
        for _ in range(_TRIALS):
            values, scenario = self.with_margin(found)
            trial = run_trial(scenario, self._recordings, self._tick)
            if not trial.alarms:
                for name, due in trial.due.items():
                    if due and trial.judged_share(name) < _FEWEST_JUDGED:
                        raise _unjudged(trial, name)
                return values, trial
            found = replace(found, values=self.search(values).values * _NEAR)
        raise self._failure(trial)

    def with_tolerances(self, plain: Candidate) -> Candidate:
        """The better of `plain` and what tolerances on the fitted parameters achieve.

        The fit must be of the same recordings as this search.
        """
        slopes = tolerance_slopes(self._fit, self._recordings, plain.trial, self._bounds)
        hoped = self._improved(plain.near, plain.trial, slopes, shrink=True)[0]
        if (
            hoped.cost > plain.cost - _TOLERANCES_MUST_GAIN
            or not hoped.values[self._is_tolerance].any()
        ):
            return plain
        try:
            found = self.search(hoped.values, slopes, plain.cost)
        except PnpFdcError:
            return plain
        return found if found.cost < plain.cost - _TOLERANCES_MUST_GAIN else plain

    def _improved(
        self, values: Vector, trial: Trial, slopes: Mapping[Unknown, ByTest], *, shrink: bool
    ) -> tuple[Candidate, float, float]:
        """The linear program's answer, by how much it lowers the cost, and the trial's excess."""
        self.shares = self.shares or self._shares_at_starts(values, trial)
        program = self._program(values, trial, slopes)
        fixed = self._is_tolerance & np.array([bound not in slopes for bound in self._bounds])
        least = np.where(values * program.effects < _NEGLIGIBLE, 0.0, _SHRINK * values)
        low = np.where(fixed | (not shrink), 0.0, np.maximum(least, self._least) - values)
        change = program.solve(low, np.where(fixed, 0.0, math.inf), self._prices)
        better = self._for_shares(
            np.where(values + change > 1e-9 * values, values + change, 0), trial
        )
        cost = program.cost(better - values)[0]
        return (
            Candidate(better, cost, values, trial),
            program.cost(0 * values)[0] - cost,
            program.excess,
        )

    def _program(
        self, values: Vector, trial: Trial, slopes: Mapping[Unknown, ByTest]
    ) -> BoundProgram:
        present = dict(zip(self._bounds, values.tolist(), strict=True))
        return BoundProgram(trial, present, self._margin, self.shares, slopes)

    def _shares_at_starts(self, values: Vector, trial: Trial) -> ByTest:
        """Just after a start, a threshold is made of the limits, and hardly feels the bounds."""
        starts = [replace(x, samples=x.samples[:_STARTING_SAMPLES]) for x in self._recordings]
        change = np.where(self._is_tolerance, 0.0, values / 2)
        wider = run_trial(self._scenario(values + change), starts, self._tick)
        return self._program(values, trial, {}).shares(rises(trial, wider), change)

    def _scenario(self, values: Vector) -> Scenario:
        numbers = {x: estimate.value for x, estimate in self._fit.estimates.items()}
        return self._unknowns.written(
            {**numbers, **self._spikes} | dict(zip(self._bounds, values.tolist(), strict=True))
        )

    def _trial(self, values: Vector) -> Trial:
        trial = run_trial(self._scenario(values), self._recordings, self._tick)
        sensors = [name for block in self._fit.blocks for name, x in block.signals if x.measured]
        if unjudged := [name for name in sensors if not trial.tested(name)]:
            raise _unjudged(trial, unjudged[0])
        return trial

    def _for_shares(self, values: Vector, trial: Trial) -> Vector:
        """A sensor on a parent's state has no slopes. Its noise grows by what its tests lack."""
        for name, own in trial.scenario.subsystems.items():
            for column, share in enumerate(own.shares, len(own.observables)):
                peak = max(peak_of(found[name][:, :, column]) for found in trial.verdicts)
                uses = [(name, "", share.label), (share.owner, "", share.state)]
                noises = (
                    j
                    for use in uses
                    for j, x in enumerate(self._bounds)
                    if x.kind == "noise" and use in x.uses
                )
                if (index := next(noises, None)) is not None:
                    values[index] = max(values[index], share.noise * peak)
        return values

    def _failure(self, trial: Trial) -> PnpFdcError:
        """Without an alarm, it is the margin that no bounds could give."""
        number, place, sensor = trial.nearest()
        log, (name, _, _) = self._recordings[number], sensor.partition(".")
        where = f"{sensor} at {seconds(trial.scenario.time_of(log.steps[place]))} of {log.name}"
        goal = f"leave a margin of {self._margin:g} on" if not trial.alarms else "explain"
        hidden = unmeasured(trial.scenario, name)
        limits = f" Check the limits of {listed(hidden)} too." if hidden else ""
        return PnpFdcError(
            f"no bounds were found that {goal} {where}. Check the log there, its units, and the "
            f"equations of {name}.{limits}"
        )


def _unjudged(trial: Trial, name: str) -> PnpFdcError:
    sensors = [f"{name}.{x.name}" for x in trial.scenario.subsystems[name].sensors]
    log, time = trial.first_unjudged.get(name, ("", 0.0))
    first = f", and the first that cannot is at {seconds(time)} of {log}" if log else ""
    cause = (
        "Its thresholds are wider than its limits: check its equations, and the logs' units"
        if trial.blind[name] > trial.due[name] - trial.tested(name)
        else "Check that its commands are logged there, and that its equations stay finite"
    )
    return PnpFdcError(
        f"only {percent(trial.judged_share(name))} of the samples of {listed(sensors)} can be "
        f"judged{first}. {cause}. Nothing is written."
    )


def unmeasured(scenario: Scenario, name: str) -> list[str]:
    """The states and loads without a sensor whose limits a subsystem's thresholds rest on."""
    own = scenario.subsystems[name]
    return [f"{name}.{x.name}" for x in (*own.states, *own.loads) if not x.measured]


def _rounded_up(value: float) -> float:
    """To three digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.3g}")
