"""Substitution, derivatives, and the sorting of an expression into terms."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from pnp_fdc.model.tape import ON_NUMBERS, evaluate
from pnp_fdc.scenario.expression import Expr, names_in, number
from pnp_fdc.signals import Matrix

ZERO, ONE, TWO = number(0), number(1), number(2)
# A design asks for the same terms and slopes many times over, for each region and set of links.
_REMEMBERED = 2**13


def apply(op: str, *args: Expr) -> Expr:
    """Build a node, folding what is constant or trivial. What is undefined folds to NaN."""
    if all(arg.op == "number" for arg in args):
        try:
            return number(ON_NUMBERS[op](*(arg.value for arg in args)))
        except (ArithmeticError, ValueError):
            return number(math.nan)
    a, b = args[0], args[-1]
    if (op == "mul" and ZERO in args) or (op == "div" and a == ZERO):
        return ZERO
    if (op in ("add", "sub") and b == ZERO) or (op in ("mul", "div", "pow") and b == ONE):
        return a
    if (op == "add" and a == ZERO) or (op == "mul" and a == ONE):
        return b
    if op == "pow" and b == ZERO:
        return ONE
    if op == "mul" and a == b:
        return Expr("pow", (a, TWO))
    return Expr(op, args)


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    if expr.op == "name":
        return values.get(expr.name, expr)
    if not expr.args:
        return expr
    return apply(expr.op, *(substitute(arg, values) for arg in expr.args))


@lru_cache(maxsize=_REMEMBERED)
def terms(expr: Expr) -> Mapping[Expr, float]:
    """Coefficients by term. A term is `ONE`, a name, or something nonlinear."""
    op, args = expr.op, expr.args
    if op == "number":
        return {ONE: expr.value} if expr.value else {}
    if op in ("add", "sub"):
        return _merge([(1.0, args[0]), (1.0 if op == "add" else -1.0, args[1])])
    if op == "neg":
        return _merge([(-1.0, args[0])])
    if op in ("mul", "div"):
        (left_factor, left), (right_factor, right) = _factor(args[0]), _factor(args[1])
        if op == "div" and right_factor == 0.0:
            return {ONE: math.nan}
        factor = left_factor * right_factor if op == "mul" else left_factor / right_factor
        if right == ONE:
            return _merge([(factor, left)])
        if left == ONE and op == "mul":
            return _merge([(factor, right)])
        return {apply(op, left, right): factor}
    return {expr: 1.0}


def _factor(expr: Expr) -> tuple[float, Expr]:
    found = terms(expr)
    if len(found) > 1:
        return 1.0, from_terms(found)
    term, coefficient = next(iter(found.items()), (ONE, 0.0))
    return coefficient, term


def _merge(parts: Iterable[tuple[float, Expr]]) -> dict[Expr, float]:
    total: dict[Expr, float] = {}
    for factor, expr in parts:
        for term, coefficient in terms(expr).items():
            before, added = total.get(term, 0.0), factor * coefficient
            total[term] = 0.0 if abs(before + added) < 1e-13 * abs(added) else before + added
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def from_terms(found: Mapping[Expr, float]) -> Expr:
    parts = [apply("mul", number(coefficient), term) for term, coefficient in found.items()]
    while len(parts) > 1:
        pairs = zip(parts[::2], [*parts[1::2], ZERO], strict=False)
        parts = [apply("add", a, b) for a, b in pairs]
    return parts[0] if parts else ZERO


def combine(parts: Iterable[tuple[float, Expr]]) -> Expr:
    """A weighted sum, in which like terms cancel."""
    return from_terms(_merge((float(factor), expr) for factor, expr in parts if factor))


def nonlinear_part(expr: Expr) -> Expr:
    return from_terms({term: value for term, value in terms(expr).items() if term.args})


def nonlinear_names(exprs: Iterable[Expr]) -> frozenset[str]:
    """The variables that enter a nonlinear term."""
    return names_in(*map(nonlinear_part, exprs))


def with_whole_tables(expr: Expr) -> Expr:
    """The same function, with each sum of clipped pieces of one argument as a single `table`.

    Such an expression can be evaluated and differentiated once, but not substituted in.
    """
    pieces: dict[Expr, list[tuple[float, float, float]]] = {}
    others: list[tuple[float, Expr]] = []
    for term, factor in terms(expr).items():
        if (piece := _clipped_piece(term)) is not None:
            pieces.setdefault(piece[0], []).append((factor, piece[1], piece[2]))
        else:
            others.append((factor, term._replace(args=tuple(map(with_whole_tables, term.args)))))
    for argument, own in pieces.items():
        corners = sorted({end for _, low, high in own for end in (low, high)})
        points = tuple(
            (x, math.fsum(factor * min(max(x, low), high) for factor, low, high in own))
            for x in corners
        )
        table = Expr("table", (with_whole_tables(argument), Expr("points", points=points)))
        others.append((1.0, table))
    return combine(others)


def _clipped_piece(term: Expr) -> tuple[Expr, float, float] | None:
    """The parts of `min(max(argument, low), high)`."""
    if term.op == "min" and (inner := term.args[0]).op == "max":
        low, high = inner.args[1], term.args[1]
        if low.op == high.op == "number" and -math.inf < low.value < high.value < math.inf:
            return inner.args[0], low.value, high.value
    return None


def _over_root(a: Expr, numerator: float) -> Expr:
    return apply("div", number(numerator), apply("sqrt", apply("sub", ONE, apply("pow", a, TWO))))


_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "neg": lambda a: number(-1),
    "sin": lambda a: apply("cos", a),
    "cos": lambda a: apply("neg", apply("sin", a)),
    "tan": lambda a: apply("add", ONE, apply("pow", apply("tan", a), TWO)),
    "asin": lambda a: _over_root(a, 1),
    "acos": lambda a: _over_root(a, -1),
    "atan": lambda a: apply("div", ONE, apply("add", ONE, apply("pow", a, TWO))),
    "sinh": lambda a: apply("cosh", a),
    "cosh": lambda a: apply("sinh", a),
    "tanh": lambda a: apply("sub", ONE, apply("pow", apply("tanh", a), TWO)),
    "exp": lambda a: apply("exp", a),
    "log": lambda a: apply("div", ONE, a),
    "sqrt": lambda a: apply("div", number(0.5), apply("sqrt", a)),
    "abs": lambda a: apply("sign", a),
    "sign": lambda a: apply("impulse", a),
    "impulse": lambda a: apply("sub", apply("impulse", a), apply("impulse", a)),
}


@lru_cache(maxsize=_REMEMBERED)
def derivative(expr: Expr, name: str) -> Expr:
    """The derivative. Over an interval it holds every difference quotient, at kinks too."""
    if not expr.args:
        return ONE if expr.name == name else ZERO
    op, a, b = expr.op, expr.args[0], expr.args[-1]
    da = derivative(a, name)
    if op in _SLOPES:
        return ZERO if da == ZERO else apply("mul", _SLOPES[op](a), da)
    if op == "table":
        return apply("mul", Expr("table slope", expr.args), da)
    db = derivative(b, name)
    if da == db == ZERO:
        return ZERO
    if op in ("add", "sub"):
        return apply(op, da, db)
    if op == "mul":
        return apply("add", apply("mul", da, b), apply("mul", a, db))
    if op == "div":
        falling = apply("div", apply("mul", a, db), apply("pow", b, TWO))
        return apply("sub", apply("div", da, b), falling)
    if op == "pow":
        by_base = apply("mul", apply("mul", b, apply("pow", a, apply("sub", b, ONE))), da)
        return apply("add", by_base, apply("mul", apply("mul", expr, apply("log", a)), db))
    if op == "atan2":
        turning = apply("sub", apply("mul", b, da), apply("mul", a, db))
        smooth = apply("div", turning, apply("add", apply("pow", a, TWO), apply("pow", b, TWO)))
        on_cut = apply("mul", apply("impulse", a), apply("sub", ONE, apply("sign", b)))
        return apply("add", smooth, apply("mul", on_cut, da))
    swing = apply("mul", apply("sign", apply("sub", a, b)), apply("sub", da, db))
    return combine([(0.5, da), (0.5, db), (0.5 if op == "max" else -0.5, swing)])


def jacobian(exprs: Sequence[Expr], names: Sequence[str], point: Mapping[str, float]) -> Matrix:
    """Slopes at a point; NaN where there is none."""
    entries = [derivative(expr, name) for expr in exprs for name in names]
    slopes = evaluate(entries, point)
    if any(map(math.isnan, slopes)):  # one undefined entry spoils a whole tape
        slopes = [evaluate([entry], point)[0] for entry in entries]
    return np.array(slopes).reshape(len(exprs), len(names))
