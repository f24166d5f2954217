"""Every episode of a long log, from a plant that is integrated here."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.linalg import expm

import pnp_fdc
from pnp_fdc.cli.main import main

SCENARIO = """
sample_time: 1
models:
  oven:
    states: {T: {limits: [0, 200], noise: 0.05}}
    inputs: {Q: {limits: [0, 100]}}
    dynamics: {T: (20 + 1.2*Q - T)/60}
    setpoint: {T: 80, Q: auto}
  axis:
    states: {x: {limits: [-900, 900], noise: 0.01}}
    inputs: {v: {limits: [-1, 1]}}
    dynamics: {x: v}
subsystems: {o: {model: oven}, a: {model: axis}}
"""
START = 1_760_000_000


def write(folder, seconds, *, gain=(), bias=(), slip=(), spikes=(), text=SCENARIO):
    """Each fault is (from, to, size). `slip` is a bias of the axis. One may begin mid-sample."""

    def size(faults, time, healthy):
        return next((x for first, last, x in faults if first <= time < last), healthy)

    random, temperature, place = np.random.default_rng(0), 80.0, 0.0
    lines, decay = ["time,o.T,o.Q,a.x,a.v"], expm(np.array([[-0.25 / 60]]))[0, 0]
    for time in range(seconds):
        if time % 40 == 0:
            heat, speed = random.uniform(30, 90), random.uniform(-1, 1)
        reading = (
            temperature + size(bias, time, 0) + random.uniform(-0.05, 0.05) + 9 * (time in spikes)
        )
        lines.append(f"{START + time},{reading},{heat},{place + size(slip, time, 0)},{speed}")
        for part in range(4):
            end = 20 + 1.2 * size(gain, time + part / 4, 1) * heat
            temperature = end + decay * (temperature - end)
        place += speed
    (folder / "log.csv").write_text("\n".join(lines) + "\n")
    (folder / "plant.yaml").write_text(text)
    return folder / "plant.yaml", folder / "log.csv"


def told(episode):
    cause = episode["causes"][0]
    return episode["subsystem"], cause["fault"], cause["range"], episode["start"], episode["end"]


def test_each_fault_of_a_log_is_an_episode_with_its_dates(tmp_path, capsys):
    gains, biases = [(300.5, 500, 0.6), (1400, 1520, 0.0), (2600, 9e9, 0.8)], [(800, 1000, 4.0)]
    scenario, log = write(tmp_path, 2800, gain=gains, bias=biases, slip=[(1900, 2200, 0.5)])
    assert main(["diagnose", str(scenario), str(log), "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    expected = [
        ("o", "gain", *gains[0]),
        ("o", "bias", *biases[0]),
        ("o", "gain", *gains[1]),
        ("a", "bias", 1900, 2200, 0.5),
        ("o", "gain", 2600, None, 0.8),
    ]
    assert len(summary["episodes"]) == len(expected)
    for episode, (name, kind, start, end, size) in zip(summary["episodes"], expected, strict=True):
        [cause] = (x for x in episode["causes"] if x["fault"] == kind)
        assert (episode["subsystem"], cause["range"][0] <= size <= cause["range"][1]) == (
            name,
            True,
        )
        assert episode["start"] == pytest.approx(start, abs=3)
        assert episode["end"] == (end and pytest.approx(end, abs=3))
    alarms = [event["time"] for event in summary["events"] if event["kind"] == "alarm"]
    assert alarms == [episode["start"] for episode in summary["episodes"]]
    printed, date = capsys.readouterr().out, datetime.fromtimestamp(START + 800, UTC)
    assert f"o was accused from {date.isoformat(' ')} to " in printed
    assert "e+09" not in printed and "calibrate" not in printed
    assert (tmp_path / "out" / "report.html").read_text().count('class="line faulty"') > 5


def test_a_second_fault_after_one_that_lasts_unseen_is_an_episode_of_its_own(tmp_path):
    slips = [(100, 300, 0.5), (300, 9e9, 0.8)]
    result = pnp_fdc.diagnose(*write(tmp_path, 400, slip=slips))
    assert [(x["start"], x["causes"][0]["size"]) for x in result.episodes] == [
        (100, pytest.approx(0.5, abs=0.02)),
        (300, pytest.approx(0.3, abs=0.02)),
    ]
    assert [x["time"] for x in result.events if x["kind"] == "alarm"] == [100, 300]


def test_spikes_rule_out_no_true_cause(tmp_path):
    text = SCENARIO.replace("Q: auto}", "Q: auto}\n    diagnoser: {spikes: 2}")
    spikes = {x + more for x in range(7, 260, 13) for more in range(x % 2 + 1)}
    files = write(tmp_path, 260, gain=[(100, 9e9, 0.6)], spikes=spikes, text=text)
    [episode] = pnp_fdc.diagnose(*files).episodes
    _, kind, (low, high), _, end = told(episode)
    assert (kind, end, 0.5 < low <= 0.6 <= high < 0.7) == ("gain", None, True)


def test_an_early_alarm_brings_no_advice_to_calibrate_on_that_log(tmp_path, capsys):
    scenario, log = write(tmp_path, 60, gain=[(0, 9e9, 0.5)])
    assert main(["diagnose", str(scenario), str(log), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert "Either it begins in a fault" in printed and "calibrate" not in printed
    assert "or earlier" in printed


def test_diagnose_of_a_simulated_trace_finds_what_the_simulation_did(tmp_path):
    assert main(["simulate", "heated_rooms", "--out", str(tmp_path / "run")]) == 0
    [simulated] = json.loads((tmp_path / "run" / "summary.json").read_text())["episodes"]
    result = pnp_fdc.diagnose("heated_rooms", tmp_path / "run" / "trace.csv", tmp_path / "again")
    [again] = result.episodes
    assert again["start"] == simulated["start"]
    for key in ("fault", "variable", "since"):
        assert again["causes"][0][key] == simulated["causes"][0][key]
    assert again["causes"][0]["size"] == pytest.approx(simulated["causes"][0]["size"], rel=1e-3)
    assert (tmp_path / "again" / "report.html").exists() and len(result["time"]) > 100


def test_calibrate_gives_a_notebook_a_scenario_to_diagnose_with(tmp_path):
    guess = SCENARIO.replace("1.2*Q", "k*Q").replace(
        "  oven:\n", "  oven:\n    parameters: {k: {value: 2, fit: true}}\n"
    )
    scenario, log = write(tmp_path, 300, text=guess)
    with pytest.warns(UserWarning):
        fitted = pnp_fdc.calibrate(pnp_fdc.load(scenario), [log])
    assert fitted.subsystems["o"].parameters["k"] == pytest.approx(1.2, rel=0.01)
    assert {path.name for path in tmp_path.iterdir()} == {"log.csv", "plant.yaml"}
    [episode] = pnp_fdc.diagnose(fitted, write(tmp_path, 200, gain=[(100, 9e9, 0.5)])[1]).episodes
    assert episode["causes"][0]["size"] == pytest.approx(0.5, abs=0.02)


def test_faults_that_follow_closely_are_told_apart_while_the_filters_still_remember(tmp_path):
    faults = {"gain": [(100, 200, 0.2), (460, 560, 0.5)], "bias": [(280, 380, 8.0)]}
    result = pnp_fdc.diagnose(*write(tmp_path, 590, **faults))
    found = [(x["causes"][0]["fault"], x["end"]) for x in result.episodes]
    ends = [pytest.approx(end, abs=3) for end in (200, 380, 560)]
    assert found == list(zip(("gain", "bias", "gain"), ends, strict=True))
    assert sum(event["kind"] == "alarm" for event in result.events) == 3
