"""Designs that need no tuning: default weights, terminal gains, and subsystems without inputs."""

import warnings

import numpy as np
import pytest

import pnp_fdc
from plants import document, scenario_of


def cart(position, force):
    model = {
        "states": {"x": {"limits": [-position, position]} if position else {}, "v": {}},
        "inputs": {"u": {"limits": [-force, force]}},
        "dynamics": {"x": "v", "v": "u"},
    }
    subsystems = {"cart": {"model": "cart", "initial": {"x": 0.5}}}
    return {"sample_time": 0.1, "duration": 30, "models": {"cart": model}, "subsystems": subsystems}


@pytest.mark.parametrize(
    ("position", "force"), [(1, 1), (1, 1e6), (1e6, 1), (1e9, 1e6), (None, 1), (None, 1e6)]
)
def test_default_weights_give_a_well_damped_loop_with_huge_or_missing_limits(position, force):
    result = pnp_fdc.simulate(scenario_of(cart(position, force)), noise="none")
    x, u = result["cart.x"], result["cart.u"]
    assert x.min() > -0.05 and abs(x[-1]) < 0.01
    assert np.abs(u).max() < 5 and np.abs(np.diff(u)).sum() < 3 * np.abs(u).max()


def test_a_huge_input_limit_does_not_cost_the_cover_of_sampling():
    data = cart(1, 1e6)
    data["models"]["cart"]["coupling"] = {"v": "parent.x - x"}
    data |= {"subsystems": {"c": {"model": "cart", "count": 2}}, "links": [{"ring": "c"}]}
    assert pnp_fdc.design(scenario_of(data))["c1"]["covers"] == ["coupling", "noise", "sampling"]


def test_the_masses_are_certified_from_their_start_with_their_authors_weights():
    result = pnp_fdc.simulate(
        scenario_of(document("plants/masses") | {"certificate": "required"}), noise="none"
    )
    assert result.summary["eta"] < 1.05 * 2.942


def with_passive_child(leak):
    data = document("cases/moving_parent") | {"duration": 20}
    data["models"]["wall"] = {
        "states": {"x": {"limits": [-5, 5], "noise": 0.01}},
        "dynamics": {"x": f"-{leak}*x"},
        "coupling": {"x": "parent.x"},
        "setpoint": {"x": "auto"},
    }
    data["subsystems"]["b"] = {"model": "wall"}
    return data


def test_a_stable_subsystem_without_inputs_is_certified():
    certificate = pnp_fdc.design(scenario_of(with_passive_child(2)))["b"]
    assert certificate["certified"] and certificate["converges"] and not certificate["region"]
    assert 2.5 < certificate["tube"]["x"] < 2.7
    result = pnp_fdc.simulate(scenario_of(with_passive_child(2)), noise="extreme")
    assert result["b.x"][-1] == pytest.approx(1, abs=1e-3)


def test_an_unstable_one_is_refused_by_name():
    certificate = pnp_fdc.design(scenario_of(with_passive_child(-2)))["b"]
    assert "no input reaches a motion of x" in certificate["reason"]


def test_violent_equations_get_an_answer_and_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        certificate = pnp_fdc.design(scenario_of(document("cases/two_reactors")))["r1"]
    assert certificate["certified"] and certificate["covers"][0] == "coupling"
