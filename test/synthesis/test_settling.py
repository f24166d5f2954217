import itertools

import numpy as np
import pytest

import pnp_fdc
from control.adversary import Adversary
from plants import document, scenario_of


def case(seed):
    """A cart whose load can push it out, more or less easily."""
    data, random = document("cases/load_step_when_settled"), np.random.default_rng(seed)
    cart, force = data["models"]["cart"], random.uniform(1.8, 3.2)
    cart["inputs"]["u"] = {"limits": [-force, force], "delay": 0.05 * (seed % 3)}
    cart["controller"]["weights"]["u"] = 10 ** random.uniform(-1, 1.3)
    if seed % 2:
        cart["states"]["v"]["disturbance"] = 0.01
    return data


def survives_every_step(data):
    """With the parent at either limit, the load jumps either way once the child has settled."""
    for side, load in itertools.product((-1.0, 1.0), repeat=2):
        adversary = Adversary(data, "c", 0)
        adversary.sides["ports"][:], adversary.sides["states"][:] = side, side
        adversary.loads[:] = load
        adversary.regulator.planner.aim(adversary.loads)
        adversary.start_at(adversary.regulator.planner.target_state)
        for _ in range(100):
            adversary.sample(turning=False)
        measurement = adversary.measurement()
        if adversary.regulator.obstacle(measurement.state, [-load], measurement):
            return False
    return True


def test_the_claim_holds_with_the_parent_near_its_limit():
    data = document("cases/load_step_when_settled")
    assert Adversary(data, "c", 0).regulator.certificate.load_steps and survives_every_step(data)


@pytest.mark.parametrize("seed", range(4))
def test_load_steps_are_claimed_only_if_they_hold_from_where_it_settles(seed):
    claimed = Adversary(case(seed), "c", 0).regulator.certificate.load_steps
    assert survives_every_step(case(seed)) == claimed


def lag(dynamics, **keys):
    model = {"states": {"x": {"limits": [-1, 1]}}, "inputs": {"u": {"limits": [-3, 3]}}}
    model |= {"dynamics": dynamics, "setpoint": {"u": "auto"}} | keys
    data = {"sample_time": 0.1, "models": {"m": model}, "subsystems": {"a": {"model": "m"}}}
    return pnp_fdc.design(scenario_of(data))["a"]


def test_load_steps_are_not_claimed_from_the_ends_of_a_load_that_acts_most_in_mid_range():
    slow = {"inputs": {"u": {"limits": [-3, 3], "delay": 1}}, "loads": {"d": {"limits": [-1, 1]}}}
    assert lag({"x": "u - x + 0.5*d"}, **slow)["load_steps"]
    assert not lag({"x": "u - x + 2*d^2"}, **slow)["load_steps"]


UNKNOWN = {"d": {"limits": [-0.5, 0.5], "measured": False}}
BOTH = {"x": {"limits": [-1, 1]}, "y": {"limits": [-2, 2]}}


@pytest.mark.parametrize(
    ("dynamics", "keys", "obstacle"),
    [
        ({"x": "u - x + d"}, {}, ""),
        ({"x": "u - x + d"}, {"setpoint": {"x": 0.92, "u": "auto"}}, "leave no room"),
        ({"x": "y - x + d", "y": "u - y"}, {"states": BOTH}, "cannot hold"),
        ({"x": "y - x + d", "y": "u - y"}, {"states": BOTH, "setpoint": {"y": "auto"}}, ""),
    ],
)
def test_no_offset_is_claimed_only_where_the_set_point_can_be_held(dynamics, keys, obstacle):
    certificate = lag(dynamics, loads=UNKNOWN, **keys)
    assert certificate["certified"] and certificate["offset_free"] == (not obstacle)
    assert obstacle in certificate["offset_obstacle"]
