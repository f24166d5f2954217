import json
from dataclasses import asdict

import pytest
from rclpy.serialization import serialize_message

from joined import ADDITION, JOINED, joined_run
from plants import ROOT
from pnp_fdc import msg
from pnp_fdc.cli.main import main
from pnp_fdc.logs.bag_types import MEASUREMENT, SETUP
from pnp_fdc.results.bag_writer import BagWriter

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


@pytest.mark.parametrize("missing", [lambda n: n == 50, lambda n: n % 4, lambda n: n % 4 != 1])
def test_a_missed_reading_or_a_slow_sensor_is_no_gap(diagnose, tmp_path, missing):
    _, summary, _ = diagnose(*cart(tmp_path, lambda n: "0,,0" if missing(n) else "0,0,0"))
    assert summary["events"] == []


def test_a_slow_sensor_is_judged_alike_whichever_row_it_starts_in(diagnose, tmp_path):
    _, summary, _ = diagnose(*cart(tmp_path, lambda n: "0,0,0" if n % 3 == 1 else ",,0"))
    assert summary["caveats"] == []


def test_an_instruments_mark_for_overflow_is_no_reading(diagnose, tmp_path):
    _, summary, _ = diagnose(*cart(tmp_path, lambda n: "0,9.9e37,0" if n == 50 else "0,0,0"))
    assert summary["events"] == []


def test_a_log_in_which_nothing_can_be_judged_is_not_clean(diagnose, tmp_path):
    scenario, log = cart(tmp_path, lambda n: "0,0,0")
    log.write_text("time,a.x,a.v,a.u\n0,0,0,0\n")
    assert "Warning: No sample was judged" in diagnose(scenario, log)[0]


@pytest.mark.parametrize(("onset", "is_early"), [(0, True), (120, False)])
def test_early_alarms_are_pointed_out_with_no_advice_to_calibrate(
    diagnose, tmp_path, onset, is_early
):
    printed, _, _ = diagnose(*cart(tmp_path, lambda n: f"0,0,{int(n >= onset)}"))
    assert "Accused: a" in printed
    assert ("Either it begins in a fault" in printed) == is_early
    assert "pnp-fdc calibrate" not in printed


@pytest.fixture
def joined(tmp_path):
    """`run` is a results folder, and `bag` a bag of the same run."""
    writer = BagWriter(tmp_path / "bag", JOINED)
    messages = [("/plant/setup", SETUP, msg.Setup(text=JOINED, additions=[ADDITION]))]
    for sent in joined_run(tmp_path / "run"):
        topic = f"/{sent.subsystem}/measurement"
        messages.append((topic, MEASUREMENT, msg.Measurement(**asdict(sent))))
    for topic, type_name, message in messages:
        writer.add_topic(topic, type_name)
        writer.write(topic, serialize_message(message), 0)
    writer.close()
    return tmp_path / "run" / "scenario.yaml"


@pytest.mark.parametrize("log", ["run", "run/trace.csv", "bag"])
def test_a_subsystem_that_joined_is_judged_and_its_neighbour_is_not_accused(
    diagnose, tmp_path, joined, log
):
    _, summary, _ = diagnose(joined, tmp_path / log)
    story = [(event["kind"], event["subsystem"]) for event in summary["events"]]
    assert story[:2] == [("plug", "c"), ("alarm", "c")] and set(story[2:]) == {("cause", "c")}
    assert summary["judged"] == {"a": 1, "c": 1}


def test_a_scenario_that_has_the_newcomer_keeps_its_own(diagnose, tmp_path, joined):
    whole = JOINED.replace("{a: {model", "{c: {model: tank, plugged: false}, a: {model")
    joined.write_text(whole + "links: [{between: [a, c]}]")
    _, summary, _ = diagnose(joined, tmp_path / "run")
    assert next(x["time"] for x in summary["events"] if x["kind"] == "alarm") < 3  # its drain


@pytest.mark.parametrize("lost", [0, 20])
def test_a_bag_that_is_cut_short_says_so(diagnose, tmp_path, joined, lost):
    file = tmp_path / "bag" / "bag_0.mcap"
    file.write_bytes(file.read_bytes()[: -lost or None])
    printed, summary, page = diagnose(joined, file)
    assert {"cut short" in text for text in (printed, str(summary), page)} == {bool(lost)}


def test_wrong_equations_leave_the_earlier_results(diagnose, tmp_path):
    scenario, log = cart(tmp_path, lambda n: "0,0,0")
    page = diagnose(scenario, log)[2]
    scenario.write_text(CART.replace("u - v", "u/0 - v"))
    out = tmp_path / "out"
    assert main(["diagnose", str(scenario), str(log), "--out", str(out), "--overwrite"]) == 2
    assert (out / "report.html").read_text() == page
