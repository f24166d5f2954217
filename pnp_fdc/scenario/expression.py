"""The tree that an equation is parsed into."""

from __future__ import annotations

from typing import NamedTuple

OPERATORS = {"add": 2, "sub": 2, "mul": 2, "div": 2, "pow": 2, "neg": 1}
FUNCTIONS = {
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"), 1),
    **dict.fromkeys(("exp", "log", "sqrt", "abs", "sign"), 1),
    **dict.fromkeys(("min", "max", "atan2"), 2),
}


class Expr(NamedTuple):
    """A number, a name, or one of `OPERATORS` and `FUNCTIONS` applied to `args`.

    The other end of a link appears as one name with a dot in it: `parent.theta`. Only
    `model/tables.py` uses `points`.
    """

    op: str
    args: tuple[Expr, ...] = ()
    value: float = 0.0
    name: str = ""
    points: tuple[tuple[float, float], ...] = ()


def number(value: float) -> Expr:
    return Expr("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    return Expr("name", name=name)


def names_in(*exprs: Expr) -> frozenset[str]:
    """Those that any of them reads."""
    return frozenset().union(*((x.name,) if x.op == "name" else names_in(*x.args) for x in exprs))
