import pytest

import pnp_fdc
from plants import document, power, ring, scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.synthesis.design import design


def reason(data, name):
    certificate = pnp_fdc.design(scenario_of(data))[name]
    assert not certificate["certified"]
    return certificate["reason"]


def whole_limits(data, name):
    """The certificate of one design, with no search for a region."""
    network = Network(scenario_of(data))
    return design(network.wiring(name, network.parents(name)).model).certificate


def with_dynamics(**dynamics):
    data = ring(3)
    data["models"]["oscillator"]["dynamics"].update(dynamics)
    return data


def test_an_unstable_state_that_no_input_reaches_is_named():
    text = reason(with_dynamics(position="0.5*position"), "osc1")
    assert "not stabilizable" in text and "position" in text and "1.051" in text


def test_a_gain_that_can_vanish_is_named_with_its_range():
    text = whole_limits(with_dynamics(velocity="-position + (1 + position)*force"), "osc1").reason
    assert "gain of force on velocity can vanish" in text and "from -2 to 4" in text


def test_a_set_point_that_is_no_equilibrium_comes_with_the_input_that_would_hold_it():
    text = reason(ring(3, setpoint={"position": 1}), "osc1")
    assert "no equilibrium: velocity changes there by -1 a second" in text and "force = 0.5" in text


def test_a_start_outside_the_feasible_region_says_by_how_much():
    data = ring(3)
    data["subsystems"]["osc"]["initial"] = {"position": 2.95}
    assert "position = 2.95 is outside the feasible region, by 0.05" in reason(data, "osc2")
    with pytest.raises(pnp_fdc.DesignRefusedError, match="osc1: at the start, position"):
        pnp_fdc.simulate(scenario_of(data))


def test_the_commands_that_wait_in_a_delay_count_at_the_start():
    """They are those for a parent's pull, which is missing while the parent is unplugged."""
    lag = {"dynamics": {"x": "-x + u"}}
    source = lag | {
        "states": {"x": {"limits": [0.9, 1.1], "noise": 1e-3}},
        "inputs": {"u": {"limits": [0, 2]}},
        "setpoint": {"x": 1, "u": 1},
    }
    delayed = lag | {
        "states": {"x": {"limits": [-0.5, 0.5], "noise": 1e-3}},
        "inputs": {"u": {"limits": [-2, 2], "delay": 1.0}},
        "coupling": {"x": "-parent.x"},
        "setpoint": {"x": 0, "u": "auto"},
    }
    data = {
        "sample_time": 0.1,
        "duration": 1,
        "models": {"source": source, "delayed": delayed},
        "subsystems": {"a": {"model": "source", "plugged": False}, "b": {"model": "delayed"}},
        "links": [{"from": "a", "to": "b"}],
    }
    assert reason(data, "b").startswith("at the start, its inputs are too far")
    data["subsystems"]["a"]["plugged"] = True
    assert pnp_fdc.design(scenario_of(data))["b"]["certified"]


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
    assert "parent's position, which has no limits" in whole_limits(data, "osc1").reason


def test_what_cannot_be_covered_is_named_with_the_reason():
    certificate = pnp_fdc.design(scenario_of(document("tanks")))["left"]
    assert certificate["covers"] == ["coupling", "noise"]
    assert "can push lower by" in certificate["not_covered"]["sampling"]


def heater(**changes):
    model = {
        "parameters": {"loss": 0.01},
        "states": {"T": {"limits": [45, 55], "noise": 0.01}},
        "inputs": {"Q": {"limits": [0, 100]}},
        "loads": {"air": {"limits": [15, 25]}},
        "dynamics": {"T": "0.01*Q - loss*(T - air)"},
        "setpoint": {"T": 50, "Q": "auto"},
    }
    data = {"sample_time": 1, "models": {"m": model | changes}, "subsystems": {"h": {"model": "m"}}}
    data["subsystems"]["h"]["initial"] = {"air": 20}
    return whole_limits(data, "h")


@pytest.mark.parametrize(
    ("change", "cause", "advice"),
    [
        (
            {"states": {"T": {"limits": [45, 55], "disturbance": 0.5}}},
            "disturbance of T",
            "smaller",
        ),
        (
            {"parameters": {"loss": {"value": 0.01, "tolerance": "95%"}}},
            "tolerance of loss",
            "calib",
        ),
        ({"loads": {"air": {"limits": [-20, 70], "measured": False}}}, "load air", "measure it"),
        (
            {"loads": {"air": {"limits": [15, 60]}}},
            "Q no room at some loads",
            "limits of the loads",
        ),
    ],
)
def test_a_refusal_names_its_cause_and_never_asks_for_a_larger_actuator(change, cause, advice):
    text = heater(**change).reason
    assert cause in text and advice in text and "iden that limit" not in text


@pytest.mark.parametrize("noise", [20, 30])
def test_a_loads_noise_is_named_where_it_costs_the_cover(noise):
    certificate = heater(loads={"air": {"limits": [15, 25], "noise": noise}})
    text = certificate.reason or certificate.not_covered["noise"]
    assert "noise of air" in text and "less noise" in text


def test_a_state_that_no_sensor_feels_and_that_does_not_settle_is_named():
    states = {"T": {"limits": [45, 55]}, "used": {"limits": [-9, 9], "measured": False}}
    dynamics = {"T": "0.01*Q - loss*(T - air)", "used": "0.01*(Q - 30)"}
    text = heater(states=states, dynamics=dynamics, loads={"air": {"limits": [20, 20.001]}}).reason
    assert "used cannot be observed" in text


def test_covers_names_all_that_the_model_declares():
    certificate = heater(
        parameters={"loss": {"value": 0.01, "tolerance": "2%"}},
        states={
            "T": {"limits": [45, 55], "noise": 0.01, "disturbance": 0.002},
            "P": {"limits": [0, 100], "measured": False},
        },
        inputs={"Q": {"limits": [0, 100], "delay": 2.5, "rate": 10}},
        loads={"air": {"limits": [19, 21], "measured": False, "rate": 0.01}},
        dynamics={"T": "0.01*P - loss*(T - air)", "P": "0.5*(Q - P)"},
        setpoint={"T": 50, "P": "auto", "Q": "auto"},
        diagnoser={"spikes": 1},
    )
    assert ", ".join(certificate.covers) == (
        "coupling, noise, sampling, tolerances, disturbances, unmeasured loads, "
        "unmeasured states, spikes, delays, rate limits"
    )
    assert 0 < certificate.narrowing < 300
