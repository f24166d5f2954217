"""The likeliest parameters and sizes of noise, by Newton steps in a trust region.

The curvature is that of Gauss and Newton for the parameters, and the average information of
restricted maximum likelihood for the noise: `2 U'U`, where U holds the changes of the residuals
that the states cannot absorb.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from pnp_fdc.calibration.likelihood import Likelihood, Smoothed, factorize, log_determinant
from pnp_fdc.signals import Mask, Matrix, Vector

# Changes of the cost: one that is not worth a step, and one that chance does not explain.
ENOUGH, SIGNIFICANT = 0.5, 12.0
_ITERATIONS = 60
_RADIUS = 1.5  # the longest step, in natural logarithms
_DIFFERENCE = 1e-4
# A guess is trusted to a factor of exp(this). That keeps undetermined parameters from drifting.
_GUESS_SPREAD = 3.0


@dataclass(frozen=True)
class Problem:
    """`least` and `most` bound each block's sigma. Only `free` parameters move, and only `signed`
    ones may cross zero. `sizes` are the parameters' magnitudes, as far as they can be guessed."""

    likelihoods: Sequence[Likelihood]
    guesses: Vector
    least: Sequence[Matrix]
    most: Sequence[Matrix]
    free: Mask
    signed: Mask
    sizes: Vector

    def units(self, parameters: Vector) -> Vector:
        """The change of each parameter that a step of 1 starts with."""
        wide = np.maximum(np.abs(parameters), self.sizes)
        return np.where(self.signed, wide, parameters)

    def drift(self, parameters: Vector) -> Vector:
        """How far each is from its guess, in units of the guess's spread."""
        ratio = np.divide(
            parameters, self.guesses, out=np.ones_like(parameters), where=~self.signed
        )
        return np.log(ratio) / _GUESS_SPREAD


@dataclass(frozen=True)
class Point:
    """`cost` is minus twice the log-likelihood, but for a constant."""

    parameters: Vector
    sigmas: Sequence[Matrix]
    smoothed: Sequence[Smoothed]
    cost: float

    @property
    def states(self) -> list[Matrix]:
        return [smoothed.states for smoothed in self.smoothed]


def point_at(
    problem: Problem, parameters: Vector, sigmas: Sequence[Matrix], states: Sequence[Matrix]
) -> Point | None:
    found = []
    for likelihood, start, sigma in zip(problem.likelihoods, states, sigmas, strict=True):
        if (smoothed := likelihood.smooth(start, parameters, sigma)) is None:
            return None
        found.append(smoothed)
    cost = sum(x.cost for x in found) + float(np.sum(problem.drift(parameters) ** 2))
    return Point(parameters, sigmas, found, cost)


def minimize(problem: Problem, point: Point, tick: Callable[[], object], enough: float) -> Point:
    """Ends when a step gains less than `enough`, twice running."""
    radius, small, count = _RADIUS, 0, len(problem.guesses)
    for _ in range(_ITERATIONS):
        tick()
        gradient, curvature = derivatives(problem, point)
        sigma, (low, high) = np.concatenate(point.sigmas, axis=None), _room(problem, point)
        while True:
            step = _step(gradient, curvature, low.clip(-radius, 0), high.clip(0, radius))
            promised = -(gradient @ step + step @ curvature @ step / 2)
            if promised < enough / 10:
                return point
            parameters = np.where(
                problem.signed,
                point.parameters + problem.units(point.parameters) * step[:count],
                point.parameters * np.exp(step[:count]),
            )
            ends = np.cumsum([x.size for x in point.sigmas])[:-1]
            sigmas = [x.reshape(2, -1) for x in np.split(sigma * np.exp(step[count:]), ends)]
            tried = point_at(problem, parameters, sigmas, point.states)
            gain = point.cost - tried.cost if tried else -math.inf
            if gain < 0.25 * promised:
                radius = float(np.abs(step).max()) / 2.5
            elif gain > 0.6 * promised:
                radius = min(2 * radius, _RADIUS)
            if tried and gain > 0:
                point = tried
                break
            if radius < 1e-5:
                return point
        small = small + 1 if gain < enough else 0
        if small == 2:
            break
    return point


def promised_gain(problem: Problem, point: Point) -> float:
    """By how much the cost would fall in one step, if it were quadratic."""
    (gradient, curvature), (low, high) = derivatives(problem, point), _room(problem, point)
    step = _step(gradient, curvature, low.clip(-_RADIUS, 0), high.clip(0, _RADIUS))
    return float(-(gradient @ step + step @ curvature @ step / 2))


def _room(problem: Problem, point: Point) -> tuple[Vector, Vector]:
    """The lowest and the highest step."""
    sigma = np.concatenate(point.sigmas, axis=None)
    low, high = (
        np.append(side * problem.free * _RADIUS, np.log(np.concatenate(ends, axis=None) / sigma))
        for side, ends in ((-1, problem.least), (1, problem.most))
    )
    return low, high


def derivatives(problem: Problem, point: Point) -> tuple[Vector, Matrix]:
    """By each parameter in its unit, and then by the logarithm of each sigma."""
    count, units = len(problem.guesses), problem.units(point.parameters)
    size = count + sum(sigma.size for sigma in point.sigmas)
    gradient, curvature = np.zeros(size), np.zeros((size, size))
    gradient[:count] = 2 * problem.drift(point.parameters) / _GUESS_SPREAD
    first = count
    for index, likelihood in enumerate(problem.likelihoods):
        at, sigma = point.smoothed[index], point.sigmas[index]
        found = {
            place: by_parameter(likelihood, at, point.parameters, place, units[place])
            for place in likelihood.block.used
            if problem.free[place]
        }
        for place in np.flatnonzero(problem.least[index] < problem.most[index]).tolist():
            found[first + place] = _by_sigma(likelihood, at, sigma, place)
        first += sigma.size
        if found:
            columns = np.array([at.unexplained(change).ravel() for _, change in found.values()])
            gradient[list(found)] += [slope for slope, _ in found.values()]
            curvature[np.ix_(list(found), list(found))] += 2 * columns @ columns.T
    curvature[range(count), range(count)] += 2 * ~problem.signed / _GUESS_SPREAD**2
    return gradient, curvature


def by_parameter(
    likelihood: Likelihood, at: Smoothed, parameters: Vector, place: int, unit: float
) -> tuple[float, Matrix]:
    """The slopes of the cost and of the residuals, by a forward difference."""
    moved = parameters.copy()
    moved[place] += _DIFFERENCE * unit
    residuals, by_states = likelihood.residuals(at.states, moved, at.weights)
    change = np.nan_to_num((residuals - at.residuals) / _DIFFERENCE, posinf=0, neginf=0)
    slope = 2 * float(np.vdot(at.residuals, change))
    if not np.array_equal(by_states, at.slope):
        slope += _log_determinant_slope(at, at.weights, by_states, _DIFFERENCE)
    return slope, change


def _by_sigma(
    likelihood: Likelihood, at: Smoothed, sigma: Matrix, place: int
) -> tuple[float, Matrix]:
    moved, difference = sigma.copy(), 30 * _DIFFERENCE
    moved.flat[place] *= math.exp(difference)
    weights = likelihood.weights(moved)
    shares = np.log(np.divide(weights, at.weights, out=np.ones_like(weights), where=weights > 0))
    change = at.residuals * shares / difference
    slope = 2 * float(np.vdot(at.residuals, change))
    return slope + _log_determinant_slope(at, weights, at.slope, difference), math.sqrt(2) * change


def _log_determinant_slope(
    at: Smoothed, weights: Matrix, slope: Matrix, difference: float
) -> float:
    factor = factorize(weights, slope)
    if factor is None:
        return 0.0
    return (log_determinant(factor, weights) - at.log_determinant) / difference


def _step(gradient: Vector, curvature: Matrix, low: Vector, high: Vector) -> Vector:
    """The least of `g's + s'Hs/2` within a box."""
    step, free = np.zeros_like(gradient), high - low > 1e-9
    if free.any():
        own = curvature[np.ix_(free, free)]
        size = np.sqrt(own.diagonal() + 1e-2)
        root = np.linalg.cholesky((own + np.diag(1e-2 + 1e-9 * size**2)) / np.outer(size, size))
        target = -np.linalg.solve(root, gradient[free] / size)
        box = low[free] * size, high[free] * size
        step[free] = lsq_linear(root.T, target, box, method="bvls").x / size
    return step
