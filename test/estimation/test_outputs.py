"""Sensors that read expressions: the estimate holds the state, and thresholds hold both ways."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pnp_fdc
from estimation.test_estimator import Following, holds, model_of
from open_loop import accusations, samples
from plants import document, scenario_of
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.accuracy import accuracy
from pnp_fdc.model.network import Network
from sensed import sensed_network

SEEDS = [2, 6, 7, 11, 20, 25, 32]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_outputs_keep_the_state_in_its_estimate_and_catch_a_gross_bias(seed):
    data = sensed_network(seed, steps=45)
    size = float(data["models"]["m0"]["outputs"]["y0"]["value"].partition("*")[0])
    bias = {"at": 38 * data["sample_time"], "subsystem": "s0", "fault": {"bias": {"y0": size}}}
    scenario = scenario_of(data | {"events": [bias]})
    network, accused, healthy = Network(scenario), set(), 0
    diagnosers = DiagnoserNetwork(network)
    estimators = {name: Following(network, name) for name in scenario.subsystems}
    for measurements, truth in samples(scenario, seed, swing=0.05):
        for name, verdict in diagnosers.judge(measurements).items():
            accused |= set(verdict.accused)
            if verdict.step < 38:
                assert not accused and not verdict.skipped
                assert holds(verdict.estimate, verdict.radius, truth[name])
                found = estimators[name].update(measurements[name], measurements)
                radii = [*found.radius, *found.load_radius]
                assert holds([*found.state, *found.loads], radii, truth[name])
                healthy += 1
        if accused:
            break
    assert accused == {"s0"} and healthy == 38 * len(scenario.subsystems)


def thermistor(**diagnoser):
    """Its resistance falls thirtyfold over the limits."""
    model = {
        "states": {"T": {"limits": [280, 380], "measured": False, "disturbance": 0.01}},
        "inputs": {"Q": {"limits": [0, 10]}},
        "outputs": {"R": {"value": "10*exp(3500*(1/T - 1/298))", "noise": 0.005}},
        "dynamics": {"T": "(293 + 8*Q - T)/40"},
        "setpoint": {"T": 330, "Q": "auto"},
        "diagnoser": diagnoser,
    }
    return {
        "sample_time": 1,
        "duration": 60,
        "models": {"m": model},
        "subsystems": {"a": {"model": "m", "initial": {"T": 300}}},
    }


def test_a_curved_sensor_narrows_the_estimate_at_once_and_as_design_says():
    scenario, claim = scenario_of(thermistor()), accuracy(model_of(thermistor()))
    estimator = Following(Network(scenario), "a")
    for measurements, truth in samples(scenario):
        found = estimator.update(measurements["a"], measurements)
        assert holds(found.state, found.radius, truth["a"])
        assert found.radius[0] < 0.1
    assert found.radius[0] <= claim.radius[0] < 1


def test_a_start_outside_the_limits_that_an_output_shows_is_no_fault():
    data = thermistor() | {"certificate": "optional", "duration": 30}
    data["subsystems"]["a"]["initial"]["T"] = 265
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert not result.episodes
    assert holds(result["a.T.estimate"], result["a.T.radius"], result["a.T"])


@pytest.mark.parametrize("spoil", ["missing", "spike", "reset"])
def test_missing_wild_and_unsteady_readings_of_an_output_raise_no_alarm(spoil):
    def change(measurements):
        told = measurements["a"]
        ways = {
            "missing": {"state": [math.nan, math.nan]},
            "spike": {"state": [math.nan, 25.0]},
            "reset": {"steady": False},
        }
        return {"a": replace(told, **ways[spoil]) if told.step % 13 == 5 else told}

    data = thermistor(spikes=int(spoil == "spike"))
    assert not accusations(scenario_of(data), change=change)
    data["events"] = [{"at": 50, "subsystem": "a", "fault": {"bias": {"R": 0.5}}}]
    assert 50 <= accusations(scenario_of(data), change=change)["a"] <= 52


def test_a_full_cell_is_found_again_after_a_reset_and_among_spikes():
    data = document("cases/cell") | {"duration": 330, "events": []}
    data["models"]["cell"]["diagnoser"] = {"spikes": 1}
    data["subsystems"]["c"]["initial"] = {"charge": 0.97, "I": -5}
    scenario = scenario_of(data)
    diagnosers, radii = DiagnoserNetwork(Network(scenario)), []
    for measurements, truth in samples(scenario):
        told = replace(measurements["c"], steady=measurements["c"].step != 140)
        if told.step in (2, 77, 143):
            told.state = [math.nan, math.nan, told.state[2] - 0.2]
        verdict = diagnosers.judge({"c": told})["c"]
        assert not verdict.accused and holds(verdict.estimate, verdict.radius, truth["c"])
        radii.append(verdict.radius[0])
    assert radii[139] < 0.02 < 0.5 < radii[140] and radii[-1] < 0.02


def test_a_state_that_no_output_feels_is_refused():
    data = document("cases/hidden_sum")
    model = data["models"]["identified"]
    model["matrices"]["A"], model["outputs"]["y"]["value"] = [[1, 0], [0, 0.7]], "x2"
    with pytest.raises(DesignRefusedError, match="x1 cannot be observed"):
        accuracy(model_of(data))
    model["outputs"]["y"]["value"] = "x2 + tanh(x1)"
    assert np.isfinite(accuracy(model_of(data)).radius).all()
