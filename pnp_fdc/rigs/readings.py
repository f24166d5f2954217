"""Sorting what a rig sends into fresh readings and things to count and drop."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pnp_fdc.rigs.packing import to_value
from pnp_fdc.rigs.transport import Arrival
from pnp_fdc.scenario.rig import COUNTER, ECHO, WRAP, Rig


@dataclass(frozen=True, slots=True)
class Reading:
    """One subsystem's values, by label less its name, taken between two monotonic times.

    It is `clipped` if a number has reached the end of what its type holds to the usual accuracy.
    """

    values: dict[str, float]
    earliest: float
    latest: float
    clipped: bool


class Readings:
    """A NaN spoils only the subsystem that it belongs to. In a shared sensor, it spoils nothing."""

    def __init__(self, rig: Rig, sample_time: float) -> None:
        self.dropped: Counter[str] = Counter()
        self.heard = dict.fromkeys(rig.subsystems, -math.inf)
        self._rig, self._sample_time = rig, sample_time
        self._index = {channel.label: place for place, channel in enumerate(rig.read)}
        self._places: dict[str, dict[str, int]] = {name: {} for name in rig.subsystems}
        for label, place in self._index.items():
            name, _, variable = label.partition(".")
            if variable:
                self._places[name][variable] = place
        self._count, self._counted_at, self._last_seen = 0, -math.inf, -1
        self._collected: dict[str, list[Reading]] = {name: [] for name in rig.subsystems}
        self.has_echo = ECHO in self._index

    def add(self, arrival: Arrival) -> int | None:
        """Take in one frame, and return its echo if it has one."""
        counter, echo = (self._whole(arrival.raw, label) for label in (COUNTER, ECHO))
        if -1 in (counter, echo):
            self.dropped["nan"] += 1
            return None
        if counter is not None and not self._advances(counter, arrival.latest):
            self.dropped["stale"] += 1
            return None
        spoiled = False
        for name, places in self._places.items():
            if reading := self._reading(arrival, places):
                self._collected[name].append(reading)
                self.heard[name] = reading.latest
            else:
                spoiled = True
        if spoiled:
            self.dropped["nan"] += 1
        return echo

    def newest(self, name: str, now: float) -> Reading | None:
        """The subsystem's newest reading, unless it was taken already or is over a sample old."""
        collected = self._collected[name]
        return collected[-1] if collected and now - self.heard[name] <= self._sample_time else None

    def take(self, now: float) -> dict[str, list[Reading]]:
        """The readings since the last call, of each subsystem whose newest one is fresh."""
        fresh = {name: x for name, x in self._collected.items() if self.newest(name, now)}
        if any(x and name not in fresh for name, x in self._collected.items()):
            self.dropped["stale"] += 1
        self._collected = {name: [] for name in self._collected}
        return fresh

    def keep_only_newest(self) -> None:
        for collected in self._collected.values():
            del collected[:-1]

    def _whole(self, raw: Sequence[float], label: str) -> int | None:
        if label not in self._index:
            return None
        number = raw[self._index[label]]
        return round(number) % WRAP if math.isfinite(number) else -1

    def _advances(self, count: int, time: float) -> bool:
        """After a silence any change will do: the rig may have restarted and begun again."""
        changed, self._last_seen = count != self._last_seen, count
        restarted = changed and time - self._counted_at > self._rig.timeout
        if not (restarted or (changed and 0 < (count - self._count) % WRAP < WRAP // 2)):
            return False
        self._count, self._counted_at = count, time
        return True

    def _reading(self, arrival: Arrival, places: dict[str, int]) -> Reading | None:
        values, clipped = {}, False
        for label, place in places.items():
            channel, raw = self._rig.read[place], arrival.raw[place]
            value = to_value(channel, raw)
            inside = label == "plugged" or channel.span[0] < raw < channel.span[1]
            if "." in label:
                value = value if inside and math.isfinite(value) else math.nan
            elif not math.isfinite(value):
                return None
            elif not inside and not (raw == 0 and channel.type.startswith("u")):
                clipped = True
            values[label] = value
        return Reading(values, arrival.earliest - self._rig.age, arrival.latest, clipped)
