"""A log's entries, sorted into readings and held values as far ahead as the next sample needs."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from pnp_fdc.logs.held import Held
from pnp_fdc.logs.pace import ONE_A_SAMPLE, Pace
from pnp_fdc.logs.readings import DRIFT, Queue, Reading, Row
from pnp_fdc.logs.renewal import Renewals
from pnp_fdc.logs.series import Entry, Series, periods_of, wanted_by
from pnp_fdc.scenario import Scenario


class Instant(NamedTuple):
    """The sample `number` of a log is due at `due`, and its row is at `time`.

    Where the sensors share no rows, `time` is `due`. One that `is_silent` has no entry near it.
    """

    number: int
    due: float
    time: float
    readings: dict[str, Reading]
    is_silent: bool


class Timeline:
    """Times are seconds from the log's first sample. `held` has the values that are no readings.

    While an instant is being handled, they are known back to a rig's delay before the last one.
    """

    def __init__(
        self, series: Series, entries: Iterator[Entry], pace: Pace, scenario: Scenario
    ) -> None:
        seconds = self._seconds = scenario.sample_time
        self._entries, self._pace, self._ages = entries, pace, series.ages
        self._memory = 4 * seconds + max((rig.delay for rig in scenario.rigs), default=0.0)
        self.held = {x: Held(value) for x, value in series.constants.items()}
        self._logged = {x: Held(math.nan, y.lasts, pace.rounding) for x, y in pace.holdings.items()}
        self.held |= self._logged
        self._in_every_row = [x for x, holding in pace.holdings.items() if holding.is_in_every_row]
        sensors = wanted_by(scenario).sensors
        self._constants = {x: value for x, value in series.constants.items() if x in sensors}
        self._renewals = {
            label: Renewals(period, own_rate=True) for label, period in periods_of(scenario).items()
        }
        self._queues = {"": Queue(seconds, in_turn=True)}
        if pace.rows == "none":
            self._queues = {
                label: Queue(seconds, in_turn=interval >= ONE_A_SAMPLE * seconds)
                for label, interval in pace.intervals.items()
            }
        # Discrete equations take a step a row, however its clock drifts.
        models = (own.model for own in scenario.subsystems.values())
        self._counts_rows = pace.rows != "none" and any(x.discretization == "none" for x in models)
        self._times: deque[float] = deque()
        self._newest = self._last_read = -math.inf
        self._last_of: dict[str, float] = {}

    def __iter__(self) -> Iterator[Instant]:
        seconds, times = self._seconds, self._times
        count, shift, last = 0, 0.0, -seconds
        while True:
            due = count * seconds + shift
            self._read_past(due + 2 * seconds)
            while len(times) > 1 and times[1] <= due:
                times.popleft()
            before, after = times[0], times[1] if len(times) > 1 else math.inf
            rows = [row for queue in self._queues.values() if (row := queue.take(due))]
            if not rows and due > self._newest + self._pace.rounding:
                return
            is_silent = not rows and min(due - before, after - due) > seconds / 2
            if is_silent and after - before > self._pace.patience:
                count = max(count + 1, math.ceil((after - shift) / seconds - DRIFT))
                last = (count - 1) * seconds + shift
                continue
            last = due if self._pace.rows == "none" else self._time_of(rows, due, last)
            readings = {x: Reading(value, last, 0.0) for x, value in self._constants.items()}
            for row in rows:
                readings |= row.readings
            yield Instant(count, count * seconds, last, readings, is_silent)
            if self._counts_rows and rows:
                shift = last - count * seconds
            for held in self._logged.values():
                held.forget(due - self._memory)
            count += 1

    def _time_of(self, rows: list[Row], due: float, last: float) -> float:
        """A sample without a row is a sample after the last, or halfway to the next row."""
        if rows:
            return rows[0].time
        return max(
            min(last + self._seconds, (last + self._queues[""].next_time) / 2),
            due - DRIFT * self._seconds,
        )

    def _read_past(self, time: float) -> None:
        while self._newest <= time and (entry := next(self._entries, None)):
            self._add(self._on_the_clock(entry[0]), entry[1])

    def _on_the_clock(self, stamp: float) -> float:
        """A stamp that was only rounded gets its sample's time."""
        pace, time = self._pace, stamp - self._pace.start
        low, high = pace.snap if pace.snap[0] <= pace.snap[1] else (0.0, 0.0)
        whole = round((time - (low + high) / 2) / self._seconds) * self._seconds
        is_rounded = low - pace.rounding <= time - whole <= high + pace.rounding
        return whole if is_rounded and whole > self._newest else time

    def _add(self, time: float, values: dict[str, float]) -> None:
        pace, readings, has_reading = self._pace, {}, False
        for label, value in values.items():
            if (held := self._logged.get(label)) is not None:
                holding, earliest = pace.holdings[label], time
                if holding.is_polled:
                    is_on_change = holding.lasts == math.inf
                    earliest = self._last_read if is_on_change else self._last_of.get(label, time)
                held.add(time, value, earliest)
            else:
                has_reading = True
                if reading := self._reading(label, value, time):
                    readings[label] = reading
            self._last_of[label] = time
        if pace.rows == "none":
            for label, reading in readings.items():
                self._queues[label].rows.append(Row(time, {label: reading}))
        elif has_reading or pace.rows == "all":
            self._queues[""].rows.append(Row(time, readings))
        if has_reading:
            self._last_read = time
            for label in self._in_every_row:
                if label not in values and pace.rows != "none":
                    self._logged[label].add(time, math.nan, time)
        self._newest = time
        self._times.append(time)

    def _reading(self, label: str, value: float, time: float) -> Reading | None:
        """None if there is no value, or if a slow sensor only repeats its last."""
        if math.isnan(value):
            return None
        earliest: float | None = time
        if renewals := self._renewals.get(label):
            earliest = renewals.taken_from(value, time + self._pace.rounding, time)
        if earliest is None:
            return None
        age = max(time - earliest, 0.0) + self._ages.get(label, 0.0) + self._pace.blur
        return Reading(value, time, age)
