"""A bag of ordinary topics as time-stamped values."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_fields import FieldReader, nanoseconds, stamp_of, store_of
from pnp_fdc.logs.bag_listing import mismatch
from pnp_fdc.logs.bag_reader import read_raw
from pnp_fdc.logs.bag_scan import Topic
from pnp_fdc.logs.bag_types import decode_by, typestore
from pnp_fdc.logs.series import Entry, Series, rig_channels, topic_places, wanted_by
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import LogColumn
from pnp_fdc.scenario.rig import OVERFLOW

_CLOCK = "rosgraph_msgs/msg/Clock"
# Stamps that are further than this from the recorder's clock, in nanoseconds, are of another.
_SAME_CLOCK = 10**9


class _Message(NamedTuple):
    """Times are in nanoseconds. `stamp` and `simulated`, the last time on /clock, may be 0."""

    topic: str
    recorded: int
    simulated: int
    stamp: int
    values: dict[str, float]


@dataclass
class _Lags:
    """By topic with stamps, the least and the most by which they are behind some clock."""

    least: dict[str, int] = field(default_factory=dict)
    most: dict[str, int] = field(default_factory=dict)

    def add(self, topic: str, lag: int) -> None:
        self.least[topic] = min(self.least.get(topic, lag), lag)
        self.most[topic] = max(self.most.get(topic, lag), lag)

    @property
    def distance(self) -> float:
        """That of the topic that keeps nearest to the clock."""
        return min(map(abs, self.least.values()), default=math.inf)


def bag_series(
    path: Path, topics: Mapping[str, Topic], scenario: Scenario, notes: list[str]
) -> Series:
    """The whole bag is checked at once, and is read again as the entries are taken.

    A message's time is its header's stamp, and else when it was recorded.
    """
    wanted = wanted_by(scenario)
    constants = {x: y.constant for x, y in scenario.log.items() if y.constant is not None}
    labels = [x for x in (*wanted.sensors, *wanted.held) if x not in constants]
    given = {x: place for x, place in topic_places(scenario).items() if x in labels}
    places = {x: (name, y) for x, y in given.items() if (name := _named(path, topics, y.topic))}
    if missing := [x for x in wanted.needed if x not in places and x not in constants]:
        asked = [f"{x} (on {given[x].topic})" if x in given else x for x in missing[:24]]
        why = f"it holds no measurement of a network, and no topic for {', '.join(asked)}."
        raise mismatch(path, topics, scenario, missing, why)
    counts: Counter[str] = Counter()
    by_recorder, by_simulator = _Lags(), _Lags()
    for message in _messages(path, topics, places, scenario):
        counts.update(message.values.keys())
        if message.stamp:
            by_recorder.add(message.topic, message.recorded - message.stamp)
            if message.simulated:
                by_simulator.add(message.topic, message.simulated - message.stamp)
    if missing := [x for x in wanted.needed if x in places and not counts[x]]:
        why = f"no message has a value for {', '.join(missing[:24])}."
        raise mismatch(path, topics, scenario, missing, why)
    is_simulated = by_simulator.distance < _SAME_CLOCK < by_recorder.distance
    lags = by_simulator if is_simulated else by_recorder
    shifts = {x: lag if abs(lag) > _SAME_CLOCK else 0 for x, lag in lags.least.items()}
    if is_simulated:
        notes.append("Its stamps are in simulated time, so other messages are timed by /clock.")
    for topic in [topic for topic, shift in shifts.items() if shift]:
        if lags.most[topic] - lags.least[topic] > _SAME_CLOCK:
            del shifts[topic]
            how = "Its messages count from when they were recorded"
        else:
            how = f"They are moved by {shifts[topic] / 1e9:.6g} s"
        notes.append(f"The stamps of {topic} are not on the recorder's clock. {how}.")
    window = max((lags.most[topic] - shift for topic, shift in shifts.items()), default=0)
    messages = _messages(path, topics, places, scenario)
    ages = {
        label: scenario.rig_of[owner].age
        for label, (topic, _) in places.items()
        if topic not in shifts and (owner := label.partition(".")[0]) in scenario.rig_of
    }
    entries = _in_order(messages, shifts, window, is_simulated=is_simulated)
    return Series(path, entries, tuple(x for x in places if counts[x]), constants, ages=ages)


def _named(path: Path, topics: Mapping[str, Topic], name: str) -> str | None:
    """The bag's topic of this name. One without a leading slash may be in any namespace."""
    whole = "/" + name.removeprefix("/")
    if found := next((x for x in (whole, whole[1:]) if x in topics), None):
        return found
    ending = [x for x in topics if x.endswith(whole) and name != whole]
    if len(ending) > 1:
        raise InputError(f"{path}: {name} could be {' or '.join(ending)}. Give its whole name.")
    return ending[0] if ending else None


def _messages(
    path: Path,
    topics: Mapping[str, Topic],
    places: Mapping[str, tuple[str, LogColumn]],
    scenario: Scenario,
) -> Iterator[_Message]:
    """Those of the topics in `places`, in the order of recording."""
    readers, channels, simulated = defaultdict(list), rig_channels(scenario), 0
    for label, (topic, place) in places.items():
        valid = (label in channels and channels[label].valid) or (-OVERFLOW, OVERFLOW)
        readers[topic].append((label, place, FieldReader(place), valid))
    stores = {}
    for topic, kind, recorded, data in read_raw(path):
        where = topic
        try:
            if kind == _CLOCK:
                simulated = nanoseconds(decode_by(typestore(), kind, data)[0].clock)
            if topic not in readers:
                continue
            if topic not in stores:
                stores[topic] = store_of(topics[topic])
            message, values = decode_by(stores[topic], kind, data)[0], {}
            for label, place, read, (low, high) in readers[topic]:
                where = f"{label}, in {place.field} of {topic}"
                if (number := read(message)) is not None:
                    value = number * place.scale + place.offset
                    values[label] = value if low <= value <= high else math.nan
        except ValueError as error:
            raise InputError(f"{path}: {where}: {str(error).rstrip('.')}.") from error
        if values:
            yield _Message(topic, recorded, simulated, stamp_of(message), values)


def _in_order(
    messages: Iterator[_Message], shifts: Mapping[str, int], window: int, *, is_simulated: bool
) -> Iterator[Entry]:
    """Sorted by time, which is at most `window` behind the clock. Equal times make one entry.

    The stamps of a topic count if it is in `shifts`, and are moved by that much.
    """

    def timed() -> Iterator[tuple[int, int, dict[str, float]]]:
        waiting: list[tuple[int, int, dict[str, float]]] = []
        for count, message in enumerate(messages):
            now = message.simulated if is_simulated else message.recorded
            is_stamped = message.stamp and message.topic in shifts
            time = message.stamp + shifts[message.topic] if is_stamped else now
            if now or not is_simulated:
                heapq.heappush(waiting, (time, count, message.values))
            while waiting and waiting[0][0] < now - window - _SAME_CLOCK:
                yield heapq.heappop(waiting)
        yield from sorted(waiting)

    last = -math.inf
    for time, group in itertools.groupby(timed(), key=lambda message: message[0] / 1e9):
        if time > last:  # a recorder's clock may be set back
            yield time, {label: x for *_, values in group for label, x in values.items()}
            last = time
