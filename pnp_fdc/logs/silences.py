"""Stretches of a log in which a subsystem, or one of its sensors, says nothing."""

import math
from collections import Counter
from collections.abc import Iterator

from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Event, Measurement

# A sensor is silent once it has missed more than so many of its usual readings.
MISSED_READINGS = 2
_FIRST_INTERVAL = 5  # samples, until a sensor has shown its own


class Silences:
    """Gives a `gap` event as each ends. `missed` counts the samples in them, by sensor."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.missed: Counter[str] = Counter()
        self._heard: dict[str, int] = {}
        self._read: dict[tuple[str, str], int] = {}
        self._has_read: set[tuple[str, str]] = set()
        self._intervals: dict[tuple[str, str], int] = {}

    def hear(self, now: Measurement) -> Iterator[Event]:
        name, step, own = now.subsystem, now.step, self._scenario.subsystems[now.subsystem]
        before, self._heard[name] = self._heard.get(name, step), step
        if absent := step - before > 1:
            yield self._gap(
                step, name, "", f"{self._since('data', before)}; the estimator restarts"
            )
        for variable, value in zip(
            (*own.observables, *own.loads), (*now.state, *now.loads), strict=True
        ):
            if not variable.has_sensor:
                continue
            sensor = name, variable.name
            last = self._read.setdefault(sensor, step)
            if math.isnan(value):
                continue
            if last < step:
                if not (absent and last == before) and self._is_silent(sensor, step - 1):
                    yield self._gap(step, *sensor, self._since("reading", last))
                if sensor in self._has_read:  # the wait for the first reading is no interval
                    usual = self._intervals.get(sensor, step - last)
                    self._intervals[sensor] = min(usual, step - last)
            self._read[sensor] = step
            self._has_read.add(sensor)

    def is_blind(self, name: str) -> bool:
        """Whether a reading is overdue from every sensor on this subsystem's states and outputs."""
        sensors = [(name, x.name) for x in self._scenario.subsystems[name].sensors]
        return bool(sensors) and all(
            self._heard[name] - self._read[x] >= self._intervals.get(x, _FIRST_INTERVAL)
            for x in sensors
        )

    def end(self, step: int) -> Iterator[Event]:
        """Those that last to the log's last step."""
        for name in self._scenario.subsystems:
            if name not in self._heard:
                yield self._gap(step, name, "", "no data at all")
            elif (last := self._heard[name]) < step:
                yield self._gap(last + 1, name, "", f"{self._since('data', last)}, to the end")
        for sensor, last in self._read.items():
            if self._is_silent(sensor, self._heard[sensor[0]]):
                yield self._gap(last + 1, *sensor, f"{self._since('reading', last)}, to the end")

    def _is_silent(self, sensor: tuple[str, str], step: int) -> bool:
        """Whether it is, up to this step. If so, its samples are counted."""
        length = step - self._read[sensor]
        usual = self._intervals.get(sensor, _FIRST_INTERVAL)
        if silent := length >= (MISSED_READINGS + 1) * usual:
            self.missed[".".join(sensor)] += length
        return silent

    def _since(self, what: str, step: int) -> str:
        return f"no {what} since {self._scenario.time_of(step):g} s"

    def _gap(self, step: int, name: str, variable: str, reason: str) -> Event:
        return Event(step, self._scenario.time_of(step), "gap", name, variable, reason)
