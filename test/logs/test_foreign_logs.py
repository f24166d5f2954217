"""Logs that were not written for this product."""

import math
from datetime import datetime, timedelta
from random import Random

import numpy as np
import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.logs.measurements import log_origin, read_log
from pnp_fdc.scenario import parse_scenario

OVENS = """
sample_time: 1
models:
  oven:
    states: {H: {limits: [0, 200], measured: false}, T: {limits: [0, 200], noise: 0.1}}
    inputs: {Q: {limits: [0, 100]}}
    loads: {air: {limits: [10, 30], measured: false, rate: 0.01}}
    references: {goal: {limits: [30, 90]}}
    dynamics: {H: 0.01*(Q + air - H), T: 0.1*(H - T)}
    coupling: {H: 0.001*(parent.T - T)}
subsystems: {h: {model: oven, count: 2, initial: {goal: 40}}}
links: [{between: [h1, h2], permanent: true}]
"""
NAMED = "log: {time: Time, h1.T: T1, h2.T: T2, h1.Q: Q1, h2.Q: 0}"
PLACED = "log: {h1.T: {column: 2}, h2.T: {column: 3}, h1.Q: {column: 4}, h2.Q: 0}"
ROWS = "0,20.5,21,50\n1,20.75,21,60\n2,21.5,21.25,70\n"
LOG = "Time,T1,T2,Q1\n" + ROWS


def read(tmp_path, text, section=NAMED, notes=None):
    (tmp_path / "log.csv").write_text(text)
    return list(read_log(tmp_path / "log.csv", parse_scenario(OVENS + section), notes))


def timed(times):
    return "Time,T1,T2,Q1\n" + "".join(f"{t},{n},0,{n % 100}\n" for n, t in enumerate(times))


def test_headings_and_constants_are_mapped_and_the_unmeasured_needs_no_column(tmp_path):
    second = read(tmp_path, LOG)[1]
    assert repr((second["h1"].state, second["h1"].loads)) == "([nan, 20.75], [nan, 40.0])"
    assert (second["h1"].command, second["h2"].command) == ([50], [0])


@pytest.mark.parametrize(
    ("text", "section"),
    [
        (ROWS, PLACED),
        (ROWS.replace(",", "  "), PLACED),
        (ROWS.replace(",", ";").replace(".", ","), PLACED),
        ("Oven test 7\n\n" + ROWS, PLACED),
        ("s,left,right,duty\n-,K,K,%\n" + ROWS, PLACED),
        ("% s left right duty\n" + ROWS.replace(",", "\t"), PLACED),
        (LOG.upper(), NAMED),
        (LOG.replace("\n", "\n-,-,-,-\n", 1), PLACED),
        (LOG, NAMED.replace("time: Time, ", "")),
        (
            LOG.replace("T1,T2", "T (left),T (right)"),
            NAMED.replace("T1", "T (left)").replace("T2", "T (right)"),
        ),
        (
            "Time,T1,T2,Q1\n0,10.5,21,0.5\n500,10.75,21,0.6\n1000,11.5,21.25,0.7\n",
            "log: {time: {heading: Time, scale: 0.002}, h1.T: {heading: T1, offset: 10}, "
            "h2.T: T2, h1.Q: {heading: Q1, scale: 100}, h2.Q: 0}",
        ),
    ],
)
def test_other_layouts_give_the_same_measurements(tmp_path, text, section):
    assert repr(read(tmp_path, text, section)) == repr(read(tmp_path, LOG))


def test_equal_rows_without_times_are_samples(tmp_path):
    notes = []
    assert len(read(tmp_path, "0,20,20,0\n" * 5, PLACED, notes)) == 5
    assert "no time column" in notes[0]


def test_headings_that_do_not_match_get_both_lists_and_a_section_that_works(tmp_path):
    text = "Time (s),T1,T2,Q1,Q2\n" + ROWS.replace("\n", ",0\n")
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text, "")
    message = str(refusal.value)
    assert "no column h1.T, h1.Q, h2.T, h2.Q" in message
    assert "The file has: Time (s), T1, T2, Q1, Q2." in message
    section = message[message.index("  log:") :].replace("  log:", "log:")
    assert repr(read(tmp_path, text, section)) == repr(read(tmp_path, LOG))


@pytest.mark.parametrize(
    ("text", "section", "complaint"),
    [
        (ROWS, "", r"(?s)4 columns and no header.*h1\.T: \{column: NUMBER\}"),
        (LOG.replace("T2", "Temp2"), NAMED, r"no column h2\.T \(under 'T2'\)"),
        (ROWS, PLACED.replace("4", "5"), r"h1\.Q \(in column 5\)"),
        ("a,b,c,d\n" + ROWS, "", "The file has: a, b, c, d"),
    ],
)
def test_a_column_that_is_not_there_is_named(tmp_path, text, section, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text, section)


def test_a_results_folder_is_read_by_its_own_names_and_never_for_true_states(tmp_path):
    (tmp_path / "trace.csv").write_text(
        "time,h1.H,h1.T,h1.T.measured,h1.T.threshold,h1.Q,h1.air,h1.plugged,h2.T,h2.Q\n"
        "0,33,20,20.5,,50,22,1,21,7\n1,34,20,20.75,1,60,22,0,21,7\n"
    )
    second = list(read_log(tmp_path, parse_scenario(OVENS + NAMED)))[1]
    assert repr((second["h1"].state, second["h1"].loads)) == "([nan, 20.75], [nan, 40.0])"
    assert second["h2"].command == [7]
    assert (second["h1"].parents, second["h2"].parents) == (("h2",), ("h1",))


@pytest.mark.parametrize("period", [0.8, 0.995, 1.01, 1.3])
@pytest.mark.parametrize("jitter", [0, 0.2])
def test_samples_keep_to_a_bad_clock_and_tell_the_time_that_passed(tmp_path, period, jitter):
    notes, random = [], Random(0)
    times = [round(n * period + random.uniform(-jitter, jitter), 4) for n in range(2, 500)]
    found = [step["h1"] for step in read(tmp_path, timed(times), notes=notes)]
    assert np.all(np.diff([measurement.step for measurement in found]) == 1)
    told = np.array([m.step - found[0].step + m.offset for m in found])
    rows = [(int(m.state[1]), t) for m, t in zip(found, told, strict=True) if m.state[1] >= 0]
    assert [t for _, t in rows] == pytest.approx([times[row] - times[0] for row, _ in rows])
    assert len(rows) >= min(len(times), len(found)) * 0.97
    assert max(abs(m.offset) for m in found) <= 0.75 + 1e-9
    skews = np.array([measurement.skew for measurement in found])
    assert np.all(np.abs(np.diff(told) - 1) <= skews[:-1] + skews[1:] + 1e-9)
    assert notes


def test_a_row_that_came_late_keeps_its_sample(tmp_path):
    found = read(tmp_path, timed([0, 1, 2, 3.7, 4.01, 5, 6, 7]))
    assert [(step["h1"].step, step["h1"].state[1]) for step in found] == [(n, n) for n in range(8)]


def test_a_missing_row_does_not_restart_an_estimator(tmp_path):
    found = [step["h1"] for step in read(tmp_path, timed([0, 1, 2, 4, 5, 6, 20, 21]))]
    assert [m.step for m in found if m.steady] == [1, 2, 3, 4, 5, 6, 21]
    assert math.isnan(found[3].state[1])
    assert (found[3].command, found[4].command, found[4].command_spread) == ([2], [50], [50])


def test_commands_that_stay_missing_are_not_judged(tmp_path):
    rows = "".join(f"{n},20,20,{'' if 2 <= n < 8 else 5}\n" for n in range(10))
    found = [step["h1"] for step in read(tmp_path, "Time,T1,T2,Q1\n" + rows)]
    assert [m.step for m in found if m.steady] == [1, 2, 3, 4, 9]


def test_a_faster_log_is_thinned_and_its_commands_in_between_are_covered(tmp_path):
    notes = []
    found = [step["h1"] for step in read(tmp_path, timed(n / 4 for n in range(14)), notes=notes)]
    assert [(m.step, m.state[1], m.skew) for m in found] == [(n, 4 * n, 0) for n in range(4)]
    assert (found[2].command, found[2].command_spread, found[2].delay) == ([5.5], [1.5], 1)
    assert "0.25 s apart" in notes[0]
    uneven = [step["h1"] for step in read(tmp_path, timed(n * 0.3 for n in range(21)))]
    assert [m.skew for m in uneven[:4]] == pytest.approx([0, 0.1, 0.1, 0])


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S.000",
        "%Y/%m/%d %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d %Y %H:%M:%S",
        "%H:%M:%S",
    ],
)
@pytest.mark.parametrize(
    "start", ["03-05 23:59:58", "03-12 23:59:58", "12-31 23:59:58", "03-05 11:59:58"]
)
def test_local_dates_are_read_across_noon_and_midnight(tmp_path, spelling, start):
    first = datetime.fromisoformat(f"2024-{start}")
    times = [(first + timedelta(seconds=n)).strftime(spelling) for n in range(5)]
    assert read_steps(tmp_path, times) == [0, 1, 2, 3, 4]


def read_steps(tmp_path, times):
    return [step["h1"].step for step in read(tmp_path, timed(times))]


@pytest.mark.parametrize(
    ("times", "first", "origin"),
    [
        ([12, 13, 14], 12, None),
        ([1_700_000_000.5 + n for n in range(3)], 0, "2023-11-14 22:13:20.500000+00:00"),
        ([10**13 + n for n in range(3)], 0, None),
        ([f"14.03.2025 09:30:0{n}" for n in range(3)], 0, "2025-03-14 09:30:00"),
        ([f"2025-03-14T09:30:0{n}+01:00" for n in range(3)], 0, "2025-03-14 09:30:00+01:00"),
        ([f"09:30:0{n}" for n in range(3)], 0, None),
    ],
)
def test_dates_and_unix_times_are_counted_from_an_origin(tmp_path, times, first, origin):
    assert read_steps(tmp_path, times) == [first, first + 1, first + 2]
    found = log_origin(tmp_path / "log.csv", parse_scenario(OVENS + NAMED))
    assert (found and str(found)) == origin


@pytest.mark.parametrize("mark", ",.")
@pytest.mark.parametrize("scale", [1, 0.001])
def test_the_limits_tell_three_decimals_from_thousands(tmp_path, mark, scale):
    text = f"Time;T1;T2;Q1\n0;20{mark}500;21;50\n1;20{mark}500;21;50\n"
    section = NAMED.replace("h1.T: T1", f"h1.T: {{heading: T1, scale: {scale}}}")
    if scale == 1:
        assert read(tmp_path, text, section)[0]["h1"].state[1] == 20.5
    else:  # 0.0205 and 20.5 are both within the limits
        with pytest.raises(InputError, match="decimals or thousands"):
            read(tmp_path, text, section)


@pytest.mark.parametrize("start", ["{}.0", "2025-03-14 09:30:0{}"])
def test_a_time_in_full_width_digits_is_read(tmp_path, start):
    times = [start.format(k) for k in range(4)]
    wide = "".join(x if x == " " else chr(ord(x) + 0xFEE0) for x in times[-1])
    assert repr(read(tmp_path, timed([*times[:-1], wide]))) == repr(read(tmp_path, timed(times)))


def test_rows_without_a_time_are_counted(tmp_path):
    notes = []
    assert len(read(tmp_path, timed([0, 1, "", 3, "#VALUE!", 5, 6, "end"]), notes=notes)) >= 5
    assert "Rows that have numbers but no time: 3, the first in line 4." in " ".join(notes)
