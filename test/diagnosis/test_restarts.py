"""Estimates that start again where no guarantee keeps the unmeasured states within limits."""

import numpy as np
import pytest

from plants import scenario_of
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.plant.simulator import Plant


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


def test_nobody_is_judged_by_an_estimate_that_restarted_far_outside_its_limits():
    steps = drifting_parent("x + 0.5", 40)
    assert not any(step.events for step in steps)
    assert all(verdict.skipped for step in steps[7:] for verdict in step.verdicts.values())
    assert all(min(step.verdicts["a"].radius) == np.inf for step in steps[6:])
    assert all(step.verdicts["a"].severity == 0 for step in steps[6:])


def test_judging_resumes_once_the_estimate_has_kept_within_its_limits():
    steps = drifting_parent("(1 - 0.5*d)*x + 0.5*(1 - d)", 60)
    assert not any(step.events for step in steps)
    assert all(verdict.skipped for step in steps[7:30] for verdict in step.verdicts.values())
    assert not any(verdict.skipped for step in steps[45:] for verdict in step.verdicts.values())
    last = steps[-1].verdicts["a"]
    assert abs(last.estimate[0] - steps[-1].record.state[0]) <= last.radius[0] < 0.01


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


def test_a_child_that_awaits_a_slow_sensor_is_not_judged_while_its_parent_is_doubted():
    sensor = {"limits": [-99, 99], "noise": 0.1}
    parent = {"states": {"x": {"limits": [-1, 1], "measured": False}, "y": sensor}}
    parent["dynamics"] = {"x": "x + 0.5", "y": "0.01*x + 1e-6/(x - 3.2)"}
    child = {"states": {"z": sensor, "slow": sensor}, "coupling": {"z": "0.1*parent.x"}}
    child["dynamics"] = {"z": "0.5*z", "slow": "0.5*slow"}
    models = {"a": parent, "b": child}
    data = {"sample_time": 1, "links": [{"from": "a", "to": "b"}]}
    data["models"] = {name: model | {"discretization": "none"} for name, model in models.items()}
    scenario = scenario_of(data | {"subsystems": {name: {"model": name} for name in models}})
    plant, diagnosers = Plant(scenario, 0, "none"), DiagnoserNetwork(Network(scenario))
    judged = []
    for step in range(40):
        measurements = plant.sample().measurements
        if step % 10:
            measurements["b"].state = [measurements["b"].state[0], np.nan]
        if not diagnosers.judge(measurements)["b"].skipped:
            judged.append(step)
        plant.advance()
    assert judged == list(range(7))
