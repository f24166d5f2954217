"""The highest rate that a ring of two holds, and the largest ring that holds 10 Hz."""

import itertools
from collections.abc import Iterable

from common import Data, ring, row, table
from running import DEADLINES, deadlines

RATES = (100, 200, 250, 400, 500, 625, 800, 1000)


def until_not_held(scenarios: Iterable[Data], layout: str) -> None:
    for data in scenarios:
        cells, held = deadlines(data, layout)
        row(*cells)
        if not held:
            return


def main() -> None:
    table(*DEADLINES)
    for layout in ("auto", "direct"):
        until_not_held((ring(2, 10, sample_time=1 / rate) for rate in RATES), layout)
    for layout in ("auto", "direct"):
        until_not_held((ring(count, 20) for count in itertools.count(75, 25)), layout)
