"""Records messages to a standard rosbag2 folder, as they come."""

from __future__ import annotations

import json
import os
import shutil
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.logs.bag_format import SCENARIO_RECORD
from pnp_fdc.logs.bag_types import definition, type_hash, without_slack
from pnp_fdc.results.bag_file import McapFile

_MAX_WAITING_BYTES = 2**20

# rmw's numbers: history 1 keeps the last, reliability 1 is reliable, liveliness 1 is automatic,
# durability 1 is transient local and 2 is volatile. The durations are rmw's infinity.
_QOS = """\
- history: 1
  depth: {depth}
  reliability: 1
  durability: {durability}
  deadline: {{sec: 9223372036, nsec: 854775807}}
  lifespan: {{sec: 9223372036, nsec: 854775807}}
  liveliness: 1
  liveliness_lease_duration: {{sec: 9223372036, nsec: 854775807}}
  avoid_ros_namespace_conventions: false"""

_TOPIC = """
  - topic_metadata:
      name: {name}
      type: {type}
      serialization_format: cdr
      offered_qos_profiles: {qos}
      type_description_hash: {hash}
    message_count: """

# Version 8 is the newest that Humble also plays.
_METADATA = """\
version: 8
storage_identifier: mcap
duration:
  nanoseconds: {duration}
starting_time:
  nanoseconds_since_epoch: {start}
message_count: {count}
topics_with_message_count:{topics}
compression_format: ""
compression_mode: ""
relative_file_paths:
  - {file}
files:
  - path: {file}
    starting_time:
      nanoseconds_since_epoch: {start}
    duration:
      nanoseconds: {duration}
    message_count: {count}
custom_data: {{}}
ros_distro: {distro}
"""
_FILE = "bag_0.mcap"


@dataclass
class _Topic:
    channel: int
    type_name: str
    description: str  # its entry in metadata.yaml, up to the count
    exact_size: int = -1  # of the last message, if that came without slack


class BagWriter:
    """A bag that opens whenever the process dies, with all that came before the last `flush`.

    Once a write has failed, the bag stays as it is and every call but `close` raises.
    """

    def __init__(self, folder: Path, scenario_text: str) -> None:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} exists already. Choose another folder, or remove it.")
        self._folder = folder
        self._distro = os.environ.get("ROS_DISTRO", "kilted")
        self._topics: dict[str, _Topic] = {}
        self._types: dict[str, tuple[int, str]] = {}
        self._stopped: str | None = None
        draft = folder.with_name(f".{folder.name}.{os.getpid()}")
        try:
            draft.mkdir(parents=True)
            self._file = McapFile(draft / _FILE)
            self._embed_metadata()
            self._file.add_metadata(SCENARIO_RECORD, {"scenario": scenario_text})
            self._write_metadata(draft)
            draft.rename(folder)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise PnpFdcError(f"cannot record to {folder}: {error.strerror}.") from error

    def add_topic(self, topic: str, type_name: str, *, latched: bool = False) -> None:
        """Declare a topic before its first message. Declaring it again does nothing."""
        if topic in self._topics:
            return
        if type_name not in self._types:
            schema = self._file.add_schema(type_name, definition(type_name))
            self._types[type_name] = schema, type_hash(type_name)
        schema, digest = self._types[type_name]
        qos = _QOS.format(depth=1, durability=1) if latched else _QOS.format(depth=10, durability=2)
        metadata = {"offered_qos_profiles": qos, "topic_type_hash": digest}
        self._topics[topic] = _Topic(
            self._file.add_channel(topic, schema, metadata),
            type_name,
            _TOPIC.format(name=json.dumps(topic), type=type_name, qos=json.dumps(qos), hash=digest),
        )

    def write(self, topic: str, cdr_bytes: bytes, time_ns: int) -> None:
        """Add a serialized message. A time before the last message's is logged as that one."""
        if self._stopped:
            raise PnpFdcError(self._stopped)
        known = self._topics[topic]
        if len(cdr_bytes) != known.exact_size:  # looking for slack costs more than all the rest
            size, cdr_bytes = len(cdr_bytes), without_slack(known.type_name, cdr_bytes)
            known.exact_size = size if size == len(cdr_bytes) else -1
        if self._file.add_message(known.channel, cdr_bytes, time_ns) > _MAX_WAITING_BYTES:
            self.flush()

    def flush(self) -> None:
        with self._writing():
            self._file.flush()
            self._write_metadata(self._folder)

    def close(self) -> None:
        """Write what is left, and the index."""
        if self._stopped:
            return
        with self._writing():
            self._file.flush()
            self._embed_metadata()
            self._file.finish()
            self._write_metadata(self._folder)
        self._stop(f"the recording to {self._folder} is closed.")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        if self._stopped:
            raise PnpFdcError(self._stopped)
        try:
            yield
        except OSError as error:
            self._stop(
                f"the recording to {self._folder} has stopped: {error.strerror}. "
                "What was written until now can be read."
            )
            raise PnpFdcError(self._stopped) from error

    def _stop(self, reason: str) -> None:
        self._stopped = reason
        self._file.close()

    def _metadata(self) -> str:
        counts = self._file.counts
        topics = (f"{topic.description}{counts[topic.channel]}" for topic in self._topics.values())
        return _METADATA.format(
            duration=self._file.end_time - self._file.start_time,
            start=self._file.start_time,
            count=counts.total(),
            topics="".join(topics) or " []",
            file=_FILE,
            distro=json.dumps(self._distro),
        )

    def _embed_metadata(self) -> None:
        """rosbag2 writes this record when it opens a file and when it closes it. The last counts.

        Releases before Jazzy have only the second key.
        """
        values = {"serialized_metadata": self._metadata(), "ROS_DISTRO": self._distro}
        self._file.add_metadata("rosbag2", values)

    def _write_metadata(self, folder: Path) -> None:
        text = f"rosbag2_bagfile_information:\n{textwrap.indent(self._metadata(), '  ')}"
        draft = folder / ".metadata.yaml"
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(folder / "metadata.yaml")
        finally:
            draft.unlink(missing_ok=True)
