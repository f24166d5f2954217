"""The Temperature Control Lab's measured logs. benchmarks/calibration.py tries many more faults."""

import numpy as np
import pytest

import pnp_fdc
from calibration.made_logs import recording
from pnp_fdc.calibration.trial import run_trial
from pnp_fdc.cli.main import main

# For each log: the column that a fault changes, from when, and how.
FAULTS = {
    "sin_2_50": [("T1", 300, lambda x: x + 1), ("Q1", 600, lambda x: x / 0.7)],
    "sin_5_50": [("T2", 450, lambda x: x - 1), ("Q1", 300, lambda x: x / 0.7)],
    "sin_50_50": [("Q1", 450, lambda x: x / 0.7)],
    "step_50": [("Q1", 600, lambda x: x / 0.7)],
}


def test_first_runs_calibrate_it_for_the_second(reference_data, tmp_path, capsys):
    logs, out = reference_data / "tclab", tmp_path / "tclab.yaml"
    first = sorted(map(str, logs.glob("*run_1.csv")))
    assert main(["calibrate", "tclab", *first, "--out", str(out)]) == 0
    assert "which was not fitted: no alarm" in capsys.readouterr().out
    scenario = pnp_fdc.load(out)
    assert scenario.subsystems["h1"].parameters["lag"] == pytest.approx(18, rel=0.1)

    def alarms(columns):
        log = recording(tmp_path / "log.csv", scenario, columns)
        return [(name, time) for _, name, time in run_trial(scenario, [log], lambda: None).alarms]

    for kind, faults in FAULTS.items():
        rows = np.genfromtxt(logs / f"{kind}_run_2.csv", delimiter=",", names=True)
        assert alarms({name: rows[name] for name in rows.dtype.names}) == []
        for column, onset, change in faults:
            changed = rows[rows["Time"] < onset + 300].copy()
            late = changed["Time"] > onset - 0.5
            changed[column][late] = change(changed[column][late])
            ((name, time),) = alarms({name: changed[name] for name in rows.dtype.names})
            assert (name, time >= onset) == (f"h{column[1]}", True)

    rows = np.genfromtxt(logs / "sin_5_50_run_2.csv", delimiter=",", names=True)
    for column, change, fault, size, within in (
        ("Q1", lambda x: x / 0.5, ("gain", "Q"), 0.5, 0.05),
        ("T1", lambda x: x + 1.5, ("bias", "T"), 1.5, 0.5),
    ):
        changed = rows[rows["Time"] < 600].copy()
        changed[column][400:] = change(changed[column][400:])
        header = ",".join(rows.dtype.names)
        np.savetxt(tmp_path / "faulty.csv", changed, delimiter=",", header=header, comments="")
        [episode] = pnp_fdc.diagnose(scenario, tmp_path / "faulty.csv").episodes
        cause = episode["causes"][0]
        assert (cause["fault"], cause["variable"]) == fault
        assert cause["range"][0] <= size <= cause["range"][1]
        assert (cause["size"], cause["since"]) == (
            pytest.approx(size, abs=within),
            pytest.approx(400, abs=10),
        )
