"""Rounding does not make a set-point less of an equilibrium, and a true drift is never rounding."""

import numpy as np
import pytest

import pnp_fdc
from plants import ROOT, scenario_of
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.network import Network
from pnp_fdc.synthesis.checks import check_model

SEEDS = range(60)


def cart(seed, speed="auto"):
    """A cart that follows a reference, in odd units. `speed` at rest is a share of its top speed.

    Some are discrete, some have drag or a parent, and some lack limits on their speed.
    """
    random = np.random.default_rng(seed)
    metre, second, newton = (10.0 ** random.uniform(-n, n) for n in (6, 3, 6))
    mass, spring, damping, reach = random.uniform(0.3, 3, 4).tolist()
    centre, pace, step = random.choice([0, 0.1, 300]).item() * metre, metre / second, 0.1 * second
    drag = f" - v*abs(v)/{pace}^2" if random.random() < 0.3 else ""
    force = f"u/{newton} - {damping}*v/{pace} - {spring}*(x - {centre})/{metre}{drag}"
    rates = {"x": "v", "v": f"({force})*{pace / second / mass}"}
    discrete, unlimited, linked = random.random(3) < 0.3
    model = {
        "discretization": "none" if discrete else "euler",
        "states": {
            "x": {"limits": [centre - metre, centre + metre]},
            "v": {} if unlimited else {"limits": [-reach * pace, 3 * pace]},
        },
        "inputs": {"u": {"limits": [-5 * newton, 6 * newton]}},
        "references": {"r": {"limits": [centre - 0.3 * metre, centre + 0.1 * reach * metre]}},
        "dynamics": {x: f"{x} + {step}*{f}" if discrete else f for x, f in rates.items()},
        "coupling": {"v": f"{0.01 * pace / metre}*{1 if discrete else 1 / second}*(parent.x - x)"},
        "setpoint": {"x": "r", "v": speed if speed == "auto" else speed * pace, "u": "auto"},
    }
    subsystems = {"c": {"model": "m", "count": 2, "initial": {"r": centre}}}
    links = [{"between": ["c1", "c2"]}] if linked else []
    data = {"sample_time": step, "models": {"m": model}, "subsystems": subsystems, "links": links}
    network = Network(scenario_of(data))
    return network.wiring("c1", network.parents("c1")).model


def test_a_cart_whose_speed_at_rest_is_solved_for_is_certified():
    [found] = pnp_fdc.design(ROOT / "test" / "data" / "cases" / "rounding_at_rest.yaml").values()
    assert found["certified"], found["reason"]


@pytest.mark.parametrize("speed", ["auto", 0.1 + 0.2 - 0.3])
def test_no_random_cart_is_refused_for_rounding(speed):
    refused = {}
    for seed in SEEDS:
        try:
            check_model(cart(seed, speed))
        except DesignRefusedError as error:
            refused[seed] = str(error)
    assert refused == {}


def test_every_cart_that_rests_at_some_speed_is_refused():
    for seed in SEEDS:
        # A discrete equation may be off by what people round from the state that it carries over.
        for speed in (0.1,) if cart(seed).discrete else (0.1, -1e-5):
            with pytest.raises(DesignRefusedError, match="no equilibrium: x changes"):
                check_model(cart(seed, speed))


def test_limits_that_stand_for_none_excuse_no_drift():
    wide = {"limits": [-1e12, 1e12]}
    model = {
        "states": {"x": wide, "v": wide},
        "inputs": {"u": {"limits": [-5, 5]}},
        "dynamics": {"x": "v", "v": "u - v - x"},
        "setpoint": {"v": 1e-4, "u": "auto"},
    }
    data = {"sample_time": 0.1, "models": {"m": model}, "subsystems": {"c": {"model": "m"}}}
    with pytest.raises(DesignRefusedError, match=r"x changes there by 0\.0001 a second"):
        check_model(Network(scenario_of(data)).wiring("c", ()).model)
