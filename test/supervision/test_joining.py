import pytest

from joined import ADDITION, JOINED
from pnp_fdc.errors import InputError
from pnp_fdc.scenario import parse_scenario
from pnp_fdc.supervision.joining import checked_addition

DIVIDED = JOINED.replace("drain*level", "level/drain").replace("0.3*parent.level", "parent.level/R")
RUNNING = DIVIDED.replace(
    "parameters: {", "setpoint: {level: sqrt(rest)}\n    parameters: {R: 3, rest: 0, "
)


def test_a_sound_file_is_added():
    assert list(checked_addition(parse_scenario(RUNNING), ADDITION).subsystems) == ["a", "c"]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("drain: 0.5", "drain: 0", "c: the equation of level is undefined"),
        ("between: [a, c]", "from: c, to: a, parameters: {R: 0}", "a: the equation of level"),
        ("model: tank", "model: tank, constraints: [level >= 2]", "c: no state satisfies"),
        ("drain: 0.5", "rest: -1", "c: the set-point of level is no number"),
    ],
)
def test_a_file_that_would_end_a_node_is_refused(old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        checked_addition(parse_scenario(RUNNING), ADDITION.replace(old, new))
