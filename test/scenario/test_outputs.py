"""What is refused of outputs and of `wrap`."""

import pytest

from plants import document, scenario_of
from pnp_fdc.errors import InputError
from pnp_fdc.model.network import Network


def loaded(subsystem=None, **changes):
    data = document("cases/hidden_sum")
    data["models"]["identified"] |= changes
    data["subsystems"]["p"] |= subsystem or {}
    return scenario_of(data)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"outputs": {"y": "x1 + x2"}}, "the expression needs its key"),
        ({"outputs": {"y": {"noise": 0.1}}}, "'value' is missing"),
        ({"outputs": {"y": {"value": "x3"}}}, "unknown name 'x3'"),
        ({"outputs": {"y": {"value": "x1 - r"}}}, "A reference belongs in `setpoint`"),
        ({"outputs": {"y": {"value": "x1"}, "z": {"value": "2*y"}}}, "An output is only read"),
        ({"outputs": {"y": {"value": "2*pi"}}}, "its value never changes"),
        ({"outputs": {"y": {"value": "x1"}, "u": {"value": "x2"}}}, "already one of the outputs"),
        ({"outputs": {"y": {"value": "x1", "limits": [1, 1]}}}, "the limits leave no room"),
        ({"outputs": {"y": {"value": "x1", "wrap": 0}}}, "a turn cannot be 0"),
        ({"outputs": {"y": {"value": "x1", "wrap": 1, "noise": 0.3}}}, "does not tell its turn"),
        ({"outputs": {"y": {"value": "x1/k"}}, "parameters": {"k": 0}}, "Is a divisor zero"),
        ({"dynamics": {"x1": "0.1*y"}}, "An output is only read"),
        ({"constraints": ["y <= 1"]}, "A constraint takes states, inputs and parameters"),
        ({"setpoint": {"y": "r"}}, "Write `auto` for those"),
        ({"inputs": {"u": {"limits": [-1, 1], "wrap": 2}}}, "unknown key 'wrap'"),
    ],
)
def test_a_mistake_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        Network(loaded(**changes)).wiring("p", ())


def test_a_subsystem_overrides_the_noise_and_limits_of_an_output():
    [output] = loaded({"noise": {"y": 0.2}, "limits": {"y": [None, 3]}}).subsystems["p"].outputs
    assert (output.noise, output.low, output.high) == (0.2, float("-inf"), 3)
