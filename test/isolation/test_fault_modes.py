"""Named faults: their parameter can move far, and one that is not the cause is ruled out."""

import pytest

import pnp_fdc
from plants import scenario_of
from pnp_fdc.isolation.divisors import only_divides
from pnp_fdc.scenario.parser import parse_expression

CART = {
    "parameters": {"m": 1, "c": 0.5, "r": 1},
    "states": {
        "x": {"limits": [-1, 1], "noise": 0.001},
        "v": {"limits": [-2, 2], "noise": 0.001},
    },
    "inputs": {"F": {"limits": [-5, 5]}},
    "references": {"goal": {"limits": [-0.9, 0.9]}},
    "dynamics": {"x": "v", "v": "(r^2*F - c*v - x)/m"},
    "setpoint": {"x": "goal", "v": 0, "F": "auto"},
    "fault_modes": {"load": "m", "friction": "c", "wear": "r"},
}


def cart(fault, moves=True, **model):
    events = [{"at": 2, "subsystem": "a", "fault": fault}]
    events += [{"at": 3, "subsystem": "a", "set": {"goal": 0.3}}] * moves
    scenario = {
        "sample_time": 0.1,
        "duration": 8,
        "on_alarm": "continue",
        "models": {"cart": CART | model},
        "subsystems": {"a": {"model": "cart", "initial": {"goal": 0.5}}},
        "events": events,
    }
    [episode] = pnp_fdc.simulate(scenario_of(scenario), noise="extreme").episodes
    return episode


@pytest.mark.parametrize(("name", "size"), [("m", 20), ("m", 0.4), ("c", 6), ("c", 0), ("r", 0.4)])
def test_a_parameter_that_has_moved_far_is_in_a_narrow_range(name, size):
    causes = cart({"parameter": {name: size}})["causes"]
    [(low, high)] = (x["range"] for x in causes if x["variable"] == name)
    assert low <= size <= high < low + 0.3 * abs(size - CART["parameters"][name])


@pytest.mark.parametrize("fault", [{"gain": {"F": 0.5}}, {"bias": {"x": -0.7}}])
def test_no_wild_value_of_a_parameter_explains_another_fault(fault):
    episode = cart(fault, moves=False, fault_modes={"load": "m", "friction": "c"})
    assert [cause["fault"] for cause in episode["causes"]] == list(fault)


@pytest.mark.parametrize(
    ("text", "divides"),
    [("u/m - x/(2*m*k)", True), ("u/(m + 1)", False), ("m*u/m", False), ("u/(k/m)", False)],
)
def test_a_parameter_only_divides_as_a_factor_of_denominators(text, divides):
    assert only_divides("m", parse_expression(text)) == divides
