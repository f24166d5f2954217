"""What a bag holds, and a `log` section to start from, for a scenario that does not fit it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_fields import places_in, store_of
from pnp_fdc.logs.bag_reader import read_raw
from pnp_fdc.logs.bag_scan import Topic
from pnp_fdc.logs.bag_types import decode_by
from pnp_fdc.logs.guesses import as_yaml, guessed_names
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import LogColumn

_MOST_TOPICS, _MOST_FIELDS, _MOST_LABELS = 60, 24, 48
_HOUSEKEEPING = ("rcl_interfaces/", "rosbag2_interfaces/", "rosgraph_msgs/")
_COMMAND_WORDS = ("cmd", "command")


def mismatch(
    path: Path, topics: Mapping[str, Topic], scenario: Scenario, missing: Sequence[str], why: str
) -> InputError:
    """`why` says what is wrong with the `missing` labels."""
    shown = [x for x in topics.values() if not x.type.startswith(_HOUSEKEEPING)][:_MOST_TOPICS]
    places = _places(path, {topic.name: topic for topic in shown})
    lines = [f"{path}: {why}", "The bag has:"]
    for topic in shown:
        fields = [
            x.field + (f" of {x.joint}" if x.joint else "") for x in places.get(topic.name, ())
        ]
        more = f" and {len(fields) - _MOST_FIELDS} more" if len(fields) > _MOST_FIELDS else ""
        listed = ", ".join(fields[:_MOST_FIELDS]) or "no number could be read"
        lines.append(f"  {topic.name} ({topic.type}): {listed}{more}")
    labels = list(missing[:_MOST_LABELS])
    guesses = _guesses(scenario, labels, list(itertools.chain(*places.values())))
    lines += ["Say in the scenario where each variable is, and check each guess.", "  log:"]
    for label in labels:
        place = guesses.get(label, LogColumn(topic="TOPIC", field="FIELD"))
        joint = f", joint: {as_yaml(place.joint)}" if place.joint else ""
        lines.append(f"    {label}: {{topic: {place.topic}, field: {as_yaml(place.field)}{joint}}}")
    return InputError("\n".join(lines))


def _places(path: Path, topics: Mapping[str, Topic]) -> dict[str, list[LogColumn]]:
    """By topic, from its first message."""
    found: dict[str, list[LogColumn]] = {}
    for name, kind, _, data in read_raw(path):
        if name in topics and name not in found:
            found[name] = []
            with suppress(ValueError):
                found[name] += places_in(decode_by(store_of(topics[name]), kind, data)[0], name)
            if len(found) == len(topics):
                break
    return found


def _guesses(
    scenario: Scenario, labels: list[str], places: list[LogColumn]
) -> dict[str, LogColumn]:
    """By name where that is alike. The rest go in order: inputs to commands, others to the rest."""
    names = {
        f"{x.joint or x.topic}_{'' if x.field == 'data' else x.field}": x for x in reversed(places)
    }
    found = {label: names[name] for label, name in guessed_names(labels, list(names)).items()}
    inputs = {f"{name}.{x.name}" for name, own in scenario.subsystems.items() for x in own.inputs}
    for label in (label for label in labels if label not in found):
        spare = (x for x in places if x not in found.values())
        alike = (x for x in spare if (label in inputs) == any(w in x.topic for w in _COMMAND_WORDS))
        if place := next(alike, None):
            found[label] = place
    return found
