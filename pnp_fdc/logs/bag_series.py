"""A bag of ordinary topics as time-stamped values."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_clock import Message, Survey, timed
from pnp_fdc.logs.bag_definitions import Decoder
from pnp_fdc.logs.bag_fields import FieldReader, nanoseconds, part_of, stamp_of
from pnp_fdc.logs.bag_listing import mismatch
from pnp_fdc.logs.bag_reader import folder_of, read_raw
from pnp_fdc.logs.bag_scan import Raw, Topic
from pnp_fdc.logs.series import Series, rig_channels, topic_places, wanted_by
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import LogColumn
from pnp_fdc.scenario.rig import OVERFLOW

_CLOCK = "rosgraph_msgs/msg/Clock"


def bag_series(
    path: Path, topics: Mapping[str, Topic], scenario: Scenario, notes: list[str]
) -> Series:
    """The whole bag is checked at once, and is read again as the entries are taken."""
    wanted = wanted_by(scenario)
    constants = {x: y.constant for x, y in scenario.log.items() if y.constant is not None}
    labels = [x for x in (*wanted.sensors, *wanted.held) if x not in constants]
    given = {x: place for x, place in topic_places(scenario).items() if x in labels}
    places = {x: (name, y) for x, y in given.items() if (name := _named(path, topics, y.topic))}
    if missing := [x for x in wanted.needed if x not in places and x not in constants]:
        asked = [f"{x} (on {given[x].topic})" if x in given else x for x in missing[:24]]
        why = f"it holds no measurement of a network, and no topic for {', '.join(asked)}."
        raise mismatch(path, topics, scenario, missing, why)
    read = partial(_messages, path, topics, places, scenario)
    if (survey := Survey(read())).is_by_topic:
        read = partial(read, is_by_topic=True)
        survey = Survey(read())
    found = {label for counts in survey.labels.values() for label in counts}
    if missing := [x for x in wanted.needed if x in places and x not in found]:
        why = f"no message has a value for {', '.join(missing[:24])}."
        raise mismatch(path, topics, scenario, missing, why)
    entries, stamped = timed(read, survey, wanted.sensors, scenario.sample_time, notes)
    ages = {
        label: scenario.rig_of[owner].age
        for label in places
        if label not in stamped and (owner := label.partition(".")[0]) in scenario.rig_of
    }
    return Series(path, entries, tuple(x for x in places if x in found), constants, ages=ages)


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
    *,
    is_by_topic: bool = False,
) -> Iterator[Message]:
    """Those of the topics in `places`, and the ticks of /clock, in the order of recording."""
    readers, channels, simulated = defaultdict(list), rig_channels(scenario), 0
    for label, (topic, place) in places.items():
        valid = (label in channels and channels[label].valid) or (-OVERFLOW, OVERFLOW)
        readers[topic].append((label, place, FieldReader(place), valid))
    names, folder = [x for x in topics if x in readers or topics[x].type == _CLOCK], folder_of(path)
    decoders = {name: Decoder(topics[name], folder) for name in names}
    for topic, kind, recorded, data in _merged(path, names) if is_by_topic else _of(path, decoders):
        where = topic
        parts: dict[str, Message] = {}
        try:
            message = decoders[topic](data)
            if kind == _CLOCK:
                simulated = nanoseconds(message.clock)
                yield Message(topic, recorded, simulated, simulated, {})
            for label, place, read, (low, high) in readers[topic]:
                where = f"{label}, in {place.field} of {topic}"
                part = part_of(message, place)
                source = topic if part is message else f"{place.joint} on {topic}"
                if part is not None and (number := read(part)) is not None:
                    if source not in parts:
                        parts[source] = Message(source, recorded, simulated, stamp_of(part), {})
                    value = number * place.scale + place.offset
                    parts[source].values[label] = value if low <= value <= high else math.nan
        except ValueError as error:
            raise InputError(f"{path}: {where}: {str(error).rstrip('.')}.") from error
        yield from parts.values()


def _of(path: Path, names: Collection[str]) -> Iterator[Raw]:
    return (raw for raw in read_raw(path) if raw[0] in names)


def _merged(path: Path, names: Collection[str]) -> Iterator[Raw]:
    """A converter may write one topic after the other. Then the bag is read once for each."""
    return heapq.merge(*(_of(path, [name]) for name in names), key=lambda raw: raw[2])
