"""From a log's time stamps, which may be rounded or jittery, to sample numbers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.logs.csv_columns import Source
from pnp_fdc.logs.csv_dates import read_date, seconds_of
from pnp_fdc.logs.csv_table import Table
from pnp_fdc.scenario.description import TIME_DIGITS
from pnp_fdc.scenario.text import quoted
from pnp_fdc.signals import Vector

_SECONDS_IN = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
# How far the rows' mean interval may be from the sample time, as a share of it.
RATE_TOLERANCE = 0.0125
# A log is thinned out if it has at least so many rows a sample.
_FASTER = 1.8


class Tick(NamedTuple):
    """The sample that a row holds, and `Measurement.skew` in seconds. A row of a faster log that
    lies between two samples has no step."""

    step: int | None
    skew: float = 0.0


def counted_ticks(table: Table, places: list[int], notes: list[str]) -> dict[int, Tick]:
    """By line, for a log without times. A row of text is one of units, or a header again."""
    notes.append("It has no time column, so its rows are taken to be one sample apart.")
    lines: list[int] = []
    for line, cells in table.rows():
        values = [table.parse(cells[place]) for place in places]
        numbers = any(x is not None and math.isfinite(x) for x in values)
        if numbers or (lines and None not in values):
            lines.append(line)
    if not lines:
        raise _no_rows(table)
    return {line: Tick(step) for step, line in enumerate(lines)}


def stamped_ticks(
    table: Table, time: Source, sample_time: float, notes: list[str]
) -> dict[int, Tick]:
    """By line. A step times the sample time is the log's time, as far as the two clocks agree.

    A log is counted from its first row if it has dates, starts before zero, or starts so late that
    the digits of the results' times would not tell its samples apart.
    """
    lines, stamps, dated = _read_stamps(table, time)
    intervals = np.diff(stamps) / sample_time
    if (intervals < 0).any():
        row = int(np.argmax(intervals < 0))
        raise table.error(
            lines[row + 1],
            f"time goes back from {stamps[row]:.12g} to {stamps[row + 1]:.12g}. "
            "Sort the rows by time, and keep one recording in a file.",
        )
    first = 0 if dated else max(round(stamps[0] / sample_time), 0)
    if first and 10.0 ** (math.floor(math.log10(stamps[-1])) + 1 - TIME_DIGITS) > sample_time:
        first = 0
        notes.append(f"Times are counted from its first row, at {float(stamps[0])!r} s.")
    if len(intervals) > 1 and intervals.any() and np.quantile(intervals, 0.75) < 1 / _FASTER:
        ticks = _thinned(stamps, sample_time, first, notes)
        if any(tick.step is not None for tick in ticks[1:]):
            return dict(zip(lines, ticks, strict=True))
    strides = _strides(intervals)
    _check_rate(table, intervals, strides, sample_time, notes)
    if (strides == 0).any():
        row = int(np.argmax(strides == 0))
        raise table.error(
            lines[row + 1],
            f"time {stamps[row + 1]:.12g} falls in the same sample as the row before. "
            f"Keep one row for every {sample_time:g} s, with enough decimals in its time.",
        )
    steps = np.concatenate([[0], np.cumsum(strides)])
    errors = np.zeros(len(stamps) + 1)
    if np.ptp(stamps - stamps[0] - steps * sample_time) > _resolution(stamps):
        errors[1:-1] = np.abs(intervals - strides) * sample_time
    skews = np.maximum(errors[:-1], errors[1:]) / 2  # two neighbours' sum covers their interval
    ticks = [Tick(first + int(n), float(x)) for n, x in zip(steps, skews, strict=True)]
    return dict(zip(lines, ticks, strict=True))


def _strides(intervals: Vector) -> Vector:
    """Samples from each row to the next. A row that came late does not take its follower's."""
    strides = np.rint(intervals)
    for row in np.flatnonzero((strides == 0) & (intervals > 0)):
        near = [n for n in (row - 1, row + 1, row - 2, row + 2) if 0 <= n < len(strides)]
        for other in near:
            if intervals[other] < strides[other] > 1:
                strides[other] -= 1
                break
        strides[row] = 1
    return strides


def _thinned(stamps: Vector, sample_time: float, first: int, notes: list[str]) -> list[Tick]:
    """Each sample takes the row nearest to its instant."""
    elapsed = (stamps - stamps[0]) / sample_time
    steps = np.rint(elapsed).astype(int)
    distances = np.abs(elapsed - steps) * sample_time
    order = np.lexsort((distances, steps))
    usual = (stamps[-1] - stamps[0]) / (len(stamps) - 1)
    ticks = [Tick(None)] * len(stamps)
    for row in order[np.unique(steps[order], return_index=True)[1]]:
        skew = float(distances[row]) if distances[row] > _rounding(stamps) else 0.0
        if skew < min(0.75 * usual, 0.45 * sample_time):
            ticks[row] = Tick(first + int(steps[row]), skew)
    notes.append(
        f"Its rows are {usual:.4g} s apart. Each sample of {sample_time:g} s takes the nearest "
        "row, and thresholds allow for the commands and loads in between."
    )
    return ticks


def _rounding(stamps: Vector) -> float:
    return 16 * float(np.spacing(np.abs(stamps).max()))


def _resolution(stamps: Vector) -> float:
    """The last decimal place that the stamps use: regular samples look that irregular."""
    for unit in 10.0 ** -np.arange(10):
        if np.abs(stamps - unit * np.rint(stamps / unit)).max() <= _rounding(stamps):
            break
    return float(unit) + _rounding(stamps)


def _read_stamps(table: Table, time: Source) -> tuple[list[int], Vector, bool]:
    place = time.place
    assert place is not None
    scale = _SECONDS_IN.get(table.unit(place).lower(), 1.0) if time.scale == 1 else time.scale
    lines: list[int] = []
    stamps: list[float] = []
    dates: dict[int, tuple[float, float]] = {}
    before, unreadable = None, None
    for line, cells in table.rows():
        if cells == before:
            continue
        before, stamp = cells, table.parse(cells[place])
        if stamp is not None:
            stamp = stamp * scale + time.offset
        elif date := read_date(cells[place]):
            dates[len(stamps)], stamp = date, 0.0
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
        raise _no_rows(table)
    seconds = np.array(stamps)
    if dates:
        seconds[list(dates)] = seconds_of(list(dates.values()))
    return lines, seconds, bool(dates)


def _no_rows(table: Table) -> InputError:
    return InputError(f"{table.path}: no row of data follows the header.")


def _unreadable(table: Table, line: int, cell: str) -> InputError:
    advice = "Give seconds, or a date and a time such as 2025-03-14 09:30:00."
    return table.error(line, f"time: {quoted(cell)} is not a time. {advice}")


def _check_rate(
    table: Table, intervals: Vector, strides: Vector, sample_time: float, notes: list[str]
) -> None:
    """Most rows must be one sample apart, and over those the clocks must nearly agree."""
    if not intervals.any():
        return
    single = intervals[strides == 1]
    if 2 * len(single) >= np.count_nonzero(intervals):
        found = single.mean()
        stretches = 1 + np.count_nonzero(strides != 1)
        unsure = min((stretches * np.ptp(single) + 0.1) / len(single), 0.3)
        if abs(found - 1) <= RATE_TOLERANCE + unsure:
            if abs(found - 1) > 1e-3 + unsure:
                notes.append(
                    f"Its rows are {found * sample_time:.6g} s apart, {abs(found - 1):.2%} off "
                    "the sample time. Each counts as one sample, so the times reported are that "
                    "far from the log's. Thresholds allow for the difference."
                )
            return
    else:
        found = np.median(intervals[(strides != 1) & (intervals > 0)])
    raise InputError(
        f"{table.path}: its rows are {found * sample_time:.6g} s apart, but the scenario's sample "
        f"time is {sample_time:g} s. Set sample_time to that of the log. If its times are not in "
        "seconds, give `time` a `scale` in the `log` section."
    )
