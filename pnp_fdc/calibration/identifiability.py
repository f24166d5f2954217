"""How well the logs determine each parameter. Those that they do not go back to their guesses."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pnp_fdc.calibration.optimizer import (
    ENOUGH,
    SIGNIFICANT,
    Point,
    Problem,
    derivatives,
    minimize,
    point_at,
)
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.signals import Matrix

# A parameter is undetermined if its standard error is above this share of its value and its guess.
UNDETERMINED = 0.4


def without_undetermined(
    problem: Problem, point: Point, parameters: Sequence[Unknown], tick: Callable[[], object]
) -> tuple[Point, Matrix, dict[int, str]]:
    """The fit, its covariance, and by place why each parameter was left as guessed.

    They go back one at a time, the worst first, since one may settle others. One stays as fitted if
    its guess explains the logs clearly worse, or puts what is not measured beyond its limits.
    """
    reasons: dict[int, str] = {}
    kept: set[int] = set()
    while True:
        covariance = covariance_of(problem, point)
        sizes = np.maximum(np.abs(point.parameters), np.abs(problem.guesses))
        shares = np.sqrt(covariance.diagonal()) / np.where(sizes, sizes, 1e-300)
        doubtful = [i for i in np.argsort(-shares).tolist() if shares[i] > UNDETERMINED]
        if (worst := next((i for i in doubtful if i not in kept), None)) is None:
            return point, covariance, reasons
        fixed = replace(problem, free=problem.free & (np.arange(len(sizes)) != worst))
        tried = _without(fixed, point, covariance, worst, tick)
        if (
            tried
            and tried.cost < point.cost + SIGNIFICANT
            and _count_beyond_limits(fixed, tried) <= _count_beyond_limits(problem, point)
        ):
            problem, point = fixed, tried
            reasons[worst] = _reason(parameters, covariance, worst)
        else:
            kept.add(worst)


def _count_beyond_limits(problem: Problem, point: Point) -> int:
    pairs = zip(problem.likelihoods, point.states, strict=True)
    return sum(int(likelihood.beyond_limits(states, 0.1).sum()) for likelihood, states in pairs)


def covariance_of(problem: Problem, point: Point) -> Matrix:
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
    return start and minimize(problem, start, tick, ENOUGH)


def _reason(parameters: Sequence[Unknown], covariance: Matrix, place: int) -> str:
    errors = np.sqrt(covariance.diagonal())
    alike = [
        other.label
        for index, other in enumerate(parameters)
        if index != place and abs(covariance[place, index]) > 0.7 * errors[place] * errors[index]
    ]
    if alike:
        return f"the logs cannot tell its effect from that of {', '.join(alike)}"
    if not parameters[place].given:
        return "the logs cannot tell it from 0"
    return "it has too little effect on these logs"
