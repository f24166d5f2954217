"""Evaluation of expressions on numbers, arrays or intervals. No text is ever executed."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from pnp_fdc.model import intervals, tables
from pnp_fdc.scenario.expression import Expr

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "abs": abs,
    "impulse": lambda a: 0.0 * a,  # the slope of `sign`
}
_SAME_NAME = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")
_INVERSE = ("sin", "cos", "tan", "tan2")
ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **_ARITHMETIC,
    **{name: getattr(math, name) for name in _SAME_NAME},
    **{f"a{name}": getattr(math, f"a{name}") for name in _INVERSE},
    **tables.ON_NUMBERS,
    "div": operator.truediv,
    "pow": math.pow,
    "sqrt": math.sqrt,
    "sign": lambda a: intervals.sign_of(float(a)),
    "min": min,
    "max": max,
}
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **_ARITHMETIC,
    **{name: getattr(np, name) for name in _SAME_NAME},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERSE},
    **tables.ON_ARRAYS,
    "div": np.divide,
    "pow": np.power,
    "sqrt": lambda a: np.sqrt(np.maximum(a, 0.0)),  # a tank that runs dry overshoots zero a little
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
_TABLES: Mapping[str, Mapping[str, Callable[..., Any]]] = {
    "numbers": ON_NUMBERS,
    "arrays": _ON_ARRAYS,
    "intervals": intervals.OPERATIONS | tables.ON_INTERVALS,
}


def _clipped_power(base: float, exponent: float) -> float:
    return math.pow(max(base, 0.0) if exponent % 1.0 else base, exponent)


def _clipped_log(a: intervals.Interval) -> intervals.Interval:
    return (-math.inf, math.log(a[1])) if a[0] <= 0.0 < a[1] else intervals.log(a)


_CLIPPED_ROOTS: Mapping[str, Mapping[str, Callable[..., Any]]] = {
    "numbers": {"sqrt": lambda a: math.sqrt(max(a, 0.0)), "pow": _clipped_power},
    "intervals": {
        "sqrt": lambda a: intervals.sqrt(intervals.clipped(a)),
        "log": _clipped_log,
        "pow": lambda a, b: intervals.power(intervals.clipped(a) if b[0] % 1.0 else a, b),
    },
}


def _constant(node: Expr, on: str) -> Any:
    if node.op == "points":
        return tables.Points(node.points)
    return (node.value, node.value) if on == "intervals" else node.value


class Tape:
    """Several expressions as one list of operations, with common parts computed once.

    On numbers, an undefined operation makes every result NaN. With `clips_roots`, a root of a
    negative number or interval is that of zero: a box may reach where the true state never is.
    """

    def __init__(
        self,
        exprs: Sequence[Expr],
        names: Sequence[str],
        on: Literal["numbers", "arrays", "intervals"] = "numbers",
        *,
        clips_roots: bool = False,
    ) -> None:
        table = {**_TABLES[on], **_CLIPPED_ROOTS[on]} if clips_roots else _TABLES[on]
        nodes: dict[Expr, None] = {}

        def visit(expr: Expr) -> None:
            if expr not in nodes:
                for arg in expr.args:
                    visit(arg)
                nodes[expr] = None

        for expr in exprs:
            visit(expr)
        constants = [node for node in nodes if node.op in ("number", "points")]
        operations = [node for node in nodes if node.args]
        layout = [*constants, *(Expr("name", name=name) for name in names), *operations]
        slot = {node: index for index, node in enumerate(layout)}
        self._constants: list[Any] = [_constant(node, on) for node in constants]
        self._steps = [
            (table[node.op], slot[node.args[0]], slot[node.args[1]] if node.args[1:] else -1)
            for node in operations
        ]
        self._outputs = [slot[expr] for expr in exprs]

    def __call__(self, values: Iterable[Any]) -> list[Any]:
        slots = [*self._constants, *values]
        try:
            for operation, a, b in self._steps:
                slots.append(operation(slots[a]) if b < 0 else operation(slots[a], slots[b]))
        except (ArithmeticError, ValueError):
            return [math.nan] * len(self._outputs)
        return [slots[index] for index in self._outputs]


def evaluate(exprs: Sequence[Expr], point: Mapping[str, float]) -> list[float]:
    return Tape(exprs, list(point))(point.values())
