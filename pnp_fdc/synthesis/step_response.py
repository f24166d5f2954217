"""How a linear law answers a small step of its set-point."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnp_fdc.model.flow import powers
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.leading import equilibria, in_plan
from pnp_fdc.synthesis.nominal import Nominal

# A step has settled once it stays within this share of its size.
BAND = 0.02
# A response is looked at in so many instants each time that its age doubles, and so many times.
_INSTANTS, _DOUBLINGS = 64, 20
_GONE = 1e-4


@dataclass(frozen=True, eq=False)
class Response:
    """`values` has `(z, v)` less the new target, of shape (times, len(z) + m, steps).

    `times` are in samples, and the rows of `leading` give the entries that are to settle.
    """

    times: Vector
    values: Matrix
    leading: Matrix

    def settles(self, band: float = BAND) -> float:
        """The time after which every step keeps all leading entries within this `band`."""
        outside = np.flatnonzero(~(self._errors <= band))
        if not len(outside):
            return 0.0
        return float(self.times[outside[-1] + 1]) if outside[-1] + 1 < len(self.times) else math.inf

    @cached_property
    def _errors(self) -> Vector:
        return np.asarray(np.abs(self.leading @ self.values).max(axis=(1, 2)))


class Steps:
    """For `z+ = a z + b v` in natural sizes: a step between equilibria for each leading entry.

    `ways` has them as columns of `(z, v)`. Each moves the `leading` states and outputs by at most
    1, and leaves alone the inputs among the `entries`.
    """

    def __init__(self, nominal: Nominal, a: Matrix, b: Matrix, entries: list[int]) -> None:
        model, self._a, self._b = nominal.model, a, b
        self.leading = [index for index in entries if model.entries[index] not in model.inputs]
        rows, settles = (
            in_plan(model, nominal.scale, entries, len(a)),
            np.isin(entries, self.leading),
        )
        self._rows = rows[settles]
        rests = equilibria(np.hstack([a - np.eye(len(a)), b]))
        ways = rests @ np.linalg.pinv(rows @ rests)[:, settles]
        self.ways: Matrix = ways / np.maximum(np.abs(self._rows @ ways).max(axis=0), 1e-12)

    def under(self, gain: Matrix) -> Response:
        """With `v = gain @ z`, until all has faded."""
        size, lift = len(self._a), np.vstack([np.eye(len(self._a)), gain])
        with np.errstate(all="ignore"):
            stack = powers(self._a + self._b @ gain, 2 * _INSTANTS)
            times, states = [np.arange(2.0 * _INSTANTS)], [stack @ -self.ways[:size]]
            stack, later = stack[_INSTANTS:], times[0][_INSTANTS:]
            while len(times) < _DOUBLINGS and np.abs(states[-1][-_INSTANTS // 2 :]).max() > _GONE:
                stack, later = stack @ stack, 2 * later
                times.append(later)
                states.append(stack @ -self.ways[:size])
            return Response(np.concatenate(times), lift @ np.concatenate(states), self._rows)
