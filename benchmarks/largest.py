"""The highest rate that a ring of two holds, and the largest ring that holds 10 Hz."""

import itertools
from collections.abc import Iterable

from common import Data, ring, table
from running import DEADLINES, holds

RATES = (100, 250, 400, 500, 625, 800, 1000)


def until_not_held(scenarios: Iterable[Data], layout: str) -> None:
    for data in scenarios:
        if not holds(data, layout):
            return


def main() -> None:
    table(*DEADLINES)
    for layout in ("auto", "direct"):
        until_not_held((ring(2, 10, sample_time=1 / rate) for rate in RATES), layout)
    for layout, more in (("auto", 25), ("direct", 100)):
        until_not_held((ring(count, 20) for count in itertools.count(100, more)), layout)
