"""Estimates that start again where no guarantee keeps the unmeasured states within limits."""

import pytest

from plants import document, scenario_of
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.signals import Command


def drifting_parent(motion, duration):
    """Its unmeasured `x` drifts away, until in the seventh sample its estimate holds a pole."""
    measured = {"limits": [-99, 99], "noise": 0.1}
    parent = {
        "states": {"x": {"limits": [-1, 1], "measured": False}, "y": measured},
        "loads": {"d": {"limits": [0, 1]}},
        "dynamics": {"x": motion, "y": "0.01*x + 1e-6/(x - 3.2)"},
    }
    child = {"states": {"z": measured}, "dynamics": {"z": "0.5*z"}, "coupling": {"z": "parent.x"}}
    models = {"parent": parent, "child": child}
    data = {"sample_time": 1, "duration": duration, "certificate": "optional"}
    data["models"] = {name: model | {"discretization": "none"} for name, model in models.items()}
    data["subsystems"] = {"a": {"model": "parent"}, "b": {"model": "child"}}
    data["links"] = [{"from": "a", "to": "b"}]
    data["events"] = [{"at": 10, "subsystem": "a", "set": {"d": 1}}] * (duration > 10)
    return list(Loop(Network(scenario_of(data)), 0, "none"))


def test_a_parent_that_finds_no_bound_outside_its_limits_does_not_get_its_child_accused():
    *_, last = steps = drifting_parent("x + 0.5", 7)
    assert last.verdicts["a"].skipped and not last.verdicts["b"].skipped
    assert not any(step.events for step in steps)


def holds(verdict, record):
    return abs(verdict.estimate[0] - record.state[0]) <= verdict.radius[0]


def test_a_state_that_drifts_past_a_pole_is_not_judged_and_gets_nobody_accused():
    steps = drifting_parent("x + 0.5", 40)
    assert not any(step.events for step in steps)
    assert all(step.verdicts["a"].skipped and step.verdicts["a"].blind for step in steps[6:])
    assert all(holds(step.verdicts["a"], step.record) for step in steps)
    assert not any(step.verdicts["b"].skipped for step in steps)


def test_judging_resumes_once_the_readings_have_narrowed_the_box_again():
    steps = drifting_parent("(1 - 0.5*d)*x + 0.5*(1 - d)", 60)
    assert not any(step.events for step in steps)
    assert all(step.verdicts["a"].skipped for step in steps[6:20])
    assert not any(verdict.skipped for step in steps[30:] for verdict in step.verdicts.values())
    assert all(holds(step.verdicts["a"], step.record) for step in steps)
    assert steps[-1].verdicts["a"].radius[0] < 0.01


def test_a_diagnoser_that_starts_in_mid_run_does_not_take_the_limits_for_granted():
    data = document("cases/hidden_parent")
    scenario = scenario_of(data | {"events": [], "duration": 600})
    plant, diagnosers = Plant(scenario, 0, "extreme"), DiagnoserNetwork(Network(scenario))
    for step in range(150):
        measurements = plant.sample().measurements
        for name in measurements:
            plant.command(Command(name, step, [100.0 * (step >= 50)], "uncertified"))
        if step >= 90:
            assert plant.state[0] > 70  # H, whose sensor is still within its limits at first
            verdicts = diagnosers.judge(measurements).values()
            assert not any(verdict.accused for verdict in verdicts)
        plant.advance()
    assert not any(verdict.skipped for verdict in verdicts)


@pytest.mark.parametrize(
    ("pole", "gain", "limit", "start", "gap", "onset"),
    [(0.5, 0.1, 99, 0, range(20, 22), 21), (0.99, 1e-4, 1, 3, range(10, 19), 60)],
    ids=["a fault that sets in during a gap", "a gap after a cold start"],
)
def test_a_gap_does_not_end_the_judging(pole, gain, limit, start, gap, onset):
    states = {
        "x": {"limits": [-1, 1], "measured": False, "disturbance": 0.001},
        "y": {"limits": [-limit, limit], "noise": 0.01},
    }
    dynamics = {"x": f"{pole}*x", "y": f"0.5*y + {gain}*x"}
    data = {"sample_time": 1, "subsystems": {"a": {"model": "m", "initial": {"y": start}}}}
    data["models"] = {"m": {"discretization": "none", "states": states, "dynamics": dynamics}}
    data["events"] = [{"at": onset, "subsystem": "a", "fault": {"add": {"y": 0.6}}}]
    scenario, accused = scenario_of(data), []
    plant, diagnosers = Plant(scenario, 0, "extreme"), DiagnoserNetwork(Network(scenario))
    for step in range(onset + 6):
        measurements = plant.sample().measurements
        if step not in gap and diagnosers.judge(measurements)["a"].accused:
            accused.append(step)
        plant.advance()
    assert accused and accused[0] > onset


def test_a_parents_failed_sensor_does_not_blind_its_child():
    """The wild reading widens the child's box far past its limits, though nothing ran away."""
    sensor = {"limits": [-1, 1], "noise": 0.01}
    hidden = {"limits": [-1, 1], "measured": False, "disturbance": 0.001}
    child = {"states": {"x": hidden, "y": sensor}, "coupling": {"x": "0.1*parent.z"}}
    child["dynamics"] = {"x": "-0.02*x", "y": "0.001*x - 0.5*y"}
    data = {"sample_time": 1, "duration": 90, "certificate": "optional"}
    data["models"] = {"parent": {"states": {"z": sensor}, "dynamics": {"z": "-z"}}, "child": child}
    data["subsystems"] = {"a": {"model": "parent"}, "b": {"model": "child"}}
    data["links"] = [{"from": "a", "to": "b"}]
    data["events"] = [
        {"at": 30, "subsystem": "a", "fault": {"bias": {"z": 50}}},
        {"at": 80, "subsystem": "b", "fault": {"bias": {"y": 0.5}}},
    ]
    events = [event for step in Loop(Network(scenario_of(data))) for event in step.events]
    assert [(x.step, x.subsystem) for x in events if x.kind == "alarm"] == [(30, "a"), (80, "b")]


REACTOR = {
    "parameters": {"c": 0.1},
    "states": {"x": {"limits": [0, 2], "noise": 0.005}, "z": {"limits": [0, 2], "measured": False}},
    "inputs": {"u": {"limits": [0, 0.5]}},
    "dynamics": {"z": "u - 0.1*z - c*z^2", "x": "0.1*z^2 - 0.1*x"},
    "coupling": {"z": "0.02*(parent.z - z)"},
    "setpoint": {"x": 1, "z": 1, "u": 0.2},
}
SPIKY = {"diagnoser": {"spikes": 1}}
ALL_READ = {
    "parameters": {"c": {"value": 0.1, "tolerance": "5%"}},
    "states": REACTOR["states"] | {"z": {"limits": [0, 2], "noise": 0.01}},
}
RESET = [(5, {"unplug": True}), (13, {"repair": {"state": {"x": 0.3, "z": 0.2}}})]
STUCK = [(3, {"fault": {"stuck": {"u": 0.5}}}), (23, {"repair": True})]


@pytest.mark.parametrize(
    ("changes", "events", "moves"),
    [
        (SPIKY | ALL_READ, [], "runs_on"),
        ({}, RESET, "stands_still"),
        (SPIKY, RESET, "stands_still"),
        ({}, STUCK, "runs_on"),
    ],
    ids=["a start with spikes", "a reset", "a reset with spikes", "a repair"],
)
def test_a_wide_box_of_curved_equations_narrows_and_the_next_fault_is_caught(
    changes, events, moves
):
    data = {"sample_time": 1, "duration": 70, "certificate": "optional", "when_unplugged": moves}
    data |= {"models": {"m": REACTOR | changes}, "subsystems": {x: {"model": "m"} for x in "ab"}}
    data["links"] = [{"between": ["a", "b"], "permanent": moves == "runs_on"}]
    data["events"] = [{"at": at, "subsystem": "a"} | event for at, event in events]
    data["events"].append({"at": 60, "subsystem": "b", "fault": {"gain": {"u": 0}}})
    steps = list(Loop(Network(scenario_of(data)), 1, "extreme"))
    assert not any(verdict.skipped for step in steps[45:60] for verdict in step.verdicts.values())
    alarms = [x.subsystem for step in steps[25:] for x in step.events if x.kind == "alarm"]
    assert alarms == ["b"]
