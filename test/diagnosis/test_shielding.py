"""After any single fault, no healthy subsystem is accused."""

import numpy as np
import pytest

import pnp_fdc
from open_loop import accusations
from plants import ROOT, document, scenario_of, story

CASES = ROOT / "test" / "data" / "cases"


def chain(kind):
    """Three lags in a row, with noisy actuators. The last two have far better sensors."""
    model = {
        "parameters": {"k": 1},
        "states": {
            "y": {"limits": [-3, 3], "noise": 1e-3},
            "x": {"limits": [-3, 3], "noise": 1e-3},
        },
        "inputs": {"u": {"limits": [-3, 3], "noise": 1e-3}},
        "dynamics": {"y": "2*(x - y)", "x": "u - k*x"},
        "coupling": {"x": "0.5*parent.y"},
    }
    first = {"model": "m", "noise": {"u": 0.1}}
    if kind == "hidden":
        model["states"]["x"] = {"limits": [-3, 3], "measured": False}
        model["coupling"] = {"x": "0.5*parent.x"}
    elif kind == "input":
        model["coupling"] = {"x": "0.5*parent.u"}
    elif kind == "nonlinear":
        model["coupling"] = {"x": "0.5*sin(2*parent.y - y)"}
    elif kind == "tolerance":
        first["parameters"] = {"k": {"value": 1, "tolerance": "20%"}}
    elif kind == "integrator":
        model["dynamics"]["y"] = "0.2*x"
        model["states"]["y"]["disturbance"] = 0.01
    fine = {"model": "m", "noise": {"y": 1e-5, "u": 0}, "disturbance": {"y": 0}}
    return {
        "sample_time": 0.1,
        "duration": 8,
        "models": {"m": model},
        "subsystems": {"a": first, "b": fine, "c": fine},
        "links": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}],
    }


FAULTS = {
    "bias": lambda size: {"bias": {"y": size / 10}},
    "add to y": lambda size: {"add": {"y": size}},
    "add to x": lambda size: {"add": {"x": size}},
    "gain": lambda size: {"gain": {"u": 1 + 3 * size}},
    "stuck": lambda size: {"stuck": {"u": size}},
    "parameter": lambda size: {"parameter": {"k": 1 + 10 * abs(size)}},
}


@pytest.mark.parametrize(
    "kind", ["plain", "hidden", "input", "nonlinear", "tolerance", "integrator"]
)
def test_a_fault_of_any_kind_and_size_accuses_its_subsystem_or_nobody(kind):
    caught = 0
    for seed, (name, fault) in enumerate(FAULTS.items()):
        random = np.random.default_rng(seed)
        for size in (
            np.geomspace(0.01, 1, 3) * random.uniform(0.5, 2, 3) * random.choice([-1, 1], 3)
        ):
            data = chain(kind) | {"events": [{"at": 3, "subsystem": "a", "fault": fault(size)}]}
            found = accusations(scenario_of(data), seed, ("extreme", "uniform")[seed % 2])
            assert set(found) <= {"a"}, (name, size, found)
            caught += bool(found)
    assert caught >= 6


@pytest.mark.parametrize("seed", range(10))
def test_a_bias_that_actuator_noise_hides_is_not_pinned_on_the_child(seed):
    result = pnp_fdc.simulate(CASES / "parent_bias.yaml", seed=seed)
    assert "b" not in [name for _, _, name in story(result, "alarm")]


def test_a_parent_that_rings_between_samples_does_not_get_its_child_accused():
    for noise in ("none", "uniform", "extreme"):
        assert story(pnp_fdc.simulate(CASES / "ringing_parent.yaml", noise=noise), "alarm") == []


def test_a_subsystem_that_drifts_out_of_its_limits_is_unplugged_before_its_child_leaves_its_own():
    data = document("cases/slow_runaway") | {"duration": 25}
    result = pnp_fdc.simulate(scenario_of(data), noise="none")
    (alarm,) = (event for event in result.events if event["kind"] == "alarm")
    assert alarm["subsystem"] == "a" and "outside its limits" in alarm["reason"]
    assert [name for _, _, name in story(result, "unplug")] == ["a"]
    assert np.abs(result["b.x"]).max() <= 1


def test_a_child_on_a_permanent_link_stays_judged_while_its_parent_runs_away():
    data = chain("plain") | {"when_unplugged": "runs_on", "certificate": "optional"}
    data["links"] = [{"from": "a", "to": "b", "permanent": True}]
    data["events"] = [{"at": 1, "subsystem": "a", "fault": {"add": {"x": 4}}}]
    result = pnp_fdc.simulate(scenario_of(data))
    assert [name for _, _, name in story(result, "alarm", "lost")] == ["a"]
    assert result["a.y"][-1] > 3.5 and result["b.plugged"].all()
    assert result.summary["judged"]["b"] == 1


@pytest.mark.parametrize("path", sorted(ROOT.glob("test/data/shielding/*")), ids=lambda x: x.stem)
def test_a_fault_that_misleads_its_own_diagnoser_gets_nobody_else_accused(path):
    for seed, noise in enumerate(("extreme", "uniform", "uniform")):
        result = pnp_fdc.simulate(path, seed=seed, noise=noise)
        assert {x for _, _, x in story(result, "alarm")} <= {story(result, "fault")[0][2]}


@pytest.mark.parametrize("limits", [[-9, 9], None], ids=["limited", "unlimited"])
@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_a_sudden_move_from_rest_raises_no_alarm_down_a_strongly_coupled_chain(limits, noise):
    """The first round assumes_moves that parents stay near their readings, and s1 does not."""
    state = {"limits": limits, "noise": noise}
    model = {
        "states": {"x": state},
        "loads": {"d": {"limits": [-40, 40]}},
        "dynamics": {"x": "d - 5*x"},
        "coupling": {"x": "4*(parent.x - x) + sin(parent.x - x)"},
    }
    data = {
        "sample_time": 0.1,
        "duration": 4,
        "models": {"m": model},
        "subsystems": {"s": {"model": "m", "count": 6}},
        "links": [{"from": f"s{i}", "to": f"s{i + 1}"} for i in range(1, 6)],
        "events": [
            {"at": at, "subsystem": "s1", "set": {"d": level}}
            for at, level in ((1, 30), (1.1, -30), (1.2, 0), (3, 1e-3))
        ],
    }
    assert accusations(scenario_of(data)) == {}
