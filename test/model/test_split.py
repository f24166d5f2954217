import numpy as np
import pytest

from plants import power, random_network, ring, scenario_of
from pnp_fdc.errors import InputError
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.split import split
from pnp_fdc.model.tape import evaluate


def model_of(data, name, parents=None):
    network = Network(scenario_of(data))
    return network.wiring(name, network.parents(name) if parents is None else parents).model


@pytest.mark.parametrize("cancel", ["nothing", "nonlinearity", "coupling"])
@pytest.mark.parametrize("seed", range(12))
def test_the_parts_add_up_to_the_equations(seed, cancel):
    model = model_of(random_network(seed), "s0")
    parts, n, random = split(model, cancel), len(model.states), np.random.default_rng(seed)
    point = {
        v.name: random.uniform(v.low, v.high) if v.high < np.inf else model.point[v.name] * 1.01
        for v in model.variables
    }
    x, u, ports = (
        np.array([point[v] for v in names_of(vs)])
        for vs in (model.states, model.inputs, model.ports)
    )
    g, h, rest, target, offset = (
        np.array(evaluate(exprs, point))
        for exprs in (parts.gain, parts.matched, parts.rest, parts.target, parts.offset)
    )
    pieces = [
        parts.a @ (x - target[:n]),
        parts.b @ (g * u + h - target[n:]),
        parts.e @ (ports - [port.rest for port in model.ports]),
        offset + rest + model.discrete * target[:n],
    ]
    assert sum(pieces) == pytest.approx(evaluate(model.equations, point), rel=1e-7)


def test_the_oscillator_has_the_papers_gain_and_nothing_unmatched():
    model = model_of(ring(), "osc1")
    parts = split(model, "nonlinearity")
    assert evaluate(parts.gain, {"position": 2.0})[0] * parts.b[1, 0] == pytest.approx(1 / 0.8)
    assert parts.e.tolist() == [[0, 0], [-0.3, -0.3]]
    assert all(rest.op == "number" and rest.value == 0 for rest in parts.rest)


def test_an_areas_own_dynamics_follow_its_links():
    both, one = (split(model_of(power(), "area3", x), "nothing") for x in (None, ("area2",)))
    assert (both.a[1, 0], one.a[1, 0]) == pytest.approx((-4 / 16, -2 / 16))


def test_identical_subsystems_share_one_model():
    network = Network(scenario_of(ring(9)))
    assert (
        len({network.wiring(x, network.parents(x)).model for x in network.scenario.subsystems}) == 1
    )


def test_exact_discretization_of_nonlinear_equations_is_bad_input():
    with pytest.raises(InputError, match="osc1: the equation of velocity is not linear"):
        model_of(ring(discretization="exact"), "osc1")
