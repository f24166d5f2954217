"""Naming the fault behind an alarm."""

from collections import Counter

import pytest

import pnp_fdc
from faulted import KINDS, investigated, rank_of
from plants import ROOT, scenario_of
from pnp_fdc.isolation.words import fault_words, told
from pnp_fdc.results.caveats import caveats
from pnp_fdc.scenario import parse_scenario

REACTOR = (ROOT / "test" / "data" / "cases" / "fouled_reactor.yaml").read_text()
FOULING = "{parameter: {ua: 0.068}}"


def heater(fault, *, model=None, moves=True, **more):
    """A block that follows a reference, and breaks at 60 s."""
    block = {
        "parameters": {"loss": 0.05},
        "states": {"T": {"limits": [0, 100], "noise": 0.02}},
        "inputs": {"Q": {"limits": [0, 100]}},
        "references": {"r": {"limits": [20, 50]}},
        "dynamics": {"T": "0.04*Q - loss*T"},
        "setpoint": {"T": "r", "Q": "auto"},
    }
    events = [{"at": 60, "subsystem": "h", "fault": fault}]
    events += [{"at": 70, "subsystem": "h", "set": {"r": 24}}] * moves
    return scenario_of(
        {
            "sample_time": 1,
            "duration": 110,
            "when_unplugged": "runs_on",
            "on_alarm": "continue",
            "models": {"block": block | (model or {})},
            "subsystems": {"h": {"model": "block", "initial": {"r": 30}}},
            "events": events,
        }
        | more
    )


def sites(episode):
    return [(cause["fault"], cause["variable"]) for cause in episode["causes"]]


def test_the_true_fault_of_a_random_network_is_never_ruled_out():
    named, first = Counter(), 0
    for seed in range(175, 200):
        fault, findings, _ = investigated(seed, steps=70, onset=40)
        ranks = [rank_of(fault, finding) for finding in findings]
        assert None not in ranks, (seed, fault)
        named[fault[0]] += bool(ranks)
        first += ranks[-1:] == [0]
    assert all(named[kind] for kind in KINDS)
    assert first >= 0.7 * named.total()


@pytest.mark.parametrize(
    ("fault", "site", "size", "other"),
    [
        (FOULING, ("parameter", "ua"), 0.068, ("bias", "T")),
        ("{bias: {T: 1}}", ("bias", "T"), 1, ("parameter", "ua")),
    ],
)
@pytest.mark.parametrize("noise", ["uniform", "extreme"])
def test_fouling_and_a_thermometer_are_told_apart_in_a_minute(fault, site, size, other, noise):
    text = REACTOR.replace(FOULING, fault).replace("duration: 600", "duration: 262")
    [episode] = pnp_fdc.simulate(parse_scenario(text), noise=noise).episodes
    cause = episode["causes"][0]
    assert sites(episode)[0] == site and other not in sites(episode)
    assert cause["range"][0] <= size <= cause["range"][1] < cause["range"][0] + 0.3 * size
    assert (cause["size"], cause["since"]) == (pytest.approx(size, rel=0.1), 200)
    assert cause.get("name") == ("fouling" if site[0] == "parameter" else None)
    assert (episode["end"], episode["injected_was"]) == (None, "first")


def test_two_valves_that_give_the_same_alarm_give_different_causes():
    model = {
        "inputs": {"heat": {"limits": [0, 100]}, "cool": {"limits": [0, 100]}},
        "dynamics": {"T": "0.04*heat - 0.001*cool*T - loss*T"},
        "setpoint": {"T": "r", "heat": "auto", "cool": 20},
    }
    for valve, value in (("heat", 45), ("cool", 30)):
        [episode] = pnp_fdc.simulate(heater({"stuck": {valve: value}}, model=model)).episodes
        assert sites(episode) == [("stuck", valve)]


def test_causes_that_the_data_cannot_tell_apart_are_all_listed_and_motion_narrows_them():
    still = heater(
        {"gain": {"Q": 0.7}}, moves=False, on_alarm="unplug", when_unplugged="stands_still"
    )
    [episode] = pnp_fdc.simulate(still).episodes
    assert {("gain", "Q"), ("add", "T")} <= set(sites(episode))
    assert "the data cannot rule out" in told(episode["causes"])
    [episode] = pnp_fdc.simulate(heater({"gain": {"Q": 0.7}}, on_alarm="unplug")).episodes
    assert sites(episode) == [("gain", "Q")], "the safe value is a move, too"


@pytest.mark.parametrize("size", [0.5, -3])
def test_a_bias_is_found_among_spikes_while_the_state_bends_away(size):
    model = {"diagnoser": {"spikes": 2}}
    [episode] = pnp_fdc.simulate(
        heater({"bias": {"T": size}}, model=model, on_alarm="unplug")
    ).episodes
    assert episode["injected_was"] == "first"


def test_a_fault_that_is_no_candidate_leaves_no_cause():
    result = pnp_fdc.simulate(heater({"add": {"T": "0.3*sin(t/3)"}}))
    [episode] = result.episodes
    assert (episode["causes"], episode["injected_was"]) == ([], "no candidate")
    assert "no single fault" in [x for x in result.events if x["kind"] == "cause"][-1]["reason"]


def test_a_slow_fault_is_dated_long_before_its_alarm():
    model = {"states": {"T": {"limits": [0, 100], "noise": 0.3, "disturbance": 0.02}}}
    [episode] = pnp_fdc.simulate(
        heater({"add": {"T": 0.05}}, model=model, moves=False, duration=200)
    ).episodes
    cause = episode["causes"][sites(episode).index(("add", "T"))]
    assert episode["start"] > 70 and cause["since"] == pytest.approx(60, abs=6)


def test_a_wrong_cause_is_a_caveat():
    scenario = heater({"gain": {"Q": 0.7}})
    result = pnp_fdc.simulate(scenario)
    assert result.summary["caveats"] == []
    wrong = [result.episodes[0] | {"injected_was": "ruled out"}]
    assert caveats(result.summary | {"episodes": wrong}) == [
        "Wrong cause: for the alarm on h at 61 s, the injected fault was ruled out (gain Q: 0.7)."
    ]


@pytest.mark.parametrize(
    ("fault", "size", "ends", "words"),
    [
        ("gain", 0.694, (0.604, 0.776), "x delivers 69 % (60 to 78) of its command"),
        ("bias", -3.01, (-3.61, -2.42), "x reads 3 (2.4 to 3.7) too low"),
        ("stuck", 0.0, (0.0, 0.0), "x is stuck at 0 (0 to 0)"),
        (
            "add",
            1e-7,
            (0.9e-7, 1.1e-7),
            "the equation of x has an extra term of 1e-07 (9e-08 to 1.1e-07)",
        ),
    ],
)
def test_words_round_a_range_outwards(fault, size, ends, words):
    assert fault_words({"fault": fault, "variable": "x", "size": size, "range": ends}) == words


def test_design_says_what_looks_alike_and_what_would_help():
    model = {
        "states": {"T": {"limits": [0, 100], "noise": 0.02}},
        "loads": {"air": {"limits": [0, 10], "noise": 0.01}},
        "parameters": {"loss": 0.05, "power": 0.04},
        "dynamics": {"T": "power*Q - loss*(T - air)"},
        "fault_modes": {"ageing": "power"},
    }
    causes = pnp_fdc.design(heater({"gain": {"Q": 0}}, model=model))["h"]["causes"]
    found = {
        (tuple(x["faults"]), x["in_motion"]): (x["probe"], x["sensors"]) for x in causes["alike"]
    }
    assert found == {
        (("ageing", "gain Q", "bias air", "stuck Q", "add T"), False): ("Q", []),
        (("ageing", "gain Q"), True): (None, ["Q"]),
        (("bias air", "add T"), True): (None, ["air"]),
    }
    assert "bias T" in causes["faults"] and causes["unseen_at_rest"] == []


def test_design_names_the_state_whose_sensor_would_separate_two_faults():
    side = {"limits": [0, 100], "measured": False}
    model = {
        "states": {"A": side, "B": side, "T": {"limits": [0, 100], "noise": 0.02}},
        "dynamics": {"A": "0.1*(Q - A)", "B": "0.1*(Q - B)", "T": "0.2*((A + B)/2 - T)"},
        "setpoint": {"T": "r", "A": "auto", "B": "auto", "Q": "auto"},
    }
    causes = pnp_fdc.design(heater({"gain": {"Q": 0}}, model=model, certificate="optional"))["h"][
        "causes"
    ]
    [lasting] = (x for x in causes["alike"] if x["in_motion"])
    assert (lasting["faults"], lasting["sensors"]) == (["add A", "add B"], ["A", "B"])
