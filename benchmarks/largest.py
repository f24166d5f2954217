"""The largest ring that holds 10 Hz, with recording on."""

import itertools

from common import ring, row, table
from running import DEADLINES, deadlines


def main() -> None:
    table(*DEADLINES)
    for count in itertools.count(75, 25):
        cells, held = deadlines(ring(count, 20))
        row(*cells)
        if not held:
            break
