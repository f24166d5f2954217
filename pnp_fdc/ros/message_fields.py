"""Numbers in the fields of any installed message type."""

import importlib
import math
import re
from collections.abc import Sequence
from typing import Any

from rosidl_parser import definition

from pnp_fdc.errors import InputError
from pnp_fdc.model.angles import QUATERNION_ANGLES, quaternion_angle, quaternion_of
from pnp_fdc.scenario.rig import TOPIC_TYPES, Channel
from pnp_fdc.scenario.text import suggest

# A field's name, its index if it is an array, and the class of a nested message.
_Step = tuple[str, int | None, Any]


def message_class(name: str) -> Any:
    package, _, kind = name.split("/")
    try:
        module = importlib.import_module(f"{package}.msg")
    except ImportError:
        raise InputError(
            f"{name}: the ROS package {package} is not installed. Source the workspace that holds "
            f"it or, with pip, install ros-{package.replace('_', '-')}."
        ) from None
    known = [x for x in dir(module) if hasattr(getattr(module, x), "SLOT_TYPES")]
    if kind not in known:
        raise InputError(f"{name}: {package} has no such message. {suggest(kind, known)}")
    return getattr(module, kind)


class Field:
    """One channel's place in its message. A path that leads to no number is refused."""

    def __init__(self, channel: Channel, *, written: bool) -> None:
        self._joint = channel.joint
        self._where = f"the channel '{channel.label}', {channel.field} of {channel.message}"
        self._steps: list[_Step] = []
        self._angle = ""
        kind: Any = message_class(channel.message)
        self._offset = channel.message.endswith("MultiArray") and hasattr(kind, "layout")
        for step in (channel.field + "[0]" * bool(channel.joint)).split("."):
            if step in QUATERNION_ANGLES and _is_quaternion(kind):
                self._angle, slot, kind = step, definition.BasicType("double"), None
            else:
                slot, kind = self._descend(kind, step)
        if not isinstance(slot, definition.BasicType) or slot.typename in ("octet", "wchar"):
            inner = ", ".join(_names_in(kind))
            raise self._error("it is no number." + f" Go on to one of {inner}." * bool(inner))
        whole = "int" in slot.typename
        self._cast = int if whole else _is_on if slot.typename == "boolean" else float
        counts = "." not in channel.label or channel.label.endswith(".plugged")
        if written and not counts and self._cast is _is_on:
            raise self._error("it holds only true or false. Choose a numeric field.")
        if written and whole and not counts and not _holds(slot.typename, channel.type):
            fitting = slot.typename if slot.typename in TOPIC_TYPES else slot.typename[:-2] + "32"
            raise self._error(f"it holds whole numbers. Add `type: {fitting}` to the channel.")

    def get(self, message: Any) -> float | None:
        """None if the message does not name its joint. Raises IndexError if an array is short."""
        if self._joint:
            if self._joint not in message.name:
                return None
            numbers = getattr(message, self._steps[0][0])
            return float(numbers[message.name.index(self._joint)]) if len(numbers) else None
        offset = message.layout.data_offset if self._offset else 0
        for name, index, _ in self._steps:
            message = getattr(message, name)
            if index is not None:
                message = message[index + offset]
        return _angle_of(message, self._angle) if self._angle else float(message)

    def set(self, message: Any, number: float) -> None:
        """Arrays grow as far as is needed: with NaN in a JointState, and else with zeros."""
        if self._joint:
            numbers = getattr(message, self._steps[0][0])
            numbers.extend([math.nan] * (len(message.name) - len(numbers)))
            numbers[message.name.index(self._joint)] = float(number)
            return
        for name, index, kind in self._steps:
            if index is None and kind is None:
                setattr(message, name, self._cast(number))
                continue
            message = getattr(message, name)
            if index is not None:
                while len(message) <= index:
                    message.append(kind() if kind else self._cast(0))
                if kind is None:
                    message[index] = self._cast(number)
                message = message[index]
        if self._angle:
            others = (_angle_of(message, name) for name in QUATERNION_ANGLES)
            angles = [0.0 if math.isnan(angle) else angle for angle in others]
            angles[QUATERNION_ANGLES.index(self._angle)] = number
            message.x, message.y, message.z, message.w = quaternion_of(*angles)

    def _descend(self, kind: Any, step: str) -> tuple[Any, Any]:
        """The definition of what one step of the path leads to, and its class if it has one."""
        name, _, digits = step.rstrip("]").partition("[")
        slots = (
            dict(zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES, strict=True))
            if kind
            else {}
        )
        if name not in slots:
            advice = suggest(name, _names_in(kind)) if slots else "End the path before it."
            raise self._error(f"there is no field '{name}'. {advice}")
        slot, index = slots[name], int(digits) if digits else None
        if isinstance(slot, definition.AbstractNestedType) != (index is not None):
            advice = f"is an array. Write '{name}[0]'." if index is None else "is no array."
            raise self._error(f"'{name}' {advice}")
        if index is not None:
            size = getattr(slot, "size", getattr(slot, "maximum_size", math.inf))
            if index >= size:
                raise self._error(f"'{name}' has {size} entries, counted from 0.")
            slot = slot.value_type
        nested = isinstance(slot, definition.NamespacedType)
        inner = message_class("/".join(slot.namespaced_name())) if nested else None
        self._steps.append((name, index, inner))
        return slot, inner

    def _error(self, problem: str) -> InputError:
        return InputError(f"rig: {self._where}: {problem}")


def blank_message(channels: Sequence[Channel]) -> Any:
    """A message for one topic's channels. A JointState names their joints."""
    message = message_class(channels[0].message)()
    if joints := list(dict.fromkeys(channel.joint for channel in channels if channel.joint)):
        message.name = joints
    return message


def stamp_of(message: Any) -> Any:
    """Its header's stamp, or None."""
    return getattr(getattr(message, "header", None), "stamp", None)


def _is_quaternion(kind: Any) -> bool:
    return kind is not None and list(kind.get_fields_and_field_types()) == ["x", "y", "z", "w"]


def _names_in(kind: Any) -> list[str]:
    """Those that a path can go on to."""
    names = list(kind.get_fields_and_field_types()) if kind else []
    return [*QUATERNION_ANGLES, *names] if _is_quaternion(kind) else names


def _angle_of(q: Any, name: str) -> float:
    return quaternion_angle(q.x, q.y, q.z, q.w, name)


def _is_on(number: float) -> bool:
    return number > 0.5


def _holds(field_type: str, channel_type: str) -> bool:
    """Whether a field of whole numbers takes every number of the channel's type."""
    field, channel = (re.fullmatch(r"(u?)int([0-9]+)", x) for x in (field_type, channel_type))
    if not field or not channel:
        return False
    if field[1] != channel[1]:
        return bool(channel[1]) and int(field[2]) > int(channel[2])
    return int(field[2]) >= int(channel[2])
