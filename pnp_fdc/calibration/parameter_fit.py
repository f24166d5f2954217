"""From rough guesses to fitted parameters, and which of them the logs cannot determine."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.calibration.block import Block
from pnp_fdc.calibration.curves import NEAR, simulation_error
from pnp_fdc.calibration.delays import better_delays
from pnp_fdc.calibration.fit_problem import first_problem, simulation_problem
from pnp_fdc.calibration.identifiability import without_undetermined
from pnp_fdc.calibration.likelihood import Likelihood
from pnp_fdc.calibration.optimizer import ENOUGH, SIGNIFICANT, Point, Problem, minimize, point_at
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.unknowns import Unknown, Unknowns
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Matrix, Vector

_DELAY_ROUNDS = 4
_CONFINING_ROUNDS, _CONFINING_COST = 3, 0.05  # the latter by reading
# A fit by simulation is tried if predictions over so many samples are off by this share of the
# readings' standard deviation, and is taken if it leaves at most that share of their error.
_HORIZON, _POOR, _BETTER = 200, 0.25, 0.7


@dataclass(frozen=True)
class Estimate:
    """`error` is a standard error. An undetermined parameter keeps the user's value, and has a
    `reason`."""

    value: float
    error: float
    reason: str = ""


@dataclass(frozen=True)
class Fit:
    """`point` holds the states that explain the logs best, block by block. `one_step` is the fit
    by one-step predictions, which is the same one unless that `by_simulation` did much better.

    `shown_delays` are those that the residuals show, and that were not to be fitted.
    """

    scenario: Scenario
    estimates: dict[Unknown, Estimate]
    covariance: Matrix
    likelihoods: Sequence[Likelihood]
    point: Point
    one_step: Point
    by_simulation: bool
    shown_delays: dict[Unknown, float]

    @property
    def blocks(self) -> list[Block]:
        return [likelihood.block for likelihood in self.likelihoods]

    def deviations(self) -> dict[tuple[str, str], Vector]:
        """By subsystem and state: the standard deviations of its sensor, and of a sample's step."""
        return {
            (name, variable.name): column
            for block, sigma in zip(self.blocks, self.one_step.sigmas, strict=True)
            for (name, variable), column in zip(block.signals, (sigma * block.scale).T, strict=True)
        }


def fit_parameters(
    unknowns: Unknowns,
    recordings: Sequence[Recording],
    tick: Callable[[], object],
    earlier: Fit | None = None,
) -> Fit:
    """After an `earlier` fit it starts from there, and also looks for delays not marked `fit`."""
    problem, point = first_problem(unknowns.scenario, unknowns.parameters, recordings)
    point = _from_earlier(problem, point, earlier) if earlier else point
    point = _near_the_delays(unknowns, problem, point, tick)
    problem, one_step = _cross_zero(problem, descend(problem, point, tick, ENOUGH), tick)
    unmarked, seconds = unknowns.fixed_delays if earlier else [], unknowns.scenario.sample_time
    better = better_delays(problem, one_step, unmarked, seconds)
    shown_delays = {x: delay for x, delay in better.items() if abs(delay - x.given) > seconds / 2}
    simulated = _by_simulation(problem, one_step, tick) if unknowns.parameters else None
    problem, point = simulated or (problem, one_step)
    point = _confine(problem, point, tick)
    point, covariance, reasons = without_undetermined(problem, point, unknowns.parameters, tick)
    errors = np.sqrt(covariance.diagonal())
    estimates = {
        unknown: Estimate(unknown.given, math.inf, reasons[index])
        if index in reasons
        else Estimate(_rounded(point.parameters[index], errors[index]), float(errors[index]))
        for index, unknown in enumerate(unknowns.parameters)
    }
    for unknown, estimate in estimates.items():
        if unknown.kind == "delay" and not estimate.reason:
            estimates[unknown] = replace(estimate, value=_whole(unknowns, unknown, estimate))
    return Fit(
        unknowns.scenario,
        estimates,
        covariance,
        problem.likelihoods,
        point,
        one_step,
        bool(simulated),
        shown_delays,
    )


def _near_the_delays(
    unknowns: Unknowns, problem: Problem, point: Point, tick: Callable[[], object]
) -> Point:
    """A step of the search finds a delay only if it is near. So first all are tried, one by one."""
    delays = [unknown for unknown in unknowns.parameters if unknown.kind == "delay"]
    rest = replace(problem, free=np.array([x not in delays for x in unknowns.parameters]))
    for _ in range(_DELAY_ROUNDS if delays else 0):
        point = descend(rest, point, tick, 10 * ENOUGH)
        if not (found := better_delays(rest, point, delays, unknowns.scenario.sample_time)):
            break
        pairs = zip(unknowns.parameters, point.parameters.tolist(), strict=True)
        moved = np.array([found.get(unknown, value) for unknown, value in pairs])
        point = point_at(problem, moved, point.sigmas, point.states) or point
    return point


def _whole(unknowns: Unknowns, delay: Unknown, estimate: Estimate) -> float:
    """Whole samples if the logs allow that, since a part of one widens thresholds."""
    scenario, value = unknowns.scenario, max(estimate.value, 0.0)
    whole = scenario.time_of(round(value / scenario.sample_time))
    is_discrete = scenario.subsystems[delay.uses[0][0]].model.discretization == "none"
    is_near = abs(value - whole) < max(3 * estimate.error, 0.05 * scenario.sample_time)
    return whole if is_discrete or is_near else value


def descend(problem: Problem, point: Point, tick: Callable[[], object], enough: float) -> Point:
    """Integration steps, and the effect of unknown commands, are judged at a rough fit."""
    point = minimize(problem, point, tick, 40 * ENOUGH)
    return minimize(problem, refined(problem, point), tick, enough)


def refined(problem: Problem, point: Point) -> Point:
    """The point again, once the problem has the substeps and commands' variance that it needs."""
    for likelihood, at, sigma in zip(
        problem.likelihoods, point.smoothed, point.sigmas, strict=True
    ):
        block = likelihood.block
        block.refine(at.states, point.parameters, np.maximum(0.3 * sigma[1], 0.003 * sigma[0]))
        likelihood.extra_variance = block.command_variance(at.states, point.parameters)
    return point_at(problem, point.parameters, point.sigmas, point.states) or point


def _from_earlier(problem: Problem, first: Point, earlier: Fit) -> Point:
    """Near the result of a fit to a part of the same logs, where that has the same form."""
    old = earlier.one_step
    is_alike = [x.block.signals for x in problem.likelihoods] == [x.signals for x in earlier.blocks]
    if not is_alike or (old.parameters * problem.guesses <= 0)[~problem.signed].any():
        return first
    sigmas = [
        (sigma * block.scale / likelihood.block.scale).clip(least, most)
        for sigma, block, likelihood, least, most in zip(
            old.sigmas,
            earlier.blocks,
            problem.likelihoods,
            problem.least,
            problem.most,
            strict=True,
        )
    ]
    found = point_at(problem, old.parameters, sigmas, first.states)
    return first if found is None else refined(problem, found)


def _cross_zero(
    problem: Problem, point: Point, tick: Callable[[], object]
) -> tuple[Problem, Point]:
    """A parameter keeps its guess's sign, unless it shrank to nothing and the other fits better."""
    shrunk = np.abs(point.parameters) < 0.05 * np.abs(problem.guesses)
    if shrunk.any():
        signed = replace(problem, signed=problem.signed | shrunk)
        if start := point_at(signed, point.parameters, point.sigmas, point.states):
            tried = minimize(signed, start, tick, ENOUGH)
            if tried.cost < start.cost - SIGNIFICANT:
                return signed, tried
    return problem, point


def _by_simulation(
    problem: Problem, point: Point, tick: Callable[[], object]
) -> tuple[Problem, Point] | None:
    """Where the equations lack something, the best one-step predictions may come from parameters
    that are far off over longer times. Slow faults and set-points need those to be right."""

    def error(found: Point) -> float:
        pairs = zip(problem.likelihoods, found.states, strict=True)
        return max(simulation_error(x.block, at, found.parameters, _HORIZON) for x, at in pairs)

    if (before := error(point)) < _POOR:
        return None
    stiffened, start = simulation_problem(problem, point)
    found = start and minimize(stiffened, start, tick, 4 * ENOUGH)
    return (stiffened, found) if found and error(found) < min(_BETTER * before, NEAR) else None


def _confine(problem: Problem, point: Point, tick: Callable[[], object]) -> Point:
    """The diagnosers rely on the limits of what is not measured. So what strays is drawn towards
    their middle, unless that fits the readings clearly worse: then the limits are wrong."""
    readings = sum(int(likelihood.seen.sum()) for likelihood in problem.likelihoods)
    first, weights = point, [x.start_weight for x in problem.likelihoods]
    for _ in range(_CONFINING_ROUNDS):
        outside = [
            x.beyond_limits(at, 0.01)
            for x, at in zip(problem.likelihoods, point.states, strict=True)
        ]
        if not any(map(np.any, outside)):
            break
        for likelihood, beyond in zip(problem.likelihoods, outside, strict=True):
            likelihood.start_weight = likelihood.start_weight * np.where(beyond, 2.5, 1.0)
        start = point_at(problem, point.parameters, point.sigmas, point.states)
        point = minimize(problem, start or point, tick, 4 * ENOUGH)
    if point.cost < first.cost + _CONFINING_COST * readings:
        return point
    for likelihood, weight in zip(problem.likelihoods, weights, strict=True):
        likelihood.start_weight = weight
    return first


def _rounded(value: float, error: float) -> float:
    """To four digits, or to more where the fit tells them."""
    digits = 4 if not value or not error else 2 + math.ceil(math.log10(abs(value) / error))
    return float(f"{value:.{min(max(digits, 4), 9)}g}")
