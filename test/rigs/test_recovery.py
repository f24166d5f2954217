"""Heated blocks that cool while they are out, and their way back."""

import pytest

from pnp_fdc.scenario import parse_action, parse_scenario
from pnp_fdc.supervision.supervisor import Supervisor
from rigs.bench import Bench
from rigs.blocks import BLOCKS
from rigs.closed_loop import ClosedLoop

NAMES = ["b1", "b2", "b3"]
AUTO = BLOCKS + "auto_recover: true\n"


def told(loop, name):
    return [kind for kind, who in loop.story() if who == name]


def all_in(loop):
    return all(loop.bridge.switchboard.plugged.values())


def emulated(more="when_unplugged: runs_on\n"):
    text = BLOCKS.partition("rig:")[0] + more + "rig: {protocol: ros, delay: 0.05, period: 0.05}"
    bench = Bench(parse_scenario(text), noise="extreme")
    loop = ClosedLoop(bench.bridge, bench.wait_for_tick)
    loop.run(1)
    return bench, loop


def cooled(more="when_unplugged: runs_on\n"):
    """b1 is unplugged by an operator, and at room temperature."""
    bench, loop = emulated(more)
    loop.supervisor.request("b1", plugged=False)
    loop.run(1.4)
    bench.emulator.plant.state[0] = 31  # in steps that a sensor may take
    loop.run(0.2)
    bench.emulator.plant.state[0] = 22
    loop.run(0.4)
    return bench, loop


def inject(bench, text):
    bench.emulator._happen(parse_action(bench.scenario, text))


@pytest.mark.parametrize("protocol", ["modbus", "udp"])
def test_rig_that_is_switched_on_again_cold_comes_back_by_itself(start, protocol):
    trial = start(protocol, AUTO)
    trial.switch_off()
    trial.run(2)
    trial.blocks.temperatures = [20.0] * 3
    trial.switch_on()
    trial.run(30, until=lambda: all_in(trial))
    assert [told(trial, x) for x in NAMES] == [["lost", "unplug", "recover", "plug"]] * 3
    assert min(trial.blocks.temperatures) > 30


def test_cold_start_takes_the_same_way_with_the_links_open(start):
    trial = start("udp", BLOCKS, 20)
    assert trial.blocks.closed == [False] * 3
    trial.run(30, until=lambda: all_in(trial))
    assert [told(trial, x) for x in NAMES] == [["unplug", "recover", "plug"]] * 3
    assert min(trial.blocks.temperatures) > 30
    trial.run(15)
    assert trial.blocks.temperatures == pytest.approx([40] * 3, abs=0.5)


def test_lost_subsystem_that_has_cooled_waits_for_an_operator_unless_allowed():
    bench, loop = emulated()
    bench.tamper = lambda raw: raw.update({"b1.T": -127})
    loop.run(12)
    bench.tamper = lambda raw: None
    steps = loop.run(5)
    assert told(loop, "b1") == ["lost", "unplug"]
    assert {step.record.command[0] for step in steps} == {0}
    ticket = loop.supervisor.request("b1", plugged=True)
    loop.run(0.6)
    assert ticket.accepted is False
    assert "being brought back" in ticket.reason
    loop.run(30, until=lambda: all_in(loop))
    assert loop.story()[2:] == [("recover", "b1"), ("plug", "b1")]


def test_accused_subsystem_moves_only_on_an_operators_word_and_is_watched_meanwhile():
    bench, loop = emulated("when_unplugged: runs_on\nauto_recover: true\n")
    inject(bench, "{subsystem: b1, fault: {gain: {u: 0.2}}}")
    loop.run(10)
    ticket = loop.supervisor.acknowledge("b1")
    loop.run(5)
    assert ticket.accepted
    assert told(loop, "b1") == ["alarm", "unplug", "acknowledge"]
    loop.supervisor.request("b1", plugged=True)
    steps = loop.run(10)
    assert loop.story()[3:] == [("recover", "b1"), ("alarm", "b1"), ("unplug", "b1")]
    assert (steps[-1].record.command[0], loop.supervisor.causes["b1"]) == (0, "fault")


@pytest.mark.parametrize("mishap", ["sensor", "operator"])
def test_recovery_is_stopped(mishap):
    bench, loop = cooled()
    loop.supervisor.request("b1", plugged=True)
    assert loop.run(0.8)[-1].record.command[0] > 50
    if mishap == "sensor":
        bench.tamper = lambda raw: raw.update({"b1.T": -127})
    else:
        loop.supervisor.request("b1", plugged=False)
    assert loop.run(0.6)[-1].record.command[0] == 0
    assert told(loop, "b1") == ["unplug", "recover", *["lost"] * (mishap == "sensor"), "unplug"]


def test_recovery_that_gets_nowhere_is_given_up_and_not_tried_again():
    """Without its neighbours' warmth, the weak heater cannot reach the limits."""
    text = BLOCKS.partition("subsystems:")[0].replace("0.01*(parent.T - T)", "0.1*(parent.T - T)")
    text = text.replace("[0, 100]", "[0, 16]").replace("{T: 40, u: 40}", "{T: 37, u: 8}")
    text += """  oven:
    states: {T: {limits: [49.5, 50.5], noise: 0.01}}
    inputs: {u: {limits: [0, 100]}}
    dynamics: {T: 0.05*u - 0.1*(T - 20)}
    setpoint: {T: 50, u: 60}
subsystems: {b: {model: block, initial: {T: 37}}, o: {model: oven}}
links: [{from: o, to: b}]
when_unplugged: runs_on
auto_recover: true
rig: {protocol: ros, delay: 0.02, period: 0.1}
"""
    bench = Bench(parse_scenario(text))
    loop = ClosedLoop(bench.bridge, bench.wait_for_tick)
    loop.run(1)
    bench.tamper = lambda raw: raw.update({"b.T": -127})
    loop.run(8)
    bench.tamper = lambda raw: None
    steps = loop.run(130)
    assert told(loop, "b") == ["lost", "unplug", "recover", "unplug"]
    assert "no nearer" in loop.events("refused")[-1].reason
    assert (steps[-1].record.command[0], loop.supervisor.causes["b"]) == (0, "stalled")


def test_new_supervisor_takes_over_a_recovery_on_an_emulator_that_stands_still():
    _, loop = cooled("")
    loop.supervisor.request("b1", plugged=True)
    loop.run(0.6)
    loop.supervisor = loop._loop.supervisor = Supervisor(loop.supervisor.network)
    loop.run(30, until=lambda: all_in(loop))
    assert loop.story() == [("unplug", "b1"), ("recover", "b1"), ("plug", "b1")]


def test_acknowledged_alarm_of_a_monitor_hides_no_later_fault():
    bench, loop = emulated("monitor_only: true\n")
    ticket = loop.supervisor.acknowledge("b1")
    loop.run(0.2)
    assert (ticket.accepted, ticket.reason) == (False, "b1 has no alarm.")
    inject(bench, "{subsystem: b1, fault: {gain: {u: 0.2}}}")
    loop.run(2)
    inject(bench, "{subsystem: b1, repair: true}")
    loop.run(1)
    ticket = loop.supervisor.acknowledge("b1")
    loop.run(5)
    assert (ticket.accepted, loop.supervisor.accused) == (True, {})
    inject(bench, "{subsystem: b1, fault: {gain: {u: 0.2}}}")
    loop.run(2)
    assert loop.story() == [("alarm", "b1"), ("acknowledge", "b1"), ("alarm", "b1")]
