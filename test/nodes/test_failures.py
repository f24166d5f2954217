"""Nodes that die, and replies that are lost."""

import os
import signal
from typing import Any

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.lifecycle import LifecycleNode
from rclpy.node import Node

from nodes.asking import call, lifecycle, spin_until
from nodes.runs import Lab, Results, ring, states, succeed
from pnp_fdc.logs.bag_reader import decode_from, read_raw
from pnp_fdc.ros.lifecycle import Managed


def steps_on(results: Results, topic: str) -> set[int]:
    messages = (raw for raw in read_raw(results.folder) if raw[0] == topic)
    return {decode_from(results.folder, raw).step for raw in messages}


def test_killed_nodes_are_lost_never_accused_and_rejoin(lab: Lab) -> None:
    job = lab.run(ring(3), "--layout", "node")
    victims = (("osc1", "controller", "command"), ("osc2", "diagnoser", "verdict"))
    for name, role, _ in victims:
        job.advance(3)
        os.kill(job.pid(name, role), signal.SIGKILL)
        job.until(lambda name=name: job.results.events("plug", name))
    before_the_end = job.advance(8)
    results = job.interrupt()
    assert results.who("lost") == ["osc1", "osc2"]
    assert not results.alarms
    assert not results.unplugged
    assert results.summary["limit_violations"] == 0
    for name, role, topic in victims:
        (lost,), (unplug,) = results.events("lost", name), results.events("unplug", name)
        assert (lost["reason"], unplug["reason"]) == (f"its {role} is silent", "lost")
        spoken = steps_on(results, f"/{name}/{topic}")
        silent_from = max(step for step in spoken if step < lost["step"]) + 1
        assert unplug["step"] - silent_from <= 5
        assert before_the_end - 1 in spoken


def test_control_goes_on_without_the_supervisor_which_recovers(lab: Lab, node: Node) -> None:
    """It must find osc4 unplugged, unlike at the start."""
    events = "events: [{at: 0, subsystem: osc4, unplug: true}]"
    job = lab.run(ring(4, more=events))
    job.until(lambda: job.results.events("retune"))
    os.kill(job.popen.pid, signal.SIGSTOP)  # holds back the restart
    os.kill(job.pid("supervisor"), signal.SIGKILL)
    gone = job.advance(1)
    succeed("inject", "osc2", "fault: {bias: {position: 1}}")
    job.until(lambda: job.results.events("fault"))
    back = job.advance(5)
    assert not job.results.alarms
    os.kill(job.popen.pid, signal.SIGCONT)
    job.until(lambda: job.results.events("unplug", "osc2"))
    assert states() == {"osc1": "plugged", "osc2": "faulty", "osc3": "plugged", "osc4": "unplugged"}
    job.until(lambda: lifecycle(node, "osc2") | lifecycle(node, "osc4") == {"inactive"})
    results = job.interrupt()
    assert results.who("alarm") == ["osc2"]
    assert gone <= results.alarms[0][0] < back
    assert not results.events("lost")
    for name in ("osc1", "osc3"):
        assert set(range(gone, results.steps - 1)) <= steps_on(results, f"/{name}/command")


def test_lost_lifecycle_replies_are_survived(node: Node) -> None:
    """The first transition is made, but its reply is never sent."""
    member = LifecycleNode("member", context=node.context)
    node.executor.add_node(member)
    (service,) = (x for x in member.services if x.srv_name.endswith("change_state"))
    replies, send = list[bool](), service.send_response

    def lose_the_first(response: Any, header: Any) -> None:
        replies.append(response.success)
        if len(replies) > 1:
            send(response, header)

    service.send_response = lose_the_first
    managed = Managed(node, "/member")
    assert spin_until(node, lambda: managed.bring_to(active=True))
    assert call(node, GetState, "/member/get_state").current_state.label == "active"
    assert replies == [True, True], "configure must not be sent twice"
    member._state_machine.destroy_when_not_in_use()  # or the node would stay in this domain
    member.destroy_node()


@pytest.mark.alone
def test_nodes_outlive_a_shutdown_and_transitions_that_do_not_exist(lab: Lab, node: Node) -> None:
    job = lab.run(ring(4))
    job.advance(1)
    before = job.processes()

    def change(name: str, **transition: Any) -> bool:
        service = f"/{name}/change_state"
        return call(node, ChangeState, service, transition=Transition(**transition)).success

    for name in ("osc1/controller", "osc2/diagnoser", "supervisor"):
        assert not any(change(name, id=x) for x in (Transition.TRANSITION_CONFIGURE, 0, 99))
    assert "Unable to start transition" not in job.said, "on Jazzy, getting that far is fatal"
    assert change("supervisor", label="shutdown")
    job.until_said("/supervisor was shut down; starting it again")
    assert change("osc1/controller", id=Transition.TRANSITION_ACTIVE_SHUTDOWN)
    assert change("osc3/diagnoser", label="shutdown")
    job.until(lambda: set(job.results.who("plug")) == {"osc1", "osc3"})
    assert lifecycle(node, "osc1") == lifecycle(node, "osc3") == {"active"}
    assert spin_until(node, lambda: node.count_services("/osc1/controller/get_state") == 1)
    assert before.items() <= job.processes().items()
    results = job.interrupt()
    assert sorted(results.who("lost")) == ["osc1", "osc3"]
    assert not results.alarms
