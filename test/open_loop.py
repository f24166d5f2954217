"""A simulated plant under random commands, watched by estimators and diagnosers. No design runs."""

import numpy as np

from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.model.network import Network
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.signals import Command


def samples(scenario, seed=0, noise="extreme", swing=0.1):
    """Yields each sample's measurements, with each subsystem's true states and loads.

    Every input jumps now and then, by up to `swing` of its range about its set-point. It ends
    early if a state leaves its limits.
    """
    network, plant = Network(scenario), Plant(scenario, seed, noise)
    random, offsets = np.random.default_rng(seed), {}
    while plant.step < scenario.steps:
        measurements = plant.sample().measurements
        for name, own in scenario.subsystems.items():
            if name not in offsets or random.random() < 0.3:
                offsets[name] = [
                    swing * (v.high - v.low) * random.uniform(-1, 1) for v in own.inputs
                ]
            loads = plant.loads[plant.layout.loads[name]].tolist()
            resting = network.setpoint(name, loads)[len(own.states) :]
            inputs = [
                min(max(value + offset, v.low), v.high)
                for value, offset, v in zip(resting, offsets[name], own.inputs, strict=True)
            ]
            plant.command(Command(name, plant.step, inputs, "uncertified"))
        record, layout = plant.advance(), plant.layout
        state = [record.state[place] for place in layout.observed_states]
        if not all(
            v.low <= x <= v.high for v, x in zip(layout.variables("states"), state, strict=True)
        ):
            return
        yield (
            measurements,
            {x: [*state[layout.states[x]], *record.loads[layout.loads[x]]] for x in measurements},
        )


def accusations(scenario, seed=0, noise="extreme", swing=0.1, change=lambda sample: sample):
    """The step at which each subsystem is first accused. `change` may spoil the measurements."""
    diagnosers, first = DiagnoserNetwork(Network(scenario)), {}
    for measurements, _ in samples(scenario, seed, noise, swing):
        for verdict in diagnosers.judge(change(measurements)).values():
            for name in verdict.accused:
                first.setdefault(name, verdict.step)
        if first and verdict.step > min(first.values()):  # by now it would be unplugged
            break
    return first
