"""Where the channels of a rig on ROS topics lie: topic, message type and field."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.rig import ARRAY, JOINT_STATE, TOPIC_TYPES, Channel, Rig, Topics
from pnp_fdc.scenario.text import quoted

JOINT_FIELDS = ("position", "velocity", "effort")

_NAME = "[A-Za-z_][A-Za-z0-9_]*"
_TOPIC = re.compile(rf"/?{_NAME}(/{_NAME})*")
_MESSAGE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")
_STEP = rf"{_NAME}(\[[0-9]{{1,5}}\])?"
FIELD = re.compile(rf"{_STEP}(\.{_STEP})*")
_STANDARD = re.compile(r"std_msgs/msg/(Bool|(?:Float|U?Int)[0-9]+)(MultiArray)?")


def read_topics(fields: Fields) -> Topics:
    """The rig's own keys, which are the defaults of its channels."""
    wire = Topics()
    return Topics(
        _message(fields["message"]) if "message" in fields else wire.message,
        _topic(fields["read_topic"]) if "read_topic" in fields else wire.read_topic,
        _topic(fields["write_topic"]) if "write_topic" in fields else wire.write_topic,
    )


def placed(fields: Fields, default: Channel, earlier: Sequence[Channel]) -> Channel:
    """`default` at the place that `fields` gives it. It follows the `earlier` ones of its topic."""
    topic = _topic(fields["topic"]) if "topic" in fields else default.topic
    last = next((channel for channel in reversed(earlier) if channel.topic == topic), None)
    message = last.message if last else default.message
    if "message" in fields:
        message = _message(fields["message"])
        if last and last.message != message:
            raise fields["message"].error(
                f"{topic} carries {last.message} for '{last.label}'. A topic has one type."
            )
    standard = _STANDARD.fullmatch(message)
    at = fields["at"].integer(0, 65_535) if "at" in fields else last.at + 1 if last else 0
    joint = ""
    if "field" in fields:
        field = _field(fields["field"], message)
    elif message == JOINT_STATE:
        field = default.field
    elif standard:
        field = f"data[{at}]" if standard[2] else "data"
    else:
        raise fields.owner.error(
            f"'field' is missing. Say where a {message} holds '{default.label}', "
            "such as `field: twist.twist.linear.x`."
        )
    if standard and standard[2] and "field" in fields:
        if index := re.fullmatch(r"data\[([0-9]+)\]", field):
            at = int(index[1])
        elif field == "data":
            field = f"data[{at}]"
    if message == JOINT_STATE and field in JOINT_FIELDS:
        joint = fields["joint"].word() if "joint" in fields else default.label
    for key, used in (("joint", joint), ("at", field == f"data[{at}]")):
        if key in fields and not used:
            raise fields[key].error(f"the field {field} of a {message} has no '{key}'. Remove it.")
    kind = standard[1].lower().replace("int64", "int32") if standard else ""
    kind = kind if kind in TOPIC_TYPES else default.type
    kind = fields["type"].choice("type", TOPIC_TYPES) if "type" in fields else kind
    return replace(
        default, topic=topic, message=message, field=field, joint=joint, at=at, type=kind
    )


def check_topics(rigs: Sequence[tuple[Rig, Node]]) -> None:
    """Channels may read one field of a topic that they name, such as the room's temperature."""
    first: dict[str, tuple[Rig, bool, str]] = {}
    places: dict[tuple[str, str, str], str] = {}
    for rig, node in rigs:
        if not isinstance(rig.wire, Topics):
            continue
        for written, channel in (*((False, c) for c in rig.read), *((True, c) for c in rig.write)):
            topic = channel.topic.removeprefix("/")
            owner, its_way, message = first.setdefault(topic, (rig, written, channel.message))
            if its_way != written or (written and owner is not rig):
                raise node.error(f"{channel.topic} is used twice. Give each direction its own.")
            if message != channel.message:
                raise node.error(
                    f"{channel.topic} is both a {message} and a {channel.message}. Choose one."
                )
            other = places.setdefault((topic, channel.joint, channel.field), channel.label)
            if other != channel.label and (written or channel.topic == rig.wire.read_topic):
                raise node.error(
                    f"'{other}' and '{channel.label}' are in the same place of {channel.topic}. "
                    "Move one."
                )


def _topic(node: Node) -> str:
    if not _TOPIC.fullmatch(name := node.word()) or len(name) > 240:
        raise node.error(f"ROS cannot carry {quoted(name)}. Write it like /rig/readings.")
    return name


def _message(node: Node) -> str:
    word = node.word()
    for known in (ARRAY, JOINT_STATE):
        package, _, name = known.split("/")
        if word.lower().removeprefix(f"{package}/").removeprefix("msg/") == name.lower():
            return known
    if not (match := _MESSAGE.fullmatch(word)):
        raise node.error(
            f"{quoted(word)} is no message type. Write it like sensor_msgs/msg/Temperature."
        )
    return f"{match[1]}/msg/{match[2]}"


def _field(node: Node, message: str) -> str:
    word = node.word("a path such as twist.linear.x")
    if message == JOINT_STATE and "[" not in word:
        return node.choice("field", JOINT_FIELDS)
    if not FIELD.fullmatch(word):
        raise node.error(
            f"{quoted(word)} is no path to a field. Write it like twist.linear.x or 'data[2]'."
        )
    return word
