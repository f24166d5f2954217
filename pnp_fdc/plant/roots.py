"""Square roots and other fractional powers, whose slope is infinite at zero.

Newton's method, in an implicit solver, stalls there: as when a tank is all but dry.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

from pnp_fdc.model.algebra import TWO, ZERO, apply, terms
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr, number

# The rounded part of a root is so many times the solver's tolerance wide.
_WIDTH = 8


@lru_cache(maxsize=4096)
def has_root(expr: Expr) -> bool:
    return 0 < _power(expr) < 1 or any(map(has_root, expr.args))


@lru_cache(maxsize=4096)
def with_real_roots(expr: Expr) -> Expr:
    """`max(a, 0)^p` for a fractional `p`, as with `sqrt`: a tank that runs dry overshoots zero."""
    args = tuple(map(with_real_roots, expr.args))
    if expr.op == "pow" and _power(expr) > 0 and _power(expr) % 1:
        args = Expr("max", (args[0], ZERO)), args[1]
    return expr._replace(args=args)


def with_rounded_roots(shape: Expr, point: Sequence[float], errors: Sequence[float]) -> Expr:
    """Each `a^p` as `a (a^2 + e^2)^((p - 1)/2) exp(-(min(a, 0)/e)^2)`.

    That is smooth through zero, and is `max(a, 0)^p` but for `|a|` within a few `e`. `e` is what
    the tolerated `errors` of the shape's variables can do to `a`, at this `point`.
    """
    if not has_root(shape):
        return shape
    args = tuple(with_rounded_roots(arg, point, errors) for arg in shape.args)
    if not 0 < (power := _power(shape)) < 1:
        return shape._replace(args=args)
    a = _unclipped(args[0])
    if not 1e-100 < (spread := _spread(a, point, errors)) < 1e100:
        return shape._replace(args=args)
    width = 4.0 ** round(math.log(_WIDTH * spread, 4))
    squares = apply("add", apply("pow", a, TWO), number(width**2))
    below = apply("pow", apply("div", apply("min", a, ZERO), number(width)), TWO)
    rounded = apply("mul", a, apply("pow", squares, number((power - 1) / 2)))
    return apply("mul", rounded, apply("exp", apply("neg", below)))


def _power(expr: Expr) -> float:
    """The exponent of a root or a power, if it is a number. Else 0."""
    return 0.5 if expr.op == "sqrt" else expr.args[1].value if expr.op == "pow" else 0.0


def _unclipped(expr: Expr) -> Expr:
    """`c*b` for `c*max(b, 0)`: the root clips it anyway."""
    found: Mapping[Expr, float] = terms(expr)
    if len(found) == 1:
        [(term, factor)] = found.items()
        if factor > 0 and term.op == "max" and ZERO in term.args:
            return _unclipped(apply("mul", number(factor), term.args[term.args[0] == ZERO]))
    return expr


@lru_cache(maxsize=1024)
def _tape(expr: Expr, count: int) -> Tape:
    return Tape([expr], [f"{i:06}" for i in range(count)])


def _spread(expr: Expr, point: Sequence[float], errors: Sequence[float]) -> float:
    tape = _tape(expr, len(point))
    middle, total = tape(point)[0], 0.0
    for i, error in enumerate(errors):
        moved = (tape([*point[:i], point[i] + x, *point[i + 1 :]])[0] for x in (error, -error))
        total += max(abs(value - middle) for value in moved)
    return total
