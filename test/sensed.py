"""Random networks whose sensors read expressions: linear, curved and tabulated ones."""

import numpy as np

from plants import uncertain_network

# In `a` and `b`, which are states, the input `u` and the load `d`, all in units of their own size.
FORMS = (
    "{a} + 0.5*{b}",
    "{a} - 0.3*{b} + 0.2*{u} + 0.1*{d}",
    "gain*{a} + 0.2*gain*{u}",
    "exp({a}/2) + 0.2*{b}",
    "curve({a}) + 0.1*gain*{d}",
    "{a} + 0.3*{a}*{b} + 0.1*{a}*{u}",
    "atan2({a}, 2 + {b})",
    "sqrt(({a} + 2)^2 + {b}^2)",
    "{a} + 0.3*abs({b})",
)
CURVE = {"x": [-2, -0.6, -0.1, 0.05, 0.4, 2], "y": [-1, -0.7, -0.1, 0, 0.9, 1.5]}


def in_own_size(name, variable):
    low, high = variable["limits"]
    return f"(({name} - {(low + high) / 2})/{(high - low) / 2})"


def with_outputs(data, seed):
    """Each model gets one or two. Half of the states that they read lose their own sensors."""
    random = np.random.default_rng([seed, 9])
    for model in data["models"].values():
        limited = [name for name, state in model["states"].items() if "limits" in state]
        model.setdefault("parameters", {})["gain"] = {"value": 1, "tolerance": "1%"}
        model["tables"], model["outputs"] = {"curve": CURVE}, {}
        for index in range(random.integers(1, 3)):
            a, b = random.choice(limited, 2).tolist()
            parts = {
                "a": in_own_size(a, model["states"][a]),
                "b": in_own_size(b, model["states"][b]),
            }
            parts |= {"u": in_own_size("u0", model["inputs"]["u0"])}
            parts |= {"d": "d" if "loads" in model else "0"}
            size = float(10.0 ** random.integers(-3, 4))
            model["outputs"][f"y{index}"] = {
                "value": f"{size}*({random.choice(FORMS).format(**parts)})",
                "noise": size * float(random.choice([0, 1e-3, 1e-2])),
            }
            if random.random() < 0.5:
                model["states"][a].pop("noise", None)
                model["states"][a]["measured"] = False
    return data


def sensed_network(seed, steps=60):
    return with_outputs(uncertain_network(seed, steps), seed)
