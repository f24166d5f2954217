"""How a log was taken, as its first entries show: how often, how evenly, and what it holds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.errors import InputError
from pnp_fdc.logs.renewal import RepeatWatch
from pnp_fdc.logs.series import Entry, Series, periods_of, wanted_by
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Vector

# The head of a log is so many samples and so many entries long, but has no more than the most.
_HEAD, _MOST_ENTRIES = 2000, 50_000
# Rows that are at least this share of a sample apart, on average, are one sample each.
ONE_A_SAMPLE = 0.8
# Even rows that are further apart than this, in samples, ask for another sample time. Uneven ones
# are taken as they come, unless they are so far apart that their unit must be wrong.
_SLOWEST_EVEN, _SLOWEST_UNEVEN = 1.5, 30.0
# An interval is off if it differs from the usual one by this share. So many make rows uneven.
_OFF, _FEWEST_OFF = 0.025, 5
# A value that is logged regularly lasts for so many of its intervals: in even rows, and otherwise.
_LASTS_IF_EVEN, _LASTS = 1.75, 3.0
# A value that has fewer entries than this share of the rows or samples is not in every one.
_EVERY = 0.55
REPEATS = "repeats its reading"


@dataclass(frozen=True)
class Holding:
    """How a command, a load or a breaker was logged. A value `lasts` for so many seconds at most.

    One that `is_in_every_row` is unknown where its cell is empty. One that `is_polled` may have
    changed at any time since the row before. `interval` is the usual time between its entries.
    """

    lasts: float
    is_in_every_row: bool
    is_polled: bool
    interval: float


@dataclass(frozen=True)
class Pace:
    """The log's first sample is at `start`. Times that differ by less than `rounding` are the same.

    `rows` says which entries are one sample each: "all", those with "readings", or "none". Then
    each sensor goes by its own `intervals`. A silence of more than `patience` is a gap. Stamps
    within `snap` of a sample's time were only rounded. A stamp may be off by `blur`.
    """

    start: float
    rounding: float
    rows: str
    intervals: dict[str, float]
    holdings: dict[str, Holding]
    patience: float
    snap: tuple[float, float]
    blur: float


def head_of(entries: Iterator[Entry], sample_time: float) -> list[Entry]:
    head: list[Entry] = []
    for entry in itertools.islice(entries, _MOST_ENTRIES):
        head.append(entry)
        if len(head) > _HEAD and entry[0] - head[0][0] > _HEAD * sample_time:
            break
    return head


def pace_of(series: Series, head: Sequence[Entry], scenario: Scenario, notes: list[str]) -> Pace:
    """What had to be assumed is added to `notes`."""
    seconds, wanted = scenario.sample_time, wanted_by(scenario)
    times = np.array([time for time, _ in head])
    has_reading = np.array([not wanted.sensors.keys().isdisjoint(values) for _, values in head])
    read = times[has_reading] if has_reading.any() else times
    rounding = 16 * float(np.spacing(np.abs(times).max())) + 1e-9 * seconds
    resolution = _resolution(times, rounding)
    snap = _snap(times, seconds, resolution + rounding)
    is_uneven = snap[0] > snap[1] and _is_uneven(read)
    _check_rate(series, times, scenario)
    spacings = {"all": _mean_interval(times, seconds), "readings": _mean_interval(read, seconds)}
    if _come_between(times, has_reading, seconds):
        del spacings["all"]
    rows = next((x for x, mean in spacings.items() if mean >= ONE_A_SAMPLE * seconds), "none")
    notes += _about_times(read, seconds, rows, is_uneven)
    intervals, holdings, periods = {}, {}, periods_of(scenario)
    for label in series.labels:
        column = np.array([values.get(label, math.inf) for _, values in head])
        is_logged = column != math.inf
        own, values = times[is_logged], column[is_logged]
        if label in wanted.sensors:
            intervals[label] = _mean_interval(own, seconds)
            if label not in periods and not series.is_trace:
                notes += _repeats(label, own, values, wanted.sensors[label], seconds)
            continue
        declared = scenario.log[label].on_change if label in scenario.log else None
        if declared is None:
            declared = not series.is_trace and _is_on_change(own, values, times, seconds)
            if declared:
                notes.append(f"{label} is logged now and then, so each value holds until the next.")
        shared = int((is_logged & has_reading).sum())
        is_in_rows, usual = shared > 0.9 * len(own), _usual_interval(own, seconds)
        is_in_every_row = not declared and is_in_rows and shared > _EVERY * len(read)
        if is_in_every_row:
            usual = _usual_interval(read, seconds)
            notes += _about_empty_cells(label, len(read) - shared, len(read), series.is_trace)
        lasts = _LASTS_IF_EVEN if is_in_rows and not is_uneven else _LASTS
        holdings[label] = Holding(
            math.inf if declared else max(lasts * usual, 0.0 if is_in_every_row else seconds),
            is_in_every_row,
            is_in_rows and is_uneven,
            usual,
        )
        if label in wanted.needed and len(own) and not (is_in_every_row or series.is_trace):
            notes += _about_silences(label, own, read, holdings[label].lasts, seconds)
    if rows != "none" and any(holding.is_polled for holding in holdings.values()):
        notes.append("A command that changes may have changed at any time since the row before.")
    longest = float(np.quantile(np.diff(times), 0.9, method="lower")) if _is_uneven(times) else 0.0
    return Pace(
        float((times if rows == "all" else read)[0]),
        rounding,
        rows,
        intervals,
        holdings,
        max((_LASTS + 0.25) * seconds, _LASTS * longest, 1.5 * max(periods.values(), default=0.0)),
        snap,
        resolution / 2 if is_uneven and resolution > 2 * rounding else 0.0,
    )


def _come_between(times: Vector, has_reading: NDArray[np.bool_], seconds: float) -> bool:
    """Whether the entries without a reading lie between samples, as a keyboard's commands do."""
    spans = (times[2:] - times[:-2])[~has_reading[1:-1]]
    return bool(len(spans) and np.median(spans) < _SLOWEST_EVEN * seconds)


def _usual_interval(times: Vector, seconds: float) -> float:
    return float(np.quantile(np.diff(times), 0.5, method="lower")) if len(times) > 1 else seconds


def _mean_interval(times: Vector, seconds: float) -> float:
    """Without the gaps."""
    intervals = np.diff(times)
    kept = intervals[intervals <= _LASTS * max(_usual_interval(times, seconds), seconds)]
    return float(kept.mean()) if len(kept) else seconds


def _resolution(times: Vector, rounding: float) -> float:
    """The last decimal place that the stamps use: regular samples look that irregular."""
    for unit in 10.0 ** -np.arange(10):
        if np.abs(times - unit * np.rint(times / unit)).max() <= rounding:
            break
    return float(unit)


def _snap(times: Vector, seconds: float, resolution: float) -> tuple[float, float]:
    """The range of the stamps' distances from whole samples, if rounding explains them all."""
    steps = np.append(0, np.rint(np.diff(times) / seconds).clip(min=1).cumsum())
    distances = times - times[0] - steps * seconds
    low, high = float(distances.min()), float(distances.max())
    return (low, high) if high - low <= resolution else (math.inf, -math.inf)


def _is_uneven(times: Vector) -> bool:
    """Whether a logger polled as it could. A few rows that are late or missing do not count."""
    shares = np.diff(times) / _usual_interval(times, 1.0)
    off, other = (int((np.abs(shares - x) > _OFF).sum()) for x in (np.rint(shares).clip(1), 1.0))
    return off >= max(_FEWEST_OFF, 0.1 * len(shares)) or other >= max(_FEWEST_OFF, len(shares) / 4)


def _is_on_change(own: Vector, values: Vector, times: Vector, seconds: float) -> bool:
    """Whether most samples have no entry of it, and it is not repeated from sample to sample."""
    samples = min(len(times), (times[-1] - times[0]) / seconds + 1)
    repeated = (np.diff(values) == 0) & (np.diff(own) < _SLOWEST_EVEN * seconds)
    return bool(len(own) < _EVERY * samples and repeated.sum() <= 0.1 * len(own))


def _check_rate(series: Series, times: Vector, scenario: Scenario) -> None:
    seconds = scenario.sample_time
    usual = _usual_interval(times, seconds)
    slowest = _SLOWEST_UNEVEN if _is_uneven(times) else _SLOWEST_EVEN
    is_slow = usual > max(slowest * seconds, 1.5 * max(periods_of(scenario).values(), default=0.0))
    if is_slow or (len(times) > 2 and times[-1] - times[0] < seconds / 2):
        raise InputError(
            f"{series.path}: its rows are {usual:.6g} s apart, but the scenario's sample time is "
            f"{seconds:g} s. Set sample_time to that of the log. If its times are not in "
            "seconds, give `time` a `scale` in the `log` section."
        )


def _about_times(read: Vector, seconds: float, rows: str, is_uneven: bool) -> list[str]:
    mean, intervals = _mean_interval(read, seconds), np.diff(read)
    if rows == "none":
        return [
            f"Its readings are {mean:.4g} s apart. Each sample of {seconds:g} s takes the nearest, "
            "and thresholds allow for the commands and loads in between."
        ]
    if is_uneven:
        return [
            f"Its readings are {intervals.min():.3g} to {intervals.max():.3g} s apart, and are "
            "judged over the time that passed."
        ]
    if len(intervals) > 1 and 0.002 < abs(_usual_interval(read, seconds) / seconds - 1) < 0.5:
        return [
            f"Its readings are {mean:.6g} s apart, {abs(mean / seconds - 1):.2%} off the sample "
            "time, and are judged over the time that passed."
        ]
    return []


def _about_empty_cells(label: str, empty: int, rows: int, is_trace: bool) -> list[str]:
    if is_trace or empty < max(_FEWEST_OFF, 0.05 * rows):
        return []
    return [
        f"{label} is empty in {empty / rows:.0%} of the rows, and is unknown there. If it is "
        "logged only when it changes, give its `log` entry `on_change: true`."
    ]


def _about_silences(
    label: str, own: Vector, read: Vector, lasts: float, seconds: float
) -> Iterator[str]:
    """Of a command or a load that comes in messages of its `own`."""
    if (late := own[0] - read[0]) > _LASTS * seconds:
        yield f"{label} is first logged after {late:.3g} s, and is unknown until then."
    unknown = float((np.diff(own, append=read[-1]) - lasts).clip(min=0).sum())
    if unknown > max(_FEWEST_OFF * seconds, 0.05 * (read[-1] - read[0])):
        yield (
            f"{label} stops coming for {unknown:.3g} s in all, and is unknown then. If the plant "
            "keeps the last value, give its `log` entry `on_change: true`."
        )


def _repeats(label: str, times: Vector, values: Vector, noise: float, seconds: float) -> list[str]:
    """A jump is more than the noise, and more than the smallest step that the sensor shows."""
    is_read = np.isfinite(values)
    moves = np.abs(np.diff(values[is_read]))
    if not moves.any():
        return []
    jump = max(2 * noise, 1.5 * float(moves[moves > 0].min()))
    watch = RepeatWatch(max(_usual_interval(times, seconds), seconds) / 2, jump)
    for value, time in zip(values[is_read].tolist(), times[is_read].tolist(), strict=True):
        watch.add(value, time)
    if not watch.period:
        return []
    period = f"{float(f'{watch.period:.2g}'):g}"
    return [
        f"{label} {REPEATS} for about {period} s and then jumps, which looks like noise or a "
        f"fault. If the sensor is that slow, give its `log` entry `period: {period}`."
    ]
