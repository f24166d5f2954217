"""Scenarios in which references and loads follow curves, and what a run of one shows."""

from dataclasses import dataclass

import numpy as np

from control.adversary import with_uncertainty
from plants import random_network, scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop


@dataclass
class Course:
    """A row a sample. `guarantees` has a column a subsystem, and `kinds` those of the events."""

    loop: Loop
    states: np.ndarray
    loads: np.ndarray
    guarantees: np.ndarray
    statuses: set[str]
    kinds: set[str]


def course(data, noise="none", seed=0, steps=None):
    loop = Loop(Network(scenario_of(data)), seed, noise)
    done = list(loop) if steps is None else [loop.step() for _ in range(steps)]
    return Course(
        loop,
        np.array([step.record.state for step in done]),
        np.array([step.record.loads for step in done]),
        np.array([[command.guarantee for command in step.commands] for step in done]),
        {command.status for step in done for command in step.commands},
        {event.kind for step in done for event in step.events},
    )


def single(sample_time, states, dynamics, value, u=None, **model):
    """One subsystem, whose first state follows `r`, which is set to `value` at the tenth sample.

    A state that is given as a number has that as its limits.
    """
    states = {
        name: x if isinstance(x, dict) else {"limits": [-x, x], "noise": 1e-5 * x}
        for name, x in states.items()
    }
    model |= {
        "states": states,
        "inputs": {"u": {"limits": [-5, 5]} | (u or {})},
        "references": {"r": {"limits": [-0.5, 0.5]}},
        "dynamics": dynamics,
    }
    model.setdefault("setpoint", dict.fromkeys([*states, "u"], "auto") | {next(iter(states)): "r"})
    return {
        "sample_time": sample_time,
        "models": {"m": model},
        "subsystems": {"s": {"model": "m"}},
        "events": [{"at": 10 * sample_time, "subsystem": "s", "set": {"r": value}}],
    }


def random_curve(random, seconds):
    """Within ±1 or cut off there: slow or far too fast, smooth or with jumps, or a plain step."""
    phase = f"{10 ** random.uniform(-1.5, 0.2) / seconds}*t + {random.uniform(0, 6)}"
    shapes = ["sin({})", "sign(sin({}))", "3*sin({})", "2*abs(sin({})) - 1", "1", "-1"]
    return str(random.choice(shapes)).format(phase)


def moving_network(seed, steps=100, *, loads=False):
    """A random network. Each `x0` has a reference on one random curve after another.

    The second subsystem declares random uncertainties, delays and rate limits. Measured `loads`
    follow curves too, if asked, and some subsystems have a settling time.
    """
    data = with_uncertainty(random_network(seed, steps, largest=3), seed)
    random, seconds = np.random.default_rng([seed, 23]), data["sample_time"]
    data["events"], data["certificate"] = [], "optional"
    for name, subsystem in data["subsystems"].items():
        model = data["models"][subsystem["model"]]
        centre, size = model["setpoint"]["x0"], np.ptp(model["states"]["x0"]["limits"]) / 2
        model["references"] = {"r": {"limits": [-1, 1]}}
        model["setpoint"] = dict.fromkeys(model["setpoint"], "auto")
        model["setpoint"]["x0"] = f"{centre} + {size * random.uniform(0.1, 0.4)}*r"
        if random.random() < 0.5:
            model["controller"] = {"settling_time": seconds * 10 ** random.uniform(0.5, 1.7)}
        subsystem["initial"] = {}
        load = model.get("loads", {}).get("d")
        moved = ["r", "d"] if load and (loads or not load.get("measured", True)) else ["r"]
        for step in sorted(random.integers(5, steps, 3).tolist()):
            curves = {label: random_curve(random, seconds) for label in moved}
            data["events"].append({"at": step * seconds, "subsystem": name, "set": curves})
    return data
