"""Numbers in the messages of any topic, by the definitions that the bag itself carries."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg
from rosbags.typesys import get_typestore as new_typestore
from rosbags.typesys.store import Typestore

from pnp_fdc.logs.bag_scan import Topic
from pnp_fdc.logs.bag_types import DIVIDER, typestore
from pnp_fdc.model.angles import QUATERNION_ANGLES, quaternion_angle
from pnp_fdc.scenario.description import LogColumn
from pnp_fdc.scenario.text import suggest

_JOINT_NAMES = ("name", "joint_names")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_/]*")
_LISTED_ENTRIES = 12


def store_of(topic: Topic) -> Typestore:
    """The types that decode a topic: the bag's own, or else the standard ones.

    Raises ValueError if neither has its type.
    """
    try:
        types = _defined(topic)
    except TypesysError:
        types = {}
    if topic.type not in types:
        if topic.type not in typestore().fielddefs:
            raise ValueError(f"the bag has no usable definition of {topic.type}")
        return typestore()
    # rosbags generates code from definitions. So it gets plain names, and no constants.
    bare: dict[str, Any] = {name: ([], fields) for name, (_, fields) in types.items()}
    names = (x for name, (_, fields) in bare.items() for x in (name, *(y for y, _ in fields)))
    if not all(map(_NAME.fullmatch, names)):
        raise ValueError(f"the bag's definition of {topic.type} has a name that ROS does not allow")
    store = new_typestore(Stores.EMPTY)
    store.register({**typestore().fielddefs, **bare})
    return store


def _defined(topic: Topic) -> dict[str, Any]:
    if topic.encoding == "ros2msg" and topic.definition.strip():
        return dict(get_types_from_msg(topic.definition, topic.type))
    types: dict[str, Any] = {}
    if topic.encoding == "ros2idl":
        for part in filter(str.strip, topic.definition.split(DIVIDER)):
            types |= get_types_from_idl(re.sub(r"\AIDL: .*\n", "", part))
    return types


class FieldReader:
    """Reads the number at one place of a topic's messages."""

    def __init__(self, place: LogColumn) -> None:
        self._joint = place.joint
        parts = (step.rstrip("]").partition("[") for step in place.field.split("."))
        self._steps = [(name, int(index) if index else None) for name, _, index in parts]

    def __call__(self, message: Any) -> float | None:
        """None if an array is too short, or the joint is not in this message.

        Raises ValueError, with the reason, if the path leads to no number in any such message.
        """
        value = message
        offset = getattr(getattr(message, "layout", None), "data_offset", 0)
        for name, index in self._steps:
            if name in QUATERNION_ANGLES and _is_quaternion(value):
                value = quaternion_angle(value.x, value.y, value.z, value.w, name)
            elif name in _fields(value):
                value = getattr(value, name)
            else:
                advice = suggest(name, _fields(value)) if _fields(value) else "End the path before."
                raise ValueError(f"there is no field '{name}'. {advice}")
            if index is not None:
                if not _is_array(value):
                    raise ValueError(f"'{name}' is no array.")
                if index + offset >= len(value):
                    return None
                value = value[index + offset]
        if self._joint:
            joints = _joints(message)
            if joints is None or not _is_array(value):
                raise ValueError("it is no array by joint. Remove `joint`.")
            if self._joint not in joints[: len(value)]:
                return None
            value = value[joints.index(self._joint)]
        if _is_array(value):
            raise ValueError("it is an array. Add an index such as [0], or a `joint`.")
        if not _is_number(value):
            inner = ", ".join(_fields(value))
            raise ValueError("it is no number." + (f" Go on to one of {inner}." if inner else ""))
        return float(value)


def places_in(message: Any, topic: str) -> Iterator[LogColumn]:
    """Where this message has numbers. Only the start of a long array is given."""
    joints = _joints(message) or []

    def within(value: Any, path: str) -> Iterator[LogColumn]:
        if _is_number(value):
            yield LogColumn(topic=topic, field=path)
        elif _is_array(value):
            if len(value) == len(joints) and all(map(_is_number, value)):
                yield from (LogColumn(topic=topic, field=path, joint=joint) for joint in joints)
            elif not path.endswith("covariance"):
                for index, entry in enumerate(value[:_LISTED_ENTRIES]):
                    yield from within(entry, f"{path}[{index}]")
        elif _is_quaternion(value):
            yield from (
                LogColumn(topic=topic, field=f"{path}.{x}".lstrip(".")) for x in QUATERNION_ANGLES
            )
        else:
            for name in _fields(value):
                if name not in ("header", "layout"):
                    yield from within(getattr(value, name), f"{path}.{name}".lstrip("."))

    return within(message, "")


def stamp_of(message: Any) -> int:
    """The time in its header, in nanoseconds. It is 0 if there is none."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return nanoseconds(stamp) if hasattr(stamp, "nanosec") else 0


def nanoseconds(time: Any) -> int:
    return int(time.sec * 10**9 + time.nanosec)


def _fields(value: Any) -> list[str]:
    names = getattr(value, "__dataclass_fields__", ())
    return [name for name in names if not (name.startswith("__") or name.isupper())]


def _joints(message: Any) -> list[str] | None:
    found = (getattr(message, name, None) for name in _JOINT_NAMES)
    return next((names for names in found if isinstance(names, list)), None)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | np.ndarray)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_)


def _is_quaternion(value: Any) -> bool:
    return _fields(value) == ["x", "y", "z", "w"]
