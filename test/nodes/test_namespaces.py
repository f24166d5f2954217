"""Two networks in one ROS domain."""

import pytest
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64

from nodes.asking import call, spin_until
from nodes.runs import TANKS, refusal, states, succeed
from pnp_fdc.logs.bag_reader import read_raw


def test_each_is_operated_without_touching_the_other(lab, node):
    left = lab.run(TANKS, "--namespace", "left")
    remaps = ("--ros-args", "-r", "__ns:=/lab", "-p", "tank1.target:=1.25", "-p", "gain:=3")
    right = lab.run(TANKS, "--namespace", "right", "--layout", "direct", *remaps)
    for job in (left, right):
        job.advance(3)
    assert "the parameter 'gain' has no effect" in right.said
    assert "no effect" not in left.said
    assert "/lab/right, /left" in refusal(1, "status", "--timeout", 3)
    assert "another network runs" in refusal(1, "run", "vdp_ring", "--namespace=/left", "--out=x")
    names = [name for name, _ in node.get_topic_names_and_types()]
    outside = {name for name in names if not name.startswith(("/left/", "/lab/right/"))}
    assert outside == {"/rosout", "/parameter_events"}
    for name in ("plant", "supervisor", "recorder", "tank1/controller", "tank2/diagnoser"):
        assert (
            "use_sim_time"
            in call(node, ListParameters, f"/left/{name}/list_parameters").result.names
        )

    def targets(namespace):
        labels = ["tank1.target", "tank2.target"]
        reply = call(node, GetParameters, f"{namespace}/plant/get_parameters", names=labels)
        return [value.double_value for value in reply.values]

    def set_on_left(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return call(
            node, SetParameters, "/left/plant/set_parameters", parameters=parameters
        ).results[0]

    on_left = ("--namespace", "/left")
    assert "Did you mean 'target'" in refusal(2, "set", "tank1", "taget=1", *on_left)
    assert "from 0.5 to 1.5" in refusal(2, "set", "tank1", "target=9", *on_left)
    succeed("set", "tank1", "target=1.1", *on_left)
    left.advance(3)
    assert set_on_left("tank1.target", "9e-1").successful
    assert not any(set_on_left("tank1.target", x).successful for x in ("nan", True, [1.0]))
    assert not set_on_left("use_sim_time", True).successful
    left.advance(3)
    topic = node.create_publisher(Float64, "/left/tank1/reference/target", 10)
    assert spin_until(node, topic.get_subscription_count)
    for value in (0.8, float("nan"), 7.0):
        topic.publish(Float64(data=value))
    left.until(lambda: targets("/left") == [0.8, 0.75])
    assert targets("/lab/right") == [1.25, 0.75]

    succeed("inject", "tank2", "fault: {stuck: {pump: 1}}", *on_left)
    succeed("unplug", "tank1", "--namespace", "lab/right")
    assert states(*on_left) == {"tank1": "plugged", "tank2": "faulty"}
    succeed("acknowledge", "tank2", *on_left)
    assert states(*on_left)["tank2"] == "unplugged"
    live = left.interrupt()
    right.advance(2)
    other = right.interrupt()
    assert (live.who("unplug"), other.who("unplug")) == (["tank2"], ["tank1"])
    assert not other.alarms
    assert list(dict.fromkeys(live.trace()["tank1.target"])) == [1, 1.1, 0.9, 0.8]
    assert live.trace()["tank1.level"][-1] == pytest.approx(0.8, abs=0.05)
    assert set(other.trace()["tank1.target"]) == {1.25}

    assert all(raw[0].startswith("/left/") for raw in read_raw(live.folder))
    replayed = lab.offline("replay", live.folder, "--rate", 1000, "--namespace", "again")
    assert replayed.alarms == live.alarms != []
    assert replayed.trace()["tank1.target"] == live.trace()["tank1.target"]
