"""Which of its two laws the controller uses, what it calls that, and whom it admits."""

import json
import math
from dataclasses import replace
from itertools import groupby

import pytest

import pnp_fdc
from plants import document, scenario_of
from pnp_fdc.cli.main import main
from pnp_fdc.control.controller import Controller
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.signals import NO_GUARANTEE, Measurement
from pnp_fdc.synthesis.store import Designs


def blocks(start=40, *, rig=False, **more):
    data = document("cases/heated_blocks") | {"duration": 32} | more
    data["subsystems"]["b"]["initial"] = {"T": start}
    return data if rig else {key: value for key, value in data.items() if key != "rig"}


def controller_of(data):
    network = Network(scenario_of(data))
    return Controller(network, "b1", Designs()), network.parents("b1")


def reading(parents, value, step=0, **more):
    return replace(Measurement("b1", step, True, parents, [value], (), [], [40.0]), **more)


def statuses(steps, name):
    """In order, with each stretch of certified commands as one."""
    commands = [c for step in steps for c in step.commands if c.subsystem == name]
    assert all(c.guarantee == NO_GUARANTEE for c in commands if c.status == "uncertified")
    words = [c.status if c.status in ("uncertified", "fallback") else "certified" for c in commands]
    return [word for word, _ in groupby(words)]


def test_a_cold_start_is_refused_with_code_3_and_the_key_is_named(tmp_path, capsys):
    (path := tmp_path / "cold.yaml").write_text(json.dumps(blocks(20)))
    for command in (["design"], ["simulate", "--out", str(tmp_path / "out")]):
        assert main([*command, str(path)]) == 3
        assert "certificate: optional" in capsys.readouterr().err
    path.write_text(json.dumps(blocks(20, certificate="optional")))
    assert main(["design", str(path)]) == 0
    assert "starts without a guarantee" in capsys.readouterr().out


def test_a_child_is_handed_over_only_once_its_parent_is_inside():
    data = blocks(certificate="optional", links=[{"from": "cold", "to": "b1"}])
    data["subsystems"]["cold"] = {"model": "block", "initial": {"T": 20}}
    steps = list(Loop(Network(scenario_of(data)), noise="none"))
    assert statuses(steps, "cold") == statuses(steps, "b1") == ["uncertified", "certified"]
    assert statuses(steps, "b2") == ["certified"]
    first = next(step for step in steps if step.commands[0].status != "uncertified")
    assert 29.9 <= first.record.state[3] < 31
    assert steps[-1].record.state == pytest.approx([40] * 4, abs=0.1)


def test_it_acts_while_the_estimate_narrows_and_that_is_no_fallback():
    steps = list(Loop(Network(scenario_of(document("plants/discs") | {"duration": 2}))))
    assert statuses(steps, "rig") == ["uncertified", "certified"]
    assert any(steps[0].commands[0].inputs)


@pytest.mark.parametrize("optional", [False, True])
def test_the_start_and_a_rejoin_admit_the_same_states(optional):
    key = {"certificate": "optional" if optional else "required"}
    controller, parents = controller_of(blocks(**key))
    answers = {x: controller.assess(reading(parents, x), parents) for x in (20, 25, 35)}
    for start, answer in answers.items():
        assert (
            answer.admissible
            == pnp_fdc.design(scenario_of(blocks(start, **key)))["b1"]["certified"]
        )
        assert answer.admissible == (optional or start > 30)
    assert optional or answers[20].distance > answers[25].distance > answers[35].distance == 0


def test_a_cold_rig_warms_up_uncertified_but_later_it_is_a_fallback():
    controller, parents = controller_of(blocks(20, rig=True))
    commands = [controller.step(reading(parents, x, k), {}) for k, x in enumerate((20, 40, 20))]
    assert [command.status for command in commands] == ["uncertified", "free", "fallback"]
    assert commands[0].inputs[0] > 80


def test_a_recovering_subsystem_is_driven_to_its_set_point_with_its_links_open():
    controller, parents = controller_of(blocks())
    level = 20.0
    for step in range(130):
        command = controller.step(reading((), level, step, plugged=False, recovering=True), {})
        assert (command.status, command.guarantee) == ("uncertified", NO_GUARANTEE)
        level += 0.2 * (0.05 * command.inputs[0] - 0.1 * (level - 20))
    assert level == pytest.approx(40, abs=0.1)
    assert controller.assess(reading((), level, 130), parents).admissible


@pytest.mark.parametrize("value", [math.nan, -200.0])
@pytest.mark.parametrize("good", [0, 3])
def test_a_reading_with_a_problem_is_not_acted_on(value, good):
    controller, parents = controller_of(blocks(certificate="optional"))
    for step in range(good):
        controller.step(reading(parents, 40.0, step), {})
    broken = reading(parents, value, good, problem="the sensor of T reads -200")
    command = controller.step(broken, {})
    assert (command.status, command.guarantee) == ("fallback", NO_GUARANTEE)
    assert command.inputs == pytest.approx([40], abs=1)
    assert not controller.assess(broken, parents).admissible


def test_only_a_controller_that_may_run_uncertified_waits_for_its_parents():
    controller, parents = controller_of(blocks())
    assert controller.listens_to(parents) == controller.overhears(parents) == ()
    controller, _ = controller_of(blocks(certificate="optional"))
    assert set(controller.listens_to(parents)) == set(parents)


def test_a_passive_subsystem_sends_empty_commands():
    steps = list(Loop(Network(scenario_of(document("plants/five_rooms") | {"duration": 8}))))
    assert all(step.commands[1].inputs == [] for step in steps)
    assert statuses(steps, "room2") == ["uncertified", "certified"]


def test_a_state_that_cannot_be_observed_is_refused_even_where_certificates_are_optional():
    data = blocks(certificate="optional")
    data["models"]["block"]["states"]["drift"] = {"limits": [-1, 1], "measured": False}
    data["models"]["block"]["dynamics"]["drift"] = "u - 40"
    with pytest.raises(pnp_fdc.DesignRefusedError, match="b1: drift cannot be observed"):
        pnp_fdc.simulate(scenario_of(data))


@pytest.mark.parametrize(
    ("actuator", "reach"), [({}, 0.3), ({"delay": 1}, 0.7), ({"rate": 1}, 0.7)]
)
def test_a_parent_whose_input_has_a_region_rejoins_without_upsetting_its_child(actuator, reach):
    def lag(low, high, inputs, rate, **more):
        states = {"x": {"limits": [low, high], "noise": 1e-3}}
        return {"states": states, "inputs": {"u": inputs}, "dynamics": {"x": rate}, **more}

    source = lag(-1, 3, {"limits": [0, 5], **actuator}, "0.1*(u - x)", setpoint={"x": 1, "u": 1})
    sink = lag(-reach, reach, {"limits": [-2, 2]}, "u - x", coupling={"x": "parent.u - 1"})
    data = {
        "sample_time": 0.5,
        "duration": 20,
        "models": {"source": source, "sink": sink},
        "subsystems": {"a": {"model": "source"}, "b": {"model": "sink"}},
        "links": [{"from": "a", "to": "b"}],
        "events": [
            {"at": 2, "subsystem": "a", "unplug": True},
            {"at": 9, "subsystem": "a", "plug": True},
        ],
    }
    assert pnp_fdc.design(scenario_of(data))["a"]["region"]["u"][1] < 5
    result = pnp_fdc.simulate(scenario_of(data))
    assert [e["kind"] for e in result.events if e["subsystem"] == "a"] == ["unplug", "plug"]
    assert result.summary["limit_violations"] == result.summary["fallbacks"] == 0


def test_a_child_waits_uncertified_until_its_parent_can_vouch_for_a_state_without_a_sensor():
    data = blocks(duration=8, links=[{"from": "p", "to": "b1"}])
    data["models"]["lagging"] = {
        "states": {"T": {"limits": [30, 50], "measured": False}, "y": {"noise": 0.01}},
        "inputs": {"u": {"limits": [0, 100]}},
        "dynamics": {"T": "u - T", "y": "T - y"},
        "setpoint": {"T": 40, "y": 40, "u": 40},
        "region": {"T": [35, 45]},
    }
    data["subsystems"]["p"] = {"model": "lagging"}
    found = pnp_fdc.design(scenario_of(data))
    assert found["b1"]["narrowing"] > found["p"]["narrowing"] > 0
    assert statuses(list(Loop(Network(scenario_of(data)))), "b1") == ["uncertified", "certified"]


def test_between_a_slow_sensors_readings_it_is_admitted_only_if_the_whole_estimate_is():
    answers = []
    for level in (40.0, 30.3, math.nan):
        controller, parents = controller_of(blocks())
        controller.step(reading(parents, level), {})
        controller.step(gap := reading(parents, math.nan, 1, command=[0.0]), {})
        answer = controller.assess(gap, parents)
        answers.append((answer.ready, answer.admissible))
    assert answers == [(True, True), (False, False), (False, False)]
