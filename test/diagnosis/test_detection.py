import numpy as np
import pytest

import pnp_fdc
from plants import power, ring, scenario_of, story


def fault(name, at, **kinds):
    return {"at": at, "subsystem": name, "fault": kinds}


def accused(result):
    return [name for _, _, name in story(result, "alarm")]


@pytest.mark.parametrize(
    "kinds",
    [
        {"stuck": {"force": 1}},
        {"gain": {"force": -1}},
        {"parameter": {"alpha": 30}},
        {"add": {"position": "3*sin(t)"}},
        {"bias": {"position": 0.6}},
        {"bias": {"position": 40}},
        {"bias": {"velocity": -0.6}},
    ],
    ids=str,
)
def test_each_kind_of_fault_accuses_its_subsystem_alone(kinds):
    scenario = scenario_of(ring(events=[fault("osc3", 1, **kinds)]))
    for noise in ("uniform", "extreme"):
        result = pnp_fdc.simulate(scenario, noise=noise)
        assert accused(result) == ["osc3"]
        assert result.summary["limit_violations"] == 0


@pytest.mark.parametrize("second", ["osc2", "osc4"])
def test_two_faults_at_once_accuse_both(second):
    events = [fault("osc1", 1, stuck={"force": 8}), fault(second, 1, bias={"position": 1})]
    result = pnp_fdc.simulate(scenario_of(ring(events=events, duration=3)))
    assert story(result, "alarm") == [(1, "alarm", second), (1.1, "alarm", "osc1")]


@pytest.mark.parametrize("seeds", [4, pytest.param(20, marks=pytest.mark.thorough)])
def test_a_small_constant_push_is_caught_within_five_seconds(seeds):
    scenario = scenario_of(ring(3, [fault("osc2", 3, add={"velocity": 0.5})], duration=8.1))
    for seed in range(seeds):
        assert accused(pnp_fdc.simulate(scenario, seed=seed)) == ["osc2"]


def test_the_published_threshold_misses_what_the_tight_one_catches():
    events = [fault("osc2", 1, add={"velocity": 0.5})]
    published = ring(3, events, diagnoser={"threshold": "published", "filters": [0.1]})
    result = pnp_fdc.simulate(scenario_of(published))
    assert accused(result) == []
    # (|A| rho + 2 lambda rho + rho) / (1 - lambda), for a position that moves by 0.1 * velocity
    assert result["osc1.position.threshold"][-1] == pytest.approx(0.23 / 0.9, rel=0.02)


@pytest.mark.parametrize("state", ["position", "velocity"])
def test_the_faults_that_design_calls_certain_are_caught_in_time(state):
    promise = pnp_fdc.design(scenario_of(ring(3)))["osc2"]["detectable"][state]
    for kinds, seconds in (
        ({"add": {state: promise["fault"]}}, promise["within"]),
        ({"add": {state: 1.05 * promise["at_once"]}}, 0.1),
        ({"bias": {state: 1.05 * promise["bias"]}}, 0),
    ):
        scenario = scenario_of(ring(3, [fault("osc2", 5, **kinds)], duration=5.1 + seconds))
        for seed in range(3):
            assert accused(pnp_fdc.simulate(scenario, seed=seed, noise="extreme")) == ["osc2"]


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
@pytest.mark.parametrize("state", ["theta", "omega"])
def test_no_size_of_sensor_bias_gets_a_neighbour_accused(state, noise):
    for size in np.geomspace(noise, 1, 9).tolist():
        data = power([fault("area5", 12, bias={state: size})], duration=30, noise=noise)
        result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
        assert accused(result) == ["area5"] or (size < 0.01 and not accused(result))


def test_a_bias_that_its_owner_misses_is_not_pinned_on_a_child():
    for seed, size in enumerate(np.linspace(0.05, 0.4, 12).tolist()):
        data = ring(3, [fault("osc2", 1, bias={"position": size})], duration=10)
        assert set(accused(pnp_fdc.simulate(scenario_of(data), seed=seed, noise="extreme"))) <= {
            "osc2"
        }


def test_without_probing_the_controller_hides_the_loss_of_inertia():
    data = power([fault("area4", 60, parameter={"H": 1})], duration=64)
    assert accused(pnp_fdc.simulate(scenario_of(data), noise="none")) == ["area4"]
    cost = pnp_fdc.design(scenario_of(data))["area4"]["probe_cost"]
    probed = pnp_fdc.simulate(scenario_of(power()), noise="none").summary["eta"]
    del data["subsystems"]["area4"]["probe"]
    assert accused(pnp_fdc.simulate(scenario_of(data), noise="none")) == []
    calm = pnp_fdc.simulate(
        scenario_of(data | {"duration": 100, "events": data["events"][:-1]}), noise="none"
    )
    assert probed - calm.summary["eta"] == pytest.approx(cost, rel=0.1)


@pytest.mark.parametrize("noise", ["uniform", "extreme"])
def test_a_bias_that_is_there_from_the_start_is_not_pinned_on_a_child(noise):
    rings = [
        ring(events=[fault("osc3", 0, bias={"position": size})], noise=sensors)
        for size, sensors in ((0.3, 1e-4), (1, 0.1), (1.5, 0.1), (2, 0.1))
    ]
    found = [accused(pnp_fdc.simulate(scenario_of(data), seed=1, noise=noise)) for data in rings]
    assert {name for names in found for name in names} == {"osc3"}
    data = power([fault("area1", 0, bias={"theta": 0.02})], duration=40)
    assert accused(pnp_fdc.simulate(scenario_of(data), seed=1, noise=noise)) == ["area1"]
