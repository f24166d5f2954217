"""Subsystems that are integrated together, cut out of the network's flat arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from pnp_fdc.model.algebra import ZERO, apply, from_terms, substitute, terms
from pnp_fdc.model.flow import integrals
from pnp_fdc.plant.integration import integrate
from pnp_fdc.plant.motion import DENSE_STATES, Motion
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
        self._places, count, size = np.array(list(local)), len(self._moving), len(local)
        parts = [
            Term(local[row], factor, _with_real_roots(shape), tuple([local[x] for x in places]))
            for row, factor, shape, places in parts
        ]
        self._holds: dict[float, Matrix] = {}
        if self.kind == "switched":
            from pnp_fdc.plant.switching import SwitchedMotion  # most plants have no use for it

            parts, surfaces, size = _with_switches(parts, size, local[one])
            self._motion: Motion = SwitchedMotion(parts, surfaces, count, size, noise[self._moving])
        else:
            self._motion = Motion(parts, count, size, noise[self._moving])

    def advance(self, values: Vector, drift: Vector, seconds: float) -> Vector:
        """The states at `rows` after `seconds`. Several components give up unless it is easy."""
        motion, x = self._motion, values[self._moving]
        motion.values[: len(self._places)] = values[self._places]
        motion.drift = drift[self._moving]
        if self.kind == "linear":
            x = x + self._hold(seconds) @ motion.rates(0.0, x)
        else:
            x = integrate(motion, x, seconds, easy_only=len(self.components) > 1)
        return x[: len(self.rows)]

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


@lru_cache(maxsize=4096)
def _with_real_roots(expr: Expr) -> Expr:
    """`max(a, 0)^p` for a fractional `p`, as with `sqrt`: a tank that runs dry overshoots zero."""
    args = tuple(map(_with_real_roots, expr.args))
    if expr.op == "pow" and args[1].value > 0 and args[1].value % 1:
        args = Expr("max", (args[0], ZERO)), args[1]
    return expr._replace(args=args)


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
