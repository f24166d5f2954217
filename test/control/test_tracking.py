"""Set-points are held without offset, whatever constant error the model has."""

import numpy as np
import pytest

import pnp_fdc
from plants import document, scenario_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop

CALIBRATED = {"loss": 0.0055, "power": 0.005, "conduction": 0.002, "lag": 18}


def run(data, noise="none", seed=0):
    """The true states by sample, and every status. Nothing may happen."""
    steps = list(Loop(Network(scenario_of(data)), seed, noise))
    assert not [event for step in steps for event in step.events if event.kind == "alarm"]
    statuses = [{command.status for command in step.commands} for step in steps]
    assert "fallback" not in set().union(*statuses)
    return np.array([step.record.state for step in steps]), statuses


def test_a_child_stays_at_its_set_point_wherever_its_parent_rests():
    states, _ = run(document("cases/moving_parent") | {"duration": 5})
    assert np.abs(states - 2).max() < 1e-9


def test_a_child_returns_to_its_set_point_after_its_parent_has_moved():
    data = document("cases/moving_parent") | {"duration": 30}
    data["events"] = [{"at": 1, "subsystem": "a", "set": {"r": 0}}]
    states, _ = run(data)
    assert np.abs(states[:, 1] - 2).max() < 0.2
    assert states[-1] == pytest.approx([0, 2], abs=1e-6)


def tank(**pump):
    model = {
        "parameters": {"gain": {"value": 1, "tolerance": "10%"}},
        "states": {"level": {"limits": [0, 4]}},
        "inputs": {"pump": {"limits": [0, 2]} | pump},
        "references": {"goal": {"limits": [1.5, 2.5]}},
        "dynamics": {"level": "gain*pump - 0.6*sqrt(level + 0.5)"},
        "setpoint": {"level": "goal", "pump": "auto"},
    }
    return {
        "sample_time": 0.1,
        "duration": 60,
        "models": {"tank": model},
        "subsystems": {"tank": {"model": "tank", "initial": {"goal": 1.5}}},
        "events": [{"at": 5, "subsystem": "tank", "set": {"goal": 2.5}}],
    }


@pytest.mark.parametrize("pump", [{}, {"delay": 0.84}, {"rate": 0.5}, {"delay": 0.3, "rate": 1}])
def test_a_gain_that_is_off_by_its_whole_tolerance_leaves_no_offset(pump):
    states, _ = run(tank(**pump), "extreme")
    assert states[-1, 0] == pytest.approx(2.5, abs=1e-4)


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
def test_no_offset_is_left_where_later_stages_of_the_plan_stay_on_a_limit(solver):
    model = {
        "states": {"x": {"limits": [-1, 1]}, "v": {"limits": [-1, 1]}},
        "inputs": {"u": {"limits": [-1.5, 1.5]}},
        "loads": {"d": {"limits": [-1, 1], "measured": False, "rate": 0.1}},
        "dynamics": {"x": "v", "v": "u + d"},
        "setpoint": {"x": 0.6},
        "controller": {"solver": solver},
    }
    data = {"sample_time": 0.1, "duration": 40, "models": {"cart": model}}
    states, statuses = run(data | {"subsystems": {"cart": {"model": "cart", "initial": {"d": 1}}}})
    assert statuses[-1] == {"optimal"} and states[-1] == pytest.approx([0.6, 0], abs=1e-5)


def test_the_microgrid_holds_its_voltages_with_the_supply_off():
    states, statuses = run(document("plants/microgrid"), "extreme")
    assert set().union(*statuses) <= {"free", "optimal"}
    assert np.abs(states[100:, ::2] - (49.95 + 0.05 * np.arange(6))).max() < 5e-3


def test_the_discs_reach_each_angle_with_five_states_unmeasured():
    data = document("plants/discs")
    states, statuses = run(data, "extreme")
    assert np.abs(states[79, :3] - 1.5).max() < 0.05
    assert np.abs(states[130:, :3] + 1.2).max() < 0.05
    certificate = pnp_fdc.design(scenario_of(data))["rig"]
    assert certificate["covers"] == ["coupling", "noise", "sampling", "unmeasured states"]
    narrowed = round(certificate["narrowing"] / 0.1)
    assert statuses[0] == {"uncertified"} and "uncertified" not in set().union(*statuses[narrowed:])


@pytest.mark.parametrize("calibrated", [False, True])
def test_two_heaters_start_cold_and_hold_their_own_temperatures(calibrated):
    data = document("tclab") | {"duration": 700}
    model = data["models"]["heater"]
    model["references"], model["setpoint"]["T"] = {"goal": {"limits": [35, 55]}}, "goal"
    cold = {"H": 22, "T": 22, "ambient": 22}
    data["subsystems"] = {
        name: {"model": "heater", "initial": cold | {"goal": goal}}
        for name, goal in (("h1", 45), ("h2", 40))
    }
    if calibrated:
        model["parameters"] = CALIBRATED
        model["states"]["T"]["noise"], model["states"]["H"]["disturbance"] = 0.3, 0.025
    states, statuses = run(data, "uniform")
    assert "uncertified" not in set().union(*statuses[20:])
    assert np.abs(states[500:, 1::2] - [45, 40]).max() < 0.5
