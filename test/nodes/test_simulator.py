"""The network beside another simulator, on that one's clock and topics."""

import math
import time
from contextlib import closing
from functools import partial

import pytest
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from std_msgs.msg import Float64MultiArray

from nodes.asking import spin_until
from nodes.runs import COMMAND, example, status, succeed
from nodes.workshop import SCENARIO, Workshop


@pytest.fixture
def workshop(ros_domain):
    with closing(Workshop(ros_domain)) as simulator:
        yield simulator


def test_control_follows_the_clock_through_speeds_a_pause_and_a_reset(lab, workshop):
    job = lab.run(SCENARIO, "--use-sim-time")
    job.advance(20)
    workshop.speed = 0.5
    job.advance(4)
    workshop.speed = 0
    succeed("set", "oven", "target=65")
    paused = job.results.steps
    time.sleep(2.5)  # longer than any timeout
    assert job.results.steps <= paused + 1
    assert {row["state"] for row in status().values()} == {"plugged"}
    workshop.speed = 5
    job.until(lambda: abs(workshop.state["T"] - 65) < 0.3)
    assert max(abs(workshop.state[name]) for name in ("speed", "shoulder", "elbow")) < 0.05

    workshop.reset = True
    job.until(lambda: workshop.time < 100)
    job.advance(25)
    assert job.results.summary["events"] == []

    workshop.heater = 0.5
    job.until(lambda: job.results.events("unplug"))
    results = job.interrupt()
    assert results.who("alarm") == ["oven"]
    trace = results.trace()
    read = [not math.isnan(value) for value in trace["oven.T.measured"]]
    assert sum(read) / len(read) == pytest.approx(1 / 2.4, abs=0.05)
    assert set(trace["oven.target"]) == {60, 65}
    assert results.summary["rate"]["held"] == pytest.approx(2, rel=0.1), "in simulated time"
    assert workshop.inputs == {"power": 0, "demand": 0, "lift": 0, "bend": 0}


def test_rig_that_is_switched_off_cools_and_is_switched_on_returns_to_service(lab, workshop):
    job = lab.run(SCENARIO + "auto_recover: true\n", "--ros-args", "-p", "use_sim_time:=true")
    job.advance(5)
    before = job.processes()
    workshop.powered = False
    job.until(lambda: len(job.results.unplugged) == 3 and workshop.state["T"] < 30)
    oven = status()["oven"]
    assert (oven["state"], oven["control"]) == ("lost", None)
    assert "is silent" in oven["problem"]
    workshop.powered = True
    job.until(lambda: not job.results.unplugged and abs(workshop.state["T"] - 60) < 0.5)
    rows = status()
    assert rows["belt"]["control"] == rows["arm"]["control"] == "certified"
    assert (rows["oven"]["state"], rows["oven"]["problem"]) == ("plugged", None)

    succeed("unplug", "oven")
    job.until(lambda: workshop.state["T"] < 35)
    assert job.results.who("recover") == ["oven"], "what an operator takes out waits for one"
    assert "being brought back" in succeed("plug", "oven")
    job.until(lambda: not job.results.unplugged)
    assert before.items() <= job.processes().items()
    results = job.interrupt()
    assert results.who("recover") == ["oven"] * 2
    assert results.summary["limit_violations"] == 0, "it must not be plugged in while it is cold"
    assert not results.alarms


def test_ros2_control_example_against_the_emulator_in_a_namespace(lab, node):
    heard = []
    topic = "/cell/forward_effort_controller/commands"
    in_cell = ("--namespace", "cell", "--ros-args", "-r", "/clock:=/cell/clock")
    lab.start(*COMMAND, "emulate", "ros2_control", "--publish-clock", *in_cell)
    job = lab.run(example("ros2_control"), "--use-sim-time", *in_cell)
    job.advance(1)
    node.create_subscription(Float64MultiArray, topic, heard.append, qos_profile_sensor_data)
    assert spin_until(node, lambda: heard)
    assert not node.count_publishers("/clock") + node.count_subscribers("/clock")
    ends = partial(node.get_subscriptions_info_by_topic, topic)
    (emulator,) = job.until(lambda: [x for x in ends() if x.node_name == "rig_emulator"])
    assert emulator.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT, "as the real one is"
    assert len(heard[0].data) == 2, "the controller refuses any other length"
    job.until(lambda: job.results.events("unplug"))
    results = job.interrupt()
    assert results.who("alarm") == results.who("unplug") == ["right"]
    assert results.trace()["left.position.measured"][55] == pytest.approx(0.1, abs=0.01)
