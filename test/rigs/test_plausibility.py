"""Which readings are believed."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnp_fdc.model.network import Network
from pnp_fdc.rigs.plausibility import plausibility_of
from pnp_fdc.scenario import parse_scenario

BLOCK = """
sample_time: 0.2
models:
  block:
    states: {T: {limits: [39, 41], noise: 0.01}, wear: {noise: 0.01}}
    inputs: {u: {limits: [0, 100]}}
    loads: {draught: {limits: [0, 1]}}
    dynamics: {T: 0.05*u - 0.1*(T - 20) - 0.1*draught, wear: -wear}
subsystems: {b: {model: block}}
rig: {protocol: udp, address: "127.0.0.1:1", listen: 2, byte_order: big, delay: 0, %s}
"""


def believed(raws, label="b.T", keys="type: float64"):
    scenario = parse_scenario(BLOCK % keys)
    channel = next(x for x in scenario.rigs[0].read if x.label == label)
    check = plausibility_of(Network(scenario), channel)
    return [not check.doubt(raw) for raw in raws]


@pytest.mark.parametrize("wrong", [math.nan, math.inf, 9.9e37, -127, 0, 85])
def test_wrong_value_is_believed_neither_first_nor_later_nor_in_the_long_run(wrong):
    assert believed([wrong, 40, *[wrong] * 50, 40]) == [False, True, *[False] * 50, True]


def test_cold_start_is_believed_far_outside_narrow_limits():
    assert believed([18]) == believed([20]) == believed([45]) == [True]


@given(st.lists(st.floats(0, 1), max_size=200), st.sampled_from([-1, 1]))
def test_excursion_in_small_steps_is_believed_however_far_it_goes(steps, sign):
    path = [40 + sign * sum(steps[:end]) for end in range(len(steps) + 1)]
    assert all(believed(path))


def test_jump_out_of_the_limits_is_believed_only_once_it_moves():
    assert believed([40, 25, 25.01, 24.99, 25.5, 25.5]) == [True, False, False, False, True, True]


def test_sensor_that_comes_back_on_a_plant_that_has_cooled_is_believed():
    assert believed([40, -127, 20, 20]) == [True, False, True, True]


def test_end_of_an_integer_range_is_not_believed_even_if_reached_slowly():
    keys = "type: int16, scale: {T: 0.00126, wear: 0.01, draught: 0.01}"
    assert believed([32000, 32766, 32767], keys=keys) == [True, True, False]


def test_load_may_step_past_its_limits_but_not_to_anywhere():
    assert believed([0, 1.9, 0, -50], "b.draught") == [True, True, True, False]


def test_state_without_limits_needs_a_valid_range():
    assert believed([0, 1e6, 1e31], "b.wear") == [True, True, False]
    assert believed([0, 1e6], "b.wear", "type: float64, valid: {wear: [-1, 1]}") == [True, False]


def test_valid_range_replaces_the_derived_one_both_ways():
    keys = "type: float64, valid: {T: [-10, 41.5]}"
    assert believed([0, 41, 41.6], keys=keys) == [True, True, False]
