from collections import Counter

import numpy as np
import pytest

import pnp_fdc
from plants import document, power, random_network, scenario_of, story, uncertain_network
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from switched import switched_network

ALL = ["coupling", "noise", "sampling"]


@pytest.mark.parametrize("noise", ["uniform", "extreme"])
@pytest.mark.parametrize("seed", range(4))
def test_the_ring_tells_the_papers_story(seed, noise):
    result = pnp_fdc.simulate("vdp_ring", seed=seed, noise=noise)
    assert story(result, "alarm", "unplug", "plug", "refused") == [
        (2.6, "alarm", "osc11"),
        (2.7, "unplug", "osc11"),
        (3.6, "plug", "osc11"),
    ]
    assert {name for _, _, name in story(result, "retune")} == {"osc10", "osc12"}
    assert (result["osc11.position"][36], result["osc11.velocity"][36]) == (2.5, 0)
    for name in (f"osc{number}" for number in range(1, 21)):
        healthy = np.r_[:26, 35:120] if name == "osc11" else slice(None)
        for variable, limit in (("position", 3), ("velocity", 2), ("force", 8)):
            assert np.abs(result[f"{name}.{variable}"][healthy]).max() <= limit
        assert np.hypot(result[f"{name}.position"][-1], result[f"{name}.velocity"][-1]) < 0.5


@pytest.mark.parametrize("name", ["vdp_ring", "power_network_fault", "heated_rooms", "platoon"])
def test_every_certificate_covers_all_three_uncertainties(name):
    assert all(certificate["covers"] == ALL for certificate in pnp_fdc.design(name).values())


@pytest.mark.parametrize(("name", "centralized"), [("hycon2_1", 0.024878), ("hycon2_2", 0.034607)])
def test_hycon2_is_within_two_per_cent_of_centralized_mpc(name, centralized):
    result, costs = pnp_fdc.simulate(name, noise="none"), 0
    for area, certificate in pnp_fdc.design(name).items():
        assert certificate["covers"] == ALL
        for variable, weight in {
            "theta": 500,
            "omega": 0.01,
            "Pm": 0.01,
            "Pv": 10,
            "Pref": 10,
        }.items():
            target = result[f"{area}.PL"] * variable.startswith("P")
            costs += weight * (result[f"{area}.{variable}"] - target) ** 2
    assert result.summary["eta"] == pytest.approx(costs.mean())
    assert centralized <= costs.mean() <= 1.02 * centralized


@pytest.mark.parametrize("seed", range(6))
def test_area_4_is_cut_off_the_others_follow_their_loads_and_it_rejoins(seed):
    later = [{"at": 70, "subsystem": f"area{k}", "set": {"PL": 0.04 * k}} for k in (1, 2, 3, 5)]
    events = [document("power_network_fault")["events"][-1], *later]
    events.append({"at": 90, "subsystem": "area4", "repair": {}})
    result = pnp_fdc.simulate(
        scenario_of(power(events, 120)), seed=seed, noise=("uniform", "extreme")[seed % 2]
    )
    [(when, _, who)] = story(result, "alarm")
    assert who == "area4" and when <= 62
    assert {name for _, _, name in story(result, "retune")} == {"area3", "area5"}
    assert story(result, "plug") == [(91, "plug", "area4")]
    for k in (1, 2, 3, 5):
        assert result[f"area{k}.Pm"][80:90].mean() == pytest.approx(0.04 * k, abs=0.01)
    assert result["area4.Pm"][110:].mean() == pytest.approx(0.08, abs=0.01)
    assert result.summary["limit_violations"] == result.summary["fallbacks"] == 0


@pytest.mark.parametrize(
    "name", ["heated_rooms", "platoon", "pendulums", "microgrid", "reactors", "tanks"]
)
def test_other_plants_work_from_their_equations_alone(name):
    result = pnp_fdc.simulate(scenario_of(document(name)))
    assert [x for *_, x in story(result, "alarm")] == [x for *_, x in story(result, "fault")]
    assert len(story(result, "plug")) == len(story(result, "repair"))
    assert result.summary["limit_violations"] == 0


def test_rooms_with_different_set_points_each_reach_their_own():
    result = pnp_fdc.simulate("heated_rooms", noise="none")
    assert (result["lab.T"][-1], result["office1.T"][-1]) == pytest.approx((20, 21), abs=0.05)


def on_whole_limits(data):
    """Certified there or refused, with no search for a smaller region."""
    for model in data["models"].values():
        states = model["states"].items()
        model["region"] = {name: state["limits"] for name, state in states if "limits" in state}
    return data


@pytest.mark.parametrize(
    ("count", "large"), [(8, ()), pytest.param(30, (9, 10), marks=pytest.mark.thorough)]
)
def test_random_networks_are_refused_with_a_reason_or_keep_both_promises(count, large):
    drawn = [random_network(seed) for seed in range(1, count + 1)]
    drawn += [random_network(seed, largest=10) for seed in large]
    accepted = 0
    for seed, data in enumerate(drawn):
        scenario = scenario_of(on_whole_limits(data))
        certificates = pnp_fdc.design(scenario).values()
        if refused := [c["reason"] for c in certificates if not c["certified"]]:
            assert all(len(reason) > 30 for reason in refused)
            continue
        accepted += 1
        result = pnp_fdc.simulate(scenario, seed=seed, noise="extreme")
        assert not result.events
        if all(c["covers"] == ALL and c["load_steps"] for c in certificates):
            assert result.summary["limit_violations"] == result.summary["fallbacks"] == 0
    assert accepted >= 0.75 * len(drawn)


def uncertain_run(seed):
    """Check both promises at each sample, and count the samples in which they said something."""
    scenario = scenario_of(on_whole_limits(uncertain_network(seed)) | {"certificate": "optional"})
    loop, assured, counts = Loop(Network(scenario), seed, "extreme"), set(), Counter()
    layout = loop.plant.layout
    for step in loop:
        states = {name: step.record.state[layout.states[name]] for name in scenario.subsystems}
        for name in assured:
            named = zip(scenario.subsystems[name].states, states[name], strict=True)
            assert all(v.low <= x <= v.high for v, x in named), (seed, name, step.record.step)
        assert not step.events, seed
        for name, verdict in step.verdicts.items():
            if verdict.estimate:
                truth = [*states[name], *step.record.loads[layout.loads[name]]]
                errors = np.abs(np.subtract(verdict.estimate, truth))
                assert (errors <= np.add(verdict.radius, 1e-11 * np.abs(truth))).all(), (seed, name)
            counts.update(samples=1, judged=not verdict.skipped, estimated=bool(verdict.radius))
        counts.update(assured=len(assured))
        assured = {command.subsystem for command in step.commands if command.guarantee}
    return counts


@pytest.mark.parametrize("seed", range(1, 5))
def test_random_networks_that_are_switched_and_repaired_keep_both_promises(seed):
    data, random = on_whole_limits(switched_network(seed, 70)), np.random.default_rng([seed, 5])
    names, seconds = list(data["subsystems"]), data["sample_time"]
    for start in np.sort(random.integers(5, 50, 3)).tolist():
        name, back = str(random.choice(names)), start + int(random.integers(6, 15))
        data["events"].append({"at": start * seconds, "subsystem": name, "unplug": True})
        data["events"].append(
            {"at": back * seconds, "subsystem": name, str(random.choice(["plug", "repair"])): True}
        )
    loop, assured, kinds = Loop(Network(scenario_of(data)), seed, "extreme"), set(), Counter()
    for step in loop:
        for name in assured:
            own = loop.scenario.subsystems[name].states
            named = zip(own, step.record.state[loop.plant.layout.states[name]], strict=True)
            assert all(v.low <= x <= v.high for v, x in named), (name, step.record.step)
        assured = {command.subsystem for command in step.commands if command.guarantee}
        kinds.update(event.kind for event in step.events)
    assert kinds["plug"] and not kinds["alarm"]


def test_random_networks_with_every_uncertainty_keep_both_promises():
    counts = sum(map(uncertain_run, range(1, 9)), Counter())
    assert counts["judged"] >= 0.95 * counts["samples"]
    assert min(counts["assured"], counts["estimated"]) >= 0.3 * counts["samples"]
