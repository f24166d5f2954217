"""Expressions in `set`, and `controller.settling_time`."""

import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario import parse_action, parse_scenario

TEXT = """\
sample_time: 0.1
models:
  m:
    parameters: {k: 2}
    states: {x: {limits: [-2, 2]}}
    inputs: {u: {limits: [-2, 2]}}
    loads: {d: {limits: [0, 1]}}
    references: {r: {limits: [-1, 1]}}
    tables: {F: {x: [0, 10], y: [0, 2]}}
    dynamics: {x: u + d}
    controller: {settling_time: 3}
subsystems:
  a: {model: m}
  b: {model: m, controller: {settling_time: 1}}
  c: {model: m, controller: {horizon: 5}}
events:
  - {at: 1, subsystem: a, set: {r: F(t - t0) + t, d: F(1)}}
"""


def test_an_expression_in_time_is_a_curve_and_any_other_a_number():
    [event] = parse_scenario(TEXT).events
    assert event.values == {"d": pytest.approx(0.2)}
    assert evaluate([event.curves["r"].expression], {"t": 6, "t0": 1}) == [7]


def test_the_digest_follows_what_a_curve_means():
    same, other = (parse_scenario(TEXT.replace(" + t,", new)).digest for new in ("+t,", " - t,"))
    assert same == parse_scenario(TEXT).digest != other


def test_an_operators_curve_need_have_no_value_at_the_start_of_the_run():
    assert parse_action(parse_scenario(TEXT), "{subsystem: a, set: {r: 1/t}}").curves


def test_a_subsystem_overrides_or_keeps_the_settling_time():
    subsystems = parse_scenario(TEXT).subsystems.values()
    assert [own.controller.settling_time for own in subsystems] == [3, 1, 3]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("+ t,", "+ x,", "set.r: 'x' cannot be used here. A `set` takes numbers, the times"),
        ("+ t,", "+ time,", "unknown name 'time'"),
        ("+ t,", "+ G(t),", "unknown function 'G'"),
        ("+ t,", "+ log(t - 1),", "at t = 1, it has no finite value"),
        ("F(1)", "F(9)", "1.8 is outside the limits of 'd'"),
        ("F(1)", "1/0", "it has no finite value"),
        ("F(1)", ".inf", "set.d: "),
        ("F(1)", "[1, 2]", "expected a number, or an expression in t, found a list"),
        ("settling_time: 3", "settling_time: 0", "Give a time above 0"),
        ("settling_time: 3", "settling_time: 3 s", "expected a number"),
    ],
)
def test_refusals(old, new, said):
    with pytest.raises(InputError) as refusal:
        parse_scenario(TEXT.replace(old, new))
    assert said in str(refusal.value)
