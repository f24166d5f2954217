"""A CSV log as time-stamped values, whether a row holds a sample, a message or a tag."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs.csv_columns import Columns, open_table
from pnp_fdc.logs.csv_times import Stamps, TimedRows, counted_rows
from pnp_fdc.logs.series import Entry, Series
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.rig import OVERFLOW
from pnp_fdc.scenario.text import quoted

# A column is no column of numbers if more than this share of its cells is text.
_MOST_TEXT = 0.25
# Times are too coarse if more than this share of the rows gives a second value for one time.
_MOST_CLASHES = 0.1


@dataclass
class _Tally:
    """By label, the cells that are `filled` and those of `text`, with the first one's line."""

    rows: int = 0
    filled: Counter[str] = field(default_factory=Counter)
    text: Counter[str] = field(default_factory=Counter)
    first_text: dict[str, tuple[int, str]] = field(default_factory=dict)
    clashes: int = 0
    first_clash: tuple[int, float] = (0, 0.0)


def csv_series(path: Path, scenario: Scenario, notes: list[str]) -> Series:
    """The whole file is checked at once, and is read again as the entries are taken."""
    columns = open_table(path, scenario)
    table, sources = columns.table, columns.sources
    places = {label: x.place for label, x in sources.items() if x.place is not None}
    stamps = Stamps(table, columns.time) if columns.time else None
    if stamps is None:
        notes.append("It has no time column, so its rows are taken to be one sample apart.")

    def rows() -> TimedRows:
        if stamps is None:
            return counted_rows(table, list(places.values()), scenario.sample_time)
        return heapq.merge(*map(stamps.timed, table.runs()))

    tally = _Tally()
    for _, values in _entries(columns, rows(), tally):
        tally.filled.update(values.keys())
    notes += _checked(columns, tally, scenario.sample_time)
    if stamps and stamps.untimed:
        notes.append(
            f"Rows that have numbers but no time: {stamps.untimed}, the first in line "
            f"{stamps.first_untimed}. They are left out."
        )
    return Series(
        path,
        _entries(columns, rows(), _Tally()),
        tuple(places),
        {label: x.offset for label, x in sources.items() if x.place is None},
        stamps.epoch if stamps else None,
        is_clock_time=bool(stamps and stamps.is_dated),
        is_trace=columns.is_trace,
    )


def _entries(columns: Columns, rows: TimedRows, tally: _Tally) -> Iterator[Entry]:
    """Rows of the same time make one entry. An empty cell is no value, and text an unknown one."""
    parse, entry = columns.table.parse, None
    sources = [
        (label, x.place, x.scale, x.offset)
        for label, x in columns.sources.items()
        if x.place is not None
    ]
    for time, line, cells in rows:
        values = {}
        for label, place, scale, offset in sources:
            if not (cell := cells[place].strip()):
                continue
            if (number := parse(cell)) is None:
                tally.text[label] += 1
                tally.first_text.setdefault(label, (line, cell))
            value = math.nan if number is None else number * scale + offset
            values[label] = value if abs(value) < OVERFLOW else math.nan
        tally.rows += 1
        if entry is not None and entry[0] == time:
            if any(abs(entry[1].get(label, x) - x) > 0 for label, x in values.items()):
                tally.first_clash = tally.first_clash if tally.clashes else (line, time)
                tally.clashes += 1
            entry[1].update(values)
            continue
        if entry is not None:
            yield entry
        entry = time, values
    if entry is not None:
        yield entry


def _checked(columns: Columns, tally: _Tally, sample_time: float) -> Iterator[str]:
    """Notes on what was set aside, unless there is so much of it that the file is refused."""
    table = columns.table
    if not tally.rows:
        raise InputError(f"{table.path}: no row of data follows the header.")
    if tally.clashes > _MOST_CLASHES * tally.rows:
        raise table.error(
            tally.first_clash[0],
            f"time {tally.first_clash[1]:.12g} falls in the same sample as the row before. "
            f"Keep one row for every {sample_time:g} s, with enough decimals in its time.",
        )
    if tally.clashes:
        yield (
            f"Rows that give a second value for the same time: {tally.clashes}, the first in line "
            f"{tally.first_clash[0]}. The later value counts."
        )
    for label, count in tally.text.items():
        (line, cell), place = tally.first_text[label], columns.sources[label].place or 0
        title = table.titles[place] or f"column {place + 1}"
        if count > _MOST_TEXT * tally.filled[label]:
            raise table.error(
                line,
                f"{title}: {quoted(cell)} is not a number, and {count} of its "
                f"{tally.filled[label]} cells are such text. Correct them, or leave them empty.",
            )
        yield (
            f"{title} has text in {count} of its cells, such as {quoted(cell)} in line {line}. "
            "Each counts as a missing value."
        )
