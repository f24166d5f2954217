"""Random networks that are switched, broken and repaired at any time, with no controller."""

from dataclasses import dataclass, field

import numpy as np

from plants import random_network, uncertain_network
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.signals import Command, Order

# A run ends once a state is so many times its limits' range away from them.
RUNAWAY = 3


def switched_network(seed, steps=90):
    """Half of the links are permanent, and most networks run on while unplugged."""
    random = np.random.default_rng([seed, 2])
    data = uncertain_network(seed, steps) if seed % 2 else random_network(seed, steps, largest=3)
    for link in data["links"]:
        link["permanent"] = bool(random.random() < 0.5)
    moves = "runs_on" if random.random() < 0.75 else "stands_still"
    return data | {"when_unplugged": moves, "certificate": "optional", "events": []}


@dataclass
class Watched:
    """`alarms` has the step of each accusation that is news, with its subsystem."""

    alarms: list = field(default_factory=list)
    findings: list = field(default_factory=list)
    missed_estimates: list = field(default_factory=list)
    steps: int = 0
    verdicts: int = 0
    judged: int = 0
    plugs: int = 0


def watch(scenario, seed, *, switching=0.0, jumping=0.15, swing=0.15, investigators=None):
    """Inputs lie within `swing` of their range from the set-point.

    Each sample, a breaker moves with the probability `switching`, and an input with `jumping`.
    The accused are unplugged, and the repaired plugged in again. With `investigators`, the accused
    stay in service, and their causes are sought.
    """
    network, plant = Network(scenario), Plant(scenario, seed, "extreme")
    diagnosers, board, found = DiagnoserNetwork(network), plant.switchboard, Watched()
    random, offsets, held_out = np.random.default_rng([seed, 3]), {}, set()
    while plant.step < scenario.steps and not _has_run_away(plant):
        sample = plant.sample()
        found.plugs += sum(event.kind == "plug" for event in sample.events)
        held_out -= {event.subsystem for event in sample.events if event.kind == "repair"}
        for name, verdict in diagnosers.judge(sample.measurements).items():
            found.verdicts += 1
            found.judged += not verdict.skipped
            for accused in set(verdict.accused) - held_out:
                found.alarms.append((plant.step, accused))
                held_out.add(accused)
            truth = plant.state[plant.layout.states[name]]
            errors = np.abs(np.subtract(verdict.estimate[: len(truth)] or truth, truth))
            if (errors > np.add(verdict.radius[: len(truth)] or 0, 1e-9 * np.abs(truth))).any():
                found.missed_estimates.append((plant.step, name))
        if investigators:
            found.findings += investigators.follow(network, diagnosers.diagnosers)
        for name, own in scenario.subsystems.items():
            wanted = board.plugged[name] or board.requests[name] == "repair"
            if random.random() < switching * (1 if board.plugged[name] else 2):
                wanted = not board.plugged[name]
            wanted &= bool(investigators) or name not in held_out
            board.order(Order(name, wanted, "operator", board.since[name]))
            if name not in offsets or random.random() < jumping:
                offsets[name] = swing * random.uniform(-1, 1, len(own.inputs))
            loads = plant.loads[plant.layout.loads[name]].tolist()
            resting = network.setpoint(name, loads)[len(own.states) :]
            inputs = [
                min(max(value + share * (v.high - v.low), v.low), v.high)
                for value, share, v in zip(resting, offsets[name].tolist(), own.inputs, strict=True)
            ]
            plant.command(Command(name, plant.step, inputs, "uncertified"))
        try:
            plant.advance()
        except PnpFdcError:  # a nonlinear term has run away within the sample
            break
        found.steps += 1
    if investigators:
        found.findings += investigators.conclude()
    return found


def _has_run_away(plant):
    states = plant.layout.variables("states")
    return any(
        not v.low - RUNAWAY * (v.high - v.low) <= x <= v.high + RUNAWAY * (v.high - v.low)
        for v, x in zip(states, plant.state.tolist(), strict=True)
    )
