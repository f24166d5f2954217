"""The estimate holds the true state, for the controller and for the diagnoser."""

import math
from dataclasses import replace

import numpy as np
import pytest

from open_loop import accusations, samples
from plants import document, scenario_of, uncertain_network
from pnp_fdc.control.parent_readings import parents_within
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.accuracy import accuracy
from pnp_fdc.estimation.estimator import Estimator
from pnp_fdc.model.network import Network


def holds(values, radii, truth):
    return (np.abs(np.subtract(values, truth)) <= np.add(radii, 1e-11 * np.abs(truth))).all()


class Following:
    """The estimator as a controller runs it."""

    def __init__(self, network, name):
        self.network, self.name, self.known = network, name, None
        self.estimator = Estimator(network, name)

    def update(self, measurement, parents):
        if self.known is None:
            self.known = self.estimator.first(measurement)
        else:
            wiring = self.network.wiring(self.name, self.known.history[-1].parents)
            ports = parents_within(wiring, parents, {}, None)
            self.known = self.estimator.update(self.known, measurement, ports)
        return self.estimator.estimate(self.known)


def cart(steps=80, **changes):
    model = {
        "states": {
            "x": {"limits": [-50, 50], "noise": 0.01},
            "v": {"limits": [-5, 5], "measured": False, "disturbance": 0.02},
        },
        "inputs": {"u": {"limits": [-4, 4]}},
        "dynamics": {"x": "v", "v": "u - v"},
    }
    return {
        "sample_time": 0.1,
        "duration": steps / 10,
        "models": {"m": model | changes},
        "subsystems": {"a": {"model": "m", "initial": {"v": 2}}},
    }


def model_of(data):
    network = Network(scenario_of(data))
    name = next(iter(network.scenario.subsystems))
    return network.wiring(name, network.parents(name)).model


@pytest.mark.parametrize("seed", [0, 1, 6, 7, 8, 13, 14, 17, 22, 27, 32, 36])
def test_random_networks_stay_in_their_estimates_and_raise_no_alarm(seed):
    scenario = scenario_of(uncertain_network(seed))
    network, count = Network(scenario), 0
    diagnosers = DiagnoserNetwork(network)
    estimators = {name: Following(network, name) for name in scenario.subsystems}
    for measurements, truth in samples(scenario, seed, swing=0.05):
        count += 1
        for name, verdict in diagnosers.judge(measurements).items():
            assert not verdict.accused and not verdict.skipped
            assert not verdict.estimate or holds(verdict.estimate, verdict.radius, truth[name])
            found = estimators[name].update(measurements[name], measurements)
            values, radii = [*found.state, *found.loads], [*found.radius, *found.load_radius]
            assert holds(values, radii, truth[name])
    assert count >= 10


TANKS = {
    "sample_time": 4,
    "duration": 400,
    "models": {
        "m": {
            "states": {
                "upper": {"limits": [0, 12], "measured": False, "disturbance": 0.002},
                "lower": {"limits": [0, 11], "noise": 0.03},
            },
            "inputs": {"pump": {"limits": [0, 10]}},
            "dynamics": {
                "upper": "0.04*pump - 0.05*sqrt(upper)",
                "lower": "0.05*sqrt(upper) - 0.05*sqrt(lower)",
            },
            "setpoint": {"lower": 5, "upper": "auto", "pump": "auto"},
        }
    },
    "subsystems": {"a": {"model": "m", "initial": {"upper": 7}}},
}


@pytest.mark.parametrize(
    "data",
    [cart(), document("tclab") | {"duration": 100}, TANKS],
    ids=["cart", "tclab", "tanks"],
)
def test_the_estimate_narrows_as_design_says(data):
    scenario, claim = scenario_of(data), accuracy(model_of(data))
    name, own = next(iter(scenario.subsystems.items()))
    estimator, checked = Following(Network(scenario), name), 0
    for measurements, truth in samples(scenario, swing=0.03):
        found = estimator.update(measurements[name], measurements)
        assert holds(found.state, found.radius, truth[name][: len(own.states)])
        if measurements[name].step >= claim.samples:
            checked += 1
            assert (np.array(found.radius) <= claim.radius).all()
    assert checked > 40
    assert all(r < 0.15 * (x.high - x.low) for r, x in zip(claim.radius, own.states, strict=True))


def test_a_state_that_nothing_shows_is_refused_by_name_unless_it_settles():
    with pytest.raises(DesignRefusedError, match="v cannot be observed"):
        accuracy(model_of(cart(dynamics={"x": "u - x", "v": "u"})))
    assert accuracy(model_of(cart(dynamics={"x": "u - x", "v": "u - v"}))).radius[1] < 0.05


@pytest.mark.parametrize("measured", [True, False])
def test_slow_sensors_and_lost_samples_are_predicted_through(measured):
    data = cart()
    data["models"]["m"]["states"]["v"] |= {"measured": measured}
    scenario = scenario_of(data)
    diagnosers, radii = DiagnoserNetwork(Network(scenario)), {}
    for measurements, truth in samples(scenario):
        told = measurements["a"]
        if told.step % 4:
            told = replace(told, state=[math.nan, told.state[1]])
        if told.step not in (41, 42):
            verdict = diagnosers.judge({"a": told})["a"]
            assert not verdict.accused and not verdict.skipped
            if verdict.estimate:
                assert holds(verdict.estimate, verdict.radius, truth["a"])
                radii[told.step] = verdict.radius[0]
    assert radii[79] < 0.1


def test_the_estimate_goes_on_from_where_it_was_after_a_restart():
    scenario = scenario_of(cart())
    estimator = Following(Network(scenario), "a")
    for measurements, truth in samples(scenario, swing=0.5):
        told = measurements["a"]
        found = estimator.update(replace(told, steady=told.step != 40), {})
        assert holds(found.state, found.radius, truth["a"])
        assert told.step != 40 or found.radius[1] >= 5
        assert told.step < 20 or abs(found.state[1] - truth["a"][1]) < 0.5


def spiked(steps, size):
    def change(sample):
        told = sample["a"]
        wild = [told.state[0] + size * (told.step in steps), *told.state[1:]]
        return {"a": replace(told, state=wild)}

    return change


@pytest.mark.parametrize("steps", [(0,), (20,), (20, 21), (20, 22)], ids=str)
def test_spikes_of_any_size_are_set_aside(steps):
    scenario = scenario_of(cart(32, diagnoser={"spikes": len(steps)}))
    for seed, size in enumerate([*np.geomspace(0.01, 0.2, 8), -1, 30]):
        noise = ("uniform", "extreme")[seed % 2]
        assert accusations(scenario, seed, noise, change=spiked(steps, size)) == {}, size


def test_one_wild_reading_too_many_is_a_fault():
    scenario = scenario_of(cart(32, diagnoser={"spikes": 2}))
    assert accusations(scenario, change=spiked((20, 21, 22), 1)) == {"a": 22}
    assert accusations(scenario_of(cart(32)), change=spiked((20,), 1)) == {"a": 20}


def test_a_tolerance_costs_threshold_in_proportion_to_its_term():
    data = cart(
        parameters={"k": {"value": 2, "tolerance": "10%"}},
        states={"x": {"limits": [-50, 50]}},
        dynamics={"x": "k*u - 4"},
        setpoint={"u": 2},
        diagnoser={"filters": 0},
    )
    data["subsystems"]["a"]["initial"] = {}
    scenario = scenario_of(data)
    diagnosers = DiagnoserNetwork(Network(scenario))
    for measurements, _ in samples(scenario, swing=0.3):
        told, verdict = measurements["a"], diagnosers.judge(measurements)["a"]
        if told.step:
            assert verdict.threshold[0] == pytest.approx(0.02 * abs(told.command[0]), abs=1e-5)


def test_a_cold_start_with_slow_sensors_raises_no_alarm():
    """Limits say nothing of a state that has a sensor, however late its first reading comes."""
    data = cart(40)
    data["models"]["m"]["states"]["v"] |= {"measured": True, "noise": 0.01}
    plant = scenario_of(data)
    data["subsystems"]["a"]["limits"] = {"x": [10, 20], "v": [-1, 1]}
    diagnosers = DiagnoserNetwork(Network(scenario_of(data)))
    for measurements, truth in samples(plant):
        told = measurements["a"]
        slow = [x if told.step % 3 == 1 + i else math.nan for i, x in enumerate(told.state)]
        verdict = diagnosers.judge({"a": replace(told, state=slow)})["a"]
        assert not verdict.accused and not verdict.skipped
        assert holds(verdict.estimate, verdict.radius, truth["a"])
    assert max(verdict.radius) < 0.05


def test_a_reset_that_a_gap_hides_raises_no_alarm():
    data = cart() | {
        "events": [{"at": 3, "subsystem": "a", "repair": {"state": {"x": 9, "v": -3}}}]
    }

    def lose(sample):
        return {} if sample["a"].step in (30, 31) else sample

    assert accusations(scenario_of(data), change=lose) == {}


def test_a_first_reading_may_be_a_spike_also_without_limits():
    data = cart(20, diagnoser={"spikes": 1})
    del data["models"]["m"]["states"]["x"]["limits"]
    scenario = scenario_of(data)
    assert accusations(scenario, change=spiked((0,), 7)) == {}
    measurements, truth = next(samples(scenario))
    found = Following(Network(scenario), "a").update(spiked((0,), 7)(measurements)["a"], {})
    assert holds(found.state, found.radius, truth["a"])
