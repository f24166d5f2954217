"""Plants at the edges of what is supported, each run with no tuning."""

import numpy as np
import pytest

import pnp_fdc
from plants import scenario_of


def limited(size, noise=1e-3):
    return {"limits": [-size, size], "noise": noise * size}


def network(dynamics, states=None, inputs=None, *, seconds=0.1, start=0.5, links=None, **more):
    first = next(iter(dynamics))
    model = {
        "states": states or {name: limited(1) for name in dynamics},
        "inputs": inputs or {"u": limited(5, 0)},
        "dynamics": dynamics,
        **more,
    }
    return {
        "format": 1,
        "sample_time": seconds,
        "duration": 150 * seconds,
        "models": {"m": model},
        "subsystems": {"s": {"model": "m", "count": 3, "initial": {first: start}}},
        "links": (links or [{"ring": "s"}]) if "coupling" in more else [],
    }


def chain(count):
    """Masses on springs, pushed at one end and tied to the neighbours at the other."""
    dynamics = {}
    for i in range(count):
        springs = "".join(f" + x{j}" for j in (i - 1, i + 1) if 0 <= j < count)
        dynamics |= {f"x{i}": f"v{i}", f"v{i}": f"-2*x{i}{springs} - 0.3*v{i}" + " + u" * (i == 0)}
    return network(dynamics, seconds=0.4, coupling={f"v{count - 1}": "0.03*parent.x0"})


def star(count):
    data = network({"x": "-x + u"}, coupling={"x": "0.05*(parent.x - x)"})
    data["subsystems"]["s"]["count"] = count
    return data | {"links": [{"between": ["s1", f"s{k}"]} for k in range(2, count + 1)]}


PULL = {"v": "0.1*parent.x"}
PLANTS = {
    "discrete integrator": network(
        {"x": "x + u"}, discretization="none", coupling={"x": "0.2*parent.x"}
    ),
    "dead time": network(
        {"x": "0.9*x + a", "a": "b", "b": "u"},
        discretization="none",
        coupling={"x": "0.05*parent.x"},
    ),
    "no memory": network({"x": "u"}, discretization="none"),
    "no limits and no noise": network({"x": "v", "v": "u"}, {"x": {}, "v": {}}, start=20),
    "one-sided limit": network(
        {"x": "v", "v": "u"}, {"x": {"limits": [-0.1, None]}, "v": limited(1)}
    ),
    "stiff": network(
        {"x": "v", "v": "1e4*(u - v)"},
        {"x": limited(1), "v": limited(6)},
        coupling={"x": "0.5*parent.x"},
    ),
    "stiff and coupled through the fast state": network(
        {"x": "v - x", "v": "1e3*(u - v)"}, coupling={"x": "0.1*parent.v"}
    ),
    "stiff and nonlinear": network(
        {"x": "v + 0.2*sin(x)", "v": "3e3*(u - v)"},
        {"x": limited(1), "v": {}},
        coupling={"x": "0.2*parent.x"},
    ),
    "units a million apart": network(
        {"x": "1e-6*v", "v": "1e9*u - 1e6*x"},
        {"x": limited(1), "v": limited(1e6)},
        {"u": limited(5e-3, 0)},
        coupling={"v": "1e5*parent.x"},
    ),
    "dry friction": network({"x": "v", "v": "u - 0.2*sign(v)"}, coupling=PULL) | {"duration": 4},
    "quadratic drag": network({"x": "v", "v": "u - v*abs(v)"}, coupling=PULL),
    "gain set by the parents": network({"x": "v", "v": "u"}, coupling={"v": "0.2*parent.x*u"}),
    "saturating input": network({"x": "v", "v": "8*tanh(u/8)"}, coupling=PULL),
    "redundant inputs": network(
        {"x": "x^3 + a + 2*b"}, None, {"a": limited(2, 0), "b": limited(2, 0)}
    ),
    "two inputs, mixed": network(
        {"x": "x*y + a + b", "y": "sin(x) + a - b"}, None, {"a": limited(3, 0), "b": limited(3, 0)}
    ),
    "a state that no input reaches": network(
        {"x": "y + u", "y": "-y"}, coupling={"y": "0.2*parent.x"}
    ),
    "horizon of one": network({"x": "v", "v": "u"}, coupling=PULL, controller={"horizon": 1}),
    "weights of zero": network(
        {"x": "v", "v": "u"}, coupling=PULL, controller={"weights": {"x": 1, "v": 0, "u": 0}}
    ),
    "a polytope alone": network(
        {"x": "v", "v": "u"},
        {"x": {"noise": 1e-3}, "v": {}},
        coupling=PULL,
        constraints=["-1 <= x + v <= 1", "-1 <= x - v <= 2"],
    ),
    "an undamped swing faster than the samples": network(
        {"x": "v", "v": "-1600*x + 300*u"},
        {"x": limited(1), "v": limited(60)},
        coupling={"v": "20*parent.x"},
    ),
    "ten states": chain(5),
    "thirty parents": star(31),
}


@pytest.mark.parametrize("name", PLANTS)
def test_it_is_certified_comes_to_rest_and_raises_no_alarm(name):
    data = PLANTS[name]
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert not result.events
    assert result.summary["limit_violations"] == result.summary["fallbacks"] == 0
    [(state, start)] = data["subsystems"]["s"]["initial"].items()
    assert np.abs(result[f"s1.{state}"][-5:]).max() < 0.2 * start


@pytest.mark.parametrize("seconds", [1e-3, 1e-4])
def test_a_slow_plant_that_is_sampled_very_fast_is_certified(seconds):
    data = network({"x": "v", "v": "u"}, coupling=PULL, seconds=seconds)
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert not result.events and result.summary["fallbacks"] == 0
    assert result["s1.v"][-1] < 0
