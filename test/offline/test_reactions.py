"""Living with a fault: `on_alarm`, and repairs that have to wait."""

import json
from collections import Counter

import numpy as np
import pytest

import pnp_fdc
from arm import lived_with
from faulted import accommodated
from plants import ROOT, ring, scenario_of, story
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.scenario import parse_scenario

CASES = ROOT / "test" / "data" / "cases"
ONSET = 30


def zones(*faults, reaction="accommodate", link=None, model=None, events=(), duration=200):
    """`a` heats `b`. Its faults come at `ONSET`, and then every 80 s."""
    zone = {
        "states": {"T": {"limits": [150, 250], "noise": 0.05}},
        "inputs": {"u": {"limits": [0, 1.5]}},
        "dynamics": {"T": "0.05*(20 - T) + 16*u"},
        "coupling": {"T": "0.02*(parent.T - T)"},
        "setpoint": {"T": 200, "u": 0.5625},
    }
    broken = [{"at": ONSET + 80 * i, "subsystem": "a", "fault": x} for i, x in enumerate(faults)]
    return scenario_of(
        {
            "sample_time": 1,
            "duration": duration,
            "when_unplugged": "runs_on",
            "models": {"zone": zone | (model or {})},
            "subsystems": {"a": {"model": "zone", "on_alarm": reaction}, "b": {"model": "zone"}},
            "links": [{"from": "a", "to": "b"} | (link or {})],
            "events": [*broken, *events],
        }
    )


def kinds(result, *wanted):
    return [(kind, name) for _, kind, name in story(result, *wanted)]


def guaranteed_from(result, name):
    """The start of its last period under guarantee, which must last to the end."""
    start, end = result.summary["guarantee"][name]["periods"][-1]
    assert end == result.summary["end_time"]
    return start


def test_a_fouled_reactor_that_continues_keeps_its_limits_without_a_guarantee():
    result = pnp_fdc.simulate(CASES / "fouled_reactor.yaml", noise="extreme")
    assert kinds(result, "alarm", "unplug", "accommodate") == [("alarm", "r")]
    assert result.summary["outside_while_faulty_or_unplugged"] == {}
    assert result.summary["guarantee"]["r"]["periods"] == [[0, 204]]
    assert result["r.C"][-1] == pytest.approx(52, abs=0.3)


@pytest.mark.parametrize(
    "fault", [{"gain": {"u": 0.6}}, {"bias": {"T": 3}}, {"add": {"T": -2}}, {"gain": {"u": 1.5}}]
)
def test_an_accommodated_subsystem_returns_to_its_true_set_point_under_guarantee(fault):
    result = pnp_fdc.simulate(zones(fault), noise="extreme")
    assert kinds(result, "alarm", "unplug", "accommodate") == [("alarm", "a"), ("accommodate", "a")]
    [(time, _, _)] = story(result, "accommodate")
    assert time == guaranteed_from(result, "a") == result.episodes[0]["end"]
    assert guaranteed_from(result, "b") == 0
    assert result["a.T"][-20:] == pytest.approx(200, abs=0.4)
    assert result.summary["limit_violations"] == result.summary["healthy_fallbacks"] == 0


def test_further_faults_are_caught_and_sized_as_the_healthy_model_would_have_them():
    faults = {"gain": {"u": 0.8}}, {"bias": {"T": 3}}, {"gain": {"u": 0.5}}
    result = pnp_fdc.simulate(zones(*faults, duration=300))
    assert kinds(result, "alarm", "accommodate") == [("alarm", "a"), ("accommodate", "a")] * 3
    assert [x["injected_was"] for x in result.episodes] == ["first"] * 3
    assert len(result.summary["detection_delays"]) == 3
    assert result["a.T"][-1] == pytest.approx(200, abs=0.4) and guaranteed_from(result, "a")


@pytest.mark.parametrize("fault", [{"gain": {"u": 0.6}}, {"bias": {"T": 3}}])
@pytest.mark.parametrize("at", [ONSET + 1, ONSET + 2, ONSET + 5, 150])
def test_a_repair_restores_the_healthy_model_whenever_it_comes(fault, at):
    result = pnp_fdc.simulate(zones(fault, events=[{"at": at, "subsystem": "a", "repair": True}]))
    assert all(time <= at for time, _, _ in story(result, "alarm", "accommodate", "unplug"))
    assert guaranteed_from(result, "a") <= at + 2
    assert (result["a.T"][-1], result["a.u"][-20:].mean()) == pytest.approx((200, 0.5625), rel=0.01)
    assert "ruled out" not in [x.get("injected_was") for x in result.episodes]


def test_to_acknowledge_restores_the_healthy_model_and_the_fault_is_found_again():
    loop, told = Loop(Network(zones({"gain": {"u": 0.6}}))), []
    for step in loop:
        told += (x.kind for x in step.events if x.kind in ("alarm", "accommodate", "acknowledge"))
        if step.record.step == 110:
            ticket = loop.supervisor.acknowledge("a")
    assert ticket.accepted
    assert told == ["alarm", "accommodate", "acknowledge", "alarm", "accommodate"]


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ({"stuck": {"u": 0.5}}, "it cannot be controlled while u is stuck at 0.5"),
        ({"add": {"T": "sin(t)"}}, "no single fault"),
    ],
)
def test_what_cannot_be_accommodated_is_unplugged(fault, why):
    result = pnp_fdc.simulate(zones(fault))
    [notice] = (event for event in result.events if event["kind"] == "notice")
    assert why in notice["reason"]
    assert story(result, "unplug", "accommodate") == [(notice["time"] + 1, "unplug", "a")]


def test_with_one_of_two_actuators_stuck_the_other_takes_over():
    model = {
        "inputs": {"u": {"limits": [0, 1.5]}, "v": {"limits": [0, 1.5]}},
        "dynamics": {"T": "0.05*(20 - T) + 12*u + 4*v*(260 - T)/60"},
        "setpoint": {"T": 200, "u": 0.5, "v": 0.75},
    }
    result = pnp_fdc.simulate(zones({"stuck": {"v": 0.2}}, model=model, duration=330))
    assert kinds(result, "unplug", "accommodate") == [("accommodate", "a")]
    assert result["a.T"][-1] == pytest.approx(200, abs=0.4) and guaranteed_from(result, "a") > ONSET


def test_a_fault_that_leaves_no_certificate_is_lived_with_and_said_so():
    result = pnp_fdc.simulate(zones({"gain": {"u": 0.35}}, link={"permanent": True}, duration=400))
    [notice] = (event for event in result.events if event["kind"] == "notice")
    assert "without a certificate" in notice["reason"]
    assert kinds(result, "unplug", "accommodate") == [("accommodate", "a")]
    assert result.summary["guarantee"]["a"]["periods"] == [[0, ONSET + 2]]
    assert result["a.u"][-1] == pytest.approx(1.5), "it is driven as hard as can be"


@pytest.mark.parametrize("reaction", ["continue", "accommodate"])
def test_it_is_unplugged_before_it_leaves_the_range_that_its_child_relies_on(reaction):
    result = pnp_fdc.simulate(zones({"add": {"T": 12.5}}, reaction=reaction), noise="extreme")
    [(time, _, _)] = story(result, "unplug")
    assert time > ONSET + 2 and result["a.T"][: int(time) + 1].max() < 250 < result["a.T"].max()
    assert result.summary["guarantee"]["b"]["share"] == 1
    assert "b would lose its guarantee" in str(result.events)


def test_a_child_claims_no_guarantee_while_a_biased_parent_is_truly_out_of_range():
    """It cools down unplugged, and its sensor still reads within its limits."""
    result = pnp_fdc.simulate(
        zones({"bias": {"T": 90}}, reaction="unplug", link={"permanent": True})
    )
    outside = result["time"][result["a.T"] < 150]
    assert (result["a.T.measured"][int(outside[0]) :][:3] > 150).all()
    periods = result.summary["guarantee"]["b"]["periods"]
    assert not any(start <= time < end for start, end in periods for time in outside)
    assert kinds(result, "alarm") == [("alarm", "a")]


def test_a_child_that_feels_a_weak_input_is_designed_for_it_and_never_accused():
    model = {"coupling": {"T": "3*(parent.u - 0.5625)"}, "setpoint": {"T": 200, "u": "auto"}}
    result = pnp_fdc.simulate(zones({"gain": {"u": 0.6}}, model=model), noise="extreme")
    assert kinds(result, "alarm", "unplug", "accommodate") == [("alarm", "a"), ("accommodate", "a")]
    assert result["b.T"][-1] == pytest.approx(200, abs=0.3)


def test_a_ring_member_lives_with_a_biased_sensor():
    fault = {"at": 1, "subsystem": "osc2", "fault": {"bias": {"position": 0.6}}}
    result = pnp_fdc.simulate(
        scenario_of(ring(4, [fault], duration=8) | {"on_alarm": "accommodate"})
    )
    assert kinds(result, "alarm", "unplug", "accommodate") == [
        ("alarm", "osc2"),
        ("accommodate", "osc2"),
    ]
    assert np.abs(result["osc2.position"][-10:]).max() < 0.2 and guaranteed_from(result, "osc2")


def test_random_faults_are_accommodated_with_no_guarantee_broken_and_no_neighbour_accused():
    counts = Counter()
    for seed in range(5, 13):
        name, _, lived = accommodated(seed, steps=120)
        assert lived.broken == [], seed
        told = [(x.kind, x.subsystem) for x in lived.events if x.kind in ("alarm", "accommodate")]
        assert told == [("alarm", name), ("accommodate", name)][: len(told)], seed
        counts.update(degraded=lived.guaranteed_while_degraded > 0, alarms=bool(told))
    assert counts["degraded"] >= 3 and counts["alarms"] >= 6


@pytest.mark.parametrize(
    ("case", "earliest", "latest"), [("basin_repaired", 62, 70), ("early_repair", 8.1, 8.3)]
)
def test_a_repair_that_is_refused_is_taken_up_as_soon_as_it_can_be(case, earliest, latest):
    result = pnp_fdc.simulate(CASES / f"{case}.yaml")
    assert [kind for _, kind, _ in story(result, "refused", "plug")] == ["refused", "plug"]
    assert earliest <= story(result, "plug")[0][0] <= latest


def test_an_operator_can_call_a_waiting_repair_off():
    text = (
        CASES / "early_repair.yaml"
    ).read_text() + "  - {at: 7, subsystem: cart2, unplug: true}\n"
    assert story(pnp_fdc.simulate(parse_scenario(text)), "plug") == []


HIDDEN = {
    "discretization": "none",
    "states": {
        "x": {"limits": [-5, 5], "noise": 0.01},
        "z": {"limits": [-5, 5], "measured": False},
    },
    "inputs": {"u": {"limits": [-3, 3]}},
    "dynamics": {"x": "0.9*x + 0.2*z", "z": "0.5*z + 0.5*u"},
    "coupling": {"x": "0.04*parent.z"},
    "setpoint": {"x": 1, "z": "auto", "u": "auto"},
}


@pytest.mark.parametrize("model", [HIDDEN, {"diagnoser": {"spikes": 1}}])
def test_a_degraded_parent_stays_in_service_while_its_estimate_narrows(model):
    result = pnp_fdc.simulate(zones({"gain": {"u": 0.6}}, model=model), noise="extreme")
    assert kinds(result, "alarm", "unplug", "accommodate") == [("alarm", "a"), ("accommodate", "a")]
    assert guaranteed_from(result, "a") < 110 > guaranteed_from(result, "b")


@pytest.mark.parametrize("term", [{"z": 7}, {"z": -30}, {"x": 0.6}])
def test_a_child_is_not_accused_when_its_parents_hidden_state_runs_off(term):
    link = {"permanent": True}
    scenario = zones({"add": term}, reaction="continue", link=link, model=HIDDEN, duration=70)
    assert kinds(pnp_fdc.simulate(scenario, noise="extreme"), "alarm") == [("alarm", "a")]


def test_a_child_keeps_its_guarantee_beside_a_parent_that_goes_on_without_a_certificate():
    model = {
        "loads": {"draw": {"limits": [0, 8]}},
        "dynamics": {"T": "0.05*(20 - T) + 16*u - draw"},
    }
    model["setpoint"] = {"T": 200, "u": "auto"}
    result = pnp_fdc.simulate(zones({"gain": {"u": 0.5}}, model=model), noise="extreme")
    [notice] = (event for event in result.events if event["kind"] == "notice")
    assert notice["reason"].startswith("it goes on without a certificate")
    assert kinds(result, "unplug", "accommodate") == [("accommodate", "a")]
    assert guaranteed_from(result, "b") == 0


def test_a_dead_actuator_with_a_spare_is_given_up_though_gain_and_stuck_both_fit():
    model = {
        "inputs": {"u": {"limits": [0, 1.5]}, "spare": {"limits": [0, 1.5]}},
        "dynamics": {"T": "0.05*(20 - T) + 16*(u + spare)"},
        "setpoint": {"T": 200, "u": "auto", "spare": 0.3},
    }
    result = pnp_fdc.simulate(zones({"stuck": {"u": 0}}, model=model))
    [(time, _, _)] = story(result, "accommodate")
    assert time == guaranteed_from(result, "a") <= ONSET + 70


def test_an_alarm_probe_tells_a_weak_actuator_from_a_lasting_loss_at_rest():
    def causes(**more):
        model = {"states": {"T": {"limits": [150, 250], "noise": 0.3}}}
        text = zones({"gain": {"u": 0.97}}, reaction="continue", model=model).text
        data = json.loads(text)
        data["subsystems"]["a"] |= more
        [episode] = pnp_fdc.simulate(scenario_of(data)).episodes
        return [cause["fault"] for cause in episode["causes"]]

    assert causes() == ["gain", "add"]
    assert causes(alarm_probe={"u": 0.4}) == ["gain"]


def test_the_arm_with_a_weak_shoulder_strays_less_than_under_its_pid():
    events, errors, commands = lived_with("gain", 0, 0.7)
    assert [x.kind for x in events if x.kind != "cause"] == ["alarm", "accommodate"]
    assert max(errors) < 0.026 and max(errors[-25:]) < 0.01
    assert all(command.guarantee for command in commands)
