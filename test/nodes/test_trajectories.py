"""A running network follows an expression and a `JointTrajectory`, and so does its replay."""

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from nodes.runs import ROOT, Lab, refusal, succeed
from pnp_fdc.logs.bag_reader import read_raw
from pnp_fdc.logs.bag_types import decode

AXIS = (ROOT / "test/data/cases/tracing.yaml").read_text().partition("events:")[0]


def trajectory(joint: str, position: float) -> JointTrajectory:
    end = JointTrajectoryPoint(positions=[position], velocities=[0.0])
    end.time_from_start = Duration(sec=2)
    return JointTrajectory(joint_names=[joint], points=[end])


def test_an_expression_and_a_trajectory_are_followed_recorded_and_replayed(
    lab: Lab, node: Node
) -> None:
    job = lab.run(AXIS.replace("duration: 30", ""))
    publisher = node.create_publisher(JointTrajectory, "/c/joint_trajectory", 10)
    job.advance(1)
    assert "c.r: unknown name 'time'" in refusal(2, "set", "c", "r=sin(time)")
    assert "c.r follows" in succeed("set", "c", "r=0.2*(1 - cos(t - t0))")
    job.until(lambda: job.results.events("set") and publisher.get_subscription_count())
    job.advance(15)
    publisher.publish(trajectory("x", 0.0))
    publisher.publish(trajectory("r", -0.25))
    job.until(lambda: len(job.results.events("set")) == 2)
    job.advance(45)
    live = job.interrupt()

    (first, second), trace = live.events("set"), live.trace()
    assert first["reason"] == "0.2*(1 - cos(t - t0))"
    assert "'x' is no reference" in live.events("notice")[0]["reason"]
    time, r, x = (np.array(trace[column]) for column in ("time", "c.r", "c.x"))
    wave = slice(first["step"], second["step"] + 1)
    assert r[wave] == pytest.approx(0.2 * (1 - np.cos(time[wave] - first["time"])), abs=1e-9)
    assert r[second["step"] + 40 :] == pytest.approx(-0.25)
    assert np.abs(x - r).max() < 0.02
    assert not live.alarms

    shown = [
        decode(kind, data)
        for topic, kind, _, data in read_raw(live.folder / "bag")
        if topic == "/c/measurement"
    ]
    [ahead] = [message.ahead for message in shown if message.step == second["step"]]
    assert ahead[:40] == pytest.approx(r[second["step"] + 1 :][:40])
    replayed = lab.offline("replay", live.folder, "--rate", 1000)
    assert (replayed.events("set"), replayed.alarms) == ([first, second], [])
    assert replayed.trace()["c.r"] == trace["c.r"]
