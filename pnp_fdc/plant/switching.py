"""Equations that jump at `sign(g)`, followed in Filippov's sense.

Each `sign(g)` becomes a variable `s`. Off its surface `g = 0`, `s` is held at +1 or -1, so the
solver sees smooth equations up to the next crossing. On it, `s` takes the value in [-1, 1] that
keeps `g' = 0`, if there is one: a block sticks until the force on it exceeds its friction.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from pnp_fdc.plant.motion import IntegrationError, Motion, Path
from pnp_fdc.plant.vector_field import Term, VectorField
from pnp_fdc.signals import Matrix, Vector

# A step's interpolant is a polynomial. These points give it back, as a Chebyshev series.
_POINTS = chebyshev.chebpts2(9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1)).T
_ITERATIONS = 200


class SwitchedMotion(Motion):
    """`values` ends with the switches, and row `j` of `surfaces` is the `g` of switch `j`."""

    def __init__(
        self, terms: Sequence[Term], surfaces: Sequence[Term], count: int, size: int, noise: Vector
    ) -> None:
        super().__init__(terms, count, size, noise)
        switches = 1 + max(term.row for term in surfaces)
        self._first, self._surfaces = size - switches, VectorField(surfaces, switches, size)
        self.max_events = 1000 + 20 * switches
        acts = {(term.row, place - self._first) for term in terms for place in term.reads}
        direct = {g.row for g in surfaces for place in g.reads if (place, g.row) in acts}
        curved = [place for term in terms if term.shape.args for place in term.reads]
        self._direct = np.isin(np.arange(switches), list(direct))
        self._plain = ~np.isin(np.arange(self._first, size), curved)
        self._nested = any(place >= self._first for g in surfaces for place in g.reads)
        self._on = np.zeros(0, dtype=int)

    def begin(self, x: Vector, seconds: float) -> None:
        """Find the surfaces that the state is on, and the side of all others."""
        values, first = self.values, self._first
        values[: self.count], self._on = x, np.zeros(0, dtype=int)
        for _ in range(len(self._plain) if self._nested else 1):
            g = self._surfaces(values)
            values[first:] = np.where(g < 0, -1.0, 1.0)
        normals = self._surfaces.jacobian(values)[:, : self.count]
        self._width = 10 * np.abs(normals) @ self.tolerance(x, seconds) + 1e-300
        near = np.abs(g) <= self._width / 2
        if near.any():
            values[first:][near] = 0.0
            self._on = np.flatnonzero(near & self._direct)
            speeds = normals @ self.rates(0.0, x)
            passing = np.abs(speeds) * seconds > self._width
            passing &= near & (self._plain | ~self._direct)
            values[first:][passing] = np.sign(speeds[passing])
            self._on = np.flatnonzero(near & ~passing)
        self._sides = values[first:].copy()
        self._level = np.where(near, np.minimum(self._sides * g, 0) - self._width / 100, 0.0)

    def tolerance(self, x: Vector, seconds: float) -> Vector:
        """Sticking balances a switch's full strength, so that rounds into all that it moves."""
        allowed, slopes = super().tolerance(x, seconds), np.abs(self.field.jacobian(self.values))
        own, rounding = slopes[:, : self.count], 1e-14 * slopes[:, self._first :].sum(axis=1)
        tau = seconds / (1 + seconds * own.diagonal())
        rounding = tau * rounding
        for _ in range(3):
            rounding = np.where(rounding > 0, rounding, tau * (own @ rounding))
        total: Vector = allowed + rounding
        return total

    def rates(self, _: float, x: Vector) -> Vector:
        rates = super().rates(0.0, x)
        if not self._on.size:
            return rates
        places, plain = self._first + self._on, self._plain[self._on].all()
        for _ in range(_ITERATIONS):
            slopes = self.field.jacobian(self.values)
            normals, effects, old = self._normals(slopes), slopes[:, places], self.values[places]
            gains = normals @ effects
            self.values[places] = new = equivalent_signs(gains, normals @ rates - gains @ old, old)
            foreseen: Vector = rates + effects @ (new - old)
            if plain or not np.isfinite(foreseen).all():
                return foreseen
            rates = super().rates(0.0, x)
            if (np.abs(rates - foreseen) <= 1e-12 * (np.abs(rates) + np.abs(effects).sum(1))).all():
                return rates
        raise IntegrationError("no value of sign() in [-1, 1] fits where its argument is zero")

    def jacobian(self, _: float, x: Vector) -> Any:
        """`(I - F (N F)^+ N) df/dx`, with `F = df/ds` and the normals `N` of those that slide."""
        self.rates(0.0, x)
        slopes = self.field.jacobian(self.values)
        own, sliding = slopes[:, : self.count], np.abs(self.values[self._first + self._on]) < 1
        if not sliding.any():
            return own
        normals, effects = (
            self._normals(slopes)[sliding],
            slopes[:, self._first + self._on[sliding]],
        )
        return own - effects @ np.linalg.pinv(normals @ effects) @ (normals @ own)

    def first_event(self, path: Callable[[], Path], start: float, end: float) -> float | None:
        """A surface is reached, or left. A dip across one within the step counts too."""
        along = path()

        def margins(points: Vector) -> Matrix:
            values = np.repeat(self.values[:, None], len(points), axis=1)
            values[: self.count] = along(start + (points + 1) / 2 * (end - start))
            g = self._surfaces(values)
            found: Matrix = self._sides[:, None] * g - self._level[:, None]
            found[self._on] = self._width[self._on, None] - np.abs(g[self._on])
            return found

        series = margins(_POINTS) @ _TO_SERIES
        doubtful = series[series[:, 0] < np.abs(series[:, 1:]).sum(axis=1)]
        if not len(doubtful):
            return None
        turns = np.concatenate([chebyshev.chebroots(chebyshev.chebder(x)).real for x in doubtful])
        points = np.sort(np.append(_POINTS, turns[np.abs(turns) < 1]))
        found = margins(points)
        if not (past := np.flatnonzero(found.min(axis=0) < 0)).size:
            return None
        point, crossing = points[past[0]], found[:, past[0]] < 0

        def least(point: float) -> float:
            return float(margins(np.array([point]))[crossing].min())

        if past[0] and least(before := points[past[0] - 1]) * least(point) < 0:
            point = brentq(least, before, point, xtol=4e-16, maxiter=500, disp=False)
        return float(start + (point + 1) / 2 * (end - start))

    def _normals(self, slopes: Matrix) -> Matrix:
        """`N` such that `N x'` is `g'`, or `g''` for a switch that acts only on that."""
        normals: Matrix = self._surfaces.jacobian(self.values)[self._on, : self.count]
        if not (direct := self._direct[self._on]).all():
            normals[~direct] = normals[~direct] @ slopes[:, : self.count]
        return normals


def equivalent_signs(gains: Matrix, free: Vector, guess: Vector) -> Vector:
    """`s` in [-1, 1] such that, with `r = gains @ s + free`, each `r` is 0 or `s = sign(r)`."""
    own = gains.diagonal()
    holds = own < 0
    strength = np.where(holds, -own, 1.0)

    def best(rest: Any, j: Any = slice(None)) -> Any:
        return np.where(holds[j], np.clip(rest / strength[j], -1, 1), np.sign(rest))

    others = gains - np.diag(own)
    if not others.any() or not np.isfinite(free).all():
        return np.array(best(free))
    signs = guess.copy()
    for _ in range(_ITERATIONS):  # Gauss-Seidel finds which stick, and these are then solved for
        if (inside := holds & (np.abs(signs) < 1)).any():
            rest = (gains @ signs + free)[inside]
            signs[inside] -= np.linalg.lstsq(gains[np.ix_(inside, inside)], rest, rcond=1e-12)[0]
            signs = np.clip(signs, -1, 1)
        if np.abs(best(others @ signs + free) - signs).max() <= 1e-12:
            return signs
        for j in np.tile(np.arange(len(signs)), 3):
            signs[j] = best(others[j] @ signs + free[j], j)
    raise IntegrationError("no values of sign() in [-1, 1] fit where their arguments are zero")
