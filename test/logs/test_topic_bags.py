"""Bags of ordinary topics."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from lab_logs import EPOCH, WHEEL, header, joint_state, message, wheel_log, write_bag
from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_definitions import Decoder
from pnp_fdc.logs.bag_fields import FieldReader
from pnp_fdc.logs.bag_scan import Topic
from pnp_fdc.logs.measurements import log_origin, read_log
from pnp_fdc.scenario import parse_scenario
from pnp_fdc.scenario.description import LogColumn

BARE = WHEEL.read_text().partition("\nlog:")[0] + "\n"
MAPPED = "log: {m.w: {topic: joint_states, field: velocity, joint: wheel}, m.u: {topic: /cmd}}"
START, SAMPLE = EPOCH * 10**9, 50_000_000


def read(path, text=BARE + MAPPED, notes=None):
    return [sample["m"] for sample in read_log(path, parse_scenario(text), notes)]


def commands(count):
    return [("/cmd", START + k * SAMPLE, message("std_msgs/Float64", k / 10)) for k in range(count)]


def bag(tmp_path, messages, *more):
    return write_bag(tmp_path / "bag", sorted(messages, key=lambda x: x[1]), *more)


def told(found):
    return [(m.step, m.state[0], m.command[0], m.offset) for m in found[1:]]


def expected(count):
    return [(k, k, (k - 1) / 10, 0) for k in range(1, count)]


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_the_rigs_channels_say_where_a_bag_has_each_variable(tmp_path, storage):
    path, text = wheel_log(tmp_path, storage, seconds=3), WHEEL.read_text()
    assert read(path, text)[:60] == read(wheel_log(tmp_path, "clean", seconds=3), text)
    assert log_origin(path, parse_scenario(text)).timestamp() == EPOCH


def test_a_bag_without_a_map_is_listed_with_a_section_to_start_from(tmp_path):
    path = wheel_log(tmp_path, "MCAP", seconds=1)
    with pytest.raises(InputError) as refusal:
        read(path, BARE)
    words = str(refusal.value)
    assert "/joint_states (sensor_msgs/msg/JointState): velocity of wheel" in words
    assert "/cmd (std_msgs/msg/Float64): data" in words
    assert read(path, BARE + words[words.index("log:\n") :]) == read(path)


@pytest.mark.parametrize("behind", [0, 1000 * 10**9])
def test_stamps_count_however_late_and_unevenly_they_were_recorded(tmp_path, behind):
    late = [0, 170, 5, 60, 0, 20, 90, 3]  # ms
    states = [
        ("/a/joint_states", at + ms * 10**6, joint_state(at - behind, k, ("other", "wheel")))
        for k, ms in enumerate(late)
        if (at := START + k * SAMPLE)
    ]
    notes = []
    assert told(read(bag(tmp_path, states + commands(8)), notes=notes)) == expected(8)
    assert ("not on the recorder's clock" in str(notes)) == bool(behind)


def test_in_simulated_time_messages_without_stamps_go_by_the_clock_topic(tmp_path):
    messages = []
    for k in range(30):  # the simulator runs at a third of real time
        now, recorded = 10**9 + k * SAMPLE, START + 3 * k * SAMPLE
        messages += [
            ("/clock", recorded, message("rosgraph_msgs/Clock", header(now).stamp)),
            ("/joint_states", recorded + 1000, joint_state(now, k)),
            ("/cmd", recorded + 2000, message("std_msgs/Float64", k / 10)),
        ]
    found = read(bag(tmp_path, messages))
    assert told(found) == [(20 + step, *rest) for step, *rest in expected(30)]


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_type_that_is_not_installed_is_read_by_the_bags_definition(tmp_path, storage):
    store, kind = get_typestore(Stores.ROS2_JAZZY), "lab_msgs/msg/Drive"
    store.register(get_types_from_msg("uint8 OK=1\nstd_msgs/Header header\nint16[2] rpm", kind))
    rpm = [np.array([7, 2 * k], "int16") for k in range(6)]
    drives = [
        ("/drive", START + k * SAMPLE, store.types[kind](header(0), rpm[k])) for k in range(6)
    ]
    path = bag(tmp_path, drives + commands(6), storage, store)
    text = BARE + "log: {m.w: {topic: /drive, field: 'rpm[1]', scale: 0.5}, m.u: {topic: /cmd}}"
    assert told(read(path, text)) == expected(6)
    if storage == "SQLITE3":  # as Humble writes it
        with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
            database.execute("DROP TABLE message_definitions")
        with pytest.raises(InputError, match=f"/drive: the bag has no usable definition of {kind}"):
            read(path, text)


def test_a_definition_in_idl_is_read(tmp_path):
    text = "=" * 80 + "\nIDL: lab/msg/A\nmodule lab { module msg { struct A { double x; }; }; };"
    decode = Decoder(Topic("/a", "lab/msg/A", "ros2idl", text), tmp_path)
    assert decode(b"\0\1\0\0" + np.float64(2.5).tobytes()).x == 2.5


def test_a_quaternion_gives_its_angles():
    angles = {"roll": 0.3, "pitch": -0.7, "yaw": 2.9}
    turn = message(
        "geometry_msgs/Quaternion", *Rotation.from_euler("xyz", [*angles.values()]).as_quat()
    )
    pose = message("geometry_msgs/Pose", message("geometry_msgs/Point", 0.0, 0.0, 0.0), turn)
    found = {x: FieldReader(LogColumn(field=f"orientation.{x}"))(pose) for x in angles}
    assert found == pytest.approx(angles)


def test_a_command_that_stops_coming_is_unknown(tmp_path):
    states = [
        ("/joint_states", at, joint_state(at, 0.0))
        for at in range(START, START + 20 * SAMPLE, SAMPLE)
    ]
    early = [(topic, at - 1000, command) for topic, at, command in commands(15)]
    found = read(bag(tmp_path, states + early))
    assert [m.step for m in found if not m.steady] == [0, 18, 19]
    assert not any(math.isnan(m.state[0]) for m in found)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("velocity", "velocty", r"m\.w, in velocty of /joint_states.*Did you mean 'velocity'"),
        (", joint: wheel", "", "it is an array"),
        ("joint: wheel", "joint: weel", r"(?s)no message has a value for m\.w.*of wheel"),
        ("/cmd", "/command", r"(?s)no topic for m\.u \(on /command\).*/cmd "),
    ],
)
def test_a_place_that_the_bag_lacks_is_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        read(wheel_log(tmp_path, "MCAP", seconds=1), BARE + MAPPED.replace(old, new))
