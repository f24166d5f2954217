"""What a subsystem makes of a `JointTrajectory`."""

import math

import pytest
from builtin_interfaces.msg import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from plants import document, scenario_of
from pnp_fdc.errors import InputError
from pnp_fdc.ros.joint_trajectory import trajectory_action
from pnp_fdc.scenario.curves import Waypoints

DATA = document("cases/tracing")
DATA["models"]["axis"]["references"]["s"] = {"limits": [0, 5]}
AXIS = scenario_of(DATA).subsystems["c"]


def point(seconds, *positions, **more):
    return JointTrajectoryPoint(positions=positions, time_from_start=Duration(sec=seconds), **more)


def curves(joints, points, stamp=0):
    message = JointTrajectory(joint_names=joints, points=points)
    message.header.stamp.sec = stamp
    return trajectory_action(message, AXIS, 100.0).curves


def test_joints_go_by_name_and_times_by_the_stamp():
    points = [point(1, 3.0, 0.5, velocities=[0.1, 0.2]), point(4, 4.0, 0.0, velocities=[0.0, 0.0])]
    assert curves(["s", "c.r"], points, stamp=98) == {
        "s": Waypoints((-1.0, 2.0), ((3.0, 0.1), (4.0, 0.0))),
        "r": Waypoints((-1.0, 2.0), ((0.5, 0.2), (0.0, 0.0))),
    }
    assert curves(["r"], [point(2, 0.5)]) == {"r": Waypoints((2.0,), ((0.5,),))}
    assert curves([], []) == dict.fromkeys("rs", Waypoints((), ()))


@pytest.mark.parametrize(
    ("joints", "points", "stamp", "said"),
    [
        (["R"], [point(1, 0.0)], 0, "Did you mean 'r'"),
        (["r", "r"], [point(1, 0.0, 0.0)], 0, "twice"),
        ([], [point(1, 0.0)], 0, "no joint_names"),
        (["r", "s"], [point(1, 0.0)], 0, "1 positions, where 2 are expected"),
        (["r"], [point(1, 0.0, velocities=[0.0]), point(2, 0.0)], 0, "has 0 velocities"),
        (["r"], [point(1, 0.0), point(1, 0.1)], 0, "rise from point to point"),
        (["r"], [point(1, 1.5)], 0, "outside the limits of 'r'"),
        (["r"], [point(1, math.nan)], 0, "no finite number"),
        (["r"], [point(1, 0.0)], 90, "ended 9 s ago"),
    ],
)
def test_refusals(joints, points, stamp, said):
    with pytest.raises(InputError, match=said):
        curves(joints, points, stamp)
