"""A convex set as inequalities, in coordinates that are centred and scaled to suit it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pnp_fdc.model.intervals import Interval
from pnp_fdc.signals import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Halfspaces:
    """The `x` with `rows @ ((x - centre) / scale) <= bounds`. It may be empty or unbounded."""

    rows: Matrix
    bounds: Vector
    centre: Vector
    scale: Vector

    def section(self, axes: Sequence[int], window: Sequence[Interval]) -> Matrix:
        """The corners of its cut along one or two axes, with the other entries at `centre`."""
        return self._clipped(self.rows[:, axes], self.bounds, axes, window)

    def outline(self, axes: Sequence[int], window: Sequence[Interval]) -> Matrix:
        """Those of its shadow on these axes, if each edge of that is one of its rows."""
        flat = ~np.delete(self.rows, axes, axis=1).any(axis=1)
        return self._clipped(self.rows[flat][:, axes], self.bounds[flat], axes, window)

    def _clipped(
        self, rows: Matrix, bounds: Vector, axes: Sequence[int], window: Sequence[Interval]
    ) -> Matrix:
        """What the rows leave of the window, corner by corner and in the units of `x`."""
        centre, scale = self.centre[list(axes)], self.scale[list(axes)]
        low, high = (np.transpose(window) - centre) / scale
        corners = np.array([low, high])
        if len(axes) == 2:
            corners = np.array([low, (high[0], low[1]), high, (low[0], high[1])])
        for row, bound in zip(rows, bounds, strict=True):
            if ((excess := corners @ row - bound) > 0).any():
                corners = _within(corners, excess)
        return np.asarray(centre + scale * corners)


def _within(corners: Matrix, excess: Vector) -> Matrix:
    """The part of a convex polygon where an affine function, given at its corners, is negative."""
    kept = []
    for before, now in enumerate(range(len(corners)), -1):
        if excess[before] * excess[now] < 0:
            near, far = sorted((before, now), key=lambda corner: abs(excess[corner]))
            share = excess[near] / (excess[near] - excess[far])
            kept.append(corners[near] + share * (corners[far] - corners[near]))
        if excess[now] <= 0:
            kept.append(corners[now])
    return np.reshape(kept, (-1, corners.shape[1]))


def nothing(centre: Vector, scale: Vector) -> Halfspaces:
    """The empty set."""
    axes = np.eye(len(centre))
    return Halfspaces(np.vstack([axes, -axes]), np.full(2 * len(axes), -1.0), centre, scale)
