import json

import numpy as np

import pnp_fdc
from plants import document, ring, scenario_of, story
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.synthesis.regions import Regions

STUCK = {"at": 1, "subsystem": "osc2", "fault": {"stuck": {"force": 8}}}


def refusals(result):
    return [event["reason"] for event in result.events if event["kind"] == "refused"]


def repair(at, position):
    return {
        "at": at,
        "subsystem": "osc2",
        "repair": {"state": {"position": position, "velocity": 0}},
    }


def test_a_repair_within_the_dwell_time_waits_for_its_end():
    result = pnp_fdc.simulate(scenario_of(ring(events=[STUCK, repair(1.4, 0)])))
    [reason] = refusals(result)
    assert reason.startswith("the dwell time is 0.5 s, and osc2 has been unplugged for 0.2 s.")
    assert not result["osc2.plugged"][12:17].any() and result["osc2.plugged"][18:].all()


def test_a_repair_at_an_infeasible_state_is_refused_and_a_better_one_admitted():
    result = pnp_fdc.simulate(scenario_of(ring(events=[STUCK, repair(2, 3.4), repair(3, 1)])))
    [reason] = refusals(result)
    assert reason.startswith("osc2: position = 3.") and "outside the feasible region" in reason
    assert story(result, "plug") == [(3.1, "plug", "osc2")]


def leaning(events):
    """`top` stands only while its spring to `base` holds it."""
    states = {"x": {"limits": [-1, 1], "noise": 0.01}}
    return {
        "format": 1,
        "sample_time": 0.1,
        "duration": 3,
        "models": {
            "base": {"states": {"x": {"limits": [-0.1, 0.1], "noise": 0.001}},
                     "inputs": {"u": {"limits": [-1, 1]}}, "dynamics": {"x": "u"}},
            "top": {"states": states | {"z": states["x"]}, "inputs": {"u": {"limits": [-1, 1]}},
                    "dynamics": {"x": "0.2*x", "z": "u"}, "coupling": {"x": "parent.x - x"}},
        },
        "subsystems": {"base": {"model": "base"}, "top": {"model": "top"}},
        "links": [{"from": "base", "to": "top"}],
        "events": events,
    }  # fmt: skip


def test_an_operators_unplug_that_would_cost_a_child_its_certificate_changes_nothing():
    result = pnp_fdc.simulate(
        scenario_of(leaning([{"at": 1, "subsystem": "base", "unplug": True}]))
    )
    assert [event["kind"] for event in result.events] == ["refused"]
    assert refusals(result)[0].startswith("top: not stabilizable")
    assert result["base.plugged"].all()


def test_a_faulty_subsystem_is_unplugged_all_the_same_and_the_loss_reported():
    scenario = scenario_of(
        leaning([{"at": 1, "subsystem": "base", "fault": {"stuck": {"u": 0.3}}}])
    )
    assert "not stabilizable" in pnp_fdc.design(scenario)["top"]["weakened_without"]["base"]
    result = pnp_fdc.simulate(scenario)
    assert story(result, "alarm", "unplug") == [(1.1, "alarm", "base"), (1.2, "unplug", "base")]
    [retune] = (event for event in result.events if event["kind"] == "retune")
    assert retune["reason"].startswith("no guarantee holds: not stabilizable")


def test_repeated_plugging_of_neighbours_raises_no_alarm_with_fine_sensors():
    events = [
        {"at": round(start + 0.8 * turn, 1), "subsystem": name, ("unplug", "plug")[turn % 2]: True}
        for start, name in ((0.2, "osc1"), (0.2, "osc2"), (0.5, "osc4"))
        for turn in range(8)
    ]
    result = pnp_fdc.simulate(
        scenario_of(ring(events=events, duration=7, noise=1e-4)), noise="extreme"
    )
    assert [kind for _, kind, _ in story(result, "alarm", "refused", "plug")] == ["plug"] * 12


def joined_ring(monkeypatch, position):
    loop, built, build = Loop(Network(scenario_of(ring(8)))), [], Regions.certificate
    for _ in range(10):
        loop.step()
    # A controller asks for the certificate of each law that it makes.
    monkeypatch.setattr(
        Regions, "certificate", lambda self, *a: built.append(a[1]) or build(self, *a)
    )
    newcomer = {
        "model": "oscillator",
        "initial": {"position": position},
        "limits": {"position": [-1, 1]},
    }
    links = [{"between": ["extra", "osc4"], "parameters": {"beta": -0.05}}]
    loop.join(json.dumps({"subsystems": {"extra": newcomer}, "links": links}))
    events = [event for step in loop for event in step.events]
    return loop, events, {parent for parents in built for parent in parents}


def test_a_new_subsystem_joins_and_only_its_neighbour_is_touched(monkeypatch):
    loop, events, parents_read = joined_ring(monkeypatch, 0.6)
    told = [(event.kind, event.subsystem) for event in events]
    assert told == [("join", "extra"), ("plug", "extra"), ("retune", "osc4")]
    assert parents_read == {"osc3", "osc4", "osc5", "extra"}
    assert np.abs(loop.plant.state).max() < 0.5


def test_a_new_subsystem_that_fails_the_test_stays_out(monkeypatch):
    loop, events, _ = joined_ring(monkeypatch, 1.5)
    assert [event.kind for event in events] == ["join", "refused"]
    assert not loop.plant.switchboard.plugged["extra"]


def test_an_unplugged_room_heats_up_and_must_cool_down_before_it_rejoins():
    data = document("heated_rooms")
    data["events"] = [
        {"at": 1200, "subsystem": "office2", "fault": {"stuck": {"Q": 2500}}},
        {"at": 8400, "subsystem": "office2", "repair": True},
    ]
    result = pnp_fdc.simulate(scenario_of(data | {"duration": 18000}))
    kinds = [kind for _, kind, _ in story(result, "alarm", "refused", "recover", "plug")]
    assert kinds == ["alarm", "refused", "recover", "plug"]
    [(rejoined, _, _)] = story(result, "plug")
    assert result["office2.T"].max() > 25 and result["office2.T"][int(rejoined / 120)] < 24
    assert result.summary["outside_while_faulty_or_unplugged"]["office2"] > 0
    assert (
        result.summary["guarantee"]["lab"]["share"] < 1 and not result.summary["limit_violations"]
    )
