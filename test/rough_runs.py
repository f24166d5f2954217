"""Controllers and diagnosers on spoiled measurements, so that their rare branches run too.

As a program, it prints what they say for the runs that its arguments name.
"""

import json
import math
import sys
from dataclasses import astuple, replace

import numpy as np

from plants import document, power, ring, scenario_of, uncertain_network
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from sensed import sensed_network

STEPS = 70
# mypyc marks an error with this number.
MARKER = -113.0


def scenario(name):
    if name.removeprefix("sensed").isdigit():
        seed = int(name.removeprefix("sensed"))
        data = sensed_network(seed) if name.startswith("sensed") else uncertain_network(seed)
        for model in data["models"].values():
            states = model["states"].items()
            model["region"] = {key: state["limits"] for key, state in states if "limits" in state}
        return scenario_of(data | {"certificate": "optional"})
    return scenario_of({"ring": ring, "power": power}.get(name, lambda: document(name))())


def spoiled(told, own, seconds, random):
    def one_is(values, value):
        place = random.integers(max(len(values), 1))
        return [value if i == place and x == x else x for i, x in enumerate(values)]

    spreads = [1e-3 * (x.high - x.low) for x in own.inputs]
    ways = [
        {"state": one_is(told.state, math.nan)},
        {"state": one_is(told.state, float(random.choice([MARKER, 0.0, 1e9, math.inf])))},
        {"state": [x + 30 * v.noise for x, v in zip(told.state, own.observables, strict=True)]},
        {"loads": one_is(told.loads, float(random.choice([math.nan, MARKER])))},
        {"shared": one_is(told.shared, math.nan)},
        {"skew": float(random.choice([0.02, 2])) * seconds},
        {"command_spread": spreads, "delay": 0.3 * seconds},
        {"load_spread": [0.01] * len(told.loads)},
        {"steady": False},
        {"problem": "frozen"},
        {"plugged": False, "recovering": bool(random.integers(2))},
        {"parents": told.parents[1:]},
        {"acknowledged": 1},
    ]
    return replace(told, **ways[random.integers(len(ways))])


def rough_run(name):
    network, random, said = Network(scenario(name)), np.random.default_rng(0), []
    loop, subsystems = Loop(network, 0, "extreme"), network.scenario.subsystems
    for step in range(STEPS):
        heard = {}
        for who, told in loop.plant.sample().measurements.items():
            draw = random.random() if step > 8 else 1.0
            if draw > 0.03:
                seconds = network.scenario.sample_time
                heard[who] = spoiled(told, subsystems[who], seconds, random) if draw < 0.2 else told
        for who, told in heard.items():
            if told.plugged or told.recovering:
                command = loop.controllers[who].step(told, heard)
                loop.plant.command(command)
                said.append(astuple(replace(command, seconds=0.0)))
            if step % 10 == 9:
                said.append(astuple(loop.controllers[who].assess(told, told.parents)))
        said += map(astuple, loop.diagnoser_network.judge(heard).values())
        loop.plant.advance()
    return [json.dumps(line) for line in said]


if __name__ == "__main__":
    print(json.dumps({name: rough_run(name) for name in sys.argv[1:]}))
