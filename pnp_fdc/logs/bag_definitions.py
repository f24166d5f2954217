"""Decodes any topic: by the bag's own definitions, the standard ones, or `.msg` files."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg
from rosbags.typesys import get_typestore as new_typestore
from rosbags.typesys.store import Typestore

from pnp_fdc.logs.bag_scan import Topic
from pnp_fdc.logs.bag_types import DIVIDER, decode_by, typestore
from pnp_fdc.scenario import read_text

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_/]*")
# Some standard types have gained fields, such as `Range` in Iron and `BatteryState` in Eloquent.
_DISTRIBUTIONS = (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY, Stores.ROS2_DASHING)
_ARRAYS = (Nodetype.ARRAY, Nodetype.SEQUENCE)
_PADDING = 3  # bytes


class Decoder:
    """For one topic of the bag in this `folder`. The first message settles the definition."""

    def __init__(self, topic: Topic, folder: Path) -> None:
        self._topic, self._folder = topic, folder
        self._store: Typestore | None = None

    def __call__(self, data: bytes) -> Any:
        """Raises ValueError, with the reason, if it cannot be decoded."""
        self._store = self._store or self._store_for(data)
        try:
            return decode_by(self._store, self._topic.type, data)[0]
        except ValueError as error:
            raise ValueError("a message does not fit the definition of its type") from error

    def _store_for(self, data: bytes) -> Typestore:
        topic = self._topic
        if topic.serialization != "cdr":
            raise ValueError(f"its messages are in {topic.serialization}, not in ROS 2's CDR")
        with suppress(TypesysError):
            if topic.type in (types := _defined(topic)):
                return self._store_of(types)
        if topic.type in typestore().fielddefs:
            known = (x for x in map(_standard_types, _DISTRIBUTIONS) if topic.type in x)
            stores = (self._store_of(types) for types in known)
            fitting = (x for x in stores if _slack(x, topic.type, data) is not None)
            if store := next(fitting, None):
                return store
        store = self._store_of({})
        if (slack := _slack(store, topic.type, data)) is None or slack > _PADDING:
            raise ValueError(
                f"its messages do not fit {self._file_of(topic.type)}. Put the version that "
                f"recorded them at {self._folder / topic.type}.msg"
            )
        return store

    def _store_of(self, types: Mapping[str, Any]) -> Typestore:
        """The topic's type and those that it uses. What `types` lacks is standard, or in a file."""
        bare: dict[str, Any] = {}
        waiting = [self._topic.type]
        while waiting:
            if (name := waiting.pop()) in bare:
                continue
            standard = typestore().fielddefs if name != self._topic.type else {}
            _, fields = types.get(name) or standard.get(name) or self._from_file(name)
            # rosbags generates code from definitions. So it gets plain names, and no constants.
            if not all(map(_NAME.fullmatch, (name, *(x for x, _ in fields)))):
                raise ValueError(f"the definition of {name} has a name that ROS does not allow")
            bare[name] = [], [(x, _unsigned(kind)) for x, kind in fields]
            kinds: list[Any] = [x[1][0] if x[0] in _ARRAYS else x for _, x in fields]
            waiting += (used for node, used in kinds if node == Nodetype.NAME)
        store = new_typestore(Stores.EMPTY)
        store.register(bare)
        return store

    def _from_file(self, kind: str) -> Any:
        if (file := self._file_of(kind)) is None:
            raise ValueError(
                f"the bag has no usable definition of {kind}. Source the workspace that has it, "
                f"or copy its definition to {self._folder / kind}.msg"
            )
        try:
            return get_types_from_msg(read_text(file), kind)[kind]
        except (TypesysError, KeyError) as error:
            raise ValueError(f"{file} is no definition of a message") from error

    def _file_of(self, kind: str) -> Path | None:
        """In the bag's folder, beside it, or in a sourced workspace."""
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        places = (self._folder, self._folder / "..", *(Path(x, "share") for x in prefixes))
        files = (place / f"{kind}.msg" for place in places if _NAME.fullmatch(kind))
        return next((file for file in files if file.is_file()), None)


@lru_cache(maxsize=64)  # a bag is read several times
def _defined(topic: Topic) -> dict[str, Any]:
    if topic.encoding == "ros2msg":
        is_given = topic.definition.strip()
        return dict(get_types_from_msg(topic.definition, topic.type)) if is_given else {}
    types: dict[str, Any] = {}
    if topic.encoding == "ros2idl":
        for part in filter(str.strip, topic.definition.split(DIVIDER)):
            types |= get_types_from_idl(re.sub(r"\AIDL: .*\n", "", part))
    return types


def _unsigned(kind: Any) -> Any:
    """A field's type. ROS 2's `byte` has no sign, but rosbags reads it as ROS 1's."""
    node, details = kind
    if node in _ARRAYS:
        return node, (_unsigned(details[0]), details[1])
    return (node, ("uint8", 0)) if node == Nodetype.BASE and details[0] == "byte" else kind


@cache
def _standard_types(distribution: Stores) -> Mapping[str, Any]:
    is_ours = distribution == Stores.ROS2_JAZZY
    return (typestore() if is_ours else new_typestore(distribution)).fielddefs


def _slack(store: Typestore, kind: str, data: bytes) -> int | None:
    """The bytes that are left after the message. None if it cannot be decoded."""
    try:
        return len(data) - decode_by(store, kind, data)[1]
    except ValueError:
        return None
