"""Counting the turns of wrapped sensors, through faults, repairs and gaps."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import pnp_fdc
from open_loop import accusations
from plants import scenario_of, story
from pnp_fdc.model.network import Network
from pnp_fdc.plant.turns import TurnCounter
from pnp_fdc.signals import Measurement


def wheel(**yaw):
    """It turns by more than half a turn in each sample."""
    model = {
        "states": {"a": {"wrap": 1, "noise": 1e-3} | yaw, "w": {"limits": [0, 20], "noise": 1e-3}},
        "inputs": {"u": {"limits": [0, 20]}},
        "dynamics": {"a": "w", "w": "u - w"},
        "setpoint": {"w": 7, "u": 7},
    }
    return {
        "sample_time": 0.1,
        "duration": 5,
        "models": {"m": model},
        "subsystems": {"s": {"model": "m"}},
    }


def test_a_lost_turn_is_no_fault():
    def with_gaps(measurements):
        told = measurements["s"]
        return {"s": replace(told, state=[math.nan, told.state[1]]) if told.step % 9 > 5 else told}

    assert not accusations(scenario_of(wheel()))
    assert not accusations(scenario_of(wheel()), change=with_gaps)
    data = wheel() | {"events": [{"at": 3, "subsystem": "s", "fault": {"add": {"a": 0.5}}}]}
    assert accusations(scenario_of(data)) == {"s": 31}


def carts(sample_time):
    cart = {
        "states": {"x": {"limits": [-3, 3], "wrap": 0.5, "noise": 1e-3}},
        "inputs": {"u": {"limits": [-3, 3]}},
        "references": {"r": {"limits": [-1, 1]}},
        "dynamics": {"x": "u"},
        "coupling": {"x": "0.1*(parent.x - x)"},
        "setpoint": {"x": "r", "u": "auto"},
    }
    return {
        "sample_time": sample_time,
        "duration": 15,
        "models": {"cart": cart},
        "subsystems": {"a": {"model": "cart"}, "b": {"model": "cart", "shares": ["a.x"]}},
        "links": [{"between": ["a", "b"]}],
        "events": [{"at": 1, "subsystem": "a", "set": {"r": 0.9}}],
    }


def test_neighbours_agree_on_the_turns_of_counters_that_a_spring_joins():
    result = pnp_fdc.simulate(scenario_of(carts(0.05)), noise="extreme")
    assert not story(result, "alarm") and result["a.x"][-1] == pytest.approx(0.9, abs=0.02)
    assert np.abs(result["b.a.x.measured"]).max() <= 0.25


def motor(*events, th=None, w=None, reach=9.5, **top):
    model = {
        "discretization": "exact",
        "states": {
            "th": {"wrap": "2*pi", "noise": 0.002} | (th or {}),
            "w": {"limits": [-60, 60]} | (w or {"noise": 0.05}),
        },
        "inputs": {"u": {"limits": [-100, 100]}},
        "references": {"r": {"limits": [-reach, reach]}},
        "dynamics": {"th": "w", "w": "u - w"},
        "setpoint": {"th": "r", "w": "auto", "u": "auto"},
    }
    data = {"sample_time": 0.1, "duration": 7, "when_unplugged": "runs_on", "models": {"m": model}}
    data["events"] = [{"subsystem": "a"} | event for event in events]
    return data | {"subsystems": {"a": {"model": "m"}}} | top


def slide(*events, **outputs):
    """Its counter overflows five times along its travel."""
    model = {
        "discretization": "exact",
        "states": {x: {"limits": [-1, 1], "measured": False} for x in "xv"},
        "inputs": {"u": {"limits": [-5, 5]}},
        "references": {"r": {"limits": [-0.9, 0.9]}},
        "outputs": outputs | {"count": {"value": "10000*x", "wrap": 4096, "noise": 1}},
        "dynamics": {"x": "v", "v": "u - v"},
        "setpoint": {"x": "r", "v": "auto", "u": "auto"},
    }
    return motor(*events, sample_time=0.05, duration=9, models={"m": model})


@pytest.mark.parametrize(
    "fault", [{"bias": {"th": 4}}, {"bias": {"th": math.pi}}, {"stuck": {"u": 90}}], ids=str
)
def test_the_turns_that_limits_count_are_right_after_a_repair(fault):
    events = [
        {"at": 1, "fault": fault},
        {"at": 2, "repair": True},
        {"at": 4, "set": {"r": -9}},
    ]
    data = motor(*events, th={"limits": [-10, 10]}, duration=12)
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert len(story(result, "alarm")) == 1 and result.episodes[0]["injected_was"] == "first"
    rejoined, end = result.summary["guarantee"]["a"]["periods"][-1]
    assert end == 12 and np.abs(result["a.th"][result["time"] >= rejoined]).max() <= 10
    assert math.remainder(result["a.th"][-1] + 9, math.tau) == pytest.approx(0, abs=0.02)


def test_a_reference_that_outruns_the_motor_leaves_it_under_guarantee():
    data = motor({"at": 0, "set": {"r": "100*t"}}, reach=1000, sample_time=0.02, duration=4)
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert not story(result, "alarm") and not result.summary["limit_violations"]
    assert result.summary["guarantee"]["a"]["share"] > 0.95


def test_a_repair_that_moves_an_unmeasured_state_moves_the_count_of_its_counter():
    events = [
        {"at": 0, "set": {"r": "0.9*sin(t)"}},
        {"at": 3.1, "fault": {"stuck": {"u": 0}}},
        {"at": 6, "repair": {"state": {"x": 0.6}}},
    ]
    result = pnp_fdc.simulate(scenario_of(slide(*events)), noise="extreme")
    assert len(story(result, "alarm")) == 1
    assert result["a.x"][-1] == pytest.approx(0.9 * math.sin(result["time"][-1]), abs=0.05)


def test_an_absolute_sensor_tells_the_turn_of_a_counter(tmp_path):
    rows = [f"{k / 20},0,0.5,{904 + 300 * (k >= 80)}" for k in range(100)]
    (tmp_path / "log.csv").write_text("\n".join(["time,a.u,a.pot,a.count", *rows]))
    scenario = scenario_of(slide(pot={"value": "x", "noise": 0.02}))
    result = pnp_fdc.diagnose(scenario, tmp_path / "log.csv")
    assert [time for time, _, _ in story(result, "alarm")] == [4]
    assert result["a.x.estimate"][79] == pytest.approx(0.5, abs=0.001)


@pytest.mark.parametrize(
    ("data", "start", "why"),
    [
        (motor(w={"measured": False}), {}, "w can move it by 0.95 turns a sample"),
        (carts(0.1), {}, "u can move it by 0.66 turns a sample"),
        (motor(th={"limits": [-10, 10]}), {"th": {"uniform": [-9, 9]}}, "`initial` range of th"),
        (slide(), {"x": {"uniform": [-0.5, 0.5]}}, "`initial` range of x"),
    ],
    ids=["too fast", "commanded too fast", "any turn", "any count"],
)
def test_turns_that_cannot_be_counted_are_refused(data, start, why):
    data["subsystems"]["a"]["initial"] = start
    with pytest.raises(pnp_fdc.InputError, match=why):
        pnp_fdc.simulate(scenario_of(data))


def cable(*events, w=None, model=None, **top):
    """An axis that may make about two turns either way."""
    w = {"limits": [-10, 10]} | (w or {"measured": False})
    data = motor(*events, th={"limits": [-12, 12]}, w=w, reach=8, **top)
    data["models"]["m"]["inputs"]["u"]["limits"] = [-40, 40]
    data["models"]["m"] |= model or {}
    return data


SWING = {"at": 0, "set": {"r": "7*sin(t)"}}
SPIKES = {"diagnoser": {"spikes": 1}}
FAST_COUNTER = {
    "states": {
        "th": {"limits": [-12, 12], "measured": False},
        "w": {"limits": [-10, 10], "noise": 0.02},
    },
    "outputs": {"n": {"value": "1000*th", "wrap": 1024, "noise": 1}},
}


def test_a_first_box_that_spikes_leave_wide_takes_no_turn_off_the_count():
    data = cable(SWING, model=SPIKES, duration=3)
    data["subsystems"]["a"]["initial"] = {"th": 7}
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert not story(result, "alarm")
    assert np.abs(result["a.th.estimate"] - result["a.th"])[5:].max() < 0.01


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (SPIKES, {"stuck": {"u": 8}}),
        (FAST_COUNTER, {"gain": {"u": 0.5}}),
        (FAST_COUNTER, {"bias": {"w": 2}}),
        (FAST_COUNTER, {"bias": {"w": 10}}),
    ],
    ids=["spikes", "fast counter", "biased speed", "biased by a turn a sample"],
)
def test_a_fault_elsewhere_leaves_the_count_right(model, fault):
    data = cable(SWING, {"at": 2.7, "fault": fault}, model=model, on_alarm="continue", duration=5)
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert len(story(result, "alarm")) == 1 and result.episodes[0]["injected_was"] != "ruled out"
    counter, own = TurnCounter(), scenario_of(data).subsystems["a"]
    counter.extend(Network(scenario_of(data)))
    [(place, sensor)] = [x for x in enumerate(own.observables) if x[1].wrap]
    for step, truth in enumerate(result[f"a.{sensor.name}"]):
        read = [
            result[f"a.{x.name}.measured"][step] if x.measured else math.nan
            for x in own.observables
        ]
        told = counter.counted({"a": Measurement("a", step, True, (), read, [], [0.0], [0.0])})
        assert told["a"].state[place] == pytest.approx(truth, abs=2 * sensor.noise)


def test_a_repair_homes_the_count_also_outside_the_limits():
    events = SWING, {"at": 1, "fault": {"stuck": {"u": 10.5}}}, {"at": 2.6, "repair": True}
    data = cable(*events, model=SPIKES, on_alarm="continue", duration=9)
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert result["a.th"][26] > 12 and len(story(result, "alarm")) == 1
    assert result["a.th.estimate"][-1] == pytest.approx(result["a.th"][-1], abs=0.01)


def test_a_child_that_feels_an_axis_which_reverses_at_speed_keeps_its_guarantee():
    axis = {
        "states": {"th": {"wrap": "2*pi", "noise": 0.002, "limits": [-20, 20]}},
        "inputs": {"u": {"limits": [-25, 25]}},
        "loads": {"slip": {"limits": [-0.1, 0.1], "measured": False}},
        "references": {"r": {"limits": [-15, 15]}},
        "dynamics": {"th": "u + slip - 0.01*th"},
        "setpoint": {"th": "r", "u": "auto"},
        "controller": {"settling_time": 0.3},
    }
    child = {
        "states": {"x": {"limits": [-1, 1], "noise": 0.005}},
        "inputs": {"u": {"limits": [-5, 5]}},
        "dynamics": {"x": "u - x"},
        "coupling": {"x": "0.1*parent.th"},
    }
    events = [{"at": at, "set": {"r": r}} for at, r in ((0.5, 15), (1, -15), (1.8, 15))]
    data = motor(*events, models={"m": axis, "c": child}, links=[{"from": "a", "to": "c"}])
    data["subsystems"]["c"] = {"model": "c"}
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert np.ptp(np.diff(result["a.th"])) > math.pi
    assert not story(result, "alarm") and result.summary["guarantee"]["c"]["share"] > 0.95


def swinging_log(path, spring, rows, bias_from=math.inf):
    """Of `cable`, from the closed form of its motion."""
    time = np.array(rows) / 10
    angle = np.remainder(7 * np.sin(time) + (time >= bias_from), math.tau)
    middle = time + 0.05
    command = 7 * (np.cos(middle) + (spring - 1) * np.sin(middle))
    columns = np.column_stack([time, angle, 7 * np.cos(time), command])
    np.savetxt(path, columns, delimiter=",", header="time,a.th,a.w,a.u", comments="")
    dynamics = {"dynamics": {"th": "w", "w": f"u - w - {spring}*th"}}
    data = cable(w={"noise": 0.02, "disturbance": 0.05}, model=dynamics)
    return pnp_fdc.diagnose(scenario_of(data), path)


@pytest.mark.parametrize(("spring", "missing"), [(0, 30), (0.5, 1)])
def test_a_log_is_judged_after_missing_rows_if_the_turn_is_known_or_not_felt(
    tmp_path, spring, missing
):
    rows = [*range(10), *range(10 + missing, 90)]
    result = swinging_log(tmp_path / "log.csv", spring, rows, bias_from=8)
    assert [time for time, _, _ in story(result, "alarm")] == [8]


def test_a_turn_that_a_spring_feels_is_not_guessed_after_missing_rows(tmp_path):
    result = swinging_log(tmp_path / "log.csv", 0.5, [*range(10), *range(40, 90)])
    assert not story(result, "alarm") and result.summary["judged"]["a"] < 0.2
    assert any("th may have made whole turns" in x["reason"] for x in result.summary["events"])


@pytest.mark.filterwarnings("ignore:.*dead u")
def test_calibration_does_not_take_a_lost_turn_for_a_disturbance(tmp_path):
    command = np.repeat([9.0, -9, 6, -6, 9, -9], 30)
    angle, speed, decay = np.zeros(180), 0.0, math.exp(-0.1)
    for k, u in enumerate(command[:-1]):
        angle[k + 1] = angle[k] + 0.1 * u + (speed - u) * (1 - decay)
        speed = u + (speed - u) * decay
    angle[28:45] = math.nan
    columns = np.column_stack([np.arange(180) / 10, angle % math.tau, command])
    np.savetxt(tmp_path / "log.csv", columns, delimiter=",", header="time,a.th,a.u", comments="")
    data = motor(w={"limits": [-10, 10], "measured": False})
    data["models"]["m"]["parameters"] = {"k": {"value": 1.3, "fit": True}}
    data["models"]["m"]["dynamics"]["w"] = "k*u - w"
    (tmp_path / "a.yaml").write_text(json.dumps(data))
    found = pnp_fdc.calibrate(tmp_path / "a.yaml", tmp_path / "log.csv", out=tmp_path / "b.yaml")
    own = found.subsystems["a"]
    assert own.parameters["k"] == pytest.approx(1, rel=1e-3)
    assert max(x.disturbance for x in own.states) < 0.01


def winding_log(path, model=None, **columns):
    """A turntable that starts at 7 rad and winds up at 6 rad/s, past its limit of 12."""
    time = np.arange(30) / 10
    angle = 7 + 6 * time
    values = {"time": time, "a.th": angle % math.tau, "a.w": 6 + 0 * time, "a.u": 6 + 0 * time}
    values |= {f"a.{name}": made(angle) for name, made in columns.items()}
    rows = np.transpose([*values.values()])
    np.savetxt(path, rows, delimiter=",", header=",".join(values), comments="")
    data = cable(w={"noise": 0.02}, model=model)
    data["subsystems"]["a"]["initial"] = {} if "pot" in columns else {"th": 7}
    return pnp_fdc.diagnose(scenario_of(data), path)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "model": {"outputs": {"pot": {"value": "2*th + 1", "noise": 0.5}}},
            "pot": lambda x: 2 * x + 1,
        },
    ],
    ids=["from its start", "by an absolute sensor"],
)
def test_the_limits_count_the_turns_of_a_log(tmp_path, changes):
    result = winding_log(tmp_path / "log.csv", **changes)
    assert not story(result, "alarm") and result.summary["limit_violations"] == 21


def test_a_slow_speed_sensor_adds_no_turns():
    scenario, counter = scenario_of(cable(w={"noise": 0.02})), TurnCounter()
    counter.extend(Network(scenario))
    for step in range(30):
        read = [0.6 * step % math.tau, math.nan if step % 8 else 6.0]
        told = counter.counted({"a": Measurement("a", step, True, (), read, [], [0.0], [6.0])})
        assert told["a"].state[0] == pytest.approx(0.6 * step)


def test_a_tachometer_that_is_an_output_tells_the_turns_of_a_fast_motor():
    data = motor({"at": 0, "set": {"r": 9}}, th={"limits": [-10, 10]}, w={"measured": False})
    data["models"]["m"]["outputs"] = {"rpm": {"value": "9.549*w", "noise": 0.5}}
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert not story(result, "alarm")
    assert result["a.th.estimate"][-1] == pytest.approx(result["a.th"][-1], abs=0.01)
