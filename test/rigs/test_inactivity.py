"""Which alarms are put down to commands that never had any effect."""

import pytest

from pnp_fdc.rigs.inactivity import InactivityCheck
from pnp_fdc.scenario import load_scenario, parse_scenario
from rigs.bench import Bench
from rigs.blocks import BLOCKS
from rigs.closed_loop import ClosedLoop

CARTS, _, RIG = load_scenario("ros2_control").text.partition("events:")
CARTS += RIG[RIG.index("rig:") :]
HEATED = BLOCKS.partition("rig:")[0] + "rig: {protocol: ros, delay: 0.02}\n"
STEP = "{at: 1, subsystem: left, set: {target: 0.1}}"


def fault(name, at, what):
    return f"{{at: {at}, subsystem: {name}, fault: {what}}}"


def story(text, events, seed, tamper=None):
    """Who is accused first, and the notices about it."""
    scenario = parse_scenario(f"{text}events: [{', '.join(events)}]")
    bench, check = Bench(scenario, seed, "uniform"), InactivityCheck(scenario)
    bench.tamper = tamper or bench.tamper
    loop = ClosedLoop(bench.bridge, bench.wait_for_tick)
    loop.run(30, until=lambda: loop.events("alarm"))
    alarm = loop.events("alarm")[0]
    check.accused(alarm)
    assert check.notices() == [], "it waits for the records"
    for step in loop.steps:
        check.add(step.record)
    notices = check.notices()
    assert check.notices() == []
    return alarm.subsystem, [notice.reason for notice in notices]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("text", "name", "events", "inactive"),
    [
        (CARTS, "left", [STEP, fault("left", 0, "{gain: {force: 0}}")], True),
        (CARTS, "left", [STEP, fault("left", 0, "{gain: {force: 0.5}}")], False),
        (CARTS, "left", [STEP, fault("left", 6, "{gain: {force: 0}}")], False),
        (CARTS, "left", [fault("left", 1, "{bias: {position: 0.05}}")], False),
        (HEATED, "b1", [fault("b1", 0, "{gain: {u: 0}}")], True),
        (HEATED, "b1", [fault("b1", 3, "{gain: {u: 0}}")], False),
        (HEATED, "b1", [fault("b1", 0, "{stuck: {u: 100}}")], False),
    ],
    ids=["never", "weak", "dies later", "sensor", "cools", "cools later", "stuck on"],
)
def test_only_commands_that_never_showed_an_effect_get_the_notice(
    text, name, events, inactive, seed
):
    accused, reasons = story(text, events, seed)
    assert accused == name
    assert ["may be inactive" in x and "period" not in x for x in reasons] == [True] * inactive


def test_a_plant_that_is_held_where_it_is_gets_it_too_with_a_word_on_its_repeats():
    accused, (reason,) = story(HEATED, [], 0, lambda raw: raw.update({"b1.T": 35.0}))
    assert accused == "b1"
    assert "may be inactive" in reason and "`period`" in reason
