"""`controller.settling_time` against simulated steps, and the arm against its PID."""

import json

import numpy as np
import pytest

import pnp_fdc
from arm import SECONDS, Arm, Pid, steps
from moving import course, single
from plants import document, scenario_of
from pnp_fdc.cli.main import main
from pnp_fdc.control.settling_report import settling_of
from pnp_fdc.examples.arm.physics import JOINTS
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.settling_time import tuned

STEP = 0.002
AXIS = 0.05, {"x": 2, "v": 1}, {"x": "v", "v": "u"}
BLOCK = 0.2, {"x": {"limits": [-10, 10]}}, {"x": "0.5*u - 0.1*x"}
NOISY = 0.2, {"x": {"limits": [-10, 10], "noise": 0.5}}, BLOCK[2]
PENDULUM = 0.02, {"x": 2, "v": 3}, {"x": "v", "v": "2*sin(x) + u"}
INVERSE = 0.1, {"x": 2, "y": 4}, {"x": "2*y - x - u", "y": "u - y"}
UNCERTIFIED = 0.05, {"x": 2, "v": {"limits": [-1, 1], "disturbance": 50}}, AXIS[2]


def stepped(plant, seconds, u=None, **controller):
    """What `design` says, and the seconds after which a simulated step stays within 2 %."""
    data = single(*plant, STEP, u, controller={"settling_time": seconds, **controller})
    run = course(data | {"certificate": "optional"}, steps=110)
    said = settling_of(regions_of(run.loop.network, run.loop.controllers["s"].laws.designs), "s")
    outside = np.flatnonzero(np.abs(run.states[10:, 0] / STEP - 1) > 0.02)
    return said, (outside[-1] + 1) * plant[0]


@pytest.mark.parametrize(
    ("plant", "seconds", "u"),
    [
        (AXIS, 0.5, None),
        (AXIS, 3, None),
        (AXIS, 2, {"delay": 0.62}),
        (AXIS, 1.5, {"rate": 5}),
        (BLOCK, 3, None),
        (PENDULUM, 1, None),
        (UNCERTIFIED, 1, None),
    ],
)
def test_a_step_settles_in_the_time_and_not_much_sooner(plant, seconds, u):
    said, took = stepped(plant, seconds, u)
    assert 0.7 * seconds <= took <= seconds
    assert (said.reached, said.limit) == (pytest.approx(took, rel=0.05), "")


@pytest.mark.parametrize(
    ("plant", "seconds", "more", "limit"),
    [
        (AXIS, 0.05, {}, "sample_time"),
        (AXIS, 1, {"u": {"delay": 1}}, "delay"),
        (NOISY, 1, {}, "noise"),
        (INVERSE, 1, {}, "its own dynamics"),
        (AXIS, 0.5, {"weights": {"x": 100, "u": 1}}, "weights that are given"),
    ],
)
def test_what_limits_it_is_named(plant, seconds, more, limit):
    said, took = stepped(plant, seconds, **more)
    assert limit in said.limit
    assert seconds < took == pytest.approx(said.reached, rel=0.05)


@pytest.mark.parametrize("given", [{"x": 7.0}, {"u": 1e3}, {"v": 0.0}])
def test_given_weights_stay_and_the_others_make_up_for_them(given):
    said, took = stepped(AXIS, 1, weights=given)
    assert given.items() <= said.weights.items()
    assert 0.75 <= took <= 1


def test_an_input_that_the_set_point_pins_makes_no_step():
    data = single(0.1, {"x": 2, "y": 2}, {"x": "u - x", "y": "(w + u - y)/50"}, STEP)
    model = data["models"]["m"]
    model["inputs"]["w"], model["controller"] = {"limits": [-1, 1]}, {"settling_time": 1}
    said = pnp_fdc.design(scenario_of(data))["s"]["settling"]
    assert list(said["steps"]) == ["x"] and 0.7 < said["reached"] <= 1


def test_without_the_key_the_model_is_untouched():
    network = Network(scenario_of(single(*AXIS, STEP)))
    assert tuned(network, "s", ()) is network.wiring("s", ())


def test_design_says_it(tmp_path, capsys):
    data = single(*AXIS, STEP, controller={"settling_time": 0.05})
    (tmp_path / "axis.yaml").write_text(json.dumps(data))
    assert main(["design", str(tmp_path / "axis.yaml")]) == 0
    said = capsys.readouterr().out
    assert "a small step settles in 0.2 s; small is up to about 0.02 in x (the limit of u)" in said
    assert "settling_time of 0.05 s is not reached. What limits it: its sample_time" in said
    assert pnp_fdc.design(scenario_of(data))["s"]["settling"]["reached"] == 0.2


def arm_errors(events, samples):
    """The mean errors of MuJoCo's true angles by joint: under the network, and under the PID."""
    data = document("arm") | {"events": events}
    for own in data["subsystems"].values():
        own.pop("controller", None)
    data["models"]["joint"]["controller"] = {"settling_time": 0.2}
    loop, ours, theirs, errors = Loop(Network(scenario_of(data)), noise="none"), Arm(1), Arm(1), []
    pid = Pid(theirs)
    for _ in range(samples):
        loop.plant.state = np.column_stack(ours.read()).ravel()
        step = loop.step()
        assert all(command.guarantee for command in step.commands)
        assert not any(verdict.accused for verdict in step.verdicts.values())
        targets = np.array(step.record.loads)
        errors.append(np.abs([ours.angles - targets, theirs.angles - targets]))
        ours.drive(np.array(step.record.command))
        theirs.drive(pid(targets, *theirs.read()))
    return np.mean(errors, axis=0)


def test_the_arm_follows_steps_and_a_sine_more_closely_than_its_pid():
    targets = steps(3, 8, (0.55, 0.9))
    jumps = [
        {"at": int(k) * SECONDS, "subsystem": joint, "set": {"target": float(value)}}
        for k in np.flatnonzero(np.diff(targets[:, 0])) + 1
        for joint, value in zip(JOINTS, targets[k], strict=True)
    ]
    curves = zip(JOINTS, ("0.7 + 0.1*cos(3*t)", "0.7 - 0.1*cos(2*t)"), strict=True)
    sines = [{"at": 0, "subsystem": joint, "set": {"target": text}} for joint, text in curves]
    for events, samples, share in ((jumps, 400, 0.7), (sines, 200, 0.1)):
        ours, pid = arm_errors(events, samples)
        assert (ours < share * pid).all(), (ours, pid)
