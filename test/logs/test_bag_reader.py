import sqlite3
from random import Random

import pytest
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from pnp_fdc import msg
from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_reader import read_raw, scenario_in
from pnp_fdc.logs.bag_types import SETUP, typestore
from pnp_fdc.results.bag_writer import BagWriter
from pnp_fdc.scenario import load_scenario

EVENT = "pnp_fdc/msg/Event"
RING = load_scenario("vdp_ring").text
ADDITION = "subsystems:\n  extra: {model: oscillator}\nlinks:\n  - {between: [extra, osc1]}\n"
MESSAGES = [("/events", EVENT, 1000 + n, b"\0\1\0\0" + Random(n).randbytes(96)) for n in range(600)]


def write_ours(folder, messages):
    writer = BagWriter(folder, RING)
    for number, (topic, type_name, time_ns, data) in enumerate(messages):
        writer.add_topic(topic, type_name)
        writer.write(topic, data, time_ns)
        if number % 50 == 0:
            writer.flush()
    writer.close()
    return folder


def write_rosbag2(folder, messages, storage, compression=None):
    writer = Writer(folder, version=8, storage_plugin=storage)
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        topics = dict.fromkeys(message[:2] for message in messages)
        connections = {t: writer.add_connection(t, n, typestore=typestore()) for t, n in topics}
        for topic, _, time_ns, data in messages:
            writer.write(connections[topic], time_ns, data)
    return folder


def write_bare_mcap(path, messages, compression=CompressionType.NONE):
    with open(path, "wb") as file:
        writer = McapWriter(file, chunk_size=10_000, compression=compression)
        writer.start("ros2")
        channel = writer.register_channel("/events", "cdr", writer.register_schema(EVENT, "", b""))
        for *_, time_ns, data in messages:
            writer.add_message(channel, time_ns, data, time_ns)
        writer.finish()
    return path


def test_our_bag_is_found_from_its_results_folder_and_from_its_files(tmp_path):
    bag = write_ours(tmp_path / "bag", MESSAGES)
    for path in (bag, tmp_path, bag / "bag_0.mcap", bag / "metadata.yaml"):
        assert list(read_raw(path)) == MESSAGES


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
@pytest.mark.parametrize("compression", [None, CompressionMode.FILE, CompressionMode.MESSAGE])
def test_rosbag2_folders_are_read(tmp_path, storage, compression):
    assert list(read_raw(write_rosbag2(tmp_path / "b", MESSAGES, storage, compression))) == MESSAGES


def test_split_files_without_definitions_or_metadata_are_read_in_order(tmp_path):
    for number in range(12):
        write_bare_mcap(tmp_path / f"run_{number}.mcap", MESSAGES[number * 50 : number * 50 + 50])
    assert list(read_raw(tmp_path)) == MESSAGES


def test_an_old_database_without_definitions_is_read(tmp_path):
    (file,) = write_rosbag2(tmp_path / "b", MESSAGES, StoragePlugin.SQLITE3).glob("*.db3")
    database = sqlite3.connect(file)
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    assert list(read_raw(file)) == MESSAGES


@pytest.mark.parametrize("kind", ["ours", "sqlite3", *CompressionType])
def test_a_truncated_bag_is_read_as_far_as_it_goes(tmp_path, kind):
    if kind == "ours":
        file = write_ours(tmp_path / "b", MESSAGES) / "bag_0.mcap"
    elif kind == "sqlite3":
        (file,) = write_rosbag2(tmp_path / "b", MESSAGES, StoragePlugin.SQLITE3).glob("*.db3")
    else:
        file = write_bare_mcap(tmp_path / "b.mcap", MESSAGES, kind)
    whole, counts = file.read_bytes(), []
    smallest = len(whole) // 2 if kind == "sqlite3" else 0
    for size in range(smallest, len(whole), 997):
        file.write_bytes(whole[:size])
        found = list(read_raw(file))
        assert found == MESSAGES[: len(found)]
        counts.append(len(found))
    assert counts == sorted(counts)
    assert counts[len(counts) // 2] > 150


def test_damage_in_the_middle_is_an_error(tmp_path):
    file = write_ours(tmp_path / "b", MESSAGES) / "bag_0.mcap"
    data = bytearray(file.read_bytes())
    data[data.index(MESSAGES[300][3][20:60])] ^= 1
    file.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        list(read_raw(file))


def test_the_scenario_comes_from_the_setup_with_its_additions(tmp_path):
    setups = [msg.Setup(text=RING), msg.Setup(text=RING, additions=[ADDITION])]
    messages = [("/plant/setup", SETUP, 1, serialize_message(setup)) for setup in setups]
    scenario = scenario_in(write_rosbag2(tmp_path / "b", messages, StoragePlugin.SQLITE3))
    assert list(scenario.subsystems)[-2:] == ["osc20", "extra"]


def test_without_a_setup_the_scenario_is_the_stored_one(tmp_path):
    assert scenario_in(write_ours(tmp_path / "ours", MESSAGES[:1])).text == RING
    with pytest.raises(InputError, match="holds no scenario"):
        scenario_in(write_bare_mcap(tmp_path / "b.mcap", MESSAGES[:1]))


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("absent", "no such file"), (".", "not a bag"), ("a.mcap", "not an MCAP"), ("a.db3", "not a")],
)
def test_what_is_no_bag_is_named(tmp_path, name, complaint):
    if name.startswith("a."):
        (tmp_path / name).write_text("time,osc1.position\n" * 100)
    with pytest.raises(InputError, match=complaint):
        list(read_raw(tmp_path / name))
