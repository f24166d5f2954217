"""What was stored with an earlier release opens, whole. The data is from commit e53dbdf."""

import csv
import json
import shutil

import pytest

from plants import ROOT
from pnp_fdc.cli.main import main

STORED = ROOT / "test" / "data" / "format_1"


def test_a_stored_results_folder_gets_its_report(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "results")
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text()
    assert "pair" in page and "1.1 s" in page
    for name in ("trace.csv", "summary.json", "scenario.yaml"):
        assert (folder / name).read_bytes() == (STORED / name).read_bytes()


@pytest.mark.parametrize("log", ["bag", "trace.csv"])
def test_a_stored_log_tells_its_story_again(log, tmp_path):
    words = [STORED / "scenario.yaml", STORED / log, "--out", tmp_path]
    assert main(["diagnose", *map(str, words)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    story = [(event["time"], event["kind"], event["subsystem"]) for event in summary["events"]]
    assert story == [(1.1, "alarm", "a"), (1.2, "unplug", "a"), (2.1, "plug", "a")]
    with (tmp_path / "trace.csv").open() as new, (STORED / "trace.csv").open() as old:
        for now, then in zip(csv.DictReader(new), csv.DictReader(old), strict=True):
            for column in ("a.level.measured", "b.a.level.measured", "b.demand"):
                assert now[column] == then[column]


@pytest.mark.parametrize("value", ["null", '"n/a"', "NaN"])
def test_a_damaged_summary_is_named(tmp_path, capsys, value):
    summary = shutil.copytree(STORED, tmp_path / "results") / "summary.json"
    summary.write_text(summary.read_text().replace('"sample_time": 0.1', f'"sample_time": {value}'))
    assert main(["report", str(summary.parent)]) == 2
    assert "'sample_time' is damaged" in capsys.readouterr().err
