"""Plants with their authors' figures. benchmarks/published.py measures the references' costs."""

import numpy as np
import pytest

import pnp_fdc
from plants import document, scenario_of
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network

GIVEN, MEASURED = (document("reference_costs")[kind] for kind in ("given", "measured"))
RUNS = [(name, noise) for name in GIVEN for noise in ("none", "extreme")]
RUNS += [(name, "none") for name in ("nine_bus", "five_rooms")]


@pytest.mark.parametrize(("name", "noise"), RUNS)
def test_it_reaches_its_set_point_cheaply_and_ends_under_a_certificate(name, noise):
    scenario = scenario_of(document(f"plants/{name}"))
    result = pnp_fdc.simulate(scenario, noise=noise)
    summary, network = result.summary, Network(scenario)
    assert not result.events
    assert summary["limit_violations"] == summary["fallbacks"] == 0
    assert summary["eta"] <= 1.05 * (GIVEN | MEASURED)[name]
    for who, own in scenario.subsystems.items():
        goal = network.setpoint(who, [result[f"{who}.{x}"][-1] for x in names_of(own.loads)])
        for state, value in zip(own.states, goal, strict=False):
            if own.controller.weights[state.name]:
                error = np.abs(result[f"{who}.{state.name}"] - value)
                assert error[-1] <= 0.02 * error.max() + 5 * state.noise, (who, state.name)
        if name != "passive_tanks":
            assert summary["guarantee"][who]["periods"][-1][1] == scenario.duration


@pytest.mark.parametrize(
    ("name", "who", "actuator", "at", "within"),
    [
        ("four_tanks", "left", "q", 500, 60),
        ("reactor", "tank", "F", 0.1, 0.02),
        ("reactor", "tank", "Q", 0.1, 0.02),
        ("masses", "masses", "u", 1, 2),
        ("passive_tanks", "t1", "u", 1, 1),
        ("passive_tanks", "t1", "u", 30, 1),
        ("springs", "m11", "ux", 0.1, 0.1),
        ("platoon", "car4", "u", 1.5, 0.5),
        ("nine_bus", "g2", "power", 1, 0.1),
        ("five_rooms", "room1", "u", 30, 3),
    ],
)
def test_a_halved_actuator_is_caught_and_only_its_owner_accused(name, who, actuator, at, within):
    data = document(f"plants/{name}") | {"duration": at + 2 * within}
    earlier = [event for event in data.get("events", []) if event["at"] < at]
    data["events"] = [*earlier, {"at": at, "subsystem": who, "fault": {"gain": {actuator: 0.5}}}]
    events = pnp_fdc.simulate(scenario_of(data), noise="extreme").events
    [alarm] = [event for event in events if event["kind"] == "alarm"]
    assert alarm["subsystem"] == who
    assert at < alarm["time"] <= at + within
    assert [event["subsystem"] for event in events if event["kind"] == "unplug"] == [who]
