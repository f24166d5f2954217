"""Outputs in the closed loop: set-points, weights, limits, causes and results."""

import json

import numpy as np
import pytest

import pnp_fdc
from plants import ROOT, document, scenario_of, story
from pnp_fdc.cli.main import main

CASES = ROOT / "test" / "data" / "cases"


def hidden_sum(events=1, **changes):
    data = document("cases/hidden_sum")
    data["models"]["identified"] |= changes
    return data | {"events": data["events"][:events]}


@pytest.mark.parametrize(
    ("noise", "wanted", "bias"), [("uniform", 0.8, 0.1), ("extreme", -0.5, -0.07)]
)
def test_a_hidden_sum_is_certified_held_and_watched(noise, wanted, bias):
    data = hidden_sum(events=2)
    data["events"][0]["set"]["r"], data["events"][1]["fault"]["bias"]["y"] = wanted, bias
    certificate = pnp_fdc.design(scenario_of(data))["p"]
    assert certificate["certified"] and certificate["detectable"]["y"]["bias"] < abs(bias)
    result = pnp_fdc.simulate(scenario_of(data), noise=noise)
    assert result["p.y"] == pytest.approx(result["p.x1"] + 0.5 * result["p.x2"])
    assert np.abs(result["p.y"][80:120] - wanted).max() < 0.02
    assert story(result, "alarm") == [(120, "alarm", "p")]
    cause = result.episodes[0]["causes"][0]
    assert (cause["fault"], cause["variable"]) == ("bias", "y")
    assert cause["range"][0] <= bias <= cause["range"][1]


@pytest.mark.parametrize(("charge", "aged", "onset"), [(0.8, 0.004, 1000), (0.53, 0.0028, 300)])
def test_a_cell_is_estimated_from_its_voltage_and_its_ageing_is_named(charge, aged, onset):
    data = document("cases/cell") | {"duration": onset + 60}
    data["subsystems"]["c"]["initial"]["charge"] = charge
    data["events"][1] |= {"at": onset, "fault": {"parameter": {"R0": aged}}}
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    errors, radii = (
        np.abs(result["c.charge.estimate"] - result["c.charge"]),
        result["c.charge.radius"],
    )
    assert (errors[:onset] <= radii[:onset]).all() and radii[onset - 1] < 0.01
    [(time, _, _)] = story(result, "alarm")
    cause = result.episodes[0]["causes"][0]
    assert onset <= time < onset + 60 and cause["name"] == "ageing"
    assert cause["range"][0] <= aged <= cause["range"][1]


@pytest.mark.parametrize(
    ("fault", "value"),
    [
        ({"gain": {"u": 0.5}}, "x1 + 0.5*x2 + 0.3*u"),
        ({"stuck": {"u": -0.2}}, "x1 + 0.5*x2 + 0.2*x1*u"),
        ({"add": {"x2": 0.05}}, "sinh(x1/2) + 0.5*x2"),
        ({"parameter": {"k": 1.3}}, "(x1 + 0.5*x2)/k"),
    ],
)
def test_the_true_cause_stays_possible_behind_an_output(fault, value):
    outputs = {"y": {"value": value, "noise": 0.003}}
    modes = {"drift": "k"} if "k" in value else {}
    data = hidden_sum(outputs=outputs, parameters={"k": 1}, fault_modes=modes)
    data["events"].append({"at": 70, "subsystem": "p", "fault": fault})
    result = pnp_fdc.simulate(scenario_of(data | {"duration": 90}), noise="extreme")
    [(kind, sizes)], [episode] = fault.items(), result.episodes
    [(variable, size)] = sizes.items()
    [cause] = [x for x in episode["causes"] if (x["fault"], x["variable"]) == (kind, variable)]
    assert 70 <= episode["start"] <= 73 and cause["range"][0] <= size <= cause["range"][1]
    assert cause["size"] == pytest.approx(size, abs=0.05)


@pytest.mark.parametrize("value", ["k*(x1 + 0.5*x2)", "k*(exp(x1/2) - 1) + 0.5*x2 + 0.2*u"])
def test_a_reading_is_held_without_offset_though_its_gain_is_off(value):
    data = hidden_sum(
        parameters={"k": {"value": 1, "tolerance": "3%"}},
        states={x: {"limits": [-3, 3], "measured": False} for x in ("x1", "x2")},
        outputs={"y": {"value": value, "noise": 0.002}},
    )
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert result["p.y"][-20:] == pytest.approx(0.8, abs=0.003)
    assert result.summary["guarantee"]["p"]["share"] > 0.8 and not story(result, "alarm")


@pytest.mark.parametrize("controller", [{"weights": {"y": 100}}, {"settling_time": 8}])
def test_a_weight_on_an_output_or_a_settling_time_makes_it_fast(controller):
    slow, fast = (
        pnp_fdc.simulate(scenario_of(hidden_sum(controller=x) | {"duration": 45}))["p.y"]
        for x in ({}, controller)
    )
    assert slow[40] < 0.6 and fast[40:] == pytest.approx(0.8, abs=0.016)


def test_an_output_follows_a_moving_reference_without_lag():
    data = hidden_sum() | {"duration": 90}
    data["events"][0]["set"]["r"] = "0.5*sin((t - 30)/5)"
    result = pnp_fdc.simulate(scenario_of(data))
    assert np.abs(result["p.y"] - result["p.r"])[50:].max() < 0.01


def cart(value, limits, **top):
    """Its steps ask for all that the limits allow."""
    model = {
        "states": {
            "x": {"limits": [-2, 2], "noise": 0.002},
            "v": {"limits": [-3, 3], "noise": 0.002, "disturbance": 0.05},
        },
        "inputs": {"u": {"limits": [-6, 6]}},
        "references": {"r": {"limits": [-1, 1]}},
        "parameters": {"k": {"value": 1, "tolerance": "2%"}},
        "outputs": {"y": {"value": value, "noise": 0.01, "limits": limits}},
        "dynamics": {"x": "v", "v": "u - 0.5*v"},
        "setpoint": {"x": "r"},
        "controller": {"weights": {"x": 300, "v": 0.1, "u": 0.01}},
    }
    return {
        "sample_time": 0.1,
        "duration": 6,
        "models": {"m": model},
        "subsystems": {"a": {"model": "m", "initial": {"r": -1}}},
        "events": [{"at": 0.5, "subsystem": "a", "set": {"r": 1}}],
    } | top


LIMITED = ["v + {c}*x", "k*v^2", "v*u", "u - {c}*v", "exp({c}*v) - 1", "tanh(v) + 0.1*{c}*x*v"]


@pytest.mark.parametrize("seed", range(len(LIMITED)))
def test_a_certified_output_is_taken_near_its_limit_and_never_past_it(seed):
    random = np.random.default_rng(seed)
    value = LIMITED[seed].format(c=round(random.uniform(0.2, 0.5), 2))
    high = float(random.uniform(0.7, 0.9)) * (3 if "u" in value else 1)
    result = pnp_fdc.simulate(scenario_of(cart(value, [-high, high])), seed=seed, noise="extreme")
    assert 0.7 * high < np.abs(result["a.y"]).max() <= high
    assert result.summary["guarantee"]["a"]["share"] == 1 and not story(result, "alarm")
    assert result["a.x"][-1] == pytest.approx(1, abs=0.05)


def test_a_limit_that_the_set_point_breaks_is_refused_or_else_kept_without_a_guarantee():
    data = cart("x + 0.1*v", [-1.5, 0.6])
    assert "leaves y <= 0.6 no room" in pnp_fdc.design(scenario_of(data))["a"]["reason"]
    result = pnp_fdc.simulate(scenario_of(data | {"certificate": "optional"}), noise="none")
    assert result["a.y"].max() == pytest.approx(0.6, abs=0.01)


def test_an_output_outside_its_limits_counts_as_a_violation():
    data = cart("v", [-1, 1], certificate="optional")
    data["subsystems"]["a"]["initial"]["v"] = 2
    assert pnp_fdc.simulate(scenario_of(data)).summary["violation_times"]["a"][0] == 0


def test_a_set_point_that_the_output_cannot_reach_is_refused():
    data = hidden_sum(outputs={"y": {"value": "0.5*tanh(x1 + x2)", "noise": 0.01}})
    assert (
        "no equilibrium has y at its set-point" in pnp_fdc.design(scenario_of(data))["p"]["reason"]
    )


def test_a_biased_output_is_accommodated_and_held_where_it_truly_should_be():
    data = hidden_sum(events=2) | {"on_alarm": "accommodate", "duration": 260}
    result = pnp_fdc.simulate(scenario_of(data))
    assert story(result, "accommodate") and result["p.y"][-1] == pytest.approx(0.8, abs=0.02)


def test_the_trace_is_a_log_for_diagnose_and_the_report_shows_the_output(tmp_path):
    file, run, again = str(CASES / "hidden_sum.yaml"), tmp_path / "run", tmp_path / "again"
    assert main(["simulate", file, "--out", str(run)]) == 0
    assert main(["diagnose", file, str(run / "trace.csv"), "--out", str(again)]) == 0
    first, second = (json.loads((x / "summary.json").read_text()) for x in (run, again))
    assert [x["start"] for x in second["episodes"]] == [120]
    assert second["episodes"][0]["causes"][0]["variable"] == "y"
    page = (run / "report.html").read_text()
    assert ">output<" in page and "line faulty" in page and first["false_alarms"] == 0
