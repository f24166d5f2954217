import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import pnp_fdc
from plants import document, scenario_of
from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.split import split
from pnp_fdc.synthesis import convergence
from pnp_fdc.synthesis.design import design
from pnp_fdc.synthesis.planner import Planner
from pnp_fdc.synthesis.store import Designs


@pytest.mark.parametrize("weight", [100, 1e4])
def test_weights_that_would_destabilize_a_ring_give_way(weight):
    data = document("cases/costly_force") | {"duration": 30}
    data["models"]["oscillator"]["controller"]["weights"]["force"] = weight
    certificate = pnp_fdc.design(scenario_of(data))["osc1"]
    assert certificate["converges"] and certificate["raised_weights"]["position"] > 1
    result = pnp_fdc.simulate(scenario_of(data), noise="none")
    assert max(abs(result[f"osc{i}.position"][-1]) for i in range(1, 5)) < 1e-3


def test_weights_stand_where_nothing_is_fed_back():
    data = document("cases/costly_force") | {"links": [{"from": "osc1", "to": "osc2"}]}
    certificate = pnp_fdc.design(scenario_of(data))["osc2"]
    assert certificate["converges"] and not certificate["raised_weights"]


def linear_ring(seed):
    """Three like subsystems whose costly input leaves them near the edge of stability."""
    random = np.random.default_rng(seed)
    stiffness, damping = random.uniform(0.2, 2), random.uniform(-0.1, 0.3)
    model = {
        "states": {"x": {"limits": [-1, 1]}, "v": {}},
        "inputs": {"u": {"limits": [-9, 9]}},
        "dynamics": {"x": "v", "v": f"u - {stiffness}*x - {damping}*v"},
        "coupling": {"v": f"{random.choice([-1, 1]) * random.uniform(0.8, 2)}*parent.x"},
        "controller": {"weights": {"x": 1, "v": 0.1, "u": 10 ** random.uniform(0, 2)}},
    }
    return {
        "sample_time": float(random.choice([0.1, 0.4])),
        "models": {"m": model},
        "subsystems": {"s": {"model": "m", "count": 3}},
        "links": [{"from": f"s{i}", "to": f"s{i % 3 + 1}"} for i in (1, 2, 3)],
    }


def spectral_radius(model, found):
    """Of the whole sampled ring, from one matrix exponential."""
    gain = Planner(model, split(model, "nothing"), found.law).move_by_state
    slopes = jacobian(model.equations, names_of(model.variables), model.point)
    a, b, e = np.split(slopes, [2, 3], axis=1)
    whole = np.zeros((9, 9))
    whole[:6, :6] = block_diag(a, a, a) + np.kron(np.roll(np.eye(3), 1, 0), e @ [[1, 0]])
    whole[:6, 6:] = block_diag(b, b, b)
    sampled = expm(whole * model.sample_time)[:6]
    closed = sampled[:, :6] + sampled[:, 6:] @ block_diag(gain, gain, gain)
    return np.abs(np.linalg.eigvals(closed)).max()


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_ring_that_is_said_to_converge_is_stable_as_a_whole(seed, monkeypatch):
    model = Network(scenario_of(linear_ring(seed))).wiring("s1", ("s3",)).model
    found = Designs().get(model)
    assert found.certificate.converges and spectral_radius(model, found) < 1
    monkeypatch.setattr(convergence, "_given_way", lambda x: (x, convergence._law(x)))
    stubborn = design(model)
    assert spectral_radius(model, stubborn) > 1 and not stubborn.certificate.converges


@pytest.mark.parametrize("seed", range(3))
def test_a_ring_with_observers_delays_and_tolerances_converges_where_that_is_claimed(seed):
    data = linear_ring(seed) | {"sample_time": 0.1, "duration": 80}
    model = data["models"]["m"]
    model["parameters"] = {"gain": {"value": 1, "tolerance": "2%"}}
    model["dynamics"]["v"] = "gain*" + model["dynamics"]["v"]
    model["inputs"]["u"]["delay"] = 0.13
    data["subsystems"]["s1"] = {"model": "m", "initial": {"x": 0.3}}
    data["subsystems"] |= {"s2": {"model": "m"}, "s3": {"model": "m"}}
    del data["subsystems"]["s"]
    certificate = pnp_fdc.design(scenario_of(data))["s1"]
    assert certificate["converges"] and certificate["offset_free"]
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert abs(result["s2.x"][-50:]).max() < 1e-3


def test_convergence_is_not_claimed_downstream_of_a_subsystem_that_lacks_it():
    data = document("cases/moving_parent")
    model = data["models"]["m"]
    hidden = model["states"] | {"lag": {"limits": [-9, 9], "measured": False}}
    lagging = {"states": hidden, "dynamics": {"x": "lag", "lag": "5*(u - lag)"}}
    data["models"]["lagging"], data["subsystems"]["a"]["model"] = model | lagging, "lagging"
    found = pnp_fdc.design(scenario_of(data))
    assert not found["a"]["converges"] and "estimator" in found["a"]["convergence_obstacle"]
    assert not found["b"]["converges"] and "depends on a" in found["b"]["convergence_obstacle"]


@pytest.mark.parametrize(
    ("term", "claimed"),
    [("0.2*v*abs(v)", True), ("0.2*sign(v)", False), ("0.2*parent.x*tanh(90*v)", False)],
)
def test_convergence_is_not_claimed_where_the_linearization_does_not_stand(term, claimed):
    data = document("cases/moving_parent")
    data["models"]["m"]["loads"]["r"]["limits"], data["subsystems"]["a"]["initial"] = [-1, 1], {}
    data["models"]["cart"] = {
        "states": {"x": {"limits": [-1, 1]}, "v": {"limits": [-2, 2]}},
        "inputs": {"u": {"limits": [-5, 5]}},
        "dynamics": {"x": "v", "v": "u - x"},
        "coupling": {"v": f"-{term}"},
    }
    data["subsystems"]["b"] = {"model": "cart"}
    certificate = pnp_fdc.design(scenario_of(data))["b"]
    assert certificate["certified"] and certificate["converges"] == claimed
