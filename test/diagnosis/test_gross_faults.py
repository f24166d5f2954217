"""No threshold outruns a fault, and what is said of lost power is true."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import pnp_fdc
from plants import ROOT, document, scenario_of, story
from pnp_fdc.cli.main import main
from pnp_fdc.model.network import Network
from pnp_fdc.offline.each_fault import fault_runs
from pnp_fdc.offline.fault_schedule import schedule
from pnp_fdc.offline.loop import Loop
from pnp_fdc.scenario import parse_scenario

CASES = ROOT / "test" / "data" / "cases"


@pytest.mark.parametrize("noise", ["none", "extreme"])
def test_a_dead_pump_is_accused_alone_within_five_minutes(noise):
    data = document("cases/dead_pump") | {"duration": 1400}
    result = pnp_fdc.simulate(scenario_of(data), noise=noise)
    [(time, _, name)] = story(result, "alarm")
    assert name == "side1" and 1000 < time <= 1300
    assert result.summary["judged"] == {"side1": 1, "side2": 1}
    assert max(np.nanmax(result[f"side{i}.low.threshold"]) for i in (1, 2)) < 1.4


def test_a_stalled_motor_is_caught_within_three_samples(tmp_path):
    files = [str(CASES / f"stalled_motor.{kind}") for kind in ("yaml", "csv")]
    assert main(["diagnose", *files, "--out", str(tmp_path / "out")]) == 0
    alarm, *causes = json.loads((tmp_path / "out" / "summary.json").read_text())["events"]
    assert {event["kind"] for event in causes} == {"cause"}
    assert alarm["kind"] == "alarm" and 0.4 < alarm["time"] <= 0.46


@pytest.mark.parametrize("friction", ["tanh(w/0.05)", "tanh(w/0.002)", "sign(w)", "atan(40*w)"])
@pytest.mark.parametrize("size", [3, 10, 45, 300])
def test_a_larger_fault_is_no_harder_to_catch_against_friction(friction, size):
    data = document("cases/stalled_motor") | {"duration": 2, "certificate": "optional"}
    data["models"]["motor"]["dynamics"]["w"] = f"(tau - 0.36*{friction})/0.22"
    data["events"] = [{"at": 1, "subsystem": "m", "fault": {"add": {"w": -size - 5}}}]
    [(time, _, _)] = story(pnp_fdc.simulate(scenario_of(data), noise="extreme"), "alarm")
    assert 1 < time <= 1.06


@pytest.mark.parametrize(
    ("file", "name", "actuator"),
    [
        ("cases/heater_repaired", "zone1", "u"),
        ("cases/hidden_parent", "h1", "Q"),
        ("cases/dead_pump", "side1", "q"),
        ("networks/five_rooms", "room1", "u"),
    ],
)
def test_the_loss_of_power_that_design_calls_certain_is_caught_in_time(file, name, actuator):
    data = document(file) | {"events": []}
    promises = pnp_fdc.design(scenario_of(data))[name]
    lost, seconds = promises["lost_power"][actuator], data["sample_time"]
    assert 0 < lost["share"] <= 1 and not lost["warning"]
    start = (
        min(max(x["after"] for x in promises["detectable"].values()), 100 * seconds) + 50 * seconds
    )
    data["events"] = [
        {"at": start, "subsystem": name, "fault": {"gain": {actuator: 1 - lost["share"]}}}
    ]
    data["duration"] = start + lost["within"] + seconds
    result = pnp_fdc.simulate(scenario_of(data), noise="extreme")
    assert [x for _, _, x in story(result, "alarm")] == [name]


def test_design_warns_where_even_a_dead_actuator_may_be_missed(tmp_path, capsys):
    assert main(["design", "vdp_ring"]) == 0
    assert (
        "even a dead force is not certain to be caught at the set-point" in capsys.readouterr().out
    )
    data = document("cases/heater_repaired") | {"certificate": "optional"}
    data["models"]["zone"]["states"]["T"]["disturbance"] = 12
    lost = pnp_fdc.design(scenario_of(data))["zone1"]["lost_power"]["u"]
    assert math.isinf(lost["share"]) and lost["warning"].endswith("whatever its command")


def first_of_its_kind(runs):
    """Those of one subsystem of each model. The benchmark `faults` makes all, at full length."""
    models = {}
    for run in runs:
        name = run.fault.subsystem
        if models.setdefault(parse_scenario(run.text).subsystems[name].model.name, name) == name:
            yield run


@pytest.mark.parametrize(
    ("file", "fault", "repair", "end"),
    [
        ("carts", 12, 24, 50),
        ("five_rooms", 30, 70, 110),
        pytest.param("four_tanks", 20, 55, 80, marks=pytest.mark.thorough),
        pytest.param("heated_rooms", 10, 40, 70, marks=pytest.mark.thorough),
        ("nine_bus", 15, 25, 50),
    ],
)
def test_each_fault_accuses_nobody_else_and_every_dead_actuator_is_caught(file, fault, repair, end):
    network = Network(pnp_fdc.load(ROOT / "test" / "data" / "networks" / f"{file}.yaml"))
    plan, dead = replace(schedule(network), fault=fault, repair=repair, end=end), 0
    for run in first_of_its_kind(fault_runs(network, plan, range(1), "extreme")):
        steps = Loop(Network(parse_scenario(run.text)), run.seed, "extreme")
        alarms = [(x.subsystem, x.step) for step in steps for x in step.events if x.kind == "alarm"]
        assert all(x == run.fault.subsystem and fault <= at <= repair for x, at in alarms), (
            run.folder
        )
        if run.fault.kind == "dead":
            dead += 1
            assert alarms, run.folder
    assert dead
