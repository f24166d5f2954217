"""What a bag holds, and a `log` section to start from, for a scenario that does not fit it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_definitions import Decoder
from pnp_fdc.logs.bag_fields import FieldReader, part_of, places_in
from pnp_fdc.logs.bag_reader import folder_of, read_raw
from pnp_fdc.logs.bag_scan import Topic
from pnp_fdc.logs.guesses import as_yaml, guessed_names, usual_fields
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import LogColumn

_MOST_TOPICS, _MOST_FIELDS, _MOST_LABELS = 60, 24, 48
_HOUSEKEEPING = ("rcl_interfaces/", "rosbag2_interfaces/", "rosgraph_msgs/")
# These are listed last, and are never guessed.
_SCENERY = ("tf2_msgs/", "visualization_msgs/", "diagnostic_msgs/", "nav_msgs/msg/Path")
_BULK = ("Image", "CameraInfo", "PointCloud", "PointCloud2", "LaserScan", "OccupancyGrid")
_COMMAND_WORDS = ("cmd", "command")
# After a message is looked into, this share of those so far is passed over.
_PASSED_OVER = 0.05


@dataclass
class _Content:
    """A topic's `count` of messages, and the `values` that some of them have at each place."""

    decode: Decoder
    count: int = 0
    times: tuple[int, int] = (0, 0)
    values: dict[LogColumn, set[str]] = field(default_factory=dict)
    problem: str = ""
    _next: float = 0

    def add(self, topic: str, time: int, data: bytes) -> None:
        self.times = self.times[0] if self.count else time, time
        self.count += 1
        if self.count < self._next or self.problem:
            return
        self._next = self.count * (1 + _PASSED_OVER)
        try:
            message = self.decode(data)
            for place in places_in(message, topic):
                value = FieldReader(place)(part_of(message, place))
                self.values.setdefault(place, set()).add(repr(value or 0.0))
        except ValueError as error:
            self.problem = str(error)

    @property
    def changing(self) -> list[LogColumn]:
        return [place for place, values in self.values.items() if len(values) > 1]

    def __str__(self) -> str:
        if not self.count:
            return "no messages"
        places = dict.fromkeys([*self.changing, *self.values])
        fields = [x.field + (f" of {x.joint}" if x.joint else "") for x in places]
        more = f" and {len(fields) - _MOST_FIELDS} more" if len(fields) > _MOST_FIELDS else ""
        listed = ", ".join(fields[:_MOST_FIELDS]) or self.problem or "no numbers"
        interval = (self.times[1] - self.times[0]) / 1e9 / max(self.count - 1, 1)
        many = f"{self.count} messages, {interval:.2g} s apart"
        return f"{listed}{more}; {many if self.count > 1 else 'one message'}"


def mismatch(
    path: Path, topics: Mapping[str, Topic], scenario: Scenario, missing: Sequence[str], why: str
) -> InputError:
    """`why` says what is wrong with the `missing` labels."""
    own = [x for x in topics.values() if not x.type.startswith(_HOUSEKEEPING)]
    contents = {x.name: _Content(Decoder(x, folder_of(path))) for x in own}
    for name, _, time, data in read_raw(path):
        if name in contents:
            contents[name].add(name, time, data)
    if not any(content.count for content in contents.values()):
        return InputError(f"{path}: {why} The bag has no message from a robot. Record it again.")
    own.sort(key=lambda x: (not contents[x.name].count, _is_scenery(x), x.name))
    lines = [f"{path}: {why}", "The bag has these topics, with the fields that change first:"]
    lines += (f"  {x.name} ({x.type}): {contents[x.name]}" for x in own[:_MOST_TOPICS])
    if len(own) > _MOST_TOPICS:
        lines.append(f"  and {len(own) - _MOST_TOPICS} more")
    labels = list(missing[:_MOST_LABELS])
    plant = [contents[x.name] for x in own if not _is_scenery(x)]
    changing = [place for content in plant for place in content.changing]
    places = list(dict.fromkeys(itertools.chain(changing, *(x.values for x in plant))))
    inputs = {f"{name}.{x.name}" for name, own in scenario.subsystems.items() for x in own.inputs}
    named = _by_name(labels, inputs, places)
    spare = [x for x in places if x not in named.values()]
    lines += ["Say in the scenario where each variable is, and check each guess.", "  log:"]
    for label in labels:
        place, remark = named.get(label), ""
        if place is None and (place := next(_of_kind(spare, is_input=label in inputs), None)):
            spare.remove(place)
            remark = "  # only the next in the list"
        place = place or LogColumn(topic="TOPIC", field="FIELD")
        joint = f", joint: {as_yaml(place.joint)}" if place.joint else ""
        entry = f"{{topic: {place.topic}, field: {as_yaml(place.field)}{joint}}}"
        lines.append(f"    {label}: {entry}{remark}")
    return InputError("\n".join(lines))


def _is_scenery(topic: Topic) -> bool:
    return topic.type.startswith(_SCENERY) or topic.type.endswith(_BULK)


def _of_kind(places: list[LogColumn], *, is_input: bool) -> Iterator[LogColumn]:
    """Inputs go to topics of commands, and other variables to the rest."""
    return (x for x in places if is_input == any(word in x.topic for word in _COMMAND_WORDS))


def _by_name(labels: list[str], inputs: set[str], places: list[LogColumn]) -> dict[str, LogColumn]:
    """Where the names are alike, or the variable has a usual name for that field."""
    names = {
        f"{x.joint or x.topic}_{'' if x.field == 'data' else x.field}": x for x in reversed(places)
    }
    found = {label: names[name] for label, name in guessed_names(labels, list(names)).items()}
    for label in (label for label in labels if label not in found):
        spare = [x for x in _of_kind(places, is_input=label in inputs) if x not in found.values()]
        usual = (
            x for end in usual_fields(label) for x in spare if f".{x.field}".endswith(f".{end}")
        )
        if place := next(usual, None):
            found[label] = place
    return found
