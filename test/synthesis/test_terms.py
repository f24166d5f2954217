"""The set W against the true equations."""

import itertools

import pytest

from plants import scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.split import split
from pnp_fdc.synthesis.candidate import attempt
from pnp_fdc.synthesis.certificate import COVERS
from pnp_fdc.synthesis.nominal import nominal_system

REGION, NOISE = 0.1, 0.05


def narrowed(dynamics, discretization, **more):
    """Two subsystems, whose actuators' noise reaches past the region of their commands."""
    model = {
        "discretization": discretization,
        "states": {"x": {"limits": [-1, 1], "noise": 0}, "y": {"limits": [-1, 1], "noise": 0}},
        "inputs": {"u": {"limits": [-1, 1], "noise": NOISE}},
        "dynamics": dynamics,
        "coupling": {"y": "0.01*parent.x"},
    }
    data = {"format": 1, "sample_time": 1, "duration": 1, "models": {"m": model | more}}
    data["subsystems"] = {"a": {"model": "m"}, "b": {"model": "m"}}
    data["links"] = [{"from": "a", "to": "b"}]
    return Network(scenario_of(data)).within({"a": {"u": (-REGION, REGION)}})


@pytest.mark.parametrize("square", [0, 4])
def test_w_holds_what_an_actuator_does_beyond_its_region(square):
    network = narrowed(
        {"x": f"0.5*x + k*u + {square}*u^2", "y": "0.5*y"},
        "none",
        parameters={"k": {"value": 1, "tolerance": "10%"}},
    )
    model = network.wiring("a", ()).model
    w = attempt(nominal_system(model, split(model, "nothing")), COVERS, quick=True).present
    for command, error, k in itertools.product((-REGION, 0, REGION), (-NOISE, NOISE), (0.9, 1.1)):
        true = k * (command + error) + square * (command + error) ** 2
        assert abs(true - command - w.centre[0]) <= abs(w.generators[0]).sum() + 1e-12


def test_a_parents_speed_allows_for_an_actuator_beyond_its_region():
    [port] = narrowed({"x": "u", "y": "-y"}, "exact").wiring("b", ("a",)).model.ports
    assert port.speed == pytest.approx(REGION + NOISE)
