"""How likely a block's readings are, for given parameters and sizes of noise.

With Gaussian sensor noise v and process noise w, and `x` the signals at all samples,

    cost = min over x of |r(x)|^2 + log det(J'J) + 2 sum(log sigma),    J = dr/dx,

where r stacks `(x - y)/sigma_v`, `(x+ - F(x))/sigma_w`, and at starts `(x - middle)/half range`.
For linear equations this equals a Kalman filter's `sum(e' S^-1 e + log det S)` over its prediction
errors e. But J'J is banded, so it takes one Cholesky factorization and no loop over the samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from pnp_fdc.calibration.block import Block
from pnp_fdc.calibration.records import ages, filled
from pnp_fdc.calibration.transition import times
from pnp_fdc.signals import Mask, Matrix, Vector

_ITERATIONS = 8
_START_SCALES = 100.0  # how far a measured state may start from its mean, in units of its scale


@dataclass(frozen=True)
class Smoothed:
    """The likeliest `states`, and at them the `residuals`, of shape (3, rows, signals).

    `weights` has the same shape, and holds each residual's `1/sigma`, or 0 where there is none.
    """

    cost: float
    states: Matrix
    residuals: Matrix
    weights: Matrix
    slope: Matrix
    factor: Matrix

    @cached_property
    def log_determinant(self) -> float:
        return log_determinant(self.factor, self.weights)

    def unexplained(self, change: Matrix) -> Matrix:
        """What is left of a change of the residuals once the states have adapted to it:
        `(I - J (J'J)^-1 J') change`."""
        step = _solve(self.factor, self.weights, self.slope, change)
        moved = np.stack([step, np.roll(step, -1, axis=0) - times(self.slope, step), step])
        return np.asarray(change + self.weights * moved)


class Likelihood:
    """`sigma` is of shape (2, signals): of the sensors, and of the process in one sample."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.seen = np.isfinite(block.readings)
        self.extra_variance = np.zeros_like(block.readings)
        self._readings = np.nan_to_num(block.readings)
        self._middle, self.start_weight = np.zeros((2, len(block.signals)))
        for column, (_, variable) in enumerate(block.signals):
            seen, scale = block.readings[self.seen[:, column], column], block.scale[column]
            radius = (variable.high - variable.low) / 2 / scale
            if variable.measured:
                self._middle[column], radius = seen.mean() if len(seen) else 0.0, _START_SCALES
            else:
                self._middle[column] = (variable.high + variable.low) / 2 / scale
            self.start_weight[column] = 1 / max(radius, 1e-6)
        self._starts = ages(block.joined)[:, None] == 0

    def first_states(self) -> Matrix:
        columns = zip(self.block.readings.T, self._middle, strict=True)
        return np.column_stack([filled(readings, middle) for readings, middle in columns])

    def beyond_limits(self, states: Matrix, slack: float) -> Mask:
        """What is not measured, and is beyond its limits by more than this share of their width:
        a load at any sample, and a state at a start."""
        block, found = self.block, []
        for column, (_, variable) in enumerate(block.signals):
            rows = block.joined & (block.is_load[column] | self._starts[:, 0])
            values = states[rows, column] * block.scale[column]
            beyond = max(variable.low - values.min(), values.max() - variable.high)
            found.append(not variable.measured and beyond > slack * (variable.high - variable.low))
        return np.array(found)

    def weights(self, sigma: Matrix) -> Matrix:
        process = self.block.joined[:, None] / np.sqrt(sigma[1] ** 2 + self.extra_variance)
        return np.stack([self.seen / sigma[0], process, self._starts * self.start_weight])

    def residuals(
        self, states: Matrix, parameters: Vector, weights: Matrix
    ) -> tuple[Matrix, Matrix]:
        """r, and the slope of F."""
        following, slope = self.block.advance(states, parameters)
        errors = np.where(self.block.joined[:, None], np.roll(states, -1, axis=0) - following, 0.0)
        with np.errstate(all="ignore"):
            found = weights * np.stack([states - self._readings, errors, states - self._middle])
        return found, slope

    def smooth(self, states: Matrix, parameters: Vector, sigma: Matrix) -> Smoothed | None:
        """Gauss-Newton steps in x, from `states`. None if the equations give no numbers there."""
        weights = self.weights(sigma)
        residuals, slope = self.residuals(states, parameters, weights)
        squares, factor = _squares(residuals), None
        for _ in range(_ITERATIONS):
            if not math.isfinite(squares) or (factor := factorize(weights, slope)) is None:
                return None
            step, before = _solve(factor, weights, slope, residuals), squares
            for share in (1.0, 0.4, 0.1, 0.02):
                tried = self.residuals(states + share * step, parameters, weights)
                if _squares(tried[0]) <= squares:
                    states, (residuals, slope) = states + share * step, tried
                    squares = _squares(residuals)
                    break
            if before - squares < 0.1 or (len(slope) == 1 and share == 1):
                break
        if len(slope) > 1:
            factor = factorize(weights, slope)
        if factor is None:
            return None
        return Smoothed(
            squares + log_determinant(factor, weights), states, residuals, weights, slope, factor
        )


def factorize(weights: Matrix, slope: Matrix) -> Matrix | None:
    """The Cholesky factor of J'J, in LAPACK's lower band storage."""
    rows, n = weights.shape[1:]
    process = weights[1] ** 2
    each = np.arange(n)
    if len(slope) == 1:  # then the band is linear in the rows' weights
        band = process @ _band(np.eye(n), slope).reshape(n, -1)
    else:
        band = _band(process, slope).reshape(rows, -1)
    band[:, 2 * n * each] += weights[0] ** 2 + weights[2] ** 2 + np.roll(process, 1, axis=0)
    band = band.reshape(rows * n, 2 * n)
    try:
        return np.asarray(cholesky_banded(band.T, lower=True, overwrite_ab=True))
    except (LinAlgError, ValueError):
        return None


def _band(process: Matrix, slope: Matrix) -> Matrix:
    """By row and signal, the column of J'J from its diagonal down that the row's step adds."""
    rows, n = process.shape
    below = np.where(process[:, :, None] > 0, -process[:, :, None] * slope, 0.0)
    columns = np.zeros((rows, n, 3 * n))  # each from its block's first row down
    columns[:, :, n : 2 * n] = below.transpose(0, 2, 1)
    columns[:, :, :n] = -columns[:, :, n : 2 * n] @ np.nan_to_num(slope)
    each = np.arange(n)[:, None]
    return columns[:, each, each + np.arange(2 * n)]


def log_determinant(factor: Matrix, weights: Matrix) -> float:
    """`log det(J'J) + 2 sum(log sigma)`."""
    return 2 * float(np.log(factor[0]).sum() - np.log(weights[weights > 0]).sum())


def _squares(residuals: Matrix) -> float:
    with np.errstate(all="ignore"):
        return float(np.vdot(residuals, residuals))


def _solve(factor: Matrix, weights: Matrix, slope: Matrix, residuals: Matrix) -> Matrix:
    """`-(J'J)^-1 J' r`."""
    sensor, process, start = weights * residuals
    gradient = (
        sensor + start + np.roll(process, 1, axis=0) - times(slope.transpose(0, 2, 1), process)
    )
    step = cho_solve_banded((factor, True), -gradient.ravel(), check_finite=False)
    return np.asarray(step).reshape(gradient.shape)
