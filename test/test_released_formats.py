"""What was stored with an earlier release opens, whole.

`format_1` is from commit e53dbdf. `format_1_estimates`, with an unmeasured state, is from 47f9527.
"""

import csv
import json
import shutil
from typing import NamedTuple

import pytest

from plants import ROOT
from pnp_fdc.cli.main import main

DATA = ROOT / "test" / "data"


class Stored(NamedTuple):
    name: str
    story: list
    columns: tuple
    fault: str


RELEASES = {
    "format_1": Stored(
        "pair",
        [(1.1, "alarm", "a"), (1.2, "unplug", "a"), (2.1, "plug", "a")],
        ("a.level.measured", "b.a.level.measured", "b.demand"),
        "stuck",
    ),
    "format_1_estimates": Stored(
        "carts",
        [(1.5, "alarm", "a"), (1.6, "unplug", "a"), (2.6, "plug", "a")],
        ("a.x.measured", "a.v.measured", "b.x.measured", "a.plugged"),
        "bias",
    ),
}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("part", [".", "bag"])
def test_stored_results_get_their_report(release, part, tmp_path):
    folder, stored = shutil.copytree(DATA / release, tmp_path / "results"), RELEASES[release]
    assert main(["report", str(folder / part)]) == 0
    page = (folder / part / "report.html").read_text()
    assert stored.name in page and f"a was accused at {stored.story[0][0]} s." in page
    assert 'class="caveats"' not in page
    for name in ("trace.csv", "summary.json", "scenario.yaml"):
        assert (folder / name).read_bytes() == (DATA / release / name).read_bytes()


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("log", ["bag", "trace.csv"])
def test_a_stored_log_tells_its_story_again(release, log, tmp_path):
    folder, stored = DATA / release, RELEASES[release]
    words = [folder / "scenario.yaml", folder / log, "--out", tmp_path]
    assert main(["diagnose", *map(str, words)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    story = [(event["time"], event["kind"], event["subsystem"]) for event in summary["events"]]
    assert [event for event in story if event[1] != "cause"] == stored.story
    [episode] = summary["episodes"]
    assert (episode["causes"][0]["fault"], episode["end"]) == (stored.fault, stored.story[-1][0])
    with (tmp_path / "trace.csv").open() as new, (folder / "trace.csv").open() as old:
        for now, then in zip(csv.DictReader(new), csv.DictReader(old), strict=True):
            for column in stored.columns:
                assert now[column] == then[column]


@pytest.mark.parametrize("value", ["null", '"n/a"', "NaN"])
def test_a_damaged_summary_is_named(tmp_path, capsys, value):
    summary = shutil.copytree(DATA / "format_1", tmp_path / "results") / "summary.json"
    summary.write_text(summary.read_text().replace('"sample_time": 0.1', f'"sample_time": {value}'))
    assert main(["report", str(summary.parent)]) == 2
    assert "'sample_time' is damaged" in capsys.readouterr().err
