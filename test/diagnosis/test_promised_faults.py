"""The sizes that `design` calls certain are caught in the promised time, at any load."""

import math

import numpy as np
import pytest

import pnp_fdc
from plants import document, scenario_of, story
from pnp_fdc.diagnosis.detectability import detectability
from pnp_fdc.model.network import Network


def observed_pair(spikes=0):
    model = {
        "parameters": {"k": {"value": 1, "tolerance": "2%"}},
        "states": {
            "y": {"limits": [-3, 3], "noise": 0.01},
            "x": {"limits": [-4, 4], "measured": False, "disturbance": 0.02},
        },
        "inputs": {"u": {"limits": [-8, 8]}},
        "references": {"r": {"limits": [-1, 1]}},
        "dynamics": {"y": "2*(x - y)", "x": "u - k*x"},
        "coupling": {"x": "0.2*parent.y"},
        "setpoint": {"y": "r", "x": "auto", "u": "auto"},
        "diagnoser": {"spikes": spikes},
    }
    return {
        "sample_time": 0.1,
        "models": {"m": model},
        "subsystems": {"a": {"model": "m"}, "b": {"model": "m"}},
        "links": [{"from": "a", "to": "b"}],
    }


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (document("cases/promised_fault_child"), "b"),
        (document("cases/promised_fault_off_centre"), "a"),
        (document("two_way_pair"), "s"),
        (document("peak_between_loads"), "s"),
        (observed_pair(), "b"),
        (observed_pair(spikes=1), "a"),
    ],
    ids=["child", "off centre", "two ways", "between loads", "observed", "spikes"],
)
def test_a_fault_of_exactly_the_promised_size_is_caught_in_time(data, name):
    random, seconds = np.random.default_rng(0), data["sample_time"]
    scenario = scenario_of(data | {"events": []})
    network, own = Network(scenario), scenario.subsystems[name]
    late = own.diagnoser.spikes * seconds
    for state, promise in detectability(network, name, network.parents(name)).items():
        assert math.isfinite(promise.fault)
        start = max(promise.after, 20 * seconds)
        for seed, (kind, size, within) in enumerate(
            [
                ("add", promise.fault, promise.within),
                ("add", -promise.fault, promise.within),
                ("add", promise.at_once, seconds + late),
                ("bias", -promise.bias, late),
            ]
        ):
            if math.isinf(size):
                continue
            places = {
                x.name: [x.high, x.low, random.uniform(x.low, x.high), 0.75 * x.high + 0.25 * x.low]
                for x in own.loads
            }
            data["subsystems"][name]["initial"] = {k: x[seed] for k, x in places.items()}
            events = [{"at": start, "subsystem": name, "fault": {kind: {state: size}}}]
            run = scenario_of(data | {"events": events, "duration": start + within + seconds})
            result = pnp_fdc.simulate(run, seed=seed, noise=("extreme", "uniform")[seed % 2])
            assert [x for _, _, x in story(result, "alarm")] == [name], (state, kind, size)
