import json
import os
import re
import shutil
from html import unescape

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from pnp_fdc.errors import InputError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.diagnose import diagnose_into, open_log
from pnp_fdc.offline.loop import Loop
from pnp_fdc.offline.simulation import run_into, total
from pnp_fdc.report import write_report
from pnp_fdc.report.graph import place
from pnp_fdc.report.record import Record
from pnp_fdc.report.series import MAX_POINTS, read_around, read_series
from pnp_fdc.results.folder import claim, write_summary
from pnp_fdc.scenario import load_scenario, parse_scenario

RING = load_scenario("vdp_ring").text
MARKUP = (
    """</title><img src=x onerror="document.title='ran'"><script>document.title='ran'</script>"""
)


def ring_of(count):
    return parse_scenario(RING.replace("count: 20", f"count: {count}").replace("osc11", "osc3"))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder, scenario = tmp_path_factory.mktemp("ring"), ring_of(5)
    claim(folder, scenario)
    run_into(folder, Loop(Network(scenario)), {"seed": 0, "noise": "uniform"})
    return folder


@pytest.fixture
def folder(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "run")


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def amend(folder, **changes):
    write_summary(folder, summary_of(folder) | changes)


def text_of(folder, element="main"):
    page = write_report(folder).read_text(encoding="utf-8")
    assert not re.search(r'="[^"]*\b(nan|inf)\b', page)
    return unescape(re.sub("<[^>]*>", "", re.search(f"<{element}>(.*)</{element}>", page)[1]))


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync disable-dev-shm-usage"
    flags += " no-sandbox" if os.geteuid() == 0 else ""
    for flag in (*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}"):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.mark.parametrize("width", [500, 1200])
def test_a_browser_shows_the_verdict_first_and_loads_nothing(browser, folder, width):
    browser.set_window_size(width, 900)
    browser.get(write_report(folder).as_uri())
    sections = browser.find_elements(By.TAG_NAME, "section")
    titles = [section.get_attribute("id") for section in sections]
    assert titles == ["verdict", "causes", "network", "timeline", "margins", "subsystems", "timing"]
    assert browser.find_element(By.TAG_NAME, "h1").text.startswith("osc3 was accused at 2.6 s.")
    assert "Unplugged at 2.7 s; osc2 and osc4 retuned." in sections[0].text
    (accused,) = browser.find_elements(By.CSS_SELECTOR, "#network circle.accused")
    assert accused.is_displayed()
    assert accused.get_attribute("textContent") == "osc3: accused"

    first, second, *_ = browser.find_elements(By.TAG_NAME, "details")
    assert first.find_element(By.CSS_SELECTOR, "path.threshold").is_displayed()
    assert len(first.find_elements(By.CSS_SELECTOR, "path.limit")) == 6
    assert not second.find_element(By.TAG_NAME, "svg").is_displayed()
    second.find_element(By.TAG_NAME, "summary").click()
    assert second.find_element(By.TAG_NAME, "svg").is_displayed()

    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []


def test_markup_in_names_stays_text(browser, folder):
    event = {"time": 1, "kind": "alarm", "subsystem": MARKUP, "variable": MARKUP, "reason": MARKUP}
    amend(folder, name=MARKUP, events=[event, event | {"kind": MARKUP, "subsystem": "osc1"}])
    browser.get(write_report(folder).as_uri())
    assert browser.title.startswith(MARKUP)
    for selector in ("header", "h1", "#timeline"):
        assert MARKUP in browser.find_element(By.CSS_SELECTOR, selector).text
    assert browser.find_elements(By.CSS_SELECTOR, "img, script, [onerror]") == []


@pytest.mark.parametrize(
    ("kinds", "headline"),
    [
        ([], "No alarm."),
        ([("fault", "osc1")], "No alarm. A fault in osc1 went undetected."),
        ([("lost", "osc1"), ("unplug", "osc1")], "No alarm. osc1 was lost."),
        ([("alarm", "osc2"), ("alarm", "osc1")], "osc2 and osc1 were accused, the first at 0 s."),
    ],
)
def test_the_headline_tells_the_outcome(folder, kinds, headline):
    events = [{"time": n, "kind": kind, "subsystem": name} for n, (kind, name) in enumerate(kinds)]
    amend(folder, events=events)
    assert text_of(folder, "h1") == headline


def test_limits_that_were_never_guaranteed_are_in_the_headline(folder):
    never = {"share": 0.0, "periods": [], "period_count": 0}
    amend(folder, events=[], guarantee=summary_of(folder)["guarantee"] | {"osc1": never})
    assert text_of(folder, "h1") == "No alarm. The limits of osc1 were never guaranteed."
    assert 'id="verdict" class="warning"' in (folder / "report.html").read_text()


@pytest.mark.parametrize(("share", "end", "drawn"), [(0.0, 3, []), (0.5, 2, [2])])
def test_samples_that_were_not_judged_show_no_residual(tmp_path, share, end, drawn):
    rows = "".join(f"{time},0,0.2\n" for time in range(3))
    header = "time,osc1.position.residual,osc1.position.threshold\n"
    (tmp_path / "trace.csv").write_text(header + rows)
    summary = {"judged": {"osc1": share}, "gaps": [{"subsystem": "osc1", "start": 0, "end": end}]}
    record = Record(ring_of(5), summary, read_series(tmp_path / "trace.csv"))
    assert np.flatnonzero(np.isfinite(record.threshold_ratios["osc1"])).tolist() == drawn


def test_a_diagnosis_has_no_true_states_and_no_timing(simulated, tmp_path):
    scenario, rows = ring_of(5), (simulated / "trace.csv").read_text().splitlines(keepends=True)
    (tmp_path / "log.csv").write_text("".join(rows[:10] + rows[15:]))
    claim(tmp_path / "out", scenario)
    diagnose_into(tmp_path / "out", open_log(scenario, tmp_path / "log.csv"))
    text = text_of(tmp_path / "out")
    assert text.startswith("osc3 was accused at 2.6 s.")
    assert re.search("Only 9.% of the samples of .* were judged", text)
    assert "Residuals" in text
    assert "Timing" not in text


def test_a_killed_run_is_reported_as_far_as_it_went(folder):
    rows = (folder / "trace.csv").read_text().splitlines(keepends=True)
    (folder / "trace.csv").write_text("".join(rows[:31]) + rows[31][:50])
    events = [event for event in summary_of(folder)["events"] if event["time"] < 2.8]
    amend(folder, steps=28, end_time=2.8, outcome="running", events=events)
    assert "30 samples" in text_of(folder, "header")
    assert "Still unplugged at the end." in text_of(folder)
    assert "The run was killed, or has not ended yet.The record stops at 2.8 s of 12 s." in text_of(
        folder
    )

    (folder / "trace.csv").write_text(rows[0][:40])
    amend(folder, steps=0, events=[], controller_seconds={"median": 0.0, "p99": 0.0})
    assert text_of(folder, "h1") == "No sample was judged."


def test_a_campaign_gives_totals_and_the_worst_run_first(simulated, tmp_path):
    runs = [summary_of(simulated) | {"seed": seed} for seed in range(3)]
    runs[2] |= {"missed_faults": 1, "detection_delays": []}
    for run in runs:
        (tmp_path / f"seed-{run['seed']}").mkdir()
        write_summary(tmp_path / f"seed-{run['seed']}", run)
    write_summary(tmp_path, total(runs))
    text = text_of(tmp_path)
    assert text.startswith("3 runs: 1 missed fault.Detected 2 of 3 faults, after 0.1 s")
    assert re.findall(r"seed-\d", text) == ["seed-2", "seed-0", "seed-1"]


def test_a_thousand_subsystems_make_a_modest_page_about_the_right_one(folder):
    header, *rows = (line.split(",") for line in (folder / "trace.csv").read_text().splitlines())
    own = [place for place, title in enumerate(header) if title.startswith("osc1.")]
    header += [header[p].replace("osc1", f"osc{n}") for n in range(6, 1001) for p in own]
    rows = [row + [row[place] for place in own] * 995 for row in rows]
    (folder / "trace.csv").write_text("".join(",".join(row) + "\n" for row in (header, *rows)))
    (folder / "scenario.yaml").write_text(ring_of(1000).text)
    text = text_of(folder)
    assert "Around osc3:" in text
    assert "970 other subsystems" in text
    assert (folder / "report.html").stat().st_size < 1_000_000


def test_a_long_trace_keeps_its_peaks_and_its_one_alarm(tmp_path):
    rows = np.tile([0.0, 1.0, 3.0, 4.0], (50_000, 1))
    rows[:, 0] = np.arange(len(rows))
    rows[31_337, 1:] = -7, -0.2, 0.1
    header = "time,a.x,a.x.residual,a.x.threshold"
    np.savetxt(tmp_path / "trace.csv", rows, "%g", ",", header=header, comments="")
    series = read_series(tmp_path / "trace.csv")
    assert (series.rows, series.high[-1, 0]) == (50_000, 49_999)
    assert len(series.low) <= MAX_POINTS
    (point,) = np.flatnonzero(series.low[:, 1] == -7)
    assert series.low[point, 2:].tolist() == [-0.2, 0.1]
    near = read_around(tmp_path / "trace.csv", series, 31_337, 1)
    assert near.low.tolist() == rows[31_297:31_377].tolist()


def test_an_edited_trace_may_have_blank_lines_but_no_row_without_a_time(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("time,a.x\n0,5\n\n1,6\n\n")
    assert read_series(path).low.tolist() == [[0, 5], [1, 6]]
    path.write_text("time,a.x\n0,5\n,6\n")
    with pytest.raises(InputError, match="a row has no time"):
        read_series(path)


def test_a_long_run_shows_its_first_alarm_closely(folder):
    assert "First alarm" not in text_of(folder)
    last = (folder / "trace.csv").read_text().splitlines()[-1].partition(",")[2]
    with open(folder / "trace.csv", "a") as trace:
        trace.writelines(f"{step / 10},{last}\n" for step in range(120, 1000))
    assert "First alarmosc3, sample by sample.States and inputs" in text_of(folder)


@pytest.mark.parametrize(
    ("count", "edges"),
    [
        (1, []),
        (2, [(0, 1)]),
        (6, []),
        (6, [(0, 1), (2, 3)]),
        (7, [(n, n + 1) for n in range(6)]),
        (12, [(0, n) for n in range(1, 12)]),
        (300, [(n, (n + 1) % 300) for n in range(300)]),
    ],
)
def test_every_subsystem_gets_a_place_of_its_own(count, edges):
    points = place(count, edges)
    apart = np.linalg.norm(points[:, None] - points, axis=2)[~np.eye(count, dtype=bool)]
    assert points.shape == (count, 2)
    assert (apart > np.ptp(points) / (2 * count)).all()


def test_a_folder_without_results_is_named(tmp_path):
    with pytest.raises(InputError, match=r"summary\.json: No such file"):
        write_report(tmp_path)
