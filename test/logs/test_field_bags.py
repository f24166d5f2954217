"""Bags as robots, simulators and converters leave them."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
import zstandard
from mcap.writer import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from lab_logs import EPOCH, STORE, WHEEL, header, joint_state, message, write_bag
from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_definitions import Decoder
from pnp_fdc.logs.bag_scan import Topic
from pnp_fdc.logs.bag_types import definition
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.scenario import parse_scenario

BARE = WHEEL.read_text().partition("\nlog:")[0] + "\n"
SPEED, COMMAND = "topic: /joint_states, field: velocity, joint: wheel", "topic: /cmd"
START, SAMPLE = EPOCH * 10**9, 50_000_000


def read(path, speed=SPEED, command=COMMAND):
    notes, text = [], BARE + f"log: {{m.w: {{{speed}}}, m.u: {{{command}}}}}"
    return [x["m"] for x in read_log(path, parse_scenario(text), notes)], " ".join(notes)


def bag(tmp_path, messages):
    return write_bag(tmp_path / "bag", sorted(messages, key=lambda x: x[1]))


def number(value):
    return message("std_msgs/Float64", value)


def vector(x=0.0, z=0.0):
    return message("geometry_msgs/Vector3", x, 0.0, z)


def twist(forward, turn):
    return message("geometry_msgs/Twist", vector(x=forward), vector(z=turn))


def states(count):
    return [("/joint_states", (t := START + k * SAMPLE), joint_state(t, k)) for k in range(count)]


def commands(steps, late=0):
    return [("/cmd", START + k * SAMPLE + late, number(k / 100)) for k in steps]


def assert_in_step(found, count, within=1e-9):
    """Reading k follows command k - 1, in the sample after reading k - 1."""
    assert [(m.step - found[0].step, m.state[0]) for m in found[:count]] == [
        (k, k) for k in range(count)
    ]
    acted = [100 * m.command[0] for m in found[1:count]]
    assert acted == pytest.approx(range(count - 1), abs=within)


def write_mcap(path, messages, serialization="cdr"):
    """In the given order, with types named as `std_msgs/Float64`."""
    with open(path, "wb") as file:
        writer, channels = Writer(file), {}
        writer.start()
        for topic, time, sent in messages:
            kind = sent.__msgtype__
            if topic not in channels:
                text = definition(kind).encode()
                schema = writer.register_schema(kind.replace("/msg", ""), "ros2msg", text)
                channels[topic] = writer.register_channel(topic, serialization, schema)
            writer.add_message(channels[topic], time, bytes(STORE.serialize_cdr(sent, kind)), time)
        writer.finish()
    return path


@pytest.mark.parametrize("slowness", [0.5, 1.01, 3])
def test_without_a_clock_topic_the_stamps_of_a_simulator_time_the_commands(tmp_path, slowness):
    messages = []
    for k in range(120):
        recorded, late = START + round(slowness * k * SAMPLE), 4_000_000 * (k % 3 == 1)
        messages += [
            ("/joint_states", recorded + late, joint_state(7 * 10**9 + k * SAMPLE, k)),
            ("/cmd", recorded - 100_000, number(k / 100)),
        ]
    found, notes = read(bag(tmp_path, messages))
    assert_in_step(found, 120, within=0.02)
    assert "The clock of /joint_states runs at" in notes


def test_the_clock_topic_times_a_bag_without_stamps(tmp_path):
    messages = []
    for k in range(60):
        at, clock = START + 2 * k * SAMPLE, header(10**9 + k * SAMPLE).stamp
        messages += [("/speed", at, number(k)), ("/cmd", at, number(k / 100))]
        messages += [("/clock", at, message("rosgraph_msgs/Clock", clock))] * (k % 2 == 0)
    assert_in_step(read(bag(tmp_path, messages), "topic: /speed")[0], 60)


def test_a_command_with_the_walls_stamps_does_not_hide_simulated_time(tmp_path):
    messages = []
    for k in range(40):
        at, now = START + 3 * k * SAMPLE, 10**9 + k * SAMPLE
        sent = message("geometry_msgs/TwistStamped", header(at), twist(k / 100, 0.0))
        messages += [
            ("/clock", at, message("rosgraph_msgs/Clock", header(now).stamp)),
            ("/joint_states", at + 1000, joint_state(now, k)),
            ("/cmd", at + 2000, sent),
        ]
    found, _ = read(bag(tmp_path, messages), command="topic: /cmd, field: twist.linear.x")
    assert_in_step(found, 40)


def test_stamps_that_stand_still_are_ignored(tmp_path):
    frozen = [(topic, at, joint_state(START, k)) for k, (topic, at, _) in enumerate(states(40))]
    assert_in_step(read(bag(tmp_path, frozen + commands(range(40))))[0], 40)


def test_stamps_from_a_clock_that_is_a_little_ahead_are_pointed_out(tmp_path):
    early = [(topic, at - 8 * SAMPLE, sent) for topic, at, sent in states(20)]
    assert "are 0.4 s ahead of" in read(bag(tmp_path, early + commands(range(20))))[1]


def test_a_file_that_gives_one_topic_after_the_other_is_merged(tmp_path):
    found, _ = read(write_mcap(tmp_path / "a.mcap", states(80) + commands(range(80))))
    assert_in_step(found, 80)


def test_messages_after_a_clock_goes_back_are_counted(tmp_path):
    first = sorted(states(80) + commands(range(80)), key=lambda x: x[1])
    found, notes = read(write_mcap(tmp_path / "a.mcap", first + first[:30]))
    assert_in_step(found, 80)
    assert "so 30 messages are left out" in notes


def test_a_few_commands_between_the_readings_displace_none(tmp_path):
    found, notes = read(bag(tmp_path, states(100) + commands(range(10, 100, 20), SAMPLE // 2)))
    assert [m.state[0] for m in found] == list(range(100))
    assert "m.u is first logged after 0.525 s" in notes


def test_commands_in_bursts_are_pointed_out(tmp_path):
    path = bag(tmp_path, states(100) + commands([k for k in range(100) if k % 50 < 35], 1000))
    assert "m.u stops coming for 1.25 s" in read(path)[1]
    assert "stops coming" not in read(path, command="topic: /cmd, on_change: true")[1]


def test_a_transform_is_chosen_by_its_frame_and_never_by_a_place_that_varies(tmp_path):
    def told(frame, at, x):
        level = message("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
        move = message("geometry_msgs/Transform", vector(x), level)
        one = message("geometry_msgs/TransformStamped", header(at), frame, move)
        return "/tf", at + 1000 * (len(frame) + int(x)), message("tf2_msgs/TFMessage", [one])

    frames = [told("base", START + k * SAMPLE, k) for k in range(9)]
    frames += [told("odom", START + k * SAMPLE, 99) for k in range(9)]
    path = bag(tmp_path, frames + commands(range(9)))
    assert_in_step(read(path, "topic: /tf, field: transform.translation.x, joint: base")[0], 9)
    with pytest.raises(InputError, match=r"now base, and now odom\. Choose with `joint`"):
        read(path, "topic: /tf, field: 'transforms[0].transform.translation.x'")


def test_the_suggested_section_takes_the_fields_that_a_base_is_driven_by(tmp_path):
    moves = [(x, START + k * SAMPLE, twist(k, -k)) for k in range(5) for x in ("/cmd_vel", "/vel")]
    path = bag(tmp_path, [("/battery", START, number(12.0)), *moves])
    with pytest.raises(InputError) as refusal:
        read_log(path, parse_scenario(BARE))
    words = str(refusal.value)
    assert "m.w: {topic: /vel, field: angular.z}\n" in words
    assert "m.u: {topic: /cmd_vel, field: linear.x}  # only the next" in words
    assert "linear.x, angular.z, linear.y" in words
    assert "5 messages, 0.05 s apart" in words


@pytest.mark.parametrize("place", ["bag", "", "install/share"])
def test_a_type_that_the_bag_does_not_define_is_read_from_its_file(tmp_path, monkeypatch, place):
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    (tmp_path / "bag").mkdir()
    decoders = [Decoder(Topic("/a", "lab/msg/Drive"), tmp_path / "bag") for _ in range(2)]
    texts, store = {"Drive": "Wheel[] wheels", "Wheel": "float64 w"}, get_typestore(Stores.EMPTY)
    (folder := tmp_path / place / "lab" / "msg").mkdir(parents=True)
    for name, text in texts.items():
        store.register(get_types_from_msg(text, f"lab/msg/{name}"))
        (folder / f"{name}.msg").write_text(text)
    sent = store.types["lab/msg/Drive"]([store.types["lab/msg/Wheel"](2.5)])
    data = bytes(store.serialize_cdr(sent, "lab/msg/Drive"))
    assert decoders[0](data).wheels[0].w == 2.5
    (folder / "Wheel.msg").write_text("float32 w")
    with pytest.raises(ValueError, match=r"do not fit .*Drive\.msg"):
        decoders[1](data)


def test_a_standard_type_of_an_older_distribution_is_read(tmp_path):
    store, kind = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/Range"
    data = store.serialize_cdr(store.types[kind](header(0), 0, 0.5, 0.0, 4.0, 1.25), kind)
    assert Decoder(Topic("/sonar", kind), tmp_path)(bytes(data)).range == 1.25


def test_a_byte_has_no_sign(tmp_path):
    assert Decoder(Topic("/pwm", "std_msgs/msg/Byte"), tmp_path)(b"\0\1\0\0\xc8").data == 200


def test_a_bag_is_called_incomplete_only_if_it_is(tmp_path):
    path = bag(tmp_path, states(300) + commands(range(300)))
    file, metadata = path / "bag.db3", path / "metadata.yaml"
    (path / "bag.db3-wal").touch()
    assert read(path)[1].startswith("Times are counted")
    with closing(sqlite3.connect(f"file:{file}?immutable=1", uri=True)) as database:
        (page,) = database.execute("PRAGMA page_size").fetchone()
    (tmp_path / "cut.db3.zstd").write_bytes(zstandard.compress(file.read_bytes()[: -2 * page]))
    assert "cut.db3.zstd was never closed, or is cut short" in read(tmp_path / "cut.db3.zstd")[1]
    metadata.write_text("relative_file_paths:\n  - bag/bag.db3\n  - bag/bag_1.db3\n")
    assert "lists bag_1.db3, which is missing" in read(path)[1]


def test_what_is_no_bag_of_ros_2_is_called_what_it_is(tmp_path):
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V2.0\n" + np.zeros(9).tobytes())
    bag(tmp_path, states(2))
    (tmp_path / "bag").rename(tmp_path / "monday.mcap")
    with pytest.raises(InputError, match=r"a folder of bags\. Give one, as .*monday\.mcap\."):
        read(tmp_path)
    for path, complaint in (
        (tmp_path / "old.bag", "a bag of ROS 1. Convert it with `rosbags-convert"),
        (write_mcap(tmp_path / "a.mcap", states(2) + commands([0]), "json"), "are in json"),
        (write_mcap(tmp_path / "b.mcap", []), "nor any topic"),
    ):
        with pytest.raises(InputError, match=complaint):
            read(path)
