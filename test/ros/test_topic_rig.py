"""Fields of real message types, over real DDS."""

import time

import pytest
import rclpy.serialization
from geometry_msgs.msg import PoseArray
from rclpy.node import Node
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, JointState, Temperature
from std_msgs.msg import Float64MultiArray, MultiArrayLayout, UInt8

from pnp_fdc.errors import InputError
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.packing import to_raw
from pnp_fdc.rigs.transport import mirrored
from pnp_fdc.ros.message_fields import Field, blank_message
from pnp_fdc.ros.topic_rig import TopicRig
from pnp_fdc.scenario import parse_scenario
from rigs.wires import eventually

SCENARIO = """
format: 1
sample_time: 1
models:
  m:
    states: {x: {limits: [-5, 5]}, v: {limits: [-5, 5]}}
    inputs: {u: {limits: [0, 100]}}
    dynamics: {x: v, v: u}
subsystems: {a: {model: m}}
rig:
  protocol: ros
  delay: 0
  age: 0.05
  read:
    - {variable: a.x, topic: x, X}
    - {variable: a.v, topic: v, V}
  write:
    - {variable: a.u, topic: u, U}
"""
FLOAT = "message: std_msgs/Float64"
TEMPERATURE = "message: sensor_msgs/msg/Temperature, field: temperature"


def rig_of(x=FLOAT, v=FLOAT, u=FLOAT):
    text = SCENARIO.replace("X}", x + "}").replace("V}", v + "}").replace("U}", u + "}")
    return parse_scenario(text).rigs[0]


@pytest.fixture
def node(ros_domain):
    context = rclpy.Context()
    context.init(args=[], domain_id=ros_domain)
    node = Node("test", namespace="lab", context=context)
    yield node
    node.destroy_node()
    context.shutdown()


def deliver(node, transport, topic, message):
    publisher = node.create_publisher(type(message), topic, 1)
    eventually(publisher.get_subscription_count)
    publisher.publish(message)
    publisher.wait_for_all_acked()
    arrivals, before = [], transport.dropped.total()
    eventually(
        lambda: (
            arrivals.extend(transport.receive()) or arrivals or transport.dropped.total() > before
        )
    )
    return arrivals


@pytest.mark.parametrize(
    ("channel", "read"),
    [
        ("message: sensor_msgs/Imu, field: angular_velocity.z", lambda x: x.angular_velocity.z),
        (
            "message: sensor_msgs/Imu, field: 'orientation_covariance[8]'",
            lambda x: x.orientation_covariance[8],
        ),
        (
            "message: geometry_msgs/PoseArray, field: 'poses[1].position.y'",
            lambda x: x.poses[1].position.y,
        ),
        ("message: Float64MultiArray, at: 2", lambda x: x.data[2]),
        ("message: JointState, joint: knee", lambda x: x.effort[x.name.index("knee")]),
        ("message: std_msgs/Int16", lambda x: x.data),
        ("message: sensor_msgs/Joy, field: 'buttons[3]', type: uint8", lambda x: x.buttons[3]),
    ],
)
def test_a_number_lands_in_its_field_and_is_found_there(channel, read):
    (channel,) = rig_of(u=channel).write
    message, field = blank_message([channel]), Field(channel, written=True)
    field.set(message, 42)
    wire = rclpy.serialization.serialize_message(message)
    message = rclpy.serialization.deserialize_message(wire, type(message))
    assert read(message) == field.get(message) == 42


def test_whole_number_outputs_are_rounded_before_they_count_as_sent():
    (channel,) = rig_of(u="message: std_msgs/UInt8, scale: 0.4").write
    assert (to_raw(channel, 50.1), to_raw(channel, 1e4)) == (125, 255)
    assert type(blank_message([channel])) is UInt8


@pytest.mark.parametrize(
    ("channel", "reason"),
    [
        ("message: no_such_msgs/Thing, field: x", "no_such_msgs is not installed"),
        ("message: sensor_msgs/Temprature, field: x", "Did you mean 'Temperature'"),
        ("message: geometry_msgs/Twist, field: linaer.x", "Did you mean 'linear'"),
        ("message: geometry_msgs/Twist, field: linear", "Go on to one of x, y, z"),
        ("message: geometry_msgs/Twist, field: linear.x.y", "End the path"),
        ("message: geometry_msgs/Twist, field: 'linear[0].x'", "is no array"),
        ("message: sensor_msgs/Imu, field: orientation_covariance", "is an array"),
        ("message: sensor_msgs/Imu, field: 'orientation_covariance[9]'", "has 9 entries"),
        ("message: sensor_msgs/Imu, field: header.frame_id", "no number"),
        ("message: sensor_msgs/Imu, field: __class__", "no field '__class__'"),
        ("message: sensor_msgs/Joy, field: 'buttons[0]'", "Add `type: int32`"),
        ("message: std_msgs/Bool", "only true or false"),
    ],
)
def test_a_field_that_cannot_hold_the_number_is_refused_by_name(channel, reason):
    with pytest.raises(InputError, match=reason):
        Field(rig_of(u=channel).write[0], written=True)


@pytest.mark.parametrize(
    ("channels", "reason"),
    [
        ({"x": "message: sensor_msgs/Imu"}, "'field' is missing"),
        ({"x": "message: Temperature, field: temperature"}, "is no message type"),
        ({"x": "message: sensor_msgs/Imu, field: a..b"}, "is no path"),
        ({"x": FLOAT + ", joint: knee"}, "has no 'joint'"),
        ({"u": FLOAT + ", period: 2"}, "only a channel in `read`"),
    ],
)
def test_channels_that_make_no_sense_are_refused_with_their_line(channels, reason):
    with pytest.raises(InputError, match=rf":\d+: rig\.\w+\[0\].*{reason}"):
        rig_of(**channels)


def test_a_topic_has_one_type_and_one_direction():
    text = SCENARIO.replace("X}", FLOAT + "}").replace("U}", FLOAT + "}")
    with pytest.raises(InputError, match="A topic has one type"):
        parse_scenario(text.replace("topic: v, V", f"topic: x, {TEMPERATURE}"))
    with pytest.raises(InputError, match="u is used twice"):
        parse_scenario(text.replace("topic: v, V", f"topic: u, {FLOAT}"))
    shared = parse_scenario(text.replace("topic: v, V", "topic: x")).rigs[0]
    assert [channel.place for channel in shared.read] == ["in data of x"] * 2


def test_header_stamp_gives_the_age_unless_it_is_of_another_clock(node, capsys):
    imu = "message: sensor_msgs/Imu, field: angular_velocity.x"
    transport = TopicRig(node, rig_of(x=TEMPERATURE, v=imu), Clock())
    message, taken = Temperature(temperature=3.0), time.monotonic() - 0.7
    message.header.stamp = rclpy.time.Time(seconds=time.time() - 0.7).to_msg()
    (arrival,) = deliver(node, transport, "/lab/x", message)
    assert (arrival.raw, arrival.places, arrival.dated) == ([3.0], [0], True)
    assert arrival.earliest == arrival.latest == pytest.approx(taken, abs=0.2)

    message, sent = Imu(), time.monotonic()
    message.header.stamp.sec = 12  # since the device's boot
    (arrival,) = deliver(node, transport, "v", message)
    assert (arrival.places, arrival.dated) == ([1], False)
    assert sent <= arrival.latest <= time.monotonic()
    assert "stamps on /lab/v" in capsys.readouterr().err


def test_partial_and_short_messages(node):
    rig = rig_of(x="message: JointState, joint: knee", v="message: Float64MultiArray, at: 1")
    transport = TopicRig(node, rig, Clock())
    joints = JointState(name=["hip", "knee"], position=[1.0, 2.0])
    assert deliver(node, transport, "x", joints)[0].raw == [2.0]
    padded = Float64MultiArray(layout=MultiArrayLayout(data_offset=1), data=[0.0, 1.0, 2.0])
    assert deliver(node, transport, "v", padded)[0].raw == [2.0]
    assert deliver(node, transport, "v", Float64MultiArray(data=[1.0])) == []
    assert transport.dropped == {"short": 1}


def test_a_command_that_nobody_hears_is_a_failure(node):
    poses = "message: geometry_msgs/PoseArray, field: 'poses[0].position.x'"
    transport = TopicRig(node, rig_of(u=poses), Clock())
    assert "a subscriber to /lab/u (geometry_msgs/msg/PoseArray)" in transport.unmatched()
    transport.send(1, [1.0])
    assert (transport.receipts(), transport.failure.reason) == ([], "does not subscribe to /lab/u")
    node.create_subscription(PoseArray, "u", print, 1)
    eventually(lambda: len(transport.unmatched()) == 2)
    transport.send(2, [1.0])
    assert ([x.sequence for x in transport.receipts()], transport.failure) == ([2], None)
    assert transport.close() == ""


def test_a_topic_is_not_published_before_its_inputs_first_command(node):
    transport = TopicRig(node, rig_of(), Clock())
    listener = TopicRig(node, mirrored(rig_of()), Clock())
    eventually(lambda: not transport.unmatched() and not listener.unmatched())
    transport.send(1, [75.0], {0})
    transport.send(2, [74.0])
    assert [arrival.raw for arrival in eventually(listener.receive)] == [[74.0]]


def test_the_angles_of_a_quaternion_are_read_and_written(node):
    angles = {"roll": 0.3, "pitch": -0.7, "yaw": 2.9}
    imu, written = Imu(), Imu()
    q = imu.orientation
    q.x, q.y, q.z, q.w = Rotation.from_euler("xyz", [*angles.values()]).as_quat().tolist()
    for name, angle in angles.items():
        rig = rig_of(x=f"message: sensor_msgs/Imu, field: orientation.{name}")
        Field(rig.read[0], written=True).set(written, angle)
    q = written.orientation
    assert Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler("xyz") == pytest.approx(
        [*angles.values()]
    )
    [arrival] = deliver(node, TopicRig(node, rig, Clock()), "x", imu)
    assert arrival.raw == pytest.approx([2.9])
    with pytest.raises(InputError, match="Go on to one of roll, pitch, yaw"):
        Field(rig_of(x="message: sensor_msgs/Imu, field: orientation").read[0], written=False)
