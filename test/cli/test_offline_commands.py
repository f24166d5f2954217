import csv
import json
import subprocess
import sys

import pytest

from plants import ROOT, ring
from pnp_fdc.cli.main import main

STUCK = {"at": 1, "subsystem": "osc2", "fault": {"stuck": {"force": 8}}}


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "mon système.yaml"
    repair = {"at": 2, "subsystem": "osc2", "repair": {"state": {"position": 1, "velocity": 0}}}
    path.write_text(json.dumps(ring(3, [STUCK, repair], duration=3)))
    return path


def run(*words):
    return main([str(word) for word in words])


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def alarms_in(folder):
    return [
        (e["time"], e["subsystem"]) for e in summary_in(folder)["events"] if e["kind"] == "alarm"
    ]


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def test_simulate_writes_the_promised_files_and_never_over_earlier_ones(scenario, tmp_path, capsys):
    out = tmp_path / "out"
    assert run("simulate", scenario, "--out", out) == 0
    rows = rows_of(out / "trace.csv")
    assert [row["time"] for row in (rows[0], rows[3], rows[-1])] == ["0", "0.3", "2.9"]
    assert (rows[10]["osc2.force.applied"], rows[12]["osc2.plugged"]) == ("8", "0")
    assert summary_in(out)["steps"] == 30 and alarms_in(out) == [(1.1, "osc2")]
    (out / "notes.txt").write_text("mine")
    assert run("simulate", scenario, "--out", out, "--seed", 1) == 2
    assert "--overwrite" in capsys.readouterr().err and rows_of(out / "trace.csv") == rows
    assert run("simulate", scenario, "--out", out, "--seed", 1, "--overwrite") == 0
    assert rows_of(out / "trace.csv") != rows and (out / "notes.txt").read_text() == "mine"


def test_a_campaign_totals_its_seeds_and_each_equals_a_single_run(scenario, tmp_path):
    assert run("simulate", scenario, "--out", tmp_path / "many", "--runs", 4, "--seed", 5) == 0
    assert run("simulate", scenario, "--out", tmp_path / "one", "--seed", 7) == 0
    total = summary_in(tmp_path / "many")
    assert (total["runs"], total["detected_faults"], total["detection_delay"]["max"]) == (4, 4, 0.1)
    assert total["false_alarms"] == total["wrong_accusations"] == total["missed_faults"] == 0
    assert rows_of(tmp_path / "many/seed-7/trace.csv") == rows_of(tmp_path / "one/trace.csv")


def test_design_prints_json_and_a_refusal_exits_with_3(scenario, capsys):
    assert run("design", scenario, "--json") == 0
    assert json.loads(capsys.readouterr().out)["subsystems"]["osc1"]["certified"] is True
    scenario.write_text(json.dumps(ring(3, setpoint={"velocity": 1})))
    assert run("design", scenario, "--json") == 3
    printed = capsys.readouterr()
    assert json.loads(printed.out)["subsystems"]["osc1"]["certified"] is False
    assert "no equilibrium" in printed.err


def test_new_writes_a_file_that_runs_and_keeps_an_existing_one(tmp_path):
    assert run("new", tmp_path / "p.yaml") == 0
    assert run("simulate", tmp_path / "p.yaml", "--out", tmp_path / "out") == 0
    assert len(alarms_in(tmp_path / "out")) == 1
    assert run("new", tmp_path / "p.yaml") == 2


def test_diagnose_repeats_a_simulation_from_its_trace_and_reports_a_gap(scenario, tmp_path):
    run("simulate", scenario, "--out", tmp_path / "sim")
    trace = tmp_path / "sim/trace.csv"
    assert run("diagnose", scenario, trace, "--out", tmp_path / "again") == 0
    assert alarms_in(tmp_path / "again") == [(1.1, "osc2")]
    rows, again = rows_of(trace), rows_of(tmp_path / "again/trace.csv")
    assert [r["osc1.velocity.threshold"] for r in again] == [
        r["osc1.velocity.threshold"] for r in rows
    ]
    write_rows(tmp_path / "holed.csv", rows[:2] + rows[7:])
    assert run("diagnose", scenario, tmp_path / "holed.csv", "--out", tmp_path / "holed") == 0
    assert alarms_in(tmp_path / "holed") == [(1.1, "osc2")]
    assert {e["time"] for e in summary_in(tmp_path / "holed")["events"] if e["kind"] == "gap"} == {
        0.7
    }
    assert run("diagnose", scenario, trace, "--out", tmp_path / "sim", "--overwrite") == 2
    assert rows_of(trace) == rows


@pytest.mark.parametrize("number", [1, 2])
def test_the_published_logs_are_healthy_until_a_bias_is_added(reference_data, tmp_path, number):
    log, name = reference_data / f"hycon2_{number}_centralized.csv", f"hycon2_{number}"
    assert run("diagnose", name, log, "--out", tmp_path / "healthy") == 0
    assert alarms_in(tmp_path / "healthy") == []
    for column in ("area2.theta", "area3.omega", "area1.Pm"):
        rows = rows_of(log)
        for row in rows[50:]:
            row[column] = float(row[column]) + 0.05
        write_rows(tmp_path / "biased.csv", rows)
        assert run("diagnose", name, tmp_path / "biased.csv", "--out", tmp_path / column) == 0
        assert alarms_in(tmp_path / column) == [(50, column.split(".")[0])]


def test_the_core_runs_where_rclpy_cannot_be_imported(scenario, tmp_path):
    code = "import sys, runpy; sys.modules['rclpy'] = None; "
    code += "runpy.run_module('pnp_fdc', {}, '__main__')"
    command = [sys.executable, "-c", code, "simulate", scenario, "--out", tmp_path / "out"]
    subprocess.run(command, check=True, cwd=ROOT)
    assert alarms_in(tmp_path / "out") == [(1.1, "osc2")]
