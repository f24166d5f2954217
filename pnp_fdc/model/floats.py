"""Arithmetic on short lists of numbers, written as loops so that the kernel compiles it.

`map` and `math.isfinite` would call back into the interpreter, and mypyc mistakes a `sum` of
floats for an integer.
"""

import math
from typing import Final

import numpy as np

from pnp_fdc.signals import Matrix, Numbers

_FEW_ENTRIES: Final = 120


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


class _Entry:
    def __init__(self, column: int, value: float) -> None:
        self.column, self.value = column, value


class ListMatrix:
    """A matrix to multiply lists by. With few entries, a loop beats the call into NumPy."""

    def __init__(self, array: Matrix) -> None:
        self.array = array
        self._rows: list[list[_Entry]] | None = None
        if np.count_nonzero(array) <= _FEW_ENTRIES:
            rows: list[list[float]] = array.tolist()
            self._rows = [[_Entry(i, x) for i, x in enumerate(row) if x != 0.0] for row in rows]

    def times(self, vector: list[float]) -> list[float]:
        """`M v`, for a finite `v`."""
        found: list[float] = []
        if self._rows is None:
            found = self.array.dot(np.fromiter(vector, float, len(vector))).tolist()
        else:
            for row in self._rows:
                value = 0.0
                for entry in row:
                    value += entry.value * vector[entry.column]
                found.append(value)
        return found

    def times_magnitudes(self, vector: list[float]) -> list[float]:
        """`M |v|`, for a finite `v`."""
        found: list[float] = []
        if self._rows is None:
            found = self.array.dot(np.abs(np.fromiter(vector, float, len(vector)))).tolist()
        else:
            for row in self._rows:
                value = 0.0
                for entry in row:
                    value += entry.value * abs(vector[entry.column])
                found.append(value)
        return found
