"""How well the alarms of a run match its injected faults."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event

# The kinds of mistake, by the key of the summary that counts each.
MISTAKES = {
    "false_alarms": "false_alarm",
    "wrong_accusations": "wrong_accusation",
    "missed_faults": "missed_fault",
}


@dataclass(frozen=True)
class _Spell:
    """A subsystem is faulty from `fault` up to, but not including, `repair`."""

    fault: Event
    repair: Event | None

    @property
    def end(self) -> float:
        return self.repair.step if self.repair else math.inf

    def explains(self, alarm: Event) -> bool:
        return alarm.subsystem == self.fault.subsystem and self.fault.step <= alarm.step < self.end


def score(events: Sequence[Event], scenario: Scenario) -> dict[str, Any]:
    """Set the alarms against the faults. `events` are in the order of their steps.

    A fault is caught by the first alarm on its subsystem before its repair. Any alarm on a healthy
    subsystem, also on one that was repaired, is a wrong accusation if another's fault was acting
    on the network, and otherwise a false alarm.
    """
    spells, alarms = _spells(events), [event for event in events if event.kind == "alarm"]
    mistakes, delays = [], []
    for spell in spells:
        if alarm := next(filter(spell.explains, alarms), None):
            delays.append((alarm.step, round(alarm.time - spell.fault.time, 12)))
        else:
            repair = spell.repair.time if spell.repair else None
            mistakes.append(_mistake("missed_fault", spell.fault) | {"repair": repair})
    for alarm in _on_the_healthy(events):
        if faulty := _acting(alarm, spells, events, scenario):
            mistakes.append(_mistake("wrong_accusation", alarm) | {"faulty": faulty})
        else:
            mistakes.append(_mistake("false_alarm", alarm))
    kinds = [mistake["kind"] for mistake in mistakes]
    return {
        **{key: kinds.count(kind) for key, kind in MISTAKES.items()},
        "detection_delays": [delay for _, delay in sorted(delays)],
        "mistakes": sorted(mistakes, key=lambda mistake: mistake["time"]),
    }


def wrong_outages(events: Sequence[Event]) -> dict[str, list[tuple[int, float]]]:
    """By subsystem, the steps from each unplugging for an alarm while healthy, to its plug-in."""
    wrong = {(alarm.subsystem, alarm.step) for alarm in _on_the_healthy(events)}
    accused: set[str] = set()
    found: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for event in events:
        name = event.subsystem
        if event.kind == "alarm" and (name, event.step) in wrong:
            accused.add(name)
        elif event.kind == "unplug" and name in accused:
            plugs = (x.step for x in events if x.kind == "plug" and x.subsystem == name)
            found[name].append((event.step, next((x for x in plugs if x > event.step), math.inf)))
        if event.kind in ("unplug", "acknowledge"):
            accused.discard(name)
    return found


def _spells(events: Sequence[Event]) -> list[_Spell]:
    """A further fault belongs to the spell of the first, unless that one has been accommodated."""
    lasting: dict[str, list[Event]] = defaultdict(list)
    unanswered: set[str] = set()
    ended: list[_Spell] = []
    for event in events:
        name = event.subsystem
        if event.kind == "fault" and name not in unanswered:
            lasting[name].append(event)
            unanswered.add(name)
        elif event.kind in ("repair", "accommodate"):
            unanswered.discard(name)
        if event.kind == "repair":
            ended += (_Spell(fault, event) for fault in lasting.pop(name, ()))
    return [*ended, *(_Spell(fault, None) for faults in lasting.values() for fault in faults)]


def _on_the_healthy(events: Sequence[Event]) -> list[Event]:
    spells, alarms = _spells(events), (event for event in events if event.kind == "alarm")
    return [alarm for alarm in alarms if not any(spell.explains(alarm) for spell in spells)]


def _acting(
    alarm: Event, spells: Sequence[_Spell], events: Sequence[Event], scenario: Scenario
) -> list[str]:
    """The others whose faults acted on the network at an alarm's sample or at the one before.

    A fault acts while its subsystem is plugged in, or has a link to a child that stays closed.
    """
    found = []
    for spell in spells:
        name = spell.fault.subsystem
        steps = [x for x in (alarm.step - 1, alarm.step) if spell.fault.step <= x < spell.end]
        if name == alarm.subsystem or not steps:
            continue
        links = (scenario.incoming[child][name] for child in scenario.children.get(name, ()))
        tied = any(link.permanent for link in links)
        if tied or any(_is_plugged(name, step, events, scenario) for step in steps):
            found.append(name)
    return list(dict.fromkeys(found))


def _is_plugged(name: str, step: int, events: Sequence[Event], scenario: Scenario) -> bool:
    for event in reversed(events):
        if event.subsystem == name and event.step <= step and event.kind in ("plug", "unplug"):
            return event.kind == "plug"
    return name in scenario.subsystems and scenario.subsystems[name].plugged


def _mistake(kind: str, event: Event) -> dict[str, Any]:
    return {"kind": kind, "subsystem": event.subsystem, "time": event.time}
