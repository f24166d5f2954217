"""Reads bags: ours and rosbag2's, whole or cut short."""

from __future__ import annotations

import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import apsw
import numpy as np
import zstandard
from rosbags.rosbag2 import Reader, ReaderError

from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_format import SCENARIO_RECORD
from pnp_fdc.logs.bag_scan import (
    Raw,
    Topic,
    is_sound_sqlite,
    is_whole_mcap,
    mcap_metadata,
    mcap_topics,
    scan_mcap,
    scan_sqlite,
    sqlite_topics,
)
from pnp_fdc.logs.bag_types import SETUP, decode
from pnp_fdc.scenario import Scenario, parse_scenario, parse_with_additions

_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_ROS1_MAGIC = b"#ROSBAG V"
_LISTED_FILE = re.compile(r"^ *- +['\"]?(?:[^:\n]*/)?([^/:\n]+\.(?:mcap|db3))\b", re.MULTILINE)


def is_bag(path: Path) -> bool:
    """Whether a path is meant as a bag: a folder, or one of a bag's files."""
    is_named_so = path.name == "metadata.yaml" or path.name.lower().endswith(_SUFFIXES)
    return path.is_dir() or is_named_so or _is_ros1(path)


def storage_files(path: str | Path) -> list[Path]:
    """A bag's files in the order of recording. A results folder stands for its `bag`."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    if _is_ros1(path):
        raise InputError(
            f"{path}: it is a bag of ROS 1. Convert it with "
            f"`rosbags-convert --src {shlex.quote(str(path))} --dst FOLDER`, and give that folder."
        )
    if _is_storage(path):
        return [path]
    folder = path.parent if path.name == "metadata.yaml" else path
    for place in (folder, folder / "bag"):
        files = [file for file in place.glob("[!.]*") if _is_storage(file)]
        # Playing a compressed bag leaves the unpacked copy of each file beside it.
        files = [file for file in files if file.suffix != ".zstd" or not _unpacked(file).exists()]
        if files:
            return sorted(files, key=lambda file: (_split_number(file), file.name))
    if inner := min(filter(_is_storage, folder.glob("*/*")), default=None):
        raise InputError(f"{path}: not a bag, but a folder of bags. Give one, as {inner.parent}.")
    raise InputError(f"{path}: not a bag. Give a folder with .mcap or .db3 files, or one of them.")


def folder_of(path: str | Path) -> Path:
    return storage_files(path)[0].parent


def absent_files(path: Path) -> list[str]:
    """Those that the bag's metadata.yaml lists, and that are not there. One may be renamed."""
    files = storage_files(path)
    metadata = files[0].with_name("metadata.yaml")
    if _is_storage(path) or not metadata.is_file():
        return []
    with _readable(metadata):
        listed = set(_LISTED_FILE.findall(metadata.read_text("utf-8", "replace")))
    absent = listed - {file.name.removesuffix(".zstd") for file in files}
    return sorted(absent) if len(files) < len(listed) else []


def read_raw(path: str | Path) -> Iterator[Raw]:
    """Topic, type, time in nanoseconds and CDR bytes of each message, in the order of recording."""
    for file in storage_files(path):
        with _readable(file) as plain:
            is_mcap = plain.suffix.lower() == ".mcap"
            for topic, type_name, time_ns, data in (scan_mcap if is_mcap else _read_sqlite)(plain):
                if data.startswith(zstandard.FRAME_HEADER):  # CDR starts with a zero
                    data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
                yield topic, type_name, time_ns, data


def read_topics(path: str | Path) -> Iterator[Topic]:
    """Each topic as the bag comes to it, and again for each further file."""
    for file in storage_files(path):
        with _readable(file) as plain:
            yield from (mcap_topics if plain.suffix.lower() == ".mcap" else sqlite_topics)(plain)


def decode_from(path: str | Path, raw: Raw) -> Any:
    """One of the bag's messages, by this release's definition of its type."""
    topic, type_name, _, data = raw
    try:
        return decode(type_name, data)
    except ValueError as error:
        raise InputError(
            f"{path}: a message on {topic} is {error}. Read it with the release that recorded it."
        ) from error


def as_signal(kind: type, message: Any) -> Any:
    """A decoded message as its dataclass of `signals.py`."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.tolist()
        return tuple(value) if isinstance(value, list) else value

    return kind(*(plain(getattr(message, field.name)) for field in fields(kind)))


def unclosed_files(path: str | Path) -> list[Path]:
    """Those that a recorder never finished, or that were cut short."""

    def is_whole(file: Path) -> bool:
        with _readable(file) as plain:
            return (is_whole_mcap if plain.suffix.lower() == ".mcap" else is_sound_sqlite)(plain)

    return [file for file in storage_files(path) if not is_whole(file)]


def fullest_setup(path: str | Path) -> Any:
    """The `Setup` message with the most additions, or None."""
    setups = (decode_from(path, raw) for raw in read_raw(path) if raw[1] == SETUP)
    return max(setups, key=lambda setup: len(setup.additions), default=None)


def recorded_scenario(path: str | Path) -> Scenario | None:
    """The scenario that was running, with all subsystems that joined, if the bag tells."""
    if (setup := fullest_setup(path)) is not None:
        return parse_with_additions(setup.text, setup.additions, str(path))
    text = stored_scenario_text(path)
    return None if text is None else parse_scenario(text, str(path))


def scenario_in(path: str | Path) -> Scenario:
    scenario = recorded_scenario(path)
    if scenario is None:
        raise InputError(f"{path}: the bag holds no scenario. Record /plant/setup with the rest.")
    return scenario


def stored_scenario_text(path: str | Path) -> str | None:
    """The scenario that our writer put at the front of the bag."""
    first = storage_files(path)[0]
    if first.suffix.lower() != ".mcap":
        return None
    return mcap_metadata(first, SCENARIO_RECORD).get("scenario")


def _is_storage(file: Path) -> bool:
    return file.name.lower().endswith(_SUFFIXES) and not file.is_dir()


def _is_ros1(path: Path) -> bool:
    if not path.is_file():
        return False
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(_ROS1_MAGIC)) == _ROS1_MAGIC
    return False


def _split_number(file: Path) -> int:
    found = re.search(r"_(\d+)\.[^_]*$", file.name)
    return int(found[1]) if found else 0


def _unpacked(file: Path) -> Path:
    return file.with_suffix("")


@contextmanager
def _readable(file: Path) -> Iterator[Path]:
    """The file, or an unpacked copy of it. What goes wrong in reading that is named."""
    try:
        if file.suffix.lower() != ".zstd":
            yield file
            return
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch, _unpacked(file).name)
            with zstandard.open(file, "rb") as source, open(copy, "wb") as target:
                shutil.copyfileobj(source, target)
            yield copy
    except (OSError, apsw.Error, zstandard.ZstdError) as error:
        raise InputError(f"{file}: cannot be read: {error}.") from error


def _read_sqlite(file: Path) -> Iterator[Raw]:
    """Through rosbags, which takes only closed, whole databases; else whatever can be saved."""
    if is_sound_sqlite(file):
        try:
            reader = Reader(file)
            reader.open()
        except (ReaderError, apsw.Error, KeyError):
            pass
        else:
            try:
                for connection, time_ns, data in reader.messages():
                    yield connection.topic, connection.msgtype, time_ns, bytes(data)
            finally:
                reader.close()
            return
    yield from scan_sqlite(file)
