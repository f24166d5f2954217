"""From a log's time stamps, which may be rounded or jittery, to sample numbers."""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.logs.csv_table import Table
from pnp_fdc.scenario.text import quoted

_SECONDS_IN = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_RATE_TOLERANCE = 1e-3


def steps_by_line(table: Table, place: int, sample_time: float) -> dict[int, int]:
    """The step of each line that holds a sample. A step times the sample time is the log's time.

    A log with dates, or one that starts before zero, is counted from its first row.
    """
    lines, stamps, dated = _read_stamps(table, place)
    intervals = np.diff(stamps) / sample_time
    strides = np.rint(intervals)
    if (intervals < 0).any():
        row = int(np.argmax(intervals < 0))
        raise table.error(
            lines[row + 1],
            f"time goes back from {stamps[row]:.12g} to {stamps[row + 1]:.12g}. "
            "Sort the rows by time, and keep one recording in a file.",
        )
    _check_rate(table, intervals, strides, sample_time)
    if (strides == 0).any():
        row = int(np.argmax(strides == 0))
        raise table.error(
            lines[row + 1],
            f"time {stamps[row + 1]:.12g} falls in the same sample as the row before. "
            f"Keep one row for every {sample_time:g} s, with enough decimals in its time.",
        )
    first = 0 if dated else max(round(stamps[0] / sample_time), 0)
    return dict(zip(lines, [first, *(first + int(n) for n in np.cumsum(strides))], strict=True))


def _read_stamps(table: Table, place: int) -> tuple[list[int], list[float], bool]:
    scale = _SECONDS_IN.get(table.unit(place).lower(), 1.0)
    lines: list[int] = []
    stamps: list[float] = []
    dated, before, unreadable = False, None, None
    for line, cells in table.rows():
        if cells == before:
            continue
        before, stamp = cells, table.parse(cells[place])
        if stamp is not None:
            stamp *= scale
        elif (stamp := _date(cells[place])) is not None:
            dated = True
        elif any(math.isfinite(table.parse(cell) or math.nan) for cell in cells):
            # Without numbers it is a row of units or a header again. At the end, a row of totals.
            unreadable = unreadable or (line, cells[place])
        if stamp is not None and math.isfinite(stamp):
            if unreadable:
                raise _unreadable(table, *unreadable)
            lines.append(line)
            stamps.append(stamp)
    if unreadable and not lines:
        raise _unreadable(table, *unreadable)
    if not lines:
        raise InputError(f"{table.path}: no row of data follows the header.")
    return lines, stamps, dated


def _unreadable(table: Table, line: int, cell: str) -> InputError:
    return table.error(line, f"time: {quoted(cell)} is not a time. Give seconds, or an ISO date.")


def _date(cell: str) -> float | None:
    text = cell.strip().replace(",", ".")
    if clock := _CLOCK.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _check_rate(
    table: Table, intervals: np.ndarray, strides: np.ndarray, sample_time: float
) -> None:
    """Most rows must be one sample apart, and over those the clocks must agree."""
    if not intervals.any():
        return
    single = intervals[strides == 1]
    if 2 * len(single) >= np.count_nonzero(intervals):
        stretches = 1 + np.count_nonzero(strides != 1)
        allowed = _RATE_TOLERANCE * len(single) + stretches * np.ptp(single) + 0.1
        if abs(single.sum() - len(single)) <= allowed:
            return
        found = single.mean()
    else:
        found = np.median(intervals[(strides != 1) & (intervals > 0)])
    raise InputError(
        f"{table.path}: its rows are {found * sample_time:.6g} s apart, but the scenario's sample "
        f"time is {sample_time:g} s. Set sample_time to that of the log, or log at this rate."
    )
