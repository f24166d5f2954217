"""An arm in MuJoCo, calibrated from rough equations. The benchmark tries more logs."""

import json

import numpy as np
import pytest

from arm import FOLDER, SECONDS, START, Arm, Pid, steps, write_log
from pnp_fdc.cli.main import main

ONSET = 100


@pytest.mark.parametrize(
    ("seed", "reach"), [(0, (0.4, 1.1)), pytest.param(1, (0.55, 0.9), marks=pytest.mark.thorough)]
)
def test_a_dead_elbow_and_a_weak_shoulder_are_caught_at_once(tmp_path, capsys, seed, reach):
    def logged(name, targets, fault=None):
        arm = Arm([seed, len(name)])
        return str(write_log(tmp_path / f"{name}.csv", arm, Pid(arm), targets, fault))

    def alarms(name, targets, gains=(1, 1)):
        log, out = logged(name, targets, (ONSET, gains)), tmp_path / name
        assert main(["diagnose", calibrated, log, "--out", str(out)]) == 0
        events = json.loads((out / "summary.json").read_text())["events"]
        return {x["subsystem"]: x["time"] - ONSET * SECONDS for x in events if x["kind"] == "alarm"}

    calibrated, log = str(tmp_path / "arm.yaml"), logged("steps", steps(seed, 30, reach))
    assert main(["calibrate", str(FOLDER / "arm.yaml"), log, "--out", calibrated]) == 0
    assert "Smallest loss of power certain to be caught" in capsys.readouterr().out
    assert alarms("healthy", steps(seed + 10, 8, reach)) == {}
    rest = np.array([START] * (ONSET + 75))
    dead, weak = alarms("dead", rest, (1, 0)), alarms("weakened", rest, (0.7, 1))
    assert list(dead) == ["elbow"] and 0 < dead["elbow"] <= 0.3
    assert list(weak) == ["shoulder"] and 0 < weak["shoulder"] <= 1
