"""Numbers in the messages of any topic."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pnp_fdc.model.angles import QUATERNION_ANGLES, quaternion_angle
from pnp_fdc.scenario.description import LogColumn
from pnp_fdc.scenario.text import suggest

_JOINT_NAMES = ("name", "joint_names")
_LISTED_ENTRIES = 12
_UNLISTED = ("header", "layout", "structure_needs_at_least_one_member")


class FieldReader:
    """Reads the number at one place of a topic's messages. It is given their `part_of`."""

    def __init__(self, place: LogColumn) -> None:
        self._joint = place.joint
        self._meant: str | None = None
        parts = (step.rstrip("]").partition("[") for step in place.field.split("."))
        self._steps = [(name, int(index) if index else None) for name, _, index in parts]

    def __call__(self, message: Any) -> float | None:
        """None if an array is too short, or the joint is not in this message.

        Raises ValueError, with the reason, if the path leads to no number in any such message.
        """
        value, joint = message, "" if _frame(message) else self._joint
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
                self._check_meant(message, value, index + offset)
                value = value[index + offset]
        if joint:
            joints = _joints(message)
            if joints is None or not _is_array(value):
                raise ValueError("it is no array by joint. Remove `joint`.")
            if joint not in joints[: len(value)]:
                return None
            value = value[joints.index(joint)]
        if _is_array(value):
            raise ValueError("it is an array. Add an index such as [0], or a `joint`.")
        if not _is_number(value):
            inner = ", ".join(_fields(value))
            raise ValueError("it is no number." + (f" Go on to one of {inner}." if inner else ""))
        return float(value)

    def _check_meant(self, message: Any, array: Any, index: int) -> None:
        """Several nodes may publish on one topic, each with its own joints or frames."""
        joints = _joints(message) or []
        name = joints[index] if len(joints) == len(array) else _frame(array[index])
        if name and self._meant not in (None, name):
            raise ValueError(
                f"it is now {self._meant}, and now {name}. Choose with `joint`, not with an index."
            )
        self._meant = name or self._meant


def part_of(message: Any, place: LogColumn) -> Any:
    """The message, or on /tf the transform whose child frame is the `joint`, if it has that."""
    frames = _frames(message) if place.joint else None
    return message if frames is None else frames.get(place.joint.lstrip("/"))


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
                if name not in _UNLISTED:
                    yield from within(getattr(value, name), f"{path}.{name}".lstrip("."))

    if frames := _frames(message):
        return (replace(x, joint=name) for name, part in frames.items() for x in within(part, ""))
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


def _frames(message: Any) -> dict[str, Any] | None:
    """By child frame, if it is a list of transforms."""
    transforms = getattr(message, "transforms", None)
    if not isinstance(transforms, list) or not all(hasattr(x, "transform") for x in transforms):
        return None
    return {_frame(x): x for x in transforms}


def _frame(value: Any) -> str:
    """The child frame of a transform. Anything else has none."""
    is_transform = hasattr(value, "transform")
    return str(getattr(value, "child_frame_id", "")).lstrip("/") if is_transform else ""


def _is_array(value: Any) -> bool:
    return isinstance(value, list | np.ndarray)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_)


def _is_quaternion(value: Any) -> bool:
    return _fields(value) == ["x", "y", "z", "w"]
