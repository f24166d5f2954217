"""Parents that do not read all that their children feel, and so see their own faults late."""

import math

import numpy as np
import pytest

import pnp_fdc
from plants import scenario_of, story

ZONE = {
    "states": {"T": {"limits": [180, 220], "noise": 0.05}},
    "inputs": {"u": {"limits": [0, 1]}},
    "dynamics": {"T": "0.05*(20 - T) + 16*u"},
    "coupling": {"T": "0.02*(parent.T - T)"},
    "setpoint": {"T": 200, "u": "auto"},
}
LAGGED = {
    "states": {
        "H": {"limits": [30, 70], "measured": False},
        "T": {"limits": [30, 70], "noise": 0.05},
    },
    "inputs": {"Q": {"limits": [0, 100]}},
    "dynamics": {"H": "(21 - H + 0.7*Q)/60", "T": "(H - T)/15"},
    "coupling": {"T": "0.1*(parent.H - T)/15"},
    "setpoint": {"T": 34, "H": "auto", "Q": "auto"},
}


def pair(model, seconds=1, child=None, both_ways=False, **more):
    ends = {"between": ["a", "b"]} if both_ways else {"from": "a", "to": "b"}
    return scenario_of(
        {
            "sample_time": seconds,
            "when_unplugged": "runs_on",
            "models": {"m": model},
            "subsystems": {"a": {"model": "m"}, "b": {"model": "m"} | (child or {})},
            "links": [ends | {"permanent": True}],
        }
        | more
    )


def accused_in_log(tmp_path, gains, is_missing, *, both_ways=False, heat=lambda time: 0.5625):
    """From 50 s on the heaters have these `gains`. The plant is integrated here."""
    random, state, lines = np.random.default_rng(0), np.full(2, 200.0), ["time,a.T,a.u,b.T,b.u"]
    for time in range(120):
        commands, noise = np.array([heat(time), 0.5625]), random.uniform(-0.05, 0.05, 2)
        cells = dict(zip(("a.T", "b.T", "a.u", "b.u"), (*(state + noise), *commands), strict=True))
        row = ["" if is_missing(x, time) else cells[x] for x in ("a.T", "a.u", "b.T", "b.u")]
        lines.append(",".join(map(str, (time, *row))))
        for _ in range(200):
            flow = 0.02 * (state[::-1] - state) * (both_ways, 1)
            state = (
                state
                + (0.05 * (20 - state) + 16 * commands * (gains if time >= 50 else 1) + flow) / 200
            )
    (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
    result = pnp_fdc.diagnose(pair(ZONE, both_ways=both_ways), tmp_path / "log.csv")
    return {name: time for time, _, name in story(result, "alarm")}


@pytest.mark.parametrize("gain", [0, 0.9])
@pytest.mark.parametrize("every", [2, 3, 5])
@pytest.mark.parametrize("both_ways", [False, True])
def test_a_slow_sensor_gets_only_the_faulty_one_accused(tmp_path, gain, every, both_ways):
    def is_missing(column, time):
        return column in ("a.T", "b.T")[: 1 + both_ways] and time % every

    for name, gains in (("a", (gain, 1)), ("b", (1, gain))):
        accused = accused_in_log(tmp_path, np.array(gains), is_missing, both_ways=both_ways)
        assert list(accused) == [name] and accused[name] <= 51 + 2 * every


def test_an_accused_parent_whose_sensor_drops_out_is_not_taken_for_healthy(tmp_path):
    def is_missing(column, time):
        return column == "a.T" and 70 <= time < 90

    assert accused_in_log(tmp_path, np.array([0, 1]), is_missing) == {"a": 51}


def test_a_parent_of_which_nothing_is_logged_may_leave_its_limits(tmp_path):
    def is_missing(column, time):
        return column.startswith("a.") and 45 <= time < 100

    def heat(time):
        return 0.0 if 50 <= time < 110 else 0.5625

    assert accused_in_log(tmp_path, 1, is_missing, heat=heat) == {}


@pytest.mark.parametrize("child", [{}, {"shares": [{"variable": "a.H", "noise": 0.05}]}])
@pytest.mark.parametrize("noise", ["none", "extreme"])
@pytest.mark.parametrize("name", ["a", "b"])
def test_a_child_that_feels_an_unmeasured_state_first_waits_for_its_parent(child, noise, name):
    events = [{"at": 140, "subsystem": name, "fault": {"gain": {"Q": 0}}}]
    result = pnp_fdc.simulate(pair(LAGGED, 2, child, duration=190, events=events), noise=noise)
    [(time, _, accused)] = story(result, "alarm")
    assert accused == name and time <= 160


def test_a_shared_sensor_that_breaks_out_of_service_is_blamed_on_its_holder():
    events = [
        {"at": 30, "subsystem": "b", "unplug": True},
        {"at": 35, "subsystem": "b", "fault": {"bias": {"a.T": 10}}},
        {"at": 40, "subsystem": "b", "plug": True},
    ]
    result = pnp_fdc.simulate(pair(ZONE, 1, {"shares": ["a.T"]}, duration=70, events=events))
    assert [name for _, _, name in story(result, "alarm")] == ["b"]
    cause = result.episodes[0]["causes"][0]
    assert cause["variable"] == "a.T" and math.isclose(cause["size"], 10, rel_tol=0.02)
