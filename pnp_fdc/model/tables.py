"""A look-up table as one operation, whose range and slopes over an interval are exact.

The parser writes a table out as a sum of clipped pieces. That costs a step for each piece, and
where a box spans several, interval arithmetic adds up their slopes.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from pnp_fdc.model.intervals import Interval


class Points:
    """A broken line through `(x, y)` that holds its end values."""

    def __init__(self, points: tuple[tuple[float, float], ...]) -> None:
        self.x, self.y = [x for x, _ in points], [y for _, y in points]
        rises = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
        self.slopes = [0.0, *rises, 0.0]


def value_at(x: float, table: Points) -> float:
    place = bisect_right(table.x, x)
    corner = max(place - 1, 0)
    slope = table.slopes[place]
    return table.y[corner] + slope * (x - table.x[corner]) if slope or x != x else table.y[corner]


def values_over(x: Interval, table: Points) -> Interval:
    values = table.y[bisect_right(table.x, x[0]) : bisect_left(table.x, x[1])]
    values += [value_at(x[0], table), value_at(x[1], table)]
    return min(values), max(values)


def slopes_over(x: Interval, table: Points) -> Interval:
    slopes = table.slopes[bisect_left(table.x, x[0]) : bisect_right(table.x, x[1]) + 1]
    return min(slopes), max(slopes)


ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "table": value_at,
    "table slope": lambda x, table: table.slopes[bisect_right(table.x, x)],
}
ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "table": lambda x, table: np.interp(x, table.x, table.y),
    "table slope": lambda x, table: np.take(table.slopes, np.searchsorted(table.x, x, "right")),
}
ON_INTERVALS: dict[str, Callable[..., Any]] = {"table": values_over, "table slope": slopes_over}
