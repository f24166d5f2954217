"""How well the alarms of a run match its injected faults."""

from collections.abc import Iterable
from typing import Any

from pnp_fdc.signals import Event


def score(events: Iterable[Event]) -> dict[str, Any]:
    """Set the alarms against the faults. An alarm on a healthy subsystem is a wrong accusation
    if another is faulty and plugged in at the time, and otherwise a false alarm."""
    struck: dict[str, float] = {}
    unnoticed: set[str] = set()
    unplugged: set[str] = set()
    false, wrong, missed, delays = 0, 0, 0, []
    for event in events:
        name = event.subsystem
        if event.kind == "fault" and name not in struck:
            struck[name] = event.time
            unnoticed.add(name)
        elif event.kind == "repair":
            missed += name in unnoticed
            unnoticed.discard(name)
            struck.pop(name, None)
        elif event.kind in ("plug", "unplug"):
            (unplugged.add if event.kind == "unplug" else unplugged.discard)(name)
        elif event.kind == "alarm" and name in unnoticed:
            unnoticed.remove(name)
            delays.append(round(event.time - struck[name], 12))
        elif event.kind == "alarm" and name not in struck:
            others = bool(struck.keys() - unplugged)
            false, wrong = false + (not others), wrong + others
    return {
        "false_alarms": false,
        "wrong_accusations": wrong,
        "missed_faults": missed + len(unnoticed),
        "detection_delays": delays,
    }
