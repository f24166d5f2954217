import json

import pytest

from plants import ROOT
from pnp_fdc.cli.main import main

CASES = ROOT / "test" / "data" / "cases"
CART = """
sample_time: 1
models:
  cart:
    states: {x: {limits: [-9, 9], noise: 0.1}, v: {limits: [-9, 9], noise: 0.1}}
    inputs: {u: {limits: [-1, 1]}}
    dynamics: {x: v - x, v: u - v}
subsystems: {a: {model: cart}}
"""


@pytest.fixture
def diagnose(tmp_path, capsys):
    def run(scenario, log):
        assert main(["diagnose", str(scenario), str(log), "--out", str(tmp_path / "out")]) == 0
        page = (tmp_path / "out" / "report.html").read_text()
        summary = json.loads((tmp_path / "out" / "summary.json").read_text())
        return capsys.readouterr().out, summary, page

    return run


def cart(tmp_path, row):
    (tmp_path / "cart.yaml").write_text(CART)
    rows = "".join(f"{n},{row(n)}\n" for n in range(200))
    (tmp_path / "log.csv").write_text(f"time,a.x,a.v,a.u\n{rows}")
    return tmp_path / "cart.yaml", tmp_path / "log.csv"


def test_a_sensor_that_dies_is_a_gap_to_the_end(diagnose):
    printed, summary, page = diagnose(CASES / "sensor_dies.yaml", CASES / "sensor_dies.csv")
    assert "no reading since 9 s, to the end" in printed
    assert "Gaps: 1" in printed
    assert summary["judged"] == {"a": pytest.approx(9 / (summary["steps"] - 1)), "b": 1}
    assert "Nothing happened" not in page


def test_one_silent_sensor_of_two_is_named(diagnose, tmp_path):
    printed, summary, page = diagnose(*cart(tmp_path, lambda n: "0,,0" if 50 < n < 90 else "0,0,0"))
    assert [(e["kind"], e["variable"], e["time"]) for e in summary["events"]] == [("gap", "v", 90)]
    assert "readings of a.v" in printed
    assert summary["dropped"] == {"readings of a.v": 39}
    assert "Nothing happened" not in page


@pytest.mark.parametrize("missing", [lambda n: n == 50, lambda n: n % 4])
def test_a_missed_reading_or_a_slow_sensor_is_no_gap(diagnose, tmp_path, missing):
    _, summary, _ = diagnose(*cart(tmp_path, lambda n: "0,,0" if missing(n) else "0,0,0"))
    assert summary["events"] == []


@pytest.mark.parametrize(("onset", "suggested"), [(0, True), (120, False)])
def test_alarms_from_the_start_suggest_calibrating(diagnose, tmp_path, onset, suggested):
    printed, _, _ = diagnose(*cart(tmp_path, lambda n: f"0,0,{int(n >= onset)}"))
    assert "Accused: a" in printed
    assert ("pnp-fdc calibrate" in printed) == suggested
