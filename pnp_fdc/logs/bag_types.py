"""Message definitions and CDR coding, from the `.msg` files alone: no ROS is needed."""

from __future__ import annotations

import contextlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from pnp_fdc.errors import PnpFdcError

MEASUREMENT = "pnp_fdc/msg/Measurement"
SETUP = "pnp_fdc/msg/Setup"
# Fields are only ever added at the end, with zero as their default. These are the numbers of fields
# that each type had in earlier releases, newest first.
_RELEASED_FIELDS = {
    "Measurement": (21, 19, 15),
    "Command": (7, 6),
    "Verdict": (12, 8),
    "PlantState": (11, 8),
    "PlantRecord": (10,),
    "Setup": (5,),
    "Event": (7,),
}
DIVIDER = "=" * 80 + "\n"


@cache
def _own_definitions() -> dict[str, str]:
    """The text of our messages, from the checkout or else from the prefix that holds us."""
    here = Path(__file__).absolute()
    places = [here.parents[2] / "msg", *(top / "share/pnp_fdc/msg" for top in here.parents)]
    for folder in places:
        if (folder / "Measurement.msg").is_file():
            return {
                f"pnp_fdc/msg/{path.stem}": path.read_text(encoding="utf-8")
                for path in sorted(folder.glob("*.msg"))
            }
    raise PnpFdcError("share/pnp_fdc/msg is missing from this installation. Install it again.")


@cache
def typestore() -> Typestore:
    """The standard message types, and ours."""
    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for name, text in _own_definitions().items():
        types.update(get_types_from_msg(text, name))
    store.register(types)
    return store


def definition(type_name: str) -> str:
    """A type's definition and those that it uses, as rosbag2 stores them (`ros2msg`)."""
    if type_name not in typestore().fielddefs:
        raise PnpFdcError(f"cannot record {type_name}: there is no such message type.")
    generated, _ = typestore().generate_msgdef(type_name, ros_version=2)
    bare, divider, dependencies = generated.partition(DIVIDER)
    return _own_definitions().get(type_name, bare) + divider + dependencies


def type_hash(type_name: str) -> str:
    return typestore().hash_rihs01(type_name)


def decode(type_name: str, data: bytes) -> Any:
    """The message, with numeric arrays as numpy's. Raises ValueError if it is of another type."""
    try:
        return decode_by(typestore(), type_name, data)[0]
    except ValueError:
        return decode_by(typestore(), type_name, upgraded(type_name, data))[0]


def upgraded(type_name: str, data: bytes) -> bytes:
    """A message of any release, as this one writes it. Raises ValueError if it is of none."""
    with contextlib.suppress(ValueError):
        decode_by(typestore(), type_name, data)
        return data
    for count in _RELEASED_FIELDS.get(type_name.removeprefix("pnp_fdc/msg/"), ()):
        with contextlib.suppress(ValueError):
            old = decode_by(_released(type_name, count), type_name, data)[0]
            fields = typestore().fielddefs[type_name][1]
            values = [getattr(old, name) for name, _ in fields[:count]]
            values += [_default(kind) for _, kind in fields[count:]]
            message = typestore().types[type_name](*values)
            return bytes(typestore().serialize_cdr(message, type_name))
    raise ValueError(f"not a {type_name} of this release or an earlier one")


def _default(kind: Any) -> Any:
    """The zero of a field: a number, a text, or a sequence of either."""
    node, details = kind
    if node == Nodetype.BASE:
        return "" if details[0] == "string" else 0
    element = details[0][1][0]
    return [] if element == "string" else np.zeros(0, element)


@cache
def _released(type_name: str, count: int) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    constants, fields = typestore().fielddefs[type_name]
    store.register({type_name: (constants, fields[:count])})
    return store


def without_slack(type_name: str, data: bytes) -> bytes:
    """The message's own bytes. Those of no such message are left as they are.

    `serialize_message` returns Fast DDS's whole buffer. With empty arrays that is longer than the
    message, and rosbags refuses it.
    """
    try:
        size = decode_by(typestore(), type_name, data)[1]
    except ValueError:
        return data
    return data if len(data) - size < 4 else data[:size]


def decode_by(store: Typestore, type_name: str, data: bytes) -> tuple[Any, int]:
    """The message by this store's definition, and the number of its bytes."""
    try:
        layout = store.get_msgdef(type_name)
        read = {b"\0\0": layout.deserialize_cdr_be, b"\0\1": layout.deserialize_cdr_le}[data[:2]]
        message, size = read(data[4:], 0, layout.cls, store)
    except Exception as error:  # rosbags' generated decoders raise whatever they run into
        raise ValueError(f"not a {type_name} of this release") from error
    return message, size + 4
