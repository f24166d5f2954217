"""The equations, linearized and sampled about many points at once.

All quantities are scaled: `z = ((x, u) - origin) / scale`, and time is counted in samples.
See docs/method.md, "The nonlinear MPC".
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Matrix, Vector

# The Taylor series of the exponential is cut after this power, at a norm of at most `_SMALL`.
_ORDER, _SMALL = 5, 0.25


class Linearization:
    """Slopes are central differences, so a kink, a jump or an infinite slope has a finite one."""

    def __init__(self, model: LocalModel, origin: Vector, scale: Vector) -> None:
        steered = (*model.states, *model.inputs)
        self._discrete, self._origin, self._scale = model.discrete, origin, scale
        n, size = self._shape = len(model.states), len(steered)
        self._tape = Tape(model.equations, names_of(model.variables), "arrays")
        self._per_sample = (1.0 if model.discrete else model.sample_time) / scale[:n]
        least = 1e-6 * np.minimum(scale, np.maximum(np.abs(origin), 1.0)) + 1e-9 * np.abs(origin)
        self._least = np.maximum(least, [variable.noise for variable in steered]) / scale
        self._stencil = np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])[:, None]
        self._unit = np.eye(size + 1)

    def about(self, points: Matrix, exogenous: Iterable[Any], width: float = 0.0) -> Matrix:
        """`[A, B, c]`, such that `dz/dk = A z_x + B z_u + c` is exact at each of the `points`.

        `points` has shape (count, n + m), and the result (count, n, n + m + 1). `exogenous` holds
        the loads and the ports, as numbers or of shape (count, 1). The differences reach at least
        `width` to each side. For discrete equations, `dz/dk` is the change in one sample. What is
        undefined is NaN.
        """
        n, size = self._shape
        reach = np.maximum(self._least, width)
        centres = (points * self._scale + self._origin).T[:, :, None]
        values = centres + self._stencil * (reach * self._scale)[:, None, None]
        rates = np.empty((n, len(points), 2 * size + 1))
        for row, rate in enumerate(self._tape([*values, *exogenous])):
            rates[row] = rate
        if self._discrete:
            rates -= values[:n]
        rates = rates.transpose(1, 0, 2) * self._per_sample[:, None]
        affine = np.empty((len(points), n, size + 1))
        slopes = affine[:, :, :size] = (rates[:, :, 1 : size + 1] - rates[:, :, size + 1 :]) / (
            2 * reach
        )
        affine[:, :, size] = rates[:, :, 0] - (slopes @ points[:, :, None])[:, :, 0]
        return affine

    def bridge_dead_zones(self, exogenous: Iterable[float]) -> None:
        """Let the differences reach further for each input that does nothing near the origin."""
        n, size = self._shape
        origin, exogenous = np.zeros((1, size)), list(exogenous)
        idle = ~self.about(origin, exogenous)[0, :, n:size].any(axis=0)
        for width in (0.03, 0.1, 0.3, 1.0):
            awake = idle & self.about(origin, exogenous, width)[0, :, n:size].any(axis=0)
            self._least[n:][awake] = min(3 * width, 1.0)
            idle &= ~awake

    def sampled(self, affine: Matrix, doublings: Iterable[int] = ()) -> Matrix:
        """`[Ad, Bd, cd]`, the top of `exp([[A, B, c], [0, 0, 0]] L)`, for stages of `L` samples.

        `L` starts at 1, and doubles from each index in `doublings` on. The exponential is taken
        by scaling and squaring, so stiff equations need no small steps.
        """
        n, size = self._shape
        block = np.zeros((len(affine), size + 1, size + 1))
        block[:, :n] = affine
        if self._discrete:
            step = block + self._unit
        else:
            norm = np.abs(affine[:, :, :n]).sum(axis=2).max()
            halvings = max(math.frexp(norm / _SMALL)[1], 0)
            block *= 0.5**halvings
            step = block / _ORDER + self._unit
            for power in range(_ORDER - 1, 0, -1):
                step = block @ step
                step /= power
                step += self._unit
            for _ in range(halvings):
                step = step @ step
        for first in doublings:
            step[first:] = step[first:] @ step[first:]
        return step[:, :n]

    def hold(self, a: Matrix) -> Matrix:
        """What a constant term in `dz/dk` adds to the state in one sample."""
        return np.eye(len(a)) if self._discrete else integrals(a, 1.0)[1]
