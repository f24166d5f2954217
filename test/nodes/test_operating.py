"""An operator's commands on a running network."""

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

from nodes.asking import call, lifecycle, spin_until
from nodes.runs import COMMAND, JAM, TANKS, Lab, refusal, ring, states, succeed
from pnp_fdc.srv import Switch

NEWCOMER = """
subsystems:
  extra: {model: oscillator, initial: {position: 0.5}}
links:
  - {from: osc1, to: extra}
  - {from: extra, to: osc3, parameters: {beta: -0.05}}
"""


def set_dwell_time(node: Node, value: object) -> bool:
    parameters = [Parameter("dwell_time", value=value).to_parameter_msg()]
    reply = call(node, SetParameters, "/supervisor/set_parameters", parameters=parameters)
    return reply.results[0].successful


def test_unplug_and_plug_answer_with_reasons(lab: Lab, node: Node) -> None:
    job = lab.run(ring(4))
    job.advance(1)
    assert "It has osc1, osc2" in refusal(2, "unplug", "osc9")
    assert "plugged in already" in refusal(3, "plug", "osc2")
    assert succeed("unplug", "osc2") == "osc2 is unplugged.\n"
    assert states() == {
        "osc1": "plugged",
        "osc2": "unplugged",
        "osc3": "plugged",
        "osc4": "plugged",
    }
    job.until(lambda: lifecycle(node, "osc2") == {"inactive"})

    assert set_dwell_time(node, 3600)
    assert not any(set_dwell_time(node, value) for value in (-1, "soon", True, float("nan")))
    assert "the dwell time is 3600 s" in refusal(3, "plug", "osc2")
    assert set_dwell_time(node, 0)
    assert succeed("plug", "osc2") == "osc2 is plugged in.\n"
    assert lifecycle(node, "osc2") == {"active"}

    call(node, ChangeState, "/supervisor/change_state", transition=Transition(label="deactivate"))
    assert "inactive" in call(node, Switch, "/supervisor/unplug", subsystem="osc1").reason
    results = job.interrupt()
    assert results.who("retune") == ["osc1", "osc3"] * 2
    assert results.who("refused") == ["osc2"] * 2
    assert not results.alarms


def test_injected_fault_shows_in_status_and_diagnostics(lab: Lab, node: Node) -> None:
    health: dict[str, DiagnosticStatus] = {}
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda x: health.update({s.name: s for s in x.status}), 50
    )
    job = lab.run(ring(4))
    job.advance(1)
    watch = lab.start(*COMMAND, "status", "--watch")
    watch.until_said("4 plugged")
    assert "Did you mean 'force'" in refusal(2, "inject", "osc2", "fault: {stuck: {forse: 8}}")
    succeed("inject", "osc2", JAM)
    for text in ("1 faulty", "fault   osc2", "alarm   osc2", "unplug  osc2"):
        watch.until_said(text)
    watch.interrupt()

    def values(name: str) -> dict[str, str]:
        return {pair.key: pair.value for pair in health[name].values} if name in health else {}

    assert spin_until(node, lambda: values("/supervisor").get("unplugged") == "osc2")
    assert spin_until(node, lambda: len(health) == 11 and not values("/osc2/controller"))
    assert spin_until(node, lambda: values("/osc1/controller") and values("/osc1/diagnoser"))
    assert health["/supervisor"].level == DiagnosticStatus.WARN
    assert health["/osc2/controller"].message == "inactive"
    assert {"solver status", "solve time (s)", "overruns"} <= set(values("/osc1/controller"))
    assert 0 <= float(values("/osc1/diagnoser")["threshold margin"]) <= 1

    succeed("inject", "osc2", "repair: {state: {position: 2.9, velocity: 1.9}}")
    (refused,) = job.until(lambda: job.results.events("refused", "osc2"))
    assert refused["reason"].startswith("osc2: ")
    succeed("inject", "osc2", "repair: {state: {position: 1, velocity: 0}}")
    job.until(lambda: job.results.events("plug", "osc2"))
    assert job.interrupt().who("alarm") == ["osc2"]


def test_newcomer_joins_and_touches_only_its_neighbours(lab: Lab) -> None:
    text = ring(4).replace("{alpha:", "{mass: 1, alpha:").replace("force/", "force/mass/")
    job = lab.run(text)
    job.advance(1)
    before = job.processes()
    assert "osc9" in refusal(2, "join", lab.write(NEWCOMER.replace("osc1", "osc9")))
    undefined = NEWCOMER.replace("initial: {position: 0.5}", "parameters: {mass: 0}")
    assert "undefined" in refusal(2, "join", lab.write(undefined))
    assert "extra is plugged in." in succeed("join", lab.write(NEWCOMER))
    job.advance(5)
    assert before.items() < job.processes().items()
    assert job.results.who("retune") == ["osc3"]
    succeed("inject", "extra", JAM)
    job.until(lambda: job.results.events("unplug", "extra"))
    job.advance(2)
    results = job.interrupt()
    assert results.who("join") == results.who("alarm") == results.who("unplug") == ["extra"]
    assert results.summary["fallbacks_by_subsystem"].keys() <= {"extra"}
    (plug,) = results.events("plug")
    assert results.trace()["extra.position"][plug["step"]] == pytest.approx(0.5)
    replayed = lab.offline("replay", results.folder, "--rate", 1000)
    assert (replayed.alarms, replayed.steps) == (results.alarms, results.steps)


def test_acknowledged_alarm_of_a_monitor_no_longer_hides_the_next(lab: Lab) -> None:
    job = lab.run(TANKS + "monitor_only: true\n")
    job.advance(1)
    assert "no alarm" in refusal(3, "acknowledge", "tank1")
    succeed("inject", "tank1", "fault: {stuck: {pump: 0.3}}")
    job.until(lambda: job.results.alarms)
    assert states()["tank1"] == "accused"
    assert succeed("acknowledge", "tank1") == "The alarm on tank1 is cleared.\n"
    job.until(lambda: len(job.results.alarms) == 2)
    succeed("inject", "tank1", "repair")
    job.until(lambda: job.results.events("repair"))
    job.advance(3)
    assert states()["tank1"] == "plugged", "a repair clears the alarm too"
    results = job.interrupt()
    assert results.summary["name"] == "file0", "a scenario without a name has that of its file"
    assert results.who("alarm") == ["tank1"] * 2
    assert results.who("acknowledge") == ["tank1"]
    assert lab.offline("replay", results.folder, "--rate", 1000).alarms == results.alarms
    assert lab.diagnose(results).alarms == results.alarms


def test_no_network_is_said_plainly(ros_domain: int) -> None:
    said = refusal(1, "status", "--timeout", 0.2)
    assert f"no running network offers /supervisor/status in ROS domain {ros_domain}" in said
