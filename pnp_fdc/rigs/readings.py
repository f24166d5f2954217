"""Sorting what a rig sends into its subsystems' readings, and things to count and drop."""

import math
from collections import Counter
from dataclasses import dataclass

from pnp_fdc.logs.renewal import RepeatWatch
from pnp_fdc.model.network import Network
from pnp_fdc.rigs.plausibility import plausibility_of
from pnp_fdc.rigs.sensor import Reading, Sensor
from pnp_fdc.rigs.transport import Arrival
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.scenario.rig import COUNTER, ECHO, WRAP, Channel, Rig, Topics
from pnp_fdc.signals import Event

# A move of exactly twice the noise, as by one step of a converter, is no jump.
_ROUNDING = 1.01

# The share of a sample within which a sensor keeps step with it.
_IN_STEP = 0.02


@dataclass(frozen=True, slots=True)
class Readout:
    """One subsystem's believed readings of one sample, by label less its name.

    A variable without a fresh reading has no entry. Each window ends with the fresh one, and
    starts with the last of an earlier sample. `timed` holds those fresh readings of states and
    loads that have to be near the sample instant.
    """

    windows: dict[str, list[Reading]]
    timed: list[Reading]

    def value(self, label: str) -> float:
        window = self.windows.get(label)
        return window[-1].value if window else math.nan


class Readings:
    """`sensors` holds each subsystem's own, without which it cannot be judged.

    `regular` are all of the rig's that keep sending, whether or not their value changes.
    """

    def __init__(self, network: Network, rig: Rig) -> None:
        scenario = self._scenario = network.scenario
        self.dropped: Counter[str] = Counter()
        self.heard = -math.inf
        self.frozen = False
        self.sensors: dict[str, list[Sensor]] = {name: [] for name in rig.subsystems}
        self._rig, self._sample_time = rig, scenario.sample_time
        self._places = {channel.label: place for place, channel in enumerate(rig.read)}
        self._at: dict[int, Sensor] = {}
        self._labelled: dict[str, dict[str, Sensor]] = {name: {} for name in rig.subsystems}
        self._needed_at_start: dict[str, list[Sensor]] = {name: [] for name in rig.subsystems}
        own_rate, sensed = isinstance(rig.wire, Topics), {channel.label for channel in rig.sensed}
        for place, channel in enumerate(rig.read):
            name, _, label = channel.label.partition(".")
            if label:
                held = label in ("plugged", *(v.name for v in scenario.subsystems[name].inputs))
                check = plausibility_of(network, channel)
                repeats = _repeat_watch(scenario, rig, channel)
                sensor = Sensor(
                    channel, check, self._sample_time, own_rate=own_rate, held=held, repeats=repeats
                )
                self._at[place] = self._labelled[name][label] = sensor
                if "." not in label:
                    self._needed_at_start[name].append(sensor)
                    self.sensors[name] += [sensor] * (channel.label in sensed)
        self.regular = [x for x in self._at.values() if not (x.held and x.own_rate)]
        self._count, self._counted_at, self._last_seen = 0, -math.inf, -1
        self.has_echo = ECHO in self._places

    def add(self, arrival: Arrival) -> int | None:
        """Take in one message, and return its echo if it has one."""
        places = range(len(self._rig.read)) if arrival.places is None else arrival.places
        numbers = dict(zip(places, arrival.raw, strict=True))
        counter, echo = (_whole(numbers.get(self._places.get(x, -1))) for x in (COUNTER, ECHO))
        if -1 in (counter, echo):
            self.dropped["nan"] += 1
            return None
        self.frozen = counter is not None and not self._advances(counter, arrival.latest)
        if self.frozen:
            self.dropped["stale"] += 1
            return None
        self.heard = max(self.heard, arrival.latest)
        earliest = arrival.earliest - (0.0 if arrival.dated else self._rig.age)
        causes = set()
        for place, raw in numbers.items():
            if (sensor := self._at.get(place)) is None:
                continue
            if arrival.dated and arrival.latest <= sensor.heard:
                causes.add("stale")
                continue
            sensor.add(raw, earliest, arrival.latest)
            if sensor.doubt:
                causes.add("implausible" if math.isfinite(raw) else "nan")
        self.dropped.update(causes)
        return echo

    def paced(self, now: float) -> list[Reading]:
        """The newest readings of those states and loads that can time a sample.

        They come often enough, or else once a sample and in step with it, as from a simulator.
        """
        seconds = self._sample_time
        newest = [(x.period, r) for x in self.regular if not x.held and (r := x.newest(now))]
        return [reading for period, reading in newest if period <= seconds / 2] or [
            reading
            for period, reading in newest
            if max(abs(period - seconds), now - reading.earliest) <= _IN_STEP * seconds
        ]

    def take(self, now: float, instant: float) -> dict[str, Readout]:
        """Each subsystem's readings of the sample that ends at `instant`."""
        found = {}
        for name, sensors in self._labelled.items():
            readout = found[name] = Readout({}, [])
            for label, sensor in sensors.items():
                if window := sensor.take(now, instant):
                    readout.windows[label] = window
                    if not sensor.held:
                        readout.timed.append(window[-1])
        return found

    def is_silent(self, now: float) -> bool:
        """Whether the rig as a whole has stopped, and not just one of its sensors."""
        if now - self.heard <= self._sample_time:
            return False
        silent = [sensor.is_silent(now) for sensor in self.regular]
        return sum(silent) >= min(len(silent), 2) > 0

    def unready(self, name: str, now: float) -> list[Channel]:
        """The subsystem's channels that a run cannot yet start with."""
        return [x.channel for x in self._needed_at_start[name] if not x.is_ready(now)]

    def notices(self, step: int) -> list[Event]:
        """Of the channels that have been found to need a `period`. Each is told once."""
        found = []
        for sensor in self.regular:
            if sensor.repeats and sensor.repeats.period:
                name, _, variable = sensor.channel.label.partition(".")
                reason, sensor.repeats = sensor.repeats.advice(), None
                time = self._scenario.time_of(step)
                found.append(Event(step, time, "notice", name, variable, reason))
        return found

    def interrupt(self, name: str) -> None:
        """The subsystem was repaired, so its next readings may lie anywhere plausible."""
        for sensor in self.sensors[name]:
            sensor.check.interrupt()

    def keep_only_newest(self) -> None:
        for sensor in self._at.values():
            sensor.keep_only_newest()

    def restart(self, now: float) -> None:
        """The clock has jumped back to `now`."""
        self.heard, self._counted_at = min(self.heard, now), -math.inf
        for sensor in self._at.values():
            sensor.restart(now)

    def _advances(self, count: int, time: float) -> bool:
        """After a silence any change will do: the rig may have restarted and begun again."""
        changed, self._last_seen = count != self._last_seen, count
        restarted = changed and time - self._counted_at > self._rig.timeout
        if not (restarted or (changed and 0 < (count - self._count) % WRAP < WRAP // 2)):
            return False
        self._count, self._counted_at = count, time
        return True


def _repeat_watch(scenario: Scenario, rig: Rig, channel: Channel) -> RepeatWatch | None:
    """For a state or an output. One of a plant in discrete time does stand still for a sample."""
    name, _, label = channel.label.partition(".")
    own = scenario.subsystems[name]
    state = next((state for state in own.observables if state.name == label), None)
    if state is None or channel.period:
        return None
    samples = 1.5 if own.model.discretization == "none" else 0.5
    return RepeatWatch(
        samples * scenario.sample_time + rig.age, 2 * state.noise / abs(channel.scale) * _ROUNDING
    )


def _whole(number: float | None) -> int | None:
    """A handshake channel's number, or -1 if it is none."""
    if number is None:
        return None
    return round(number) % WRAP if math.isfinite(number) else -1
