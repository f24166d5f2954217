"""The states one sample on, and their slopes, for all samples of a log at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pnp_fdc.model.algebra import ZERO, derivative
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr
from pnp_fdc.signals import Mask, Matrix, Vector

_TAYLOR_TERMS = 9
_LENGTH_STEP = 0.04
_STEEPEST = 1e6  # per sample. A root's slope at zero is infinite


class Slopes:
    """Expressions in `states` and `others`, and their slopes in the states, for many rows at once.

    The expressions come out divided by `scale`, and the states go in divided by `state_scale`.
    """

    def __init__(
        self,
        exprs: Sequence[Expr],
        states: Sequence[str],
        others: Sequence[str],
        scale: Vector,
        state_scale: Vector,
    ) -> None:
        slopes = {
            (row, column): slope
            for row, expr in enumerate(exprs)
            for column, name in enumerate(states)
            if (slope := derivative(expr, name)) != ZERO
        }
        self._tape = Tape([*exprs, *slopes.values()], [*states, *others], "arrays")
        self._places, self._scale, self._state_scale = list(slopes), scale, state_scale

    def __call__(self, states: Matrix, others: Sequence[Any]) -> tuple[Matrix, Matrix]:
        """Of the shapes (rows, expressions) and (rows or 1, expressions, states)."""
        scale, count = self._scale, len(self._scale)
        found = self._tape([*(states * self._state_scale).T, *others])
        values = np.empty((len(states), count))
        for index, value in enumerate(found[:count]):
            values[:, index] = value
        varying = any(np.ndim(value) for value in found[count:])
        jacobian = np.zeros((len(states) if varying else 1, count, states.shape[1]))
        for (row, column), value in zip(self._places, found[count:], strict=True):
            jacobian[:, row, column] = value * (self._state_scale[column] / scale[row])
        return values / scale, jacobian


class Transition:
    """`equations` are in `states` and in `others`, which are given as numbers or as rows.

    States are divided by `scale` on the way in and out. A `discrete` equation gives the next
    sample, and its state holds until then.
    """

    def __init__(
        self,
        equations: Sequence[Expr],
        states: Sequence[str],
        others: Sequence[str],
        discrete: Mask,
        scale: Vector,
        sample_time: float,
    ) -> None:
        self._slopes, self._discrete = Slopes(equations, states, others, scale, scale), discrete
        self._scale, self._seconds = scale, sample_time

    def __call__(
        self, states: Matrix, others: Sequence[Sequence[Any]], lengths: Vector | float
    ) -> tuple[Matrix, Matrix]:
        """`F(x)`, of shape (rows, n), and `dF/dx`, (rows or 1, n, n). `others` is by substep.

        `lengths` are those of the samples, as shares of the sample time. A substep of length h is
        `x + h phi(h J) f(x)`, with `phi(z) = (exp(z) - 1)/z` and J the slope of f at x. That is
        exact for linear equations, and stable for stiff ones.
        """
        eye, jumps = np.eye(len(self._scale)), self._discrete
        slope: Matrix = eye[None]
        with np.errstate(all="ignore"):
            first = self.rates(states, others[0]) if jumps.any() else None
            if not jumps.all():
                exact = np.outer(lengths, self._seconds / len(others) * ~jumps)
                share = exact
                if np.ndim(lengths):  # rounded, so that many rows share one exponential
                    rounded = np.exp(np.rint(np.log(lengths) / _LENGTH_STEP) * _LENGTH_STEP)
                    share = np.outer(rounded, self._seconds / len(others) * ~jumps)
                for values in others:
                    rate, jacobian = self.rates(states, values)
                    flow, phi = _exponentials(share[:, :, None] * jacobian)
                    states, slope = states + times(phi, share * rate), flow @ slope
                    if share is not exact:
                        states += times(flow, (exact - share) * rate)
            if first:
                states = np.where(jumps, first[0], states)
                slope = np.where(jumps[:, None], first[1], slope)
        return states, slope

    def rates(self, states: Matrix, others: Sequence[Any]) -> tuple[Matrix, Matrix]:
        """The equations' values f, and their slopes J."""
        rate, jacobian = self._slopes(states, others)
        steep = ~(
            np.abs(jacobian) < _STEEPEST / np.where(self._discrete, 1, self._seconds)[:, None]
        )
        jacobian[steep] = 0.0
        return rate, jacobian


def times(matrices: Matrix, vectors: Matrix) -> Matrix:
    """Row by row, `matrix @ vector`. One matrix may stand for all."""
    if len(matrices) == 1:
        return np.asarray(vectors @ matrices[0].T)
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def _exponentials(matrices: Matrix) -> tuple[Matrix, Matrix]:
    """Those of `_exponential`, worked out once for matrices that are the same."""
    if len(matrices) == 1:
        return _only_exponential(matrices.tobytes(), matrices.shape[1])
    flat = matrices.reshape(len(matrices), -1)
    marks = flat @ np.cos(np.arange(1, flat.shape[1] + 1))
    _, firsts, places = np.unique(marks, return_index=True, return_inverse=True)
    if 2 * len(firsts) > len(flat) or not np.array_equal(flat[firsts][places], flat):
        return _exponential(matrices)
    flow, phi = _exponential(matrices[firsts])
    return flow[places], phi[places]


@lru_cache(maxsize=4)
def _only_exponential(matrix: bytes, size: int) -> tuple[Matrix, Matrix]:
    """Linear equations have the same one at every step of a simulation."""
    return _exponential(np.frombuffer(matrix).reshape(1, size, size))


def _exponential(matrices: Matrix) -> tuple[Matrix, Matrix]:
    """`exp(Z)` and `phi(Z)`, by Taylor's series of `Z/2^s` and `phi(2Z) = (exp(Z) + I) phi(Z)/2`.

    SciPy's `expm` takes a stack one matrix at a time, which is many times slower.
    """
    norm = float(np.abs(matrices).max()) * matrices.shape[1]
    halvings = max(math.ceil(math.log2(4 * norm)), 0) if norm else 0
    small, eye = matrices / 2**halvings, np.eye(matrices.shape[1])
    phi: Matrix = eye + small / _TAYLOR_TERMS
    for order in range(_TAYLOR_TERMS - 1, 1, -1):
        phi = eye + small @ phi / order
    flow = eye + small @ phi
    for _ in range(halvings):
        phi, flow = (flow + eye) @ phi / 2, flow @ flow
    return flow, phi
