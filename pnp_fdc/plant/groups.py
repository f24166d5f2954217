"""Subsystems that are integrated together, cut out of the network's flat arrays."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from pnp_fdc.model.algebra import ZERO, apply, from_terms, substitute, terms
from pnp_fdc.model.flow import integrals
from pnp_fdc.plant.motion import DENSE_STATES, IntegrationError, Motion
from pnp_fdc.plant.roots import with_real_roots, with_rounded_roots
from pnp_fdc.plant.vector_field import Term, shapes_of
from pnp_fdc.scenario.expression import Expr, number, symbol
from pnp_fdc.signals import Matrix, Vector

_KEPT_HOLDS = 16


class Component:
    """Subsystems that closed links join. `rows` are their states' places in the flat arrays."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.rows: list[int] = []
        self.terms: list[Term] = []

    @cached_property
    def kind(self) -> str:
        shapes = {term.shape for term in self.terms if term.shape.args}
        if any(map(_jumps, shapes)):
            return "switched"
        return "smooth" if shapes or len(self.rows) > DENSE_STATES else "linear"


class Group:
    """Components of one kind. Linear equations are solved exactly.

    `ramps` are the places that move in straight lines, such as time. `noise` is by place, and
    `one` is the place that holds 1.
    """

    def __init__(
        self, components: Sequence[Component], ramps: set[int], noise: Vector, one: int
    ) -> None:
        self.components, self.kind = components, components[0].kind
        self.rows = np.array([row for component in components for row in component.rows])
        parts = [term for component in components for term in component.terms]
        reads = sorted({one, *(place for term in parts for place in term.reads)})
        self._moving = np.array([*self.rows, *(place for place in reads if place in ramps)])
        local = {x: i for i, x in enumerate(dict.fromkeys([*self._moving.tolist(), *reads]))}
        self._places, self._one, self._noise = (
            np.array(list(local)),
            local[one],
            noise[self._moving],
        )
        self._parts = self._rounded = [
            Term(local[row], factor, with_real_roots(shape), tuple([local[x] for x in places]))
            for row, factor, shape, places in parts
        ]
        self._holds: dict[float, Matrix] = {}
        self._motion, self._steep = self._build(self._parts), False

    def advance(self, values: Vector, drift: Vector, seconds: float) -> Vector:
        """The states at `rows` after `seconds`. Several components give up unless it is easy."""
        motion, x = self._motion, values[self._moving]
        motion.values[: len(self._places)] = values[self._places]
        motion.drift = drift[self._moving]
        if self.kind == "linear":
            after: Vector = x + self._hold(seconds) @ motion.rates(0.0, x)
            return after[: len(self.rows)]
        from pnp_fdc.plant.integration import integrate  # slow to import, and linear plants skip it

        shared = len(self.components) > 1
        if motion.has_roots and not shared:
            if not self._steep:
                with contextlib.suppress(IntegrationError):
                    return integrate(motion, x, seconds, easy_only=True)[: len(self.rows)]
            motion = self._round_roots(x, seconds)
        return integrate(motion, x, seconds, easy_only=shared)[: len(self.rows)]

    def _build(self, parts: list[Term]) -> Motion:
        count, size = len(self._moving), len(self._places)
        if self.kind != "switched":
            return Motion(parts, count, size, self._noise)
        from pnp_fdc.plant.switching import SwitchedMotion  # most plants have no use for it

        parts, surfaces, size = _with_switches(parts, size, self._one)
        return SwitchedMotion(parts, surfaces, count, size, self._noise)

    def _round_roots(self, x: Vector, seconds: float) -> Motion:
        old, size = self._motion, len(self._places)
        errors = np.append(Motion.tolerance(old, x, seconds), np.zeros(size - len(x))).tolist()
        at = old.values.tolist()
        parts = [
            term._replace(
                shape=with_rounded_roots(
                    term.shape, [at[i] for i in term.reads], [errors[i] for i in term.reads]
                )
            )
            for term in self._parts
        ]
        if parts != self._rounded:
            new = self._motion = self._build(parts)
            new.values[:size], new.drift, new.has_roots = old.values[:size], old.drift, True
            new.stiff, new.largest, self._rounded = old.stiff, old.largest, parts
        self._steep = True
        return self._motion

    def _hold(self, seconds: float) -> Matrix:
        """The integral of `exp(A t)` over these seconds."""
        if seconds not in self._holds:
            if len(self._holds) >= _KEPT_HOLDS:
                self._holds.clear()
            a = self._motion.field.linear[:, : self._motion.count].toarray()
            self._holds[seconds] = integrals(a, seconds)[1]
        return self._holds[seconds]


@lru_cache(maxsize=4096)
def _jumps(expr: Expr) -> bool:
    return expr.op == "sign" or any(map(_jumps, expr.args))


def _with_switches(parts: list[Term], size: int, one: int) -> tuple[list[Term], list[Term], int]:
    """The terms with a new place for each `sign(g)`, the terms of each `g`, and the new size.

    `sign(a - b)` and `sign(2*(b - a))` share a place.
    """
    surfaces: dict[Expr, int] = {}

    def replaced(expr: Expr) -> Expr:
        if not expr.args:
            return expr
        expr = apply(expr.op, *map(replaced, expr.args))
        if expr.op != "sign":
            return expr
        if not (found := sorted(terms(expr.args[0]).items())):
            return ZERO
        scale = found[0][1]
        surface = from_terms({term: factor / scale for term, factor in found})
        place = surfaces.setdefault(surface, size + len(surfaces))
        return apply("mul", number(np.sign(scale)), symbol(str(place)))

    def placed(row: int, factor: float, expr: Expr) -> list[Term]:
        return [
            Term(
                row, factor * own, shape, tuple(map(int, names)) if shape.op != "number" else (one,)
            )
            for own, shape, names in shapes_of(expr)
        ]

    switched = []
    for term in parts:
        if _jumps(term.shape):
            names: Mapping[str, Expr] = {
                f"{i:06}": symbol(str(x)) for i, x in enumerate(term.reads)
            }
            switched += placed(term.row, term.factor, replaced(substitute(term.shape, names)))
        else:
            switched.append(term)
    rows = [term for g, place in surfaces.items() for term in placed(place - size, 1.0, g)]
    return switched, rows, size + len(surfaces)
