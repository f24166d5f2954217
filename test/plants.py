"""Scenarios for tests: the examples with changes, and random networks of every supported kind."""

import json
from pathlib import Path

import numpy as np
from ruamel.yaml import YAML

from pnp_fdc.scenario import parse_scenario

ROOT = Path(__file__).resolve().parents[1]


def document(name):
    """An example, or a file of test/data, as plain data to change."""
    path = ROOT / "config" / f"{name}.yaml"
    path = path if path.exists() else ROOT / "test" / "data" / f"{name}.yaml"
    return json.loads(json.dumps(YAML(typ="safe").load(path)))


def scenario_of(data):
    return parse_scenario(json.dumps(data))


def ring(count=5, events=(), duration=6, noise=None, **model):
    data = document("vdp_ring")
    data["subsystems"]["osc"]["count"] = count
    data["models"]["oscillator"].update(model)
    return _finish(data, events, duration, noise)


def power(events=(), duration=100, noise=None, **model):
    """The five areas with their load steps, and these events in the place of the fault."""
    data = document("power_network_fault")
    data["models"]["area"].update(model)
    return _finish(data, [*data["events"][:-1], *events], duration, noise)


def _finish(data, events, duration, noise):
    data["events"] = [event for event in events if event["at"] < duration]
    data["duration"] = duration
    for model in data["models"].values():
        for state in model["states"].values():
            state["noise"] = state["noise"] if noise is None else noise
    return data


def story(result, *kinds):
    return [(e["time"], e["kind"], e["subsystem"]) for e in result.events if e["kind"] in kinds]


def random_network(seed, steps=60, largest=4):
    """Each model is drawn in units of its own size and pace, then written out in odd ones."""
    random = np.random.default_rng(seed)
    sample_time = float(10.0 ** random.integers(-6, 3))
    count = int(random.integers(2, 5))
    shapes = [_Shape(random, largest) for _ in range(count)]
    for shape in shapes[1:]:
        shape.size[0], shape.centre[0] = shapes[0].size[0], shapes[0].centre[0]
    data = {"format": 1, "sample_time": sample_time, "duration": steps * sample_time}
    data["models"] = {f"m{i}": shape.model(random, sample_time) for i, shape in enumerate(shapes)}
    data["subsystems"] = {
        f"s{i}": {"model": f"m{i}", "initial": shape.initial(random)}
        for i, shape in enumerate(shapes)
    }
    pairs = [(a, b) for a in range(count) for b in range(count) if a != b]
    data["links"] = [{"from": f"s{a}", "to": f"s{b}"} for a, b in pairs if random.random() < 0.45]
    for link in data["links"]:
        if random.random() < 0.3:
            data["subsystems"][link["to"]].setdefault("shares", []).append(f"{link['from']}.x0")
    data["events"] = [
        {"at": 20 * sample_time, "subsystem": f"s{i}", "set": {"d": float(random.uniform(-1, 1))}}
        for i, shape in enumerate(shapes)
        if shape.loaded
    ]
    return data


def uncertain_network(seed, steps=60, largest=3):
    """A random network with unmeasured states and loads, tolerances, disturbances and delays."""
    data, random = random_network(seed, steps, largest), np.random.default_rng([seed, 1])
    seconds = data["sample_time"]
    data["events"] = []
    for model in data["models"].values():
        step = 1 if model["discretization"] == "none" else seconds
        states = list(model["states"].items())
        for place, (name, state) in enumerate(states):
            if "limits" not in state:
                continue
            span = state["limits"][1] - state["limits"][0]
            if random.random() < 0.5:
                state["disturbance"] = span * 1e-3 / step
            if random.random() < 0.4 and any(
                "noise" in x for _, x in states[:place] + states[place + 1 :]
            ):
                del state["noise"]
                state["measured"] = False
            if random.random() < 0.4:
                model.setdefault("parameters", {})[f"k{place}"] = {"value": 1, "tolerance": "3%"}
                start = f"{name} + " if model["discretization"] == "none" else ""
                motion = model["dynamics"][name].removeprefix(start)
                model["dynamics"][name] = f"{start}k{place}*({motion})"
        for variable in model["inputs"].values():
            variable["noise"] = variable["noise"] or 1e-4 * np.ptp(variable["limits"])
            if random.random() < 0.35:
                variable["delay"] = seconds * float(random.choice([0.4, 1, 2.5, 4]))
        if "loads" in model and random.random() < 0.7:
            model["loads"]["d"] = {"limits": [-1, 1], "measured": False}
            if random.random() < 0.7:
                model["loads"]["d"]["rate"] = 0.02 / seconds
    for subsystem in data["subsystems"].values():
        if "shares" in subsystem:
            limits = data["models"]["m0"]["states"]["x0"]["limits"]
            noise = 1e-3 * np.ptp(limits)
            subsystem["shares"] = [{"variable": x, "noise": noise} for x in subsystem["shares"]]
    return data


class _Shape:
    def __init__(self, random, largest):
        self.n = int(random.integers(1, largest + 1))
        self.m = int(random.integers(1, min(self.n, 2) + 1))
        self.size = 10.0 ** random.integers(-3, 4, self.n + self.m)
        self.centre = self.size * random.choice([0.0, 0.5, 20.0], self.n + self.m)
        self.loaded = random.random() < 0.4
        self.names = [f"x{i}" for i in range(self.n)] + [f"u{i}" for i in range(self.m)]

    def unit(self, index, prefix=""):
        return f"(({prefix}{self.names[index]} - {self.centre[index]})/{self.size[index]})"

    def initial(self, random):
        start = self.centre + 0.3 * self.size * random.uniform(-1, 1, len(self.size))
        return dict(zip(self.names, start[: self.n].tolist(), strict=False))

    def model(self, random, sample_time):
        n, m, unit = self.n, self.m, self.unit
        discrete, curved = random.random() < 0.25, random.random() < 0.7
        pace = random.uniform(0.05, 0.4)
        a = random.normal(size=(n, n)) * 0.6 / np.sqrt(n) - random.uniform(0.2, 1.2) * np.eye(n)
        b = np.eye(n, m)[::-1] + random.normal(size=(n, m)) * 0.3 * (random.random() < 0.5)
        rows = [
            [f"{a[i, j]}*{unit(j)}" for j in range(n)]
            + [f"{b[i, j]}*{unit(n + j)}" for j in range(m)]
            for i in range(n)
        ]
        pull, other = unit(0, "parent."), int(random.integers(n))
        coupling = {int(random.integers(n)): f"0.08*({pull} - {random.integers(2)}*{unit(0)})"}
        if curved:
            rows[-1].append(f"0.3*{unit(0)}^2 + 0.15*cos({unit(0)})*{unit(n)}")
            term = random.choice(["sin({0})", "{0}*abs({0})", "tanh(2*{0})", "(exp({0}) - 1)/2"])
            rows[other].append("0.1*" + term.format(unit(0)))
            coupling[n - 1] = random.choice(
                [f"0.1*sin({pull} - {unit(0)})", f"0.08*{pull}*{unit(n)}"]
            )
        setpoint = dict(zip(self.names, self.centre.tolist(), strict=True))
        if self.loaded:  # the first input can make up for it
            rows = [[term.replace(unit(n), f"({unit(n)} - 0.2*d)") for term in row] for row in rows]
            setpoint["u0"] = f"{self.centre[n]} + {0.2 * self.size[n]}*d"
        scale = self.size * pace / (1 if discrete else sample_time)
        model = {
            "discretization": "none" if discrete else "euler" if curved else "exact",
            "states": {self.names[i]: self._variable(random, i, 1.0) for i in range(n)},
            "inputs": {self.names[i]: self._variable(random, i, 3.0) for i in range(n, n + m)},
            "dynamics": {
                f"x{i}": f"x{i} + " * discrete + f"{scale[i]}*({' + '.join(row)})"
                for i, row in enumerate(rows)
            },
            "coupling": {f"x{i}": f"{scale[i]}*({term})" for i, term in coupling.items()},
            "setpoint": setpoint,
        }
        if self.loaded:
            model["loads"] = {"d": {"limits": [-1, 1], "noise": float(random.choice([0, 0.01]))}}
        if n > 1 and random.random() < 0.3:
            del model["states"][f"x{n - 1}"]["limits"]
        if n > 1 and random.random() < 0.4:
            model["constraints"] = [f"{unit(0)} + {unit(random.choice([1, n]))}/2 <= 1.1"]
        return model

    def _variable(self, random, index, span):
        size, centre = self.size[index] * span, self.centre[index]
        return {
            "limits": [
                centre - size * random.uniform(0.7, 1.3),
                centre + size * random.uniform(0.7, 1.3),
            ],
            "noise": size * float(random.choice([0, 1e-6, 1e-3, 1e-2])),
        }
