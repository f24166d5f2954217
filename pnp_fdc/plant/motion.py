"""The differential equation of a group of subsystems, as a solver sees it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.plant.roots import has_root
from pnp_fdc.plant.vector_field import Term, VectorField
from pnp_fdc.signals import Matrix, Vector

RELATIVE_TOLERANCE = 1e-11
DENSE_STATES = 300

Path = Callable[[Any], Matrix]


class IntegrationError(PnpFdcError):
    """The equations cannot be followed to the tolerance."""


class Motion:
    """`x' = f(x, held) + drift`. `values` is `x`, of length `count`, and then what is held.

    `stiff`, `step`, `waits` and `largest` keep what the solver has learnt from call to call.
    """

    max_events = 0

    def __init__(self, terms: Sequence[Term], count: int, size: int, noise: Vector) -> None:
        self.field, self.count = VectorField(terms, count, size), count
        self._floor, self.largest = 1e-9 * noise + 1e-30, np.zeros(count)
        self._terms, self.drift = np.zeros(self.field.weights.shape[1]), np.zeros(count)
        self.values = self._terms[:size]
        self.has_roots = any(map(has_root, {term.shape for term in terms}))
        self.stiff, self.step, self.waits = False, np.inf, 0
        self._magnitudes = abs(self.field.weights)
        self._damping = np.abs(self.field.linear.diagonal())

    def rates(self, _: float, x: Vector) -> Vector:
        self._terms[: self.count] = x
        rates: Vector = self.field.weights.dot(self.field.fill(self._terms))
        rates += self.drift
        return rates

    def jacobian(self, _: float, x: Vector) -> Any:
        self.values[: self.count] = x
        slopes = self.field.jacobian if self.count <= DENSE_STATES else self.field.sparse_jacobian
        return slopes(self.values)[:, : self.count]

    def tolerance(self, x: Vector, seconds: float) -> Vector:
        """The error allowed in a step: `1e-11 size + 1e-14 tau sum|terms| + 1e-9 noise`.

        `size = |x| + tau |x'|`, and `tau` is `seconds`, or the state's time constant if shorter.
        """
        damping = np.abs(self.jacobian(0.0, x).diagonal()) if self.stiff else 0.0
        tau = seconds / (1 + seconds * np.maximum(damping, self._damping))
        size = np.abs(x) + tau * np.abs(Motion.rates(self, 0.0, x))
        terms = np.abs(self._terms)
        terms[: self.count] = size
        rounding = 1e-14 * tau * (self._magnitudes @ terms)
        if self.has_roots:  # or else a level would be followed down to zero, decade by decade
            self.largest = np.maximum(self.largest, np.abs(x))
            rounding += 1e-13 * self.largest
        allowed: Vector = RELATIVE_TOLERANCE * size + rounding + self._floor
        return allowed

    def begin(self, x: Vector, seconds: float) -> None:
        """Before the solver starts, and after each event."""

    def first_event(self, path: Callable[[], Path], start: float, end: float) -> float | None:
        """The first time in a step at which the equations change. `path` makes its interpolant."""
        return None
