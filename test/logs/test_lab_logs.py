"""Messages, tags, values logged on change, status text, slow sensors and uneven rows."""

import math
import tracemalloc
from collections import deque
from itertools import islice

import pytest

from lab_logs import OVEN, WHEEL, oven_log, polled_oven_log, wheel_log, write_table
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import run_trial
from pnp_fdc.errors import InputError
from pnp_fdc.logs import pace
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.scenario import parse_scenario

TRUE_OVEN = OVEN.read_text().replace("value: 0.5", "value: 0.8").replace("value: 100", "value: 45")
TRUE_WHEEL = (
    WHEEL.read_text().replace("value: 1,", "value: 2,", 1).replace("value: 1,", "value: 0.3,")
)
SLOW = ("o.T: TI101", "o.T: {heading: TI101, period: 10}")


def read(path, text=TRUE_OVEN):
    notes = []
    samples = read_log(path, parse_scenario(text), notes)
    return [next(iter(sample.values())) for sample in samples], " ".join(notes)


def judged(path, text):
    scenario = parse_scenario(text)
    return run_trial(scenario, [Recording("", list(read_log(path, scenario)))], lambda: None)


@pytest.mark.parametrize("form", ["on_change", "by_tag", "tag_after_tag"])
def test_a_historians_forms_give_the_measurements_of_the_plain_one(tmp_path, form):
    found, notes = read(oven_log(tmp_path, form))
    assert found == read(oven_log(tmp_path, "clean"))[0]
    assert ("o.Q is logged now and then" in notes) == (form == "on_change")


def test_a_tag_that_is_not_there_is_named_beside_those_that_are(tmp_path):
    with pytest.raises(InputError, match=r"(?s)o\.T \(under 'TI102'\).*TI101, QC101"):
        read(oven_log(tmp_path, "by_tag"), TRUE_OVEN.replace("TI101", "TI102"))


def test_a_value_of_bad_quality_is_missing(tmp_path):
    rows = [(n, "TI101", 30, "Bad" if n == 5 else "Good") for n in range(9)] + [(0, "QC101", 9, "")]
    path = write_table(tmp_path / "a.csv", ("Timestamp", "Name", "Value", "Quality"), rows)
    found, notes = read(path)
    assert [m.step for m in found if math.isnan(m.state[0])] == [5]
    assert (found[8].command, "text in 1 of its cells" in notes) == ([9], True)


def test_status_text_is_a_missing_value_and_is_counted(tmp_path):
    found, notes = read(oven_log(tmp_path, "status_text"))
    assert [m.step for m in found if math.isnan(m.state[0])] == [200, 450]
    assert "TI101 has text in 2 of its cells, such as 'Bad Input' in line 202" in notes


def test_a_command_with_some_empty_cells_is_held_only_if_the_scenario_says_so(tmp_path):
    rows = [(n, 30, "" if n % 3 == 1 else n) for n in range(60)]
    path = write_table(tmp_path / "a.csv", ("Timestamp", "TI101", "QC101"), rows)
    found, notes = read(path)
    assert (found[5].steady, "`on_change: true`" in notes) == (False, True)
    found, _ = read(path, TRUE_OVEN.replace("QC101", "{heading: QC101, on_change: true}"))
    assert (found[5].steady, found[5].command) == (True, [3])


def test_repeated_readings_are_pointed_out_and_a_period_declares_them(tmp_path):
    path = oven_log(tmp_path, "held")
    assert "`period: 10`" in read(path)[1]
    assert judged(path, TRUE_OVEN).alarms
    assert "period" not in read(path, TRUE_OVEN.replace(*SLOW))[1]
    assert "period" not in read(oven_log(tmp_path, "clean"))[1]
    assert judged(path, TRUE_OVEN.replace(*SLOW)).alarms == []
    assert judged(path, TRUE_OVEN.replace(*SLOW).replace("value: 0.8", "value: 0.75")).alarms


def test_a_slow_sensor_that_sticks_is_still_judged(tmp_path):
    rows = [(n, 36.0, 20 if n < 50 else 80) for n in range(120)]
    path = write_table(tmp_path / "a.csv", ("Timestamp", "TI101", "QC101"), rows)
    ((_, _, time),) = judged(path, TRUE_OVEN.replace(*SLOW)).alarms
    assert 50 < time <= 81


@pytest.mark.parametrize("form", ["fast_state", "same_rate"])
def test_a_message_a_row_is_judged_nearly_as_closely_as_a_sample_a_row(tmp_path, form):
    path = wheel_log(tmp_path, form)
    trial = judged(path, TRUE_WHEEL)
    assert (trial.alarms, trial.judged_share("m") > 0.99) == ([], True)
    assert judged(path, TRUE_WHEEL.replace("value: 2,", "value: 1.96,")).alarms


def test_plotjugglers_headings_are_found_by_the_rigs_channels(tmp_path):
    path = wheel_log(tmp_path, "same_rate", seconds=2)
    assert read(path, TRUE_WHEEL.replace("log:", "# log:")) == read(path, TRUE_WHEEL)


@pytest.mark.parametrize(("interval", "delay"), [(0.9, 0), (1.25, 0), (1.05, 7), (2.5, 0)])
def test_uneven_rows_are_judged_over_the_time_that_passed(tmp_path, interval, delay):
    """The noise is always at its bound, and the power switches between the rows."""
    text = TRUE_OVEN.replace("[0, 100]}", f"[0, 100], delay: {delay}}}")
    trial = judged(polled_oven_log(tmp_path, interval, delay), text)
    assert (trial.alarms, trial.judged_share("o") > 0.97) == ([], True)
    weak = polled_oven_log(tmp_path, interval, delay, lambda time: 1 - 0.05 * (time > 600))
    ((_, _, time),) = judged(weak, text).alarms
    assert 600 < time < 630


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(pace, "_HEAD", 100)
    scenario, peaks = parse_scenario(TRUE_OVEN), []
    for seconds in (1200, 1200, 4800):
        path = oven_log(tmp_path, "by_tag", seconds)
        tracemalloc.start()
        (last,) = deque(islice(read_log(path, scenario), seconds), maxlen=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert last["o"].step == seconds - 1
    assert peaks[2] < peaks[1] + 40_000


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ("o.Q: {heading: QC101, period: 5}", "a state or an output has a `period`"),
        ("o.Q: {field: data}", "'topic' is missing"),
        ("o.Q: {topic: /q, joint: a}", "'field' is missing"),
        ("o.Q: {topic: /q, field: a..b}", "no path to a field"),
    ],
)
def test_a_log_entry_that_makes_no_sense_is_refused(entry, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_scenario(TRUE_OVEN.replace("o.Q: QC101", entry))
