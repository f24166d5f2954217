"""Folding an expression into a number, or into a linear function of some variables."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping

from pnp_fdc.scenario.expression import FUNCTIONS, Expr
from pnp_fdc.scenario.parser import ExpressionError

Linear = tuple[dict[str, float], float]

_ARITHMETIC: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in FUNCTIONS if hasattr(math, name)},
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": math.pow,
    "abs": abs,
    "min": min,
    "max": max,
    "sign": lambda x: float((x > 0) - (x < 0)),
}


def linear_form(expr: Expr, values: Mapping[str, float]) -> Linear:
    """The coefficient of each name that is not in `values`, and the constant term."""
    try:
        slopes, constant = _fold(expr, values)
        if all(map(math.isfinite, (constant, *slopes.values()))):
            return slopes, constant
    except ExpressionError:
        raise
    except (ArithmeticError, ValueError):
        pass
    raise ExpressionError("it has no finite value. Check its divisors, roots and logarithms.")


def _fold(expr: Expr, values: Mapping[str, float]) -> Linear:
    if expr.op == "number":
        return {}, expr.value
    if expr.op == "name":
        return ({}, values[expr.name]) if expr.name in values else ({expr.name: 1.0}, 0.0)
    args = [_fold(arg, values) for arg in expr.args]
    if not any(slopes for slopes, _ in args):
        return {}, _ARITHMETIC[expr.op](*(constant for _, constant in args))
    left, right = args[0], args[-1]
    if expr.op == "neg":
        return _scaled(left, -1.0)
    if expr.op in ("add", "sub"):
        right = _scaled(right, 1.0 if expr.op == "add" else -1.0)
        names = left[0] | right[0]
        return {n: left[0].get(n, 0.0) + right[0].get(n, 0.0) for n in names}, left[1] + right[1]
    if expr.op == "mul" and not left[0]:
        return _scaled(right, left[1])
    if expr.op in ("mul", "div") and not right[0]:
        return _scaled(left, right[1] if expr.op == "mul" else 1 / right[1])
    culprit = next(name for slopes, _ in args for name in slopes)
    raise ExpressionError(f"it is not linear in '{culprit}'. Replace it with linear limits.")


def _scaled(form: Linear, factor: float) -> Linear:
    return {name: factor * slope for name, slope in form[0].items()}, factor * form[1]
