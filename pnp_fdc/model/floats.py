"""Arithmetic on short lists of numbers, written as loops so that the kernel compiles it.

`sum`, `map` and `math.isfinite` would each call back into the interpreter.
"""

import math

from pnp_fdc.signals import Numbers


def as_list(values: Numbers) -> list[float]:
    """No copy is made of a list."""
    return values if isinstance(values, list) else list(values)


def is_finite(value: float) -> bool:
    return abs(value) < math.inf


def total(values: list[float]) -> float:
    found = 0.0
    for value in values:
        found += value
    return found


def all_finite(values: Numbers) -> bool:
    return is_finite(total(as_list(values)))


def added(a: list[float], b: list[float], weight: float = 1.0) -> list[float]:
    """`a + weight * b`, as long as the shorter."""
    return [x + weight * y for x, y in zip(a, b)]


def larger(a: list[float], b: list[float]) -> list[float]:
    """The larger at each place."""
    return [max(x, y) for x, y in zip(a, b)]
