"""Readings, residuals and set-points that are periodic."""

import math

import numpy as np
import pytest

import pnp_fdc
from open_loop import accusations
from plants import document, scenario_of, story


def turning(start=3.0, end=-3.0, yaw=None, **changes):
    data = document("cases/turning")
    model = data["models"]["base"]
    model["states"]["yaw"] |= yaw or {}
    model |= changes
    data["subsystems"]["b"]["initial"]["heading"], data["events"][0]["set"]["heading"] = start, end
    return data


ENCODER = {
    "states": {"yaw": {"limits": [-12, 12], "measured": False}},
    "outputs": {"count": {"value": "4096*yaw/(2*pi)", "wrap": 4096, "noise": 1}},
    "setpoint": {"count": "4096*heading/(2*pi)", "yaw": "auto", "turn": "auto"},
}


@pytest.mark.parametrize(
    ("data", "way"),
    [
        (turning(), math.tau - 6),
        (turning(-2, 2.5, {"disturbance": 0.01}), 4.5 - math.tau),
        (turning(1, -1), -2),
        (
            turning(
                yaw={"wrap": 6.2832},
                dynamics={"yaw": "turn + 0.05*sin(yaw)"},
                setpoint={"yaw": "heading", "turn": "auto"},
            ),
            math.tau - 6,
        ),
        (turning(yaw={"limits": [-10, 10]}), math.tau - 6),
        (turning(**ENCODER), math.tau - 6),
        (turning(yaw={"limits": [-3.2, 3.2]}) | {"duration": 14}, -6),
    ],
    ids=[
        "through pi",
        "backwards",
        "no wrap",
        "few digits",
        "wide limits",
        "encoder",
        "limits in the way",
    ],
)
def test_it_turns_the_short_way_unless_a_limit_is_there(data, way):
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    moved = result["b.yaw"] - result["b.yaw"][0]
    assert moved[-1] == pytest.approx(way, abs=0.02) and np.abs(moved).max() < abs(way) + 0.03
    assert not story(result, "alarm") and not result.summary["limit_violations"]
    assert result.summary["guarantee"]["b"]["share"] > 0.95


def test_it_follows_a_heading_round_and_round_and_rejoins_after_many_turns(tmp_path):
    data = turning() | {"duration": 32}
    data["events"] = [
        {"at": 0, "subsystem": "b", "set": {"heading": "atan2(sin(3 + 0.8*t), cos(3 + 0.8*t))"}},
        {"at": 28, "subsystem": "b", "unplug": True},
        {"at": 29, "subsystem": "b", "plug": True},
    ]
    result = pnp_fdc.simulate(scenario_of(data))
    assert np.abs(result["b.yaw"] - 3 - 0.8 * result["time"])[40:280].max() < 0.02
    assert np.abs(result["b.yaw.measured"]).max() <= math.pi
    assert [kind for _, kind, _ in story(result, "alarm", "refused", "plug")] == ["plug"]
    log = np.column_stack([result["time"], result["b.yaw.measured"] % math.tau, result["b.turn"]])
    np.savetxt(
        tmp_path / "log.csv", log[:280], delimiter=",", header="time,b.yaw,b.turn", comments=""
    )
    assert not story(pnp_fdc.diagnose(scenario_of(data), tmp_path / "log.csv"), "alarm")


@pytest.mark.parametrize("bias", [0.1, -3.0])
def test_a_biased_heading_is_caught_and_sized(bias):
    data = turning() | {"duration": 4}
    data["events"].append({"at": 3, "subsystem": "b", "fault": {"bias": {"yaw": bias}}})
    [episode] = pnp_fdc.simulate(scenario_of(data)).episodes
    assert episode["start"] == 3 and episode["causes"][0]["size"] == pytest.approx(bias, abs=0.02)


def test_a_bearing_passes_the_jump_of_atan2_without_an_alarm():
    model = {
        "states": {x: {"limits": [-2, 2], "noise": 0.01} for x in "xy"},
        "outputs": {"bearing": {"value": "atan2(y, x)", "wrap": "2*pi", "noise": 0.002}},
        "dynamics": {"x": "-y", "y": "x"},
    }
    data = {"sample_time": 0.1, "duration": 14, "models": {"m": model}, "certificate": "optional"}
    data["subsystems"] = {"s": {"model": "m", "initial": {"x": 1}}}
    data["events"] = [{"at": 13, "subsystem": "s", "fault": {"bias": {"bearing": 0.05}}}]
    assert accusations(scenario_of(data)) == {"s": 130}
