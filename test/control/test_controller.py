import itertools
import json
import math
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from plants import ring, scenario_of
from pnp_fdc.control.controller import Controller
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.scenario import extend_scenario
from pnp_fdc.signals import Measurement
from pnp_fdc.synthesis import design as designing
from pnp_fdc.synthesis.solvers import Solver
from pnp_fdc.synthesis.store import Designs

PARENTS = Network(scenario_of(ring())).parents("osc1")


def reading(state, step=0):
    return Measurement("osc1", step, True, PARENTS, list(state), (), [], [0.0])


@pytest.fixture
def controller():
    return Controller(Network(scenario_of(ring())), "osc1", Designs())


@pytest.mark.parametrize("state", [(3.5, 2.5), (-40, 90), (1e200, 0), (math.nan, 0), (0, math.inf)])
def test_a_hopeless_reading_gets_a_flagged_input_in_range(controller, state):
    command = controller.step(reading(state), {})
    assert command.status == "fallback"
    assert -8 <= command.inputs[0] <= 8


def test_the_fallback_brakes_towards_the_limits(controller):
    assert controller.step(reading((2.9, 1.9)), {}).inputs[0] < -3


@pytest.mark.parametrize("garbage", [1e9, math.nan])
def test_a_solvers_garbage_fails_the_check(garbage):
    solver = Solver(np.eye(2))
    assert solver.solve(np.array([0.5, -1.0]), np.ones(2)) == pytest.approx([0.5, 0.0])
    solver.backend = lambda low, high: np.array([0.7, garbage])
    assert solver.solve(np.array([0.5, -1.0]), np.ones(2)) is None


def test_kappa_keeps_the_limits_when_the_solver_stops_answering(monkeypatch):
    data = ring(duration=8)
    data["subsystems"]["osc"]["initial"] = {"position": 2.7}
    loop = Loop(Network(scenario_of(data)), noise="extreme")
    assert {command.status for command in loop.step().commands} == {"optimal"}
    monkeypatch.setattr(Solver, "solve", lambda *_: None)
    steps = list(loop)
    assert {command.status for step in steps for command in step.commands} == {"tube", "free"}
    assert (np.abs([step.record.state for step in steps]) <= [3, 2] * 5).all()
    assert np.abs(loop.plant.state).max() < 0.5


def test_both_solvers_give_the_same_command(controller):
    other = Controller(Network(scenario_of(ring(controller={"solver": "osqp"}))), "osc1", Designs())
    for state in [(2.5, 0), (-2, 1.5), (1, 1.8)]:
        ours, theirs = controller.step(reading(state), {}), other.step(reading(state), {})
        assert ours.status == theirs.status != "fallback"
        assert ours.inputs == pytest.approx(theirs.inputs, abs=0.02)


def stiff_ring(solver):
    """Most stages of its first plans lie on a limit."""
    weights = {"position": 10, "velocity": 0.1, "force": 0.01}
    data = ring(duration=4, controller={"solver": solver, "horizon": 30, "weights": weights})
    data["subsystems"]["osc"]["initial"] = {"position": 2.5}
    return Loop(Network(scenario_of(data)))


def test_both_solvers_agree_where_most_of_the_plan_lies_on_limits():
    ours, theirs = (
        [x for step in stiff_ring(name) for x in step.commands] for name in ("daqp", "osqp")
    )
    assert [x.status for x in theirs] == [x.status for x in ours]
    assert {x.status for x in ours} == {"optimal", "free"}
    assert [x.inputs[0] for x in theirs] == pytest.approx([x.inputs[0] for x in ours], abs=1e-3)


def test_a_solve_that_runs_out_of_time_falls_back_on_the_last_plan(monkeypatch):
    """On this clock a sample passes between any two looks. Admission does not depend on it."""
    loop = stiff_ring("osqp")
    assert {command.status for command in loop.step().commands} == {"optimal"}
    monkeypatch.setattr(time, "thread_time", partial(next, itertools.count(step=0.1)))
    steps = list(loop)
    assert {command.status for step in steps for command in step.commands} == {"tube", "free"}
    assert (np.abs([step.record.state for step in steps]) <= [3, 2] * 5).all()
    far = reading((2.5, 0))
    assert loop.controllers["osc1"].assess(replace(far, step=99), far.parents).admissible


def test_a_design_is_made_once_and_a_damaged_one_again(tmp_path, monkeypatch):
    monkeypatch.setenv("PNP_FDC_CACHE", str(tmp_path))
    made, real = [], designing.design
    monkeypatch.setattr(designing, "design", lambda model: made.append(model) or real(model))
    model = Network(scenario_of(ring())).wiring("osc1", ()).model
    first, second = Designs().get(model), Designs().get(model)
    assert len(made) == 1
    assert first.certificate == second.certificate
    assert (first.law.by_plan == second.law.by_plan).all()
    next(tmp_path.rglob("*.npz")).write_bytes(b"PK cut short")
    assert Designs().get(model).certificate == first.certificate
    assert len(made) == 2


def test_a_newcomer_is_admitted_only_once_the_loss_of_any_parent_is_designed_for(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("PNP_FDC_CACHE", str(tmp_path))
    scenario = scenario_of(ring())
    controller = Controller(Network(scenario), "osc1", Designs())
    newcomer = {
        "subsystems": {"extra": {"model": "oscillator"}},
        "links": [{"from": "extra", "to": "osc1", "parameters": {"beta": -0.05}}],
    }
    controller.swap(Network(extend_scenario(scenario, json.dumps(newcomer))))
    parents = (*PARENTS, "extra")
    assert controller.assess(reading((0, 0)), parents).admissible

    monkeypatch.setattr(designing, "design", lambda _: pytest.fail("a design came too late"))
    for step, lost in enumerate(parents):
        rest = tuple(parent for parent in parents if parent != lost)
        measurement = Measurement("osc1", step, True, rest, [0.0, 0.0], (), [], [0.0])
        assert controller.step(measurement, {}).guarantee
