"""Alarms set against faults, on stories that are written out."""

import math

import pytest

from plants import scenario_of
from pnp_fdc.results.scoring import score, wrong_outages
from pnp_fdc.signals import Event


def pair(permanent=False, plugged=True):
    """`a` acts on `b`."""
    model = {
        "states": {"x": {"limits": [-1, 1]}},
        "dynamics": {"x": "-x"},
        "coupling": {"x": "0.1*parent.x"},
    }
    subsystems = {"a": {"model": "m", "plugged": plugged}, "b": {"model": "m"}}
    links = [{"from": "a", "to": "b", "permanent": permanent}]
    data = {"sample_time": 1, "models": {"m": model}, "subsystems": subsystems, "links": links}
    return scenario_of(data)


def events(story):
    words = (entry.split() for entry in story.split(","))
    return [Event(int(step), float(step), kind, name) for step, kind, name in words]


def mistakes(story, **network):
    found = score(events(story), pair(**network))["mistakes"]
    return ", ".join(f"{x['time']:g} {x['kind']} {x['subsystem']}" for x in found)


CAUGHT = "1 fault a, 2 alarm a, 3 unplug a"


@pytest.mark.parametrize(
    ("story", "expected"),
    [
        (f"{CAUGHT}, 5 repair a, 6 plug a", ""),
        (f"{CAUGHT}, 5 plug a, 6 alarm a", ""),
        (f"{CAUGHT}, 5 repair a, 6 plug a, 7 alarm a", "7 false_alarm a"),
        ("1 fault a, 5 repair a, 5 alarm a", "1 missed_fault a, 5 false_alarm a"),
        ("1 alarm a, 2 unplug a, 3 fault a", "1 false_alarm a, 3 missed_fault a"),
        ("1 fault a, 2 fault a, 3 alarm b", "1 missed_fault a, 3 wrong_accusation b"),
        (f"{CAUGHT}, 3 alarm b", "3 wrong_accusation b"),
        (f"{CAUGHT}, 4 alarm b", "4 false_alarm b"),
        (f"{CAUGHT}, 5 repair a, 6 plug a, 8 fault a", "8 missed_fault a"),
    ],
)
def test_each_alarm_and_each_fault_is_scored(story, expected):
    assert mistakes(story) == expected


def test_a_faulty_parent_on_a_permanent_link_acts_until_it_is_repaired():
    assert mistakes(f"{CAUGHT}, 9 alarm b", permanent=True) == "9 wrong_accusation b"
    assert mistakes(f"{CAUGHT}, 5 repair a, 9 alarm b", permanent=True) == "9 false_alarm b"
    story = "1 fault b, 2 alarm b, 3 unplug b, 9 alarm a"
    assert mistakes(story, permanent=True) == "9 false_alarm a"


def test_a_fault_in_a_subsystem_that_was_never_plugged_in_acts_on_nobody():
    assert mistakes("1 fault a, 3 alarm b", plugged=False) == "1 missed_fault a, 3 false_alarm b"


def test_a_delay_counts_from_the_first_fault_to_the_first_alarm():
    story = "1 fault a, 2 fault b, 3 fault a, 4 alarm b, 8 alarm a, 9 alarm a"
    assert score(events(story), pair())["detection_delays"] == [2, 7]


def test_only_an_unplugging_for_an_alarm_on_a_healthy_subsystem_is_wrong():
    story = (
        f"{CAUGHT}, 3 alarm b, 4 unplug b, 6 plug b, 7 unplug b, 8 plug b, 9 alarm b, 10 unplug b"
    )
    assert wrong_outages(events(story)) == {"b": [(4, 6), (10, math.inf)]}
    assert wrong_outages(events("1 alarm a, 2 acknowledge a, 3 unplug a")) == {}
