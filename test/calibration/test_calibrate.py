"""The command, from a user's file and logs to the file and the page that it writes."""

import json
import re

import numpy as np
import pytest

from calibration.made_logs import integrated, noisy, steps, write_csv
from joined import JOINED, joined_run
from pnp_fdc.calibration import bound_search
from pnp_fdc.calibration.saving import encoded_like
from pnp_fdc.cli.main import main
from pnp_fdc.scenario import load_scenario

TANK = """\
# Tank n°1.
sample_time: 1
name: <b>tank</b>
models:
  tank:
    parameters:
      outlet: {value: 0.3, fit: true}   # a guess
      pump:
        value: 1
        fit: true
    states:
      level: {limits: [0.5, 9], noise: 0.02}
    inputs: {u: {limits: [0, 1]}}
    dynamics: {level: pump*u - outlet*sqrt(level)}
    setpoint: {level: 4, u: auto}
subsystems: {a: {model: tank}}
log: {a.level: Level, a.u: Pump}
"""


def tank_log(path, seed, noise=0.02, inflow=0.01, gain=lambda _: 1.0, samples=500):
    random = np.random.default_rng(seed)
    u = steps(random, 0.3, 0.7, samples)
    acting = 0.4 * u * gain(np.arange(samples)) + steps(random, -inflow, inflow, samples, 8)
    level = integrated(lambda x, u: u - 0.1 * np.sqrt(x), [3], acting)[:, 0]
    return write_csv(path, {"Level": noisy(random, level, noise), "Pump": u})


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tank.yaml").write_text(TANK)

    def command(*words, code=0):
        assert main([*map(str, words)]) == code
        printed = capsys.readouterr()
        return printed.out + printed.err

    return command


def alarms(run, tmp_path, log):
    run("diagnose", "new.yaml", log, "--out", "out", "--overwrite")
    events = json.loads((tmp_path / "out" / "summary.json").read_text())["events"]
    return [event["time"] for event in events if event["kind"] == "alarm"]


def test_a_calibrated_file_is_silent_on_other_runs_and_catches_a_fault(run, tmp_path):
    logs = [tank_log(tmp_path / f"{seed}.csv", seed) for seed in range(6)]
    printed = run("calibrate", "tank.yaml", *logs[:3], "--out", "new.yaml")
    for words in ("2.csv, which was not fitted: no alarm", "evidence, not proof", "a: certified"):
        assert words in printed
    assert "Warning" not in printed
    tank = load_scenario("new.yaml").subsystems["a"]
    assert tank.parameters == pytest.approx({"outlet": 0.1, "pump": 0.4}, rel=0.05)
    assert 0.02 <= tank.states[0].noise < 0.06
    assert [alarms(run, tmp_path, log) for log in logs[3:]] == [[], [], []]
    weak = tank_log(tmp_path / "weak.csv", 9, gain=lambda step: 1 - 0.2 * (step >= 200))
    assert 200 < alarms(run, tmp_path, weak)[0] < 230
    page = (tmp_path / "new.html").read_text()
    assert page.count("<figure") == 6
    assert "<b>tank" not in page
    assert "evidence, not proof" in page


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-16", "\r\n"), ("cp1252", "\n"), ("utf-8-sig", "\r\n")]
)
def test_the_file_keeps_its_form_and_the_original_is_kept(run, tmp_path, encoding, end):
    original = TANK.replace("\n", end).encode(encoding)
    (tmp_path / "tank.yaml").write_bytes(original)
    log = tank_log(tmp_path / "log.csv", 0, samples=150)
    assert "--overwrite" in run("calibrate", "tank.yaml", log, "--out", "tank.yaml", code=2)
    run("calibrate", "tank.yaml", log, "--out", "tank.yaml", "--overwrite")
    assert (tmp_path / "tank.yaml.orig").read_bytes() == original
    written = (tmp_path / "tank.yaml").read_bytes()
    assert written[:12] == original[:12]
    lines = written.decode(encoding).split(end)
    changed = [line for line in TANK.splitlines() if line not in lines]
    assert all(any(word in line for word in ("value", "level: {", "u: {")) for line in changed)
    assert lines[6].endswith("}   # a guess")


def test_no_declared_bound_is_lowered(run, tmp_path):
    (tmp_path / "tank.yaml").write_text(TANK.replace("noise: 0.02", "noise: 1.5, disturbance: 0.1"))
    printed = run("calibrate", "tank.yaml", tank_log(tmp_path / "a.csv", 0), "--out", "new.yaml")
    level = load_scenario("new.yaml").subsystems["a"].states[0]
    assert (level.noise, level.disturbance) == (1.5, 0.1)
    assert "far wider than these logs need" in printed
    assert "few faults would be caught" in printed


def test_a_sensor_that_is_worse_than_declared_gets_noise_and_no_disturbance(run, tmp_path):
    run("calibrate", "tank.yaml", tank_log(tmp_path / "a.csv", 0, 0.2, 0), "--out", "new.yaml")
    level = load_scenario("new.yaml").subsystems["a"].states[0]
    assert 0.2 < level.noise < 0.33
    assert level.disturbance < 0.005


def test_an_error_that_grows_with_the_command_gets_a_tolerance(run, tmp_path):
    text = TANK.replace("sqrt(level)", "level").replace(
        "[0.5, 9], noise: 0.02", "[-1, 9], noise: 0.002"
    )
    (tmp_path / "tank.yaml").write_text(text)
    random = np.random.default_rng(1)
    u = steps(random, 0.6, 1, 900, 30) * (np.arange(900) % 150 < 30)
    level = integrated(lambda x, u: u - 0.2 * x, [0], 0.4 * u * steps(random, 0.9, 1.1, 900, 5))
    log = write_csv(tmp_path / "a.csv", {"Level": noisy(random, level[:, 0], 0.002), "Pump": u})
    run("calibrate", "tank.yaml", log, "--out", "new.yaml")
    tank = load_scenario("new.yaml").subsystems["a"]
    assert 0.02 < tank.tolerances["pump"].amount < 0.09
    assert tank.states[0].disturbance < 0.01


def test_a_log_that_changes_at_its_end_fails_the_validation(run, tmp_path):
    log = tank_log(tmp_path / "a.csv", 0, gain=lambda step: 1 - 0.3 * (step >= 400))
    printed = run("calibrate", "tank.yaml", log, "--out", "new.yaml")
    assert "FAILED. a was accused at 40" in printed
    assert "validation failed" in (tmp_path / "new.html").read_text()
    assert "The validation FAILED" in (tmp_path / "new.yaml").read_text().splitlines()[-1]


def test_a_results_folder_of_a_network_with_shared_sensors_is_a_log(run, tmp_path):
    text = """
sample_time: 0.5
duration: 100
models:
  lag:
    parameters: {a: {value: 0.5, fit: true}}
    states: {x: &x {limits: [-2, 2], noise: 0.05}, y: *x}
    inputs: {u: {limits: [-3, 3]}}
    dynamics: {x: y - a*x, y: u - y}
    coupling: {x: 0.05*parent.x}
subsystems:
  p: {model: lag, probe: {u: 0.3}, initial: {x: 1}}
  q: {model: lag, shares: [{variable: p.x, noise: 0.2}], initial: {x: -1}}
links: [{between: [p, q]}]
events: [{at: 30, subsystem: p, unplug: true}, {at: 40, subsystem: p, plug: true}]
"""
    (tmp_path / "true.yaml").write_text(text)
    guessed = text.replace("value: 0.5", "value: 2").replace("0.05}", "0}").replace("0.2}", "0.01}")
    (tmp_path / "guess.yaml").write_text(guessed)
    run("simulate", "true.yaml", "--out", "sim")
    run("calibrate", "guess.yaml", "sim", "--out", "new.yaml")
    child = load_scenario("new.yaml").subsystems["q"]
    assert child.parameters["a"] == pytest.approx(0.5, rel=0.15)
    assert 0.1 < child.shares[0].noise < 0.45
    assert alarms(run, tmp_path, "sim") == []


@pytest.mark.parametrize(
    ("samples", "out", "complaint"),
    [(8, "new.yaml", "too few readings"), (50, "a.csv", "would destroy"), (50, ".", "no name")],
)
def test_bad_input_is_refused_and_nothing_is_written(run, tmp_path, samples, out, complaint):
    log = tank_log(tmp_path / "a.csv", 0, samples=samples)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert complaint in run("calibrate", "tank.yaml", log, "--out", out, "--overwrite", code=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_exact_readings_a_passive_part_without_sensors_and_a_spare(run, tmp_path):
    (tmp_path / "line.yaml").write_text("""
sample_time: 1
certificate: optional
models:
  source:
    parameters: {b: {value: 1, fit: true}}
    states: {x: {limits: [-4, 4]}}
    inputs: {u: {limits: [-1, 1]}}
    dynamics: {x: b*u - 0.2*x}
  pipe:
    states: {x: {limits: [-4, 4], measured: false}}
    dynamics: {x: -x}
    coupling: {x: parent.x}
subsystems: {a: {model: source}, pipe: {model: pipe}, spare: {model: source}}
links: [{from: a, to: pipe}]
log: {spare.plugged: 0, spare.x: 0, spare.u: 0}
""")
    u = steps(np.random.default_rng(0), -1, 1, 80)
    x = integrated(lambda x, u: 0.3 * u - 0.2 * x, [0], u)[:, 0]
    log = write_csv(tmp_path / "a.csv", {"a.x": x, "a.u": u})
    printed = run("calibrate", "line.yaml", log, "--out", "new.yaml", "--margin", "1")
    assert load_scenario("new.yaml").subsystems["a"].parameters["b"] == pytest.approx(0.3, 1e-4)
    assert "Only 0% of the samples of spare" in printed
    assert alarms(run, tmp_path, log) == []


def test_a_run_that_was_joined_is_a_log_and_its_injected_fault_is_named(run, tmp_path):
    joined_run(tmp_path / "run")
    (tmp_path / "guess.yaml").write_text(JOINED.replace("value: 1", "value: 1.5"))
    printed = run("calibrate", "guess.yaml", "run", "--out", "new.yaml")
    calibrated = load_scenario("new.yaml")
    assert list(calibrated.subsystems) == ["a"]
    assert calibrated.subsystems["a"].parameters["drain"] == pytest.approx(1, rel=0.1)
    assert "Warning: run has a fault in c at 9.8 s" in printed
    assert "could be judged" not in printed
    assert alarms(run, tmp_path, "run") == []


def test_bounds_that_explain_the_logs_but_leave_no_margin_are_an_error(run, tmp_path, monkeypatch):
    monkeypatch.setattr(bound_search, "_NEAR", 0.0)
    log = tank_log(tmp_path / "a.csv", 0, inflow=0, noise=0.001, samples=60)
    printed = run("calibrate", "tank.yaml", log, "--out", "new.yaml", code=1)
    assert re.search(r"leave a margin of 1\.5 on a\.level at \d+ s of .*a\.csv", printed)
    assert "limits of" not in printed


def test_a_plant_without_sensors_is_refused(run, tmp_path):
    blind = TANK.replace("noise: 0.02", "measured: false").replace("a.level: Level, ", "")
    (tmp_path / "tank.yaml").write_text(blind)
    log = tank_log(tmp_path / "a.csv", 0, samples=30)
    assert "no state has a sensor" in run("calibrate", "tank.yaml", log, "--out", "b.yaml", code=2)


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "cp1251", "cp1250"])
def test_comments_in_any_code_page_are_kept(tmp_path, encoding):
    comment = {"cp932": "水槽、高さ", "gbk": "水槽高度亖", "cp1251": "Ѓ бак", "cp1250": "ť"}[
        encoding
    ]
    original = TANK.replace("n°1", comment).encode(encoding)
    (tmp_path / "a.yaml").write_bytes(original)
    text = load_scenario(tmp_path / "a.yaml").text
    written = encoded_like(text.replace("0.3", "0.1"), original, text)
    assert written == original.replace(b"0.3", b"0.1")
