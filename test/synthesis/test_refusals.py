import pytest

import pnp_fdc
from plants import document, power, ring, scenario_of


def reason(data, name):
    certificate = pnp_fdc.design(scenario_of(data))[name]
    assert not certificate["certified"]
    return certificate["reason"]


def with_dynamics(**dynamics):
    data = ring(3)
    data["models"]["oscillator"]["dynamics"].update(dynamics)
    return data


def test_an_unstable_state_that_no_input_reaches_is_named():
    text = reason(with_dynamics(position="0.5*position"), "osc1")
    assert "not stabilizable" in text and "position" in text and "1.051" in text


def test_a_gain_that_can_vanish_is_named_with_its_range():
    text = reason(with_dynamics(velocity="-position + (1 + position)*force"), "osc1")
    assert "gain of force on velocity can vanish" in text and "from -2 to 4" in text


def test_a_set_point_that_is_no_equilibrium_comes_with_the_input_that_would_hold_it():
    text = reason(ring(3, setpoint={"position": 1}), "osc1")
    assert "no equilibrium: velocity changes there by -1 a second" in text and "force = 0.5" in text


def test_a_start_outside_the_feasible_region_says_by_how_much():
    data = ring(3)
    data["subsystems"]["osc"]["initial"] = {"position": 2.95}
    assert "position = 2.95 is outside the feasible region, by 0.05" in reason(data, "osc2")
    with pytest.raises(pnp_fdc.DesignRefusedError, match="osc1: the start position"):
        pnp_fdc.simulate(scenario_of(data))


def test_coupling_that_is_too_strong_names_the_limit_in_the_way():
    data = power(duration=1)
    data["subsystems"] = {name: data["subsystems"][name] for name in ("area1", "area3")}
    data["subsystems"]["area3"] = {"model": "area", "limits": {"theta": [-2, 2]}}
    data["subsystems"]["area3"]["region"] = {"theta": [-2, 2]}
    data["links"] = [{"from": "area3", "to": "area1", "parameters": {"P": 4}}]
    text = reason(data, "area1")
    assert text.startswith("no tube exists") and "its parents" in text and "theta" in text


def test_coupling_through_a_state_without_limits_is_named():
    data = ring(3)
    del data["models"]["oscillator"]["states"]["position"]["limits"]
    assert "parent's position, which has no limits" in reason(data, "osc1")


def test_what_cannot_be_covered_is_named_with_the_reason():
    certificate = pnp_fdc.design(scenario_of(document("tanks")))["left"]
    assert certificate["covers"] == ["coupling", "noise"]
    assert "can push lower by" in certificate["not_covered"]["sampling"]
