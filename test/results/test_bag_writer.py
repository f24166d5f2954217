import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path
from random import Random

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from mcap.reader import NonSeekingReader, make_reader
from rclpy.serialization import serialize_message
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import Reader
from ruamel.yaml import YAML

from pnp_fdc import msg
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.logs.bag_reader import read_raw
from pnp_fdc.results.bag_writer import BagWriter

EVENT = "pnp_fdc/msg/Event"
OWN_TYPES = sorted(path.stem for path in (Path(__file__).parents[2] / "msg").glob("*.msg"))


def event(step):
    return serialize_message(msg.Event(step=step, kind="alarm", subsystem="osc11"))


def open_bag(folder):
    writer = BagWriter(folder, "name: é")
    writer.add_topic("/events", EVENT)
    return writer


def payloads(folder):
    """What our reader finds, having checked that rosbags finds at least as much as it promises."""
    ours = [data for *_, data in read_raw(folder)]
    with Reader(folder) as reader:
        theirs = [bytes(data) for *_, data in reader.messages()]
        assert reader.message_count <= len(theirs) <= len(ours)
    assert theirs == ours[: len(theirs)]
    return theirs


def test_rosbags_decodes_every_type_from_the_bag_alone(tmp_path):
    writer = BagWriter(tmp_path / "bag", "")
    status = DiagnosticStatus(name="osc1", values=[KeyValue(key="margin", value="0.3")])
    messages = {f"pnp_fdc/msg/{name}": getattr(msg, name)(scenario=7) for name in OWN_TYPES}
    messages["pnp_fdc/msg/Settled"].orders = [msg.Order(subsystem="osc2")]
    messages["diagnostic_msgs/msg/DiagnosticArray"] = DiagnosticArray(status=[status])
    for number, (type_name, message) in enumerate(messages.items()):
        writer.add_topic(f"/topic{number}", type_name)
        writer.write(f"/topic{number}", serialize_message(message), number)
        writer.flush()
    writer.close()

    with AnyReader([tmp_path / "bag"]) as reader:
        found = {c.msgtype: reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages()}
        hashes = {connection.msgtype: connection.digest for connection in reader.connections}
    assert found.keys() == messages.keys()
    assert found.pop("diagnostic_msgs/msg/DiagnosticArray").status[0].values[0].value == "0.3"
    assert found["pnp_fdc/msg/Settled"].orders[0].subsystem == "osc2"
    del found["pnp_fdc/msg/Cause"]  # only ever a part of a Finding
    assert {message.scenario for message in found.values()} == {7}
    for type_name, digest in hashes.items():
        generated = json.loads(Path(sys.prefix, "share", f"{type_name}.json").read_text())
        assert {"type_name": type_name, "hash_string": digest} in generated["type_hashes"]


def test_metadata_has_every_field_of_version_8(tmp_path):
    writer = open_bag(tmp_path / "bag")
    writer.add_topic("/plant/setup", "pnp_fdc/msg/Setup", latched=True)
    writer.write("/events", event(0), 1000)
    writer.write("/events", event(1), 1500)
    writer.close()

    yaml = YAML(typ="safe")
    found = yaml.load(tmp_path / "bag/metadata.yaml")["rosbag2_bagfile_information"]
    topics = found.pop("topics_with_message_count")
    span = {
        "starting_time": {"nanoseconds_since_epoch": 1000},
        "duration": {"nanoseconds": 500},
        "message_count": 2,
    }
    assert found == {
        "version": 8,
        "storage_identifier": "mcap",
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": ["bag_0.mcap"],
        "files": [{"path": "bag_0.mcap", **span}],
        "custom_data": {},
        "ros_distro": os.environ.get("ROS_DISTRO", "kilted"),
        **span,
    }
    assert [topic["message_count"] for topic in topics] == [2, 0]
    never = {"sec": 9223372036, "nsec": 854775807}
    for topic, depth, durability in zip(topics, (10, 1), (2, 1), strict=True):
        about = topic["topic_metadata"]
        assert yaml.load(about.pop("offered_qos_profiles")) == [
            {
                **{"history": 1, "depth": depth, "reliability": 1, "durability": durability},
                **dict.fromkeys(("deadline", "lifespan", "liveliness_lease_duration"), never),
                **{"liveliness": 1, "avoid_ros_namespace_conventions": False},
            }
        ]
        assert about.keys() == {"name", "type", "serialization_format", "type_description_hash"}


def test_the_file_itself_holds_the_metadata_where_rosbag2_looks_for_it(tmp_path):
    """Its MCAP plugin decodes the key `serialized_metadata` of each indexed record `rosbag2`."""
    writer = open_bag(tmp_path / "bag")
    writer.write("/events", event(0), 1000)
    writer.close()

    yaml = YAML(typ="safe")
    with open(tmp_path / "bag/bag_0.mcap", "rb") as file:
        records = [x.metadata for x in make_reader(file).iter_metadata() if x.name == "rosbag2"]
    first, last = (yaml.load(record["serialized_metadata"]) for record in records)
    assert last == yaml.load(tmp_path / "bag/metadata.yaml")["rosbag2_bagfile_information"]
    assert first.keys() == last.keys()
    assert (first["message_count"], last["message_count"]) == (0, 1)


def test_a_closed_bag_is_indexed_and_holds_the_scenario(tmp_path):
    writer = open_bag(tmp_path / "bag")
    for step in range(30):
        writer.write("/events", event(step), step)
        if step % 10 == 9:
            writer.flush()
    writer.close()

    with open(tmp_path / "bag/bag_0.mcap", "rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert len(reader.get_summary().chunk_indexes) == 3
        late = reader.iter_messages(topics=["/events"], starting_at=25)
        assert [message.log_time for *_, message in late] == [25, 26, 27, 28, 29]
        assert {"scenario": "name: é"} in [record.metadata for record in reader.iter_metadata()]
    assert sorted(os.listdir(tmp_path / "bag")) == ["bag_0.mcap", "metadata.yaml"]


def test_an_open_bag_reads_even_after_the_clock_was_set_back(tmp_path):
    writer = open_bag(tmp_path / "bag")
    for step, time_ns in enumerate((50, 60, 10, 70)):
        writer.write("/events", event(step), time_ns)
    writer.flush()
    assert len(payloads(tmp_path / "bag")) == 4
    with open(tmp_path / "bag/bag_0.mcap", "rb") as file:
        messages = [message for *_, message in NonSeekingReader(file).iter_messages()]
    assert [message.log_time for message in messages] == [50, 60, 60, 70]
    writer.close()


def test_the_bag_is_whole_after_every_page_that_reaches_the_disk(tmp_path, monkeypatch):
    folder, random = tmp_path / "bag", Random(1)
    writer, sent, flushed, checks = open_bag(folder), [], 0, 0
    pwrite = os.pwrite

    def write_a_page(descriptor, data, offset):
        nonlocal checks
        # The middle of a long write changes nothing that a reader looks at.
        room = 4096 - offset % 4096 if len(data) < 8192 else len(data) - 4096
        count = pwrite(descriptor, data[:room], offset)
        found = payloads(folder)
        assert len(found) >= flushed
        assert found == sent[: len(found)]
        checks += 1
        return count

    monkeypatch.setattr(os, "pwrite", write_a_page)
    for step in range(12):
        sent.append(random.randbytes(random.choice((40, 3000, 200_000))))
        writer.write("/events", sent[-1], step)
        writer.flush()
        flushed = len(sent)
    writer.close()
    assert checks > 40
    assert payloads(folder) == sent


KILLED = """
import itertools, pathlib, sys
from pnp_fdc.results.bag_writer import BagWriter
writer = BagWriter(pathlib.Path(sys.argv[1]), "")
writer.add_topic("/events", "pnp_fdc/msg/Event")
for step in itertools.count():
    writer.write("/events", step.to_bytes(8), step)
    if step % 20 == 19:
        writer.flush()
        print(step, flush=True)
"""


def test_sigkill_loses_nothing_that_was_flushed(tmp_path):
    command = [sys.executable, "-c", KILLED, tmp_path / "bag"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        lines = [process.stdout.readline() for _ in range(50)]
        process.send_signal(signal.SIGKILL)
        flushed = int([*lines, *process.stdout][-1])
    steps = [int.from_bytes(data) for data in payloads(tmp_path / "bag")]
    assert steps == list(range(len(steps)))
    assert steps[-1] >= flushed


@pytest.mark.parametrize("room", [100_000, 262_144 + 20, 700_000])
def test_a_full_disk_stops_the_recording_and_leaves_it_readable(tmp_path, monkeypatch, room):
    writer, random, sent = open_bag(tmp_path / "bag"), Random(2), []
    pwrite = os.pwrite

    def write_within_room(descriptor, data, offset):
        if offset >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(descriptor, data[: room - offset], offset)

    monkeypatch.setattr(os, "pwrite", write_within_room)
    with pytest.raises(PnpFdcError, match="has stopped: No space left"):
        for step in range(100):
            data = random.randbytes(30_000)
            writer.write("/events", data, step)
            writer.flush()
            sent.append(data)
    with pytest.raises(PnpFdcError, match="No space left"):
        writer.write("/events", b"more", 100)
    writer.close()
    assert payloads(tmp_path / "bag") == sent != []


def test_memory_does_not_grow_with_the_run(tmp_path):
    writer = BagWriter(tmp_path / "bag", "")
    topics = [f"/topic{number}" for number in range(10)]
    for topic in topics:
        writer.add_topic(topic, EVENT)

    def record(flushes):
        for step in range(flushes):
            for topic in topics:
                writer.write(topic, b"\0" * 50, step)
            writer.flush()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = record(20), record(400)
    finally:
        tracemalloc.stop()
    writer.close()
    assert late - early < 20_000


def test_an_existing_bag_is_not_overwritten(tmp_path):
    open_bag(tmp_path / "bag").close()
    with pytest.raises(InputError, match="exists already"):
        open_bag(tmp_path / "bag")
    shutil.rmtree(tmp_path / "bag")
    open_bag(tmp_path / "bag").close()
    assert payloads(tmp_path / "bag") == []
