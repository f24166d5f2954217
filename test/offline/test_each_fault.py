"""`simulate --each-fault`: its faults, their scenarios, and its table."""

import json
import re
import shutil
from dataclasses import replace
from html import unescape

import pytest

from plants import ROOT, scenario_of
from pnp_fdc.cli.main import main
from pnp_fdc.model.network import Network
from pnp_fdc.offline.each_fault import fault_runs
from pnp_fdc.offline.fault_rows import fault_row
from pnp_fdc.offline.fault_schedule import Schedule, schedule
from pnp_fdc.offline.scenario_text import with_entries
from pnp_fdc.offline.simulation import campaign, total
from pnp_fdc.offline.single_faults import SingleFault, promises
from pnp_fdc.report import write_report
from pnp_fdc.results.caveats import campaign_remarks
from pnp_fdc.results.fault_table import MAX_ROWS, as_text
from pnp_fdc.results.folder import read_summary, write_summary
from pnp_fdc.scenario import load_scenario, parse_scenario

SHORT = Schedule((), (), fault=10, repair=30, end=45)


def tanks(model=(), **top):
    """`a` has a demand to meet from 1 s on, and feeds `b`, whose pump has nothing to do."""
    tank = {
        "states": {"level": {"limits": [-1, 1], "noise": 1e-3}},
        "inputs": {"pump": {"limits": [-3, 3], "noise": 0.05}},
        "references": {"demand": {"limits": [0, 0.5]}},
        "dynamics": {"level": "pump - level"},
        "coupling": {"level": "0.001*parent.level"},
        "setpoint": {"level": "demand", "pump": "demand"},
    }
    return {
        "name": "<i>tanks</i>",
        "sample_time": 0.1,
        "when_unplugged": "runs_on",
        "models": {"tank": tank | dict(model)},
        "subsystems": {"a": {"model": "tank"}, "b": {"model": "tank"}},
        "links": [{"from": "a", "to": "b"}],
        "events": [
            {"at": 0.5, "subsystem": "b", "fault": {"bias": {"level": 0.5}}},
            {"at": 0.7, "subsystem": "a", "unplug": True},
            {"at": 1, "subsystem": "a", "set": {"demand": 0.4}},
        ],
        **top,
    }


def planned(data, plan=None):
    network = Network(scenario_of(data))
    return fault_runs(network, plan or schedule(network), range(1), "none")


def simulate(scenario, out, *flags):
    return main(["simulate", str(scenario), "--out", str(out), *flags])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("each")
    (folder / "s.yaml").write_text(json.dumps(tanks()))
    assert simulate(folder / "s.yaml", folder / "out", "--each-fault", "--noise", "none") == 0
    return folder / "out"


def rows_of(folder):
    return {(row["subsystem"], row["kind"]): row for row in read_summary(folder)["faults"]}


def test_each_fault_that_has_an_effect_is_caught_and_its_subsystem_comes_back(made):
    rows = rows_of(made)
    assert list(rows) == [(x, y) for x in "ab" for y in ("dead", "stuck", "halved", "bias", "term")]
    for key, row in rows.items():
        idle = key in (("b", "dead"), ("b", "halved"))
        assert (row["idle"], row["caught"]) == (idle, not idle), key
        assert row["accused_during_fault"] == ([] if idle else [key[0]])
        assert row["service"] == ("stayed" if idle else "back")
        assert row["healthy_accused"] == row["neighbours_outside"] == []
    assert rows["a", "dead"]["actuator_error"] == pytest.approx(0.4 / 6, rel=0.05)
    [caveat] = (line for line in read_summary(made)["caveats"] if "Missed fault" in line)
    assert caveat.startswith("Run 6: Missed fault: b was") and "Run 8 had a missed fault" in caveat


def test_the_first_line_of_a_runs_scenario_repeats_it(tmp_path):
    *_, run = fault_runs(Network(scenario_of(tanks())), SHORT, range(4, 6), "extreme")
    [summary] = campaign([run], tmp_path / "all", "extreme")
    folder = tmp_path / "all" / summary["fault"]["folder"]
    command = (folder / "scenario.yaml").read_text().splitlines()[0].split()[2:]
    places = {"scenario.yaml": str(folder / "scenario.yaml"), "DIR": str(tmp_path)}
    assert main([places.get(word, word) for word in command]) == 0
    assert (tmp_path / "trace.csv").read_bytes() == (folder / "trace.csv").read_bytes()


def test_the_page_and_the_terminal_explain_a_miss_and_keep_names_as_text(made, tmp_path):
    summary = read_summary(made)
    summary["faults"][0] |= {"variable": "<b>", "accused_after_repair": ["<script>"]}
    write_summary(tmp_path, summary)
    assert main(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page and "<i>tanks" not in page
    cells = " ".join(unescape(re.sub("<[^>]*>", " ", page)).split())
    assert "1 a <b> dead caught 0.1 s first, of 2 a <script> kept after" in cells
    assert "6 b pump dead missed it was doing no work - - nobody nobody kept never left" in cells
    assert re.search("pump dead +missed .* it was doing no work", as_text(summary["faults"])[6])


def test_a_healthy_subsystems_fallbacks_are_told_by_run(made):
    summary = read_summary(made)
    summary["faults"][2]["healthy_fallbacks"] = 7
    assert campaign_remarks(summary)[0] == "Runs with a healthy subsystem's fallback: 3."


def test_a_damaged_row_is_named(made, tmp_path, capsys):
    write_summary(tmp_path, read_summary(made) | {"faults": [{"run": 1}]})
    assert main(["report", str(tmp_path)]) == 2
    assert "'faults' is damaged" in capsys.readouterr().err


def test_a_long_table_keeps_its_bad_rows(made):
    good = rows_of(made)["a", "dead"]
    lines = as_text([good] * 1000 + [good | {"service": "out", "run": 1001}])
    assert len(lines) == 1 + MAX_ROWS and lines[-1].startswith("1001")


def test_a_row_tells_who_was_accused_when_and_who_left_the_limits(made):
    row = rows_of(made)["a", "stuck"]
    start, repair, folder = row["start"], row["repair"], made / row["folder"]
    story = [(1, "alarm", "b"), (start + 1, "alarm", "a"), (start + 2, "unplug", "a")]
    story += [(repair, "alarm", "a")]
    summary = read_summary(folder) | {
        "events": [{"time": time, "kind": kind, "subsystem": x} for time, kind, x in story],
        "violation_times": {"a": [start, repair], "b": [0, start - 1]},
    }
    fault = SingleFault("a", "stuck", "pump", 0.4)
    found = fault_row(fault, folder, summary)
    accused = [found[f"accused_{x}"] for x in ("before_fault", "during_fault", "after_repair")]
    assert accused == [["b"], ["a"], ["a"]]
    assert (found["service"], found["neighbours_outside"], found["idle"]) == ("out", [], True)
    summary["events"].append({"time": repair + 1, "kind": "recover", "subsystem": "a"})
    assert fault_row(fault, folder, summary)["service"] == "recovering"
    summary["outside_after_wrong_unplugging"] = {"b": {"samples": 2, "times": [2, start]}}
    assert fault_row(fault, folder, summary)["neighbours_outside"] == ["b"]


def test_seeds_multiply_the_runs_and_overwriting_spares_other_files(made, tmp_path, capsys):
    out = shutil.copytree(made, tmp_path / "out")
    (out / "fault-001-notes.txt").write_text("mine")
    passive = tanks({"inputs": {}, "dynamics": {"level": "-level"}, "setpoint": {}}, events=[])
    passive["subsystems"]["b"]["plugged"] = False
    (tmp_path / "s.yaml").write_text(json.dumps(passive))
    assert simulate(tmp_path / "s.yaml", out, "--each-fault", "--runs", "2", "--overwrite") == 0
    assert sorted(path.name for path in out.glob("fault-*")) == [
        "fault-001-a-level-bias-seed-0",
        "fault-001-notes.txt",
        "fault-002-a-level-bias-seed-1",
        "fault-003-a-level-term-seed-0",
        "fault-004-a-level-term-seed-1",
    ]
    assert "Warning: No fault was tried in b" in capsys.readouterr().out


def test_only_the_loads_and_the_newcomers_of_the_scenarios_events_are_kept():
    data = tanks(duration=5, when_unplugged="stands_still")
    data["subsystems"]["b"]["plugged"] = False
    data["events"] += [
        {"at": 2, "subsystem": "b", "plug": True},
        {"at": 9, "subsystem": "a", "set": {"demand": 0.1}},
    ]
    scenario = parse_scenario(planned(data)[0].text)
    assert [event.kind for event in scenario.events] == ["set", "plug", "fault", "repair"]
    *_, fault, repair = scenario.events
    assert 2 < fault.at < repair.at < scenario.duration - scenario.dwell_time
    assert repair.values == {"level": 0.4}


def test_every_sensor_gets_a_bias_and_sizes_and_times_keep_to_the_promise():
    network = Network(load_scenario(ROOT / "test" / "data" / "format_1" / "scenario.yaml"))
    plan, promised = schedule(network), promises(network, "b")["level"]
    faults = [run.fault for run in fault_runs(network, plan, range(1), "none")]
    sizes = {(x.kind, x.variable): abs(x.size) for x in faults if x.subsystem == "b"}
    assert [name for kind, name in sizes if kind == "bias"] == ["level", "demand", "a.level"]
    assert sizes["bias", "level"] > promised.bias and sizes["term", "level"] > promised.fault
    time_of = network.scenario.time_of
    assert time_of(plan.fault) >= promised.after
    assert time_of(plan.repair - plan.fault) > promised.within


def test_sizes_follow_the_units():
    scaled = tanks({"dynamics": {"level": "1000*pump - level"}, "setpoint": {}}, events=[])
    scaled["models"]["tank"]["states"] = {"level": {"limits": [-1000, 1000], "noise": 1}}
    pairs = zip(
        planned(tanks({"setpoint": {}}, events=[]), SHORT), planned(scaled, SHORT), strict=True
    )
    ratios = [b.fault.size / a.fault.size for a, b in pairs if a.fault.kind in ("bias", "term")]
    assert ratios == pytest.approx([1000] * 4)


def test_a_fault_that_the_plant_cannot_bear_is_avoided_and_else_shown(tmp_path):
    level = "0.9*level + 0.1*pump + 1e-4*log(1.1 - level)"
    model = {"discretization": "none", "dynamics": {"level": level}, "setpoint": {"pump": "auto"}}
    data = tanks(model, events=[])
    stuck = planned(data, SHORT)[1]
    assert (stuck.fault.kind, stuck.fault.size) == ("stuck", -1.5)  # at 1.5, the level passes 1.1

    too_much = replace(stuck, text=stuck.text.replace("-1.5", "3"), folder="other")
    totals = total(list(campaign([stuck, too_much], tmp_path, "none")))
    assert [bool(row["failure"]) for row in totals["faults"]] == [False, True]
    write_summary(tmp_path, totals)
    page = write_report(tmp_path).read_text()
    assert "1 failed run" in page and "the run failed: the simulated plant failed" in page


AWKWARD = """
events: [{at: &soon 1, subsystem: 'null', set: {größe: 1}}]
dwell_time: *soon
sample_time: 0.1
name: "a: b # c"
models:
  m: &model
    parameters:
    states:
      x: {limits: [-1, 1]}
    loads: {größe: {limits: [0, 1]}}
    dynamics:
      x: >
        max(-x, -2)
        + größe
  n: {<<: *model}
subsystems: {'null': {model: n}}
log: {null.x: '1', null.größe: 1}
"""


@pytest.mark.parametrize("name", ["awkward", "platoon", "ros2_control", "tclab", "vdp_ring"])
def test_a_rewritten_scenario_means_the_same_but_for_the_new_entries(name):
    before = parse_scenario(AWKWARD) if name == "awkward" else load_scenario(name)
    event = {"at": 1e-7, "subsystem": next(iter(before.subsystems)), "unplug": True}
    after = parse_scenario(with_entries(before.text, {"duration": 7, "events": [event]}))
    assert (after.duration, [x.at for x in after.events]) == (7, [1e-7])
    kept = {key: getattr(before, key) for key in ("duration", "events", "text", "digest")}
    assert replace(after, **kept) == before
