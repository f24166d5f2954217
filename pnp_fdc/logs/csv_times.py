"""The time of each row of a CSV log, in seconds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import datetime

from pnp_fdc.errors import InputError
from pnp_fdc.logs.csv_columns import Source
from pnp_fdc.logs.csv_dates import DAY, epoch_of, order_of, read_date
from pnp_fdc.logs.csv_table import Table, plain
from pnp_fdc.scenario.text import quoted

_SECONDS_IN = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
Rows = Iterator[tuple[int, list[str]]]
# A row's time, line and cells.
TimedRows = Iterator[tuple[float, int, list[str]]]


def counted_rows(table: Table, places: list[int], sample_time: float) -> TimedRows:
    """For a log without times. A row of text is one of units, or a header again."""
    count = 0
    for line, cells in table.rows():
        values = [table.parse(cells[place]) for place in places]
        if any(x is not None and math.isfinite(x) for x in values) or (
            count and None not in values
        ):
            yield count * sample_time, line, cells
            count += 1


class Stamps:
    """A table's column of times. If it `is_dated`, they are counted from `epoch` or a midnight.

    `untimed` counts the rows that were left out for having numbers but no time.
    """

    def __init__(self, table: Table, time: Source) -> None:
        assert time.place is not None
        self._table, self._place, self._offset = table, time.place, time.offset
        self.untimed, self.first_untimed = 0, 0
        unit = _SECONDS_IN.get(table.unit(time.place).lower(), 1.0)
        self._scale = unit if time.scale == 1 else time.scale
        first = next((x for x in self._cells() if self._is_number(x) or read_date(x)), "0")
        self.is_dated = not self._is_number(first)
        self.epoch: datetime | None = epoch_of(first) if self.is_dated else None
        self._order: int | None = 0
        if self.is_dated and not first[:4].isdigit():
            self._order = order_of(filter(None, map(read_date, self._cells())))

    def timed(self, rows: Rows) -> TimedRows:
        """Those that have a time. It must never go back, but for a time of day at midnight."""
        table, last, days = self._table, -math.inf, 0.0
        last_cell, unreadable = "", None
        for line, cells in rows:
            cell = cells[self._place]
            time = self._seconds(cell)
            if time is None or not math.isfinite(time):
                # Without numbers it is a row of units or a header again. At the end, one of totals.
                if any(map(self._is_number, cells)):
                    self.untimed, self.first_untimed = self.untimed + 1, self.first_untimed or line
                    if time is None:
                        unreadable = unreadable or (line, cell)
                continue
            if unreadable:
                raise self._unreadable(*unreadable)
            if self.is_dated and self.epoch is None and time + days < last - DAY / 2:
                days += DAY
            if time + days < last:
                raise table.error(
                    line,
                    f"time goes back from {last_cell.strip()} to {cell.strip()}. "
                    "Sort the rows by time, and keep one recording in a file.",
                )
            last, last_cell = time + days, cell
            yield last, line, cells
        if unreadable and not last_cell:
            raise self._unreadable(*unreadable)

    def _cells(self) -> Iterator[str]:
        return (plain(cells[self._place]) for _, cells in self._table.rows())

    def _is_number(self, cell: str) -> bool:
        return (number := self._table.parse(cell)) is not None and math.isfinite(number)

    def _seconds(self, cell: str) -> float | None:
        if self.is_dated and (date := read_date(plain(cell))):
            if self._order is None:
                return min(x for x in date if not math.isnan(x))
            return date[self._order]
        number = self._table.parse(cell)
        return None if number is None else number * self._scale + self._offset

    def _unreadable(self, line: int, cell: str) -> InputError:
        advice = "Give seconds, or a date and a time such as 2025-03-14 09:30:00."
        return self._table.error(line, f"time: {quoted(cell)} is not a time. {advice}")
