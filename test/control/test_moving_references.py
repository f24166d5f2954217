"""References on curves: followed without lag, and within the limits where they ask for too much."""

import numpy as np
import pytest

from moving import course, moving_network, single
from plants import document
from pnp_fdc.control.feedforward import loads_ahead
from pnp_fdc.model.network import Network
from pnp_fdc.offline.each_fault import fault_runs
from pnp_fdc.offline.fault_schedule import schedule
from pnp_fdc.scenario import parse_scenario

WAVE = "0.2*(1 - cos(t - t0))"
AXIS = {"x": 2, "v": 1}, {"x": "v", "v": "u"}


@pytest.mark.parametrize("noise", ["none", "extreme"])
def test_an_axis_traces_its_curve_and_keeps_its_speed_limit(noise):
    run = course(document("cases/tracing"), noise)
    (x, v), t = run.states.T, np.arange(600) * 0.05
    assert np.abs(x - 0.5 * np.sin(t))[(t >= 3) & (t <= 19)].max() < 0.02
    assert 0.99 < np.abs(v).max() <= 1
    assert run.guarantees.all() and run.kinds == {"set"}


PLANTS = {
    "axis": (*AXIS, {}),
    "speed given as 0": (*AXIS, {"setpoint": {"x": "r", "v": 0, "u": 0}}),
    "input given as r": ({"x": 1}, {"x": "u - x"}, {"setpoint": {"x": "r", "u": "r"}}),
    "pendulum": ({"x": 2, "v": 3}, {"x": "v", "v": "2*sin(x) + u"}, {}),
    "slow zero": ({"x": 3, "y": 9}, {"x": "y - x + u", "y": "0.2*u - 0.1*y"}, {}),
    "inverse response": ({"x": 2, "y": 4}, {"x": "-3*x + 6*y - u", "y": "3*(u - y)"}, {}),
    "late and slow": (*AXIS, {"u": {"delay": 0.22, "rate": 10}}),
    "discrete": (AXIS[0], {"x": "x + 0.05*v", "v": "0.9*v + 0.05*u"}, {"discretization": "none"}),
}


@pytest.mark.parametrize("certified", [True, False])
@pytest.mark.parametrize("plant", PLANTS)
def test_both_controllers_follow_a_sine_without_lag(plant, certified):
    """One sample of lag would be an error of 0.01. A vast disturbance is declared, not drawn."""
    states, dynamics, more = PLANTS[plant]
    data = single(0.05, states, dynamics, "0.4*sin((t - t0)/2)^4", **more)
    data["certificate"] = "optional"
    data["models"]["m"]["states"]["x"]["disturbance"] = 0 if certified else 100
    run = course(data, steps=120)
    assert run.guarantees.all() if certified else run.statuses == {"uncertified"}
    assert np.abs(run.states[60:, 0] - run.loads[60:, 0]).max() < 0.003


def test_a_step_that_no_plan_reaches_is_approached_under_guarantee():
    slow = {"x": 2, "v": 0.1}
    data = single(0.05, slow, AXIS[1], 0.5, controller={"settling_time": 2, "horizon": 5})
    run = course(data, "extreme", steps=170)
    planner = run.loop.controllers["s"].laws.first().regulator.planner
    assert not planner.feasible(np.array([-0.5, 0.0]))
    assert run.guarantees.all() and np.abs(run.states[:, 1]).max() <= 0.1
    assert run.states[-1, 0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("seed", "loads"),
    [(2, 1), (7, 0), (11, 1), (12, 0), (14, 0), (27, 1), (34, 0)],
)
def test_random_curves_raise_no_alarm_and_break_no_certified_limit(seed, loads):
    run = course(moving_network(seed, loads=loads), "extreme", seed)
    owners = list(enumerate(run.loop.scenario.subsystems.values()))
    low, high, owner = np.array([(x.low, x.high, i) for i, own in owners for x in own.states]).T
    is_outside = (run.states < low) | (run.states > high)
    assert not (is_outside[1:] & (run.guarantees[:-1, owner.astype(int)] > 0)).any()
    assert run.kinds <= {"set", "notice"}
    assert run.guarantees[-1].any() and "optimal" in run.statuses, "limits were in play"
    assert loads or run.guarantees.all(), "a reference never costs the guarantee"


def test_far_behind_its_reference_it_lets_a_parent_leave_but_not_return():
    """It rides on its speed limit, which leaves no room for a further parent's push."""
    data = single(
        0.05, {"x": 2, "v": 0.1}, AXIS[1], "0.5*sign(sin(t/3))", coupling={"v": "0.01*parent.x"}
    )
    data["models"]["m"]["controller"] = {"settling_time": 2, "horizon": 5}
    data["subsystems"]["n"], data["links"] = {"model": "m"}, [{"from": "n", "to": "s"}]
    data["events"] += [
        {"at": t, "subsystem": "n", x: True} for t, x in ((1, "unplug"), (2, "plug"))
    ]
    loop = course(data, steps=0).loop
    steps = [loop.step() for _ in range(60)]
    kinds = [event.kind for step in steps for event in step.events]
    assert kinds == ["set", "unplug", "retune", "refused"]
    assert all(command.guarantee for step in steps for command in step.commands)


def test_a_fault_is_still_caught_in_motion():
    data = single(0.05, *AXIS, WAVE)
    data["events"].append({"at": 1, "subsystem": "s", "fault": {"gain": {"u": 0.5}}})
    assert "alarm" in course(data | {"on_alarm": "continue"}, "uniform", steps=23).kinds


@pytest.mark.parametrize(("ahead", "shown"), [([0.1, 7], [0, 0.1, 0.5, 0.5]), ([np.nan], [0] * 4)])
def test_what_is_shown_ahead_is_not_trusted(ahead, shown):
    model = course(single(0.05, *AXIS, 0), steps=0).loop.network.wiring("s", ()).model
    assert loads_ahead(model, [0.0], ahead, 4)[:, 0].tolist() == shown


def test_a_campaign_of_faults_keeps_the_curves():
    scenario = course(single(0.05, *AXIS, WAVE), steps=0).loop.scenario
    network = Network(scenario)
    first = fault_runs(network, schedule(network), range(1), "none")[0]
    assert parse_scenario(first.text).events[0] == scenario.events[0]
