"""A run that went wrong never looks clean: in the summary, on the terminal and in the report."""

import json
import re
import shutil
from html import unescape

import numpy as np
import pytest

from plants import ROOT, scenario_of
from pnp_fdc.cli.main import main
from pnp_fdc.report import write_report
from pnp_fdc.results.folder import ResultFolder, claim, read_summary, write_summary
from pnp_fdc.results.terminal import conclusion
from pnp_fdc.results.trace import Columns
from pnp_fdc.results.wording import percent
from pnp_fdc.signals import GUARANTEE_RENEWED, Command, Event, Finding, PlantRecord, Verdict

STORED = ROOT / "test" / "data" / "format_1"
MODEL = {
    "states": {"x": {"limits": [-1, 1]}},
    "inputs": {"u": {"limits": [-9, 9], "rate": 5}},
    "dynamics": {"x": "u - 2*x"},
}


def pair(**model):
    subsystems = {name: {"model": "m"} for name in "ab"}
    data = {"sample_time": 0.1, "duration": 10, "subsystems": subsystems}
    return scenario_of(data | {"models": {"m": MODEL | model}})


def words_of(page):
    body = page.read_text().partition("<main>")[2]
    return unescape(re.sub("<[^>]*>", " ", body))


def told(folder, change=None, *, scenario=None, steps=range(100), events=(), close=True):
    """The summary, the terminal and the report of a quiet run, after `change` has had its way."""
    scenario = scenario or pair()
    claim(folder, scenario)
    results = ResultFolder(folder, scenario)
    results.summary.hear(events, ())
    for alarm in (event for event in events if event.kind == "alarm"):
        results.summary.episodes.add(Finding(alarm.subsystem, alarm.step, alarm.step, "x", ()))
    for step in steps:
        zeros = [[0.0, 0.0] for _ in range(4)]
        record = PlantRecord(step, *zeros[:2], [], *zeros[2:], [], [True, True])
        verdicts = {x: Verdict(x, step, [0.1], [1.0], skipped=not step) for x in "ab"}
        commands = {x: Command(x, step, [0.0], "free", 1e-4, GUARANTEE_RENEWED) for x in "ab"}
        if change:
            change(step, record, verdicts, commands)
        results.summary.hear((), commands.values())
        results.add(record, verdicts)
    summary = results.flush(running=not close)
    page = words_of(write_report(folder))
    results.close()
    return summary, "\n".join(conclusion(summary)), page


def assert_warns(outcome, words):
    summary, terminal, page = outcome
    assert words in " ".join(summary["caveats"])
    assert words in terminal.partition("Warning: ")[2]
    assert words in page and "Nothing happened" not in page


def test_only_a_clean_run_says_that_nothing_happened(tmp_path):
    def on_time(step, record, *_):
        record.elapsed = 0.1 * (step + 1) * 1.009

    summary, terminal, page = told(tmp_path, on_time)
    assert (summary["outcome"], summary["caveats"]) == ("finished", [])
    assert summary["judged"] == {"a": 1, "b": 1} and summary["rate"]["on_time"]
    assert "Warning" not in terminal and "Nothing happened" in page
    assert "every subsystem, all the time in service" in terminal


def test_a_run_that_fell_behind_gives_the_rate_that_it_held(tmp_path):
    def slow(step, record, *_):
        record.elapsed = 0.21 * (step + 1)

    assert_warns(told(tmp_path, slow), "it held 4.762 of 10 Hz, and took 21 s for 10 s")


@pytest.mark.parametrize("how", ["missing", "skipped"])
def test_a_gap_that_lasts_to_the_end_is_told_with_the_share_judged(tmp_path, how):
    def dies(step, record, verdicts, _):
        if step >= 34 and how == "missing":
            del verdicts["b"]
        elif step >= 34:
            verdicts["b"].skipped = True

    outcome = told(tmp_path, dies)
    assert_warns(outcome, "Only 33% of the samples of b were judged; a gap lasts from 3.4 s to the")
    assert outcome[0]["judged"] == {"a": 1, "b": 33 / 99}
    assert outcome[0]["gaps"] == [{"subsystem": "b", "start": 3.4, "end": 10, "to_end": True}]


def test_time_out_of_service_is_no_gap(tmp_path):
    def unplugged(step, record, verdicts, commands):
        if 20 <= step < 50:
            record.plugged[1] = False
            del verdicts["b"], commands["b"]
        elif step == 50:
            verdicts["b"].skipped = True

    summary, _, _ = told(tmp_path, unplugged)
    assert not summary["caveats"]
    assert summary["guarantee"]["b"] == {
        "share": 1,
        "period_count": 2,
        "periods": [[0, 2], [5, 10]],
    }


def test_many_gaps_are_all_counted_in_bounded_memory(tmp_path):
    def flickers(step, record, verdicts, _):
        verdicts["a"].skipped = step % 2 == 1

    summary, _, page = told(tmp_path, flickers, steps=range(1000))
    assert summary["gap_count"] == 500 and len(summary["gaps"]) == 50
    assert summary["gaps"][-1]["to_end"] and "only the first ones and the last" in page


def test_rows_that_never_came_count_as_not_judged(tmp_path):
    outcome = told(tmp_path, steps=[*range(40), *range(60, 100)])
    assert_warns(outcome, "The record lacks 20 samples")
    assert outcome[0]["judged"]["a"] == 79 / 99


def test_dropped_data_and_late_commands_are_told(tmp_path):
    def lossy(step, record, *_):
        record.counters, record.counts, record.missed = ["refused", "nan"], [step, 0], step == 5

    outcome = told(tmp_path, lossy)
    assert_warns(outcome, "dropped, refused or not sent: refused (99).")
    assert_warns(outcome, "1 command came too late")


def test_an_early_end_is_told_whether_stopped_killed_or_failed(tmp_path):
    assert_warns(told(tmp_path / "a", steps=range(30)), "The record stops at 3 s of 10 s")
    assert_warns(told(tmp_path / "b", close=False), "The run was killed")
    failed = told(tmp_path / "c", events=[Event(9, 0.9, "failed", "", reason="exception 02")])
    assert_warns(failed, "The run failed: exception 02.")
    assert failed[0]["outcome"] == "failed"


def test_it_tells_when_each_subsystem_was_under_guarantee(tmp_path):
    def hands_over(step, record, verdicts, commands):
        commands["a"].status = "uncertified" if step < 25 else "tube"
        commands["b"].status = "fallback" if step == 7 else "uncertified"

    summary, *texts = told(tmp_path, hands_over)
    assert summary["fallbacks"] == summary["healthy_fallbacks"] == 1
    for text in texts:
        assert "a, from 2.5 s on (75% of the time in service)" in text and "b, never" in text


def test_a_guarantee_that_leaves_out_noise_or_sampling_says_so(tmp_path):
    def partial(step, record, verdicts, commands):
        commands["b"].guarantee = 0

    summary, *texts = told(tmp_path, partial)
    assert [x.get("partial") for x in summary["guarantee"].values()] == [None, True]
    assert all("b, all the time in service, but not against" in text for text in texts)


def test_a_command_that_came_late_gave_no_guarantee(tmp_path):
    def late(step, record, verdicts, commands):
        if 10 <= step < 20:
            commands["b"].inputs, record.missed = [0.1], 1

    guarantee = told(tmp_path, late)[0]["guarantee"]
    assert guarantee["a"]["share"] == 1 and guarantee["b"]["periods"] == [[0, 1], [2, 10]]


def test_events_of_any_kind_are_kept_in_order_with_their_reasons(tmp_path):
    kinds = ["novel", "lost", "acknowledge", "recover", "unplug"]
    summary, _, page = told(tmp_path, events=[Event(3, 0.3, x, "a", "", f"{x}?") for x in kinds])
    assert [event["kind"] for event in summary["events"]] == kinds[::-1]
    assert "a was lost." in page and all(f"{kind}?" in page for kind in kinds)


def test_a_command_that_moves_faster_than_its_rate_is_a_violation(tmp_path):
    def moves(step, record, *_):
        record.command = [0.5 * (step % 2), 0.501 * (step >= 50)]

    summary, _, page = told(tmp_path, moves)
    assert summary["violations_by_subsystem"] == {"b": 1}
    assert "Limits were broken" in page and "Nothing happened" not in page


def test_the_cost_is_taken_from_the_solved_set_point(tmp_path):
    scenario = pair(
        references={"r": {"limits": [0, 1]}},
        setpoint={"x": "r", "u": "auto"},
        controller={"weights": {"x": 3, "u": 1}},
    )

    def wanted(step, record, *_):
        record.loads = [0.5 * (step >= 50), 0.0]

    summary, _, _ = told(tmp_path, wanted, scenario=scenario)
    assert summary["eta"] == pytest.approx((3 * 0.5**2 + 1.0**2) / 2)


def test_estimates_get_columns_only_where_something_is_unmeasured():
    assert not [name for name in Columns(pair()).names if "estimate" in name]
    loads = {"seen": {"limits": [0, 1]}, "hidden": {"limits": [0, 1], "measured": False}}
    columns, two = Columns(pair(loads=loads)), [0.0, 0.0]
    record = PlantRecord(0, two, two, [], two, two, two * 2, [True, True])
    verdict = Verdict("b", 0, [0.1], [1.0], estimate=[1, 2, 3], radius=[4, 5, 6])
    row = dict(zip(columns.names, columns.row(record, {"b": verdict}), strict=True))
    found = [row[f"b.{x}.{part}"] for part in ("estimate", "radius") for x in ("x", "hidden")]
    assert found == [1, 3, 4, 6] and np.isnan(row["a.x.estimate"])


def test_a_lone_mcap_file_gives_the_story_of_its_run(tmp_path, capsys):
    lone = shutil.copy(STORED / "bag" / "bag_0.mcap", tmp_path / "monday.mcap")
    assert main(["report", str(lone)]) == 0
    assert capsys.readouterr().out.strip() == str(page := tmp_path / "monday.report.html")
    for event in json.loads((STORED / "summary.json").read_text())["events"]:
        assert f"{event['time']:g} s" in words_of(page)
    assert "a was accused at 1.1 s." in words_of(page) and "incomplete" not in words_of(page)
    assert "Residuals" in words_of(page)
    assert sorted(path.name for path in tmp_path.iterdir()) == [lone.name, page.name]


def test_a_file_that_is_no_bag_is_refused(tmp_path, capsys):
    (tmp_path / "empty.mcap").write_text("time,x\n")
    for path in (tmp_path / "empty.mcap", STORED / "trace.csv"):
        assert main(["report", str(path)]) == 2
        assert str(path) in capsys.readouterr().err


def test_a_subsystem_that_was_lost_and_came_back_is_a_caveat(tmp_path):
    events = [Event(step, step / 10, "lost", "a") for step in (20, 60)]
    assert_warns(told(tmp_path, events=events), "a was lost, 2 times in all.")


def test_a_share_is_rounded_away_from_100_percent_and_not_by_its_last_bit():
    shares = {0.29: "29%", 0.999: "99.9%", 1: "100%", 1 + 1e-12: "101%", 1.1: "110%"}
    assert {share: percent(share) for share in shares} == shares


def story_of(*entries):
    return [Event(step, step / 10, kind, name) for step, kind, name in entries]


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ([(20, "alarm", "b")], "False alarm: b was healthy when it was accused at 2 s."),
        (
            [(10, "fault", "a"), (11, "alarm", "a"), (20, "alarm", "b")],
            "Wrong accusation: b was healthy when it was accused at 2 s, during a fault in a.",
        ),
        ([(10, "fault", "a")], "Missed fault: a was faulty from 1 s to the end"),
    ],
)
def test_a_mistake_of_the_diagnosis_is_told_once_with_who_and_when(tmp_path, entries, words):
    summary, terminal, page = outcome = told(tmp_path, events=story_of(*entries))
    assert_warns(outcome, words)
    assert len(summary["caveats"]) == terminal.count(words) == page.count(words) == 1


def test_an_alarm_after_the_repair_catches_nothing(tmp_path):
    entries = (10, "fault", "a"), (30, "repair", "a"), (32, "alarm", "a")
    outcome = told(tmp_path, events=story_of(*entries))
    assert_warns(outcome, "a was faulty from 1 s to its repair at 3 s, and was not accused.")
    assert "False alarm: a was healthy" in outcome[1]
    assert "A fault in a went undetected." in outcome[2] and "2.2 s later" not in outcome[2]


def test_limit_violations_are_told_once_with_who_and_when(tmp_path):
    def strays(step, record, *_):
        record.state[1] = 2.0 if step in (12, 13, 40) else 0.0

    outcome = told(tmp_path, strays)
    assert_warns(outcome, "b broke its limits in 3 samples, from 1.2 s to 4 s.")
    assert outcome[2].count("in 3 samples") == 1


@pytest.mark.parametrize("by_mistake", [True, False])
def test_leaving_the_limits_while_unplugged_is_a_caveat_after_a_mistake(tmp_path, by_mistake):
    def drifts(step, record, *_):
        record.plugged[1] = not (21 <= step < 50 or step >= 70)
        record.state[1] = 2.0 if 30 <= step < 40 or step >= 95 else 0.0

    entries = [(21, "unplug", "b"), (50, "plug", "b"), (70, "unplug", "b")]
    if by_mistake:
        entries.append((20, "alarm", "b"))
    summary, terminal, _ = outcome = told(tmp_path, drifts, events=story_of(*entries))
    assert summary["outside_while_faulty_or_unplugged"] == {"b": 15}
    if by_mistake:
        assert_warns(outcome, "by mistake, b left its limits in 10 samples, from 3 s to 3.9 s.")
        assert "While faulty or unplugged, b left the limits in 5 samples." in terminal
    else:
        assert summary["caveats"] == [] and "b left the limits in 15 samples." in terminal


@pytest.mark.parametrize("release", ["format_1", "format_1_estimates"])
def test_the_troubles_of_an_earlier_release_are_told_by_their_counts(tmp_path, release):
    folder = shutil.copytree(STORED.with_name(release), tmp_path / "old")
    counts = {"false_alarms": 2, "limit_violations": 269, "violations_by_subsystem": {"b": 269}}
    write_summary(folder, read_summary(folder) | counts)
    page = words_of(write_report(folder))
    assert "The run had 2 false alarms." in page and "b broke its limits in 269 samples." in page
