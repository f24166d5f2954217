"""Parameters that only divide, such as a mass or a time constant."""

from pnp_fdc.model.algebra import apply
from pnp_fdc.scenario.expression import Expr, names_in


def only_divides(name: str, expr: Expr) -> bool:
    """Whether it occurs nowhere but as a factor of a denominator."""
    if expr.op == "div" and name in names_in(expr.args[1]):
        return _is_factor(name, expr.args[1]) and only_divides(name, expr.args[0])
    return expr.name != name and all(only_divides(name, x) for x in expr.args)


def with_quotients_times(factor: Expr, name: str, expr: Expr) -> Expr:
    """As if the parameter, which `only_divides`, were so many times smaller."""
    if not expr.args:
        return expr
    found = apply(expr.op, *(with_quotients_times(factor, name, x) for x in expr.args))
    is_quotient = expr.op == "div" and _is_factor(name, expr.args[1])
    return apply("mul", found, factor) if is_quotient else found


def _is_factor(name: str, expr: Expr) -> bool:
    if expr.op not in ("mul", "neg", "div"):
        return expr.name == name
    holders = [x for x in expr.args if name in names_in(x)]
    is_above = expr.op != "div" or name not in names_in(expr.args[1])
    return len(holders) == 1 and is_above and _is_factor(name, holders[0])
