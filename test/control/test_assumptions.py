"""`Command.guarantee`: it ends with an assumption, and not with what a fault does."""

from dataclasses import replace

import pytest

from control.adversary import Adversary
from plants import document, scenario_of
from pnp_fdc.control.regulator import Regulator
from pnp_fdc.estimation.estimator import Estimate
from pnp_fdc.model.network import Network
from pnp_fdc.signals import GUARANTEE_CARRIED, GUARANTEE_RENEWED, NO_GUARANTEE, Measurement
from pnp_fdc.synthesis.certificate import Design
from pnp_fdc.synthesis.store import Designs


def regulator_of(**changes):
    wiring = Network(scenario_of(document("cases/slow_runaway"))).wiring("a", ())
    design = Designs().get(wiring.model)
    return Regulator(wiring, Design(replace(design.certificate, **changes), design.law), "daqp")


def after_a_jump(regulator, estimate=None, **changes):
    """The move for a reading far outside the limits, one sample after a certified one."""
    first = Measurement("a", 0, True, (), [0.0], (), [0.05], [0.05])
    move = regulator.move(first, {})
    second = replace(first, step=1, state=[1.5], command=move.inputs)
    return move, regulator.move(replace(second, **changes), {}, estimate)


def test_it_is_carried_while_the_state_is_outside_the_limits_for_no_visible_reason():
    regulator = regulator_of()
    first, second = after_a_jump(regulator)
    assert (first.guarantee, second.guarantee) == (GUARANTEE_RENEWED, GUARANTEE_CARRIED)
    assert second.inputs is None
    later = Measurement("a", 2, True, (), [1.6], (), [0.05], [-0.08])
    assert regulator.move(later, {}).guarantee == GUARANTEE_CARRIED


@pytest.mark.parametrize(
    "change",
    [
        {"loads": [0.04]},
        {"load_spread": [0.01]},
        {"parents": ("b",)},
        {"step": 2},
        {"command": [0.0]},
        {"delay": 0.005},
        {"steady": False},
        {"estimate": Estimate([1.5], [0.05], [0.06], [0.0])},
    ],
    ids=lambda change: next(iter(change)),
)
def test_it_ends_with_any_assumption(change):
    assert after_a_jump(regulator_of(), **change)[1].guarantee == NO_GUARANTEE


def test_a_certificate_without_sampling_gives_moves_but_no_guarantee():
    first, _ = after_a_jump(regulator_of(not_covered={"sampling": "no room"}))
    assert first.inputs is not None and first.guarantee == NO_GUARANTEE


def test_a_load_outside_its_limits_gets_no_certified_move():
    measurement = Measurement("a", 0, True, (), [0.0], (), [0.06], [0.05])
    assert regulator_of().move(measurement, {}).inputs is None


def test_two_readings_of_a_load_may_differ_by_exactly_twice_its_noise():
    adversary = Adversary(document("cases/load_noise"), "a", 0)
    adversary.sample()
    adversary.press()
    for _ in range(150):
        adversary.sample()
    assert adversary.statuses["tube"] > 10


def test_a_probed_input_may_start_from_a_limit_that_it_was_held_on_through_its_delay():
    model = {
        "states": {"x": {"limits": [0, 1]}},
        "inputs": {"u": {"limits": [0, 1], "delay": 0.3}},
        "dynamics": {"x": "0.2*(u - x)"},
        "setpoint": {"x": 0.5, "u": "auto"},
    }
    subsystems = {"a": {"model": "m", "probe": {"u": 0.01}}}
    data = {"sample_time": 0.1, "models": {"m": model}, "subsystems": subsystems}
    wiring = Network(scenario_of(data)).wiring("a", ())
    safe = Measurement("a", 40, False, (), [0.35], (), [], [0.0])
    assert not Regulator(wiring, Designs().get(wiring.model), "daqp").obstacle([0.35], [], safe)
