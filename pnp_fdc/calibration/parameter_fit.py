"""From rough guesses to fitted parameters, and which of them the logs cannot determine."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.calibration.block import Block, partition
from pnp_fdc.calibration.likelihood import Likelihood
from pnp_fdc.calibration.optimizer import Point, Problem, derivatives, minimize, point_at
from pnp_fdc.calibration.records import Recording, track_of
from pnp_fdc.calibration.unknowns import Unknown, Unknowns
from pnp_fdc.errors import InputError
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Matrix, Vector

# A parameter is undetermined if its standard error is above this share of its value.
UNDETERMINED = 0.4
# A change of the cost that chance does not explain.
_SIGNIFICANT = 12.0
_ENOUGH = 0.5
_CONFINING_ROUNDS, _CONFINING_COST = 3, 0.05  # the latter by reading
FEWEST_READINGS = 10


@dataclass(frozen=True)
class Estimate:
    """`error` is a standard error. An undetermined parameter keeps the user's value, and has a
    `reason`."""

    value: float
    error: float
    reason: str = ""


@dataclass(frozen=True)
class Fit:
    """`point` holds the states that explain the logs best, block by block."""

    scenario: Scenario
    estimates: dict[Unknown, Estimate]
    covariance: Matrix
    blocks: list[Block]
    point: Point

    def deviations(self) -> dict[tuple[str, str], Vector]:
        """By subsystem and state: the standard deviations of its sensor, and of a sample's step."""
        return {
            (name, variable.name): column
            for block, sigma in zip(self.blocks, self.point.sigmas, strict=True)
            for (name, variable), column in zip(block.signals, (sigma * block.scale).T, strict=True)
        }


def fit_parameters(
    unknowns: Unknowns, recordings: Sequence[Recording], tick: Callable[[], object]
) -> Fit:
    problem, point = _start(unknowns.scenario, unknowns.parameters, recordings)
    point = _descend(problem, point, tick, _ENOUGH)
    problem, point = _cross_zero(problem, point, tick)
    point = _confine_loads(problem, point, tick)
    reasons: dict[int, str] = {}
    kept: set[int] = set()
    while True:
        covariance = _covariance(problem, point)
        sizes = np.maximum(np.abs(point.parameters), np.abs(problem.guesses))
        shares = np.sqrt(covariance.diagonal()) / np.where(sizes, sizes, 1e-300)
        doubtful = [i for i in np.argsort(-shares).tolist() if shares[i] > UNDETERMINED]
        if (worst := next((i for i in doubtful if i not in kept), None)) is None:
            break
        fixed = replace(problem, free=problem.free & (np.arange(len(sizes)) != worst))
        tried = _without(fixed, point, covariance, worst, tick)
        if tried is None or tried.cost > point.cost + _SIGNIFICANT:
            kept.add(worst)
        else:
            problem, point = fixed, tried
            reasons[worst] = _reason(unknowns, covariance, worst)
    errors = np.sqrt(covariance.diagonal())
    estimates = {
        unknown: Estimate(unknown.given, math.inf, reasons[index])
        if index in reasons
        else Estimate(_rounded(point.parameters[index], errors[index]), float(errors[index]))
        for index, unknown in enumerate(unknowns.parameters)
    }
    blocks = [likelihood.block for likelihood in problem.likelihoods]
    return Fit(unknowns.scenario, estimates, covariance, blocks, point)


def refit(
    fit: Fit,
    parameters: Sequence[Unknown],
    recordings: Sequence[Recording],
    tick: Callable[[], object],
) -> Fit | None:
    """Other parameters on the same recordings, starting from a fit's states and sizes of noise."""
    problem, _ = _start(fit.scenario, parameters, recordings)
    sigmas = [
        x.clip(a, b) for x, a, b in zip(fit.point.sigmas, problem.least, problem.most, strict=True)
    ]
    if (point := point_at(problem, problem.guesses, sigmas, fit.point.states)) is None:
        return None
    point = _descend(problem, point, tick, 10 * _ENOUGH)
    covariance = _covariance(problem, point)
    errors = np.sqrt(covariance.diagonal())
    estimates = map(Estimate, point.parameters.tolist(), errors.tolist())
    return replace(
        fit,
        estimates=dict(zip(parameters, estimates, strict=True)),
        covariance=covariance,
        point=point,
    )


def _start(
    scenario: Scenario, parameters: Sequence[Unknown], recordings: Sequence[Recording]
) -> tuple[Problem, Point]:
    tracks = {name: track_of(scenario, name, recordings) for name in scenario.subsystems}
    blocks = [Block(scenario, parameters, names, tracks) for names in partition(scenario)]
    for block in blocks:
        for (name, state), readings in zip(block.signals, block.readings.T, strict=True):
            if state.measured and np.isfinite(readings[block.joined]).sum() < FEWEST_READINGS:
                raise InputError(
                    f"{name}.{state.name}: too few readings to calibrate on. The logs need at "
                    f"least {2 * FEWEST_READINGS}, taken while {name} is in service."
                )
    likelihoods = [Likelihood(block) for block in blocks]
    guesses = np.array([unknown.given for unknown in parameters])
    ranges = [_sigma_range(x, guesses, scenario.sample_time) for x in likelihoods]
    least, sigmas, most = ([part[i] for part in ranges] for i in range(3))
    problem = Problem(likelihoods, guesses, least, most, np.ones(len(guesses), bool), guesses == 0)
    point = point_at(problem, guesses, sigmas, [x.first_states() for x in likelihoods])
    if point is None:
        raise InputError(
            "with the parameters as guessed, the equations give no numbers at some readings. "
            "Check the guesses, the logs' units, and the equations' divisors and logarithms."
        )
    return problem, point


def _sigma_range(likelihood: Likelihood, guesses: Vector, sample_time: float) -> list[Matrix]:
    """The least, the first and the most sigma. The first process noise is so large that even bad
    guesses follow the readings. The least keeps `J'J` well enough conditioned."""
    block, states = likelihood.block, likelihood.first_states()
    variables = [variable for _, variable in block.signals]
    measured = np.array([variable.measured for variable in variables])
    bends = np.sqrt(np.mean(np.diff(states, 2, axis=0) ** 2, axis=0) / 6) if len(states) > 2 else 0
    declared = np.array([variable.noise for variable in variables]) / block.scale
    sensor = np.where(declared > 0, declared / 2, bends).clip(1e-6, 1.0)
    level = float(sensor[measured].min()) if measured.any() else 1e-3
    errors = np.roll(states, -1, axis=0) - block.advance(states, guesses)[0]
    errors = np.nan_to_num(errors[block.joined]).clip(-1, 1)
    process = np.sqrt(np.mean(errors**2, axis=0)).clip(level, 1.0)
    first = np.array([sensor, process])
    least = np.array(
        [np.where(measured, 0.05 * sensor, sensor), np.full(len(sensor), 1e-3 * level)]
    )
    most = np.array([np.where(measured, 3.0, sensor), np.full(len(sensor), 3.0)])
    for column in np.flatnonzero(block.is_load):  # a random walk, about as fast as its rate allows
        step = 3 * variables[column].rate * sample_time / block.scale[column]
        most[1, column] = np.clip(step, least[1, column], 3.0)
    return [least, first.clip(least, most), most]


def _descend(problem: Problem, point: Point, tick: Callable[[], object], enough: float) -> Point:
    """Integration steps, and the effect of unknown commands, are judged at a rough fit."""
    point = minimize(problem, point, tick, 40 * _ENOUGH)
    for likelihood, at, sigma in zip(
        problem.likelihoods, point.smoothed, point.sigmas, strict=True
    ):
        block = likelihood.block
        block.refine(at.states, point.parameters, np.maximum(0.3 * sigma[1], 0.003 * sigma[0]))
        likelihood.extra_variance = block.command_variance(at.states, point.parameters)
    point = point_at(problem, point.parameters, point.sigmas, point.states) or point
    return minimize(problem, point, tick, enough)


def _cross_zero(
    problem: Problem, point: Point, tick: Callable[[], object]
) -> tuple[Problem, Point]:
    """A parameter keeps its guess's sign, unless it shrank to nothing and the other fits better."""
    shrunk = np.abs(point.parameters) < 0.05 * np.abs(problem.guesses)
    if shrunk.any():
        signed = replace(problem, signed=problem.signed | shrunk)
        if start := point_at(signed, point.parameters, point.sigmas, point.states):
            tried = minimize(signed, start, tick, _ENOUGH)
            if tried.cost < start.cost - _SIGNIFICANT:
                return signed, tried
    return problem, point


def _confine_loads(problem: Problem, point: Point, tick: Callable[[], object]) -> Point:
    """The diagnosers rely on an unmeasured load's limits. So one that strays is drawn towards their
    middle, unless that fits the readings clearly worse: then the limits are wrong."""
    readings = sum(int(likelihood.seen.sum()) for likelihood in problem.likelihoods)
    first, weights = point, [x.start_weight for x in problem.likelihoods]
    for _ in range(_CONFINING_ROUNDS):
        strays = [x.strays(at) for x, at in zip(problem.likelihoods, point.states, strict=True)]
        if not any(map(np.any, strays)):
            break
        for likelihood, straying in zip(problem.likelihoods, strays, strict=True):
            likelihood.start_weight = likelihood.start_weight * np.where(straying, 2.5, 1.0)
        start = point_at(problem, point.parameters, point.sigmas, point.states)
        point = minimize(problem, start or point, tick, 4 * _ENOUGH)
    if point.cost < first.cost + _CONFINING_COST * readings:
        return point
    for likelihood, weight in zip(problem.likelihoods, weights, strict=True):
        likelihood.start_weight = weight
    return first


def _covariance(problem: Problem, point: Point) -> Matrix:
    """Of the parameters, `2 H^-1`, with the sizes of noise unknown too."""
    curvature, count = derivatives(problem, point)[1], len(problem.guesses)
    size = np.sqrt(curvature.diagonal() + 1e-2)
    scaled = (curvature + np.diag(1e-2 + 1e-12 * size**2)) / np.outer(size, size)
    inverse = (np.linalg.inv(scaled) / np.outer(size, size))[:count, :count]
    units = problem.units(point.parameters) * problem.free
    return np.asarray(2 * inverse * np.outer(units, units))


def _without(
    problem: Problem, point: Point, covariance: Matrix, place: int, tick: Callable[[], object]
) -> Point | None:
    """The best fit with one parameter back at its guess. The others start by making up for it."""
    now, guess = point.parameters, problem.guesses[place]
    way = guess - now[place] if problem.signed[place] else now[place] * math.log(guess / now[place])
    change = covariance[place] / covariance[place, place] * way
    factors = np.exp(np.divide(change, now, out=0 * now, where=~problem.signed).clip(-9, 9))
    parameters = np.where(problem.signed, now + change, now * factors)
    parameters[place] = guess
    start = point_at(problem, parameters, point.sigmas, point.states)
    return start and minimize(problem, start, tick, _ENOUGH)


def _reason(unknowns: Unknowns, covariance: Matrix, place: int) -> str:
    errors = np.sqrt(covariance.diagonal())
    alike = [
        other.label
        for index, other in enumerate(unknowns.parameters)
        if index != place and abs(covariance[place, index]) > 0.7 * errors[place] * errors[index]
    ]
    if alike:
        return f"the logs cannot tell its effect from that of {', '.join(alike)}"
    if not unknowns.parameters[place].given:
        return "the logs cannot tell it from 0"
    return "it has too little effect on these logs"


def _rounded(value: float, error: float) -> float:
    """To four digits, or to more where the fit tells them."""
    digits = 4 if not value or not error else 2 + math.ceil(math.log10(abs(value) / error))
    return float(f"{value:.{min(max(digits, 4), 9)}g}")
