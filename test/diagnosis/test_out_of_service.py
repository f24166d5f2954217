"""Subsystems that leave their limits while nobody keeps them there, and then return."""

import math

import numpy as np
import pytest

import pnp_fdc
from plants import document, scenario_of, story
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop


def accused(result):
    return [name for _, _, name in story(result, "alarm")]


@pytest.mark.parametrize("noise", ["none", "extreme"])
@pytest.mark.parametrize("back", [2.6, 3.1, 3.5, 4, 4.7, 5.2, 6.4])
def test_a_mass_that_returns_gets_its_neighbour_no_alarm(back, noise):
    data = document("cases/rejoin_next_door") | {"duration": back + 4}
    data["events"][1]["at"] = back
    result = pnp_fdc.simulate(scenario_of(data), noise=noise)
    assert accused(result) == [] and result["m1.plugged"][-1]
    assert result.summary["judged"] == {"m1": 1, "m2": 1}


@pytest.mark.parametrize(
    "fault",
    [{"stuck": {"u": 1}}, {"gain": {"u": 0}}, {"bias": {"T": 60}}, {"bias": {"T": -5}}],
    ids=str,
)
def test_only_the_broken_zone_is_accused_and_it_ends_in_service(fault):
    data = document("cases/heater_repaired") | {"duration": 160}
    data["events"][0]["fault"] = fault
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert accused(result) == ["zone1"] and result["zone1.plugged"][-1]


@pytest.mark.parametrize("noise", ["uniform", "extreme"])
def test_a_cold_radiator_is_admitted_only_once_it_is_warm(noise):
    result = pnp_fdc.simulate(scenario_of(document("cases/cold_radiator")), noise=noise)
    assert accused(result) == [] and result["room.plugged"][-1]
    assert result["room.Tr"].min() < 20
    assert result["room.Tr"][result["room.plugged"] == 1].min() >= 30


def test_an_unplugged_subsystem_gets_no_verdict_and_returns_with_a_narrow_estimate():
    steps = list(Loop(Network(scenario_of(document("cases/cold_radiator"))), 0, "extreme"))
    idle = [step.record.step for step in steps if "room" not in step.verdicts]
    assert len(idle) == 60
    back = steps[idle[-1] + 1]
    estimate, radius = back.verdicts["room"].estimate[1], back.verdicts["room"].radius[1]
    assert abs(estimate - back.record.state[1]) <= radius < 0.1


@pytest.mark.parametrize(
    "event",
    [
        {"unplug": True},
        {"fault": {"stuck": {"Q": 100}}},
        {"fault": {"bias": {"T": 25}}},
        {"fault": {"add": {"H": 1.5}}},
    ],
    ids=str,
)
def test_a_child_follows_an_unmeasured_state_out_of_its_limits(event):
    data = document("cases/hidden_parent")
    data["events"] = [{"at": 100, "subsystem": "h1"} | event]
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert accused(result) == ([] if "unplug" in event else ["h1"])
    assert result.summary["judged"]["h2"] == 1
    outside = np.flatnonzero(np.abs(result["h1.H"] - 50) > 20)
    assert outside.size
    if "unplug" in event:  # the certificate of h2 rests on those limits
        [(_, end)] = result.summary["guarantee"]["h2"]["periods"]
        assert abs(end - result["time"][outside[0]]) <= 2


def test_a_fault_of_a_child_is_caught_while_its_parent_is_out():
    data = document("cases/hidden_parent")
    data["events"].append({"at": 300, "subsystem": "h2", "fault": {"gain": {"Q": 0.9}}})
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    [(time, _, name)] = story(result, "alarm")
    assert name == "h2" and 300 < time < 330


def test_a_threshold_that_could_hide_the_whole_range_is_not_judged():
    data = document("cases/heater_repaired") | {"duration": 55, "certificate": "optional"}
    data["events"][0]["fault"] = {"bias": {"T": 5000}}
    result = pnp_fdc.simulate(scenario_of(data))
    assert accused(result) == ["zone1"]
    [gap] = result.summary["gaps"]
    assert (gap["subsystem"], gap["to_end"]) == ("zone2", True)
    assert any("zone2 were judged" in caveat for caveat in result.summary["caveats"])
    judged = result["zone2.T.threshold"][result["time"] < gap["start"]]
    assert all(math.isfinite(x) and x < 40 for x in judged)
