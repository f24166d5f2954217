"""What became of one single fault: a row under `faults` in a campaign's summary."""

import csv
import math
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from pnp_fdc.offline.single_faults import SingleFault
from pnp_fdc.results.folder import load_folder_scenario
from pnp_fdc.results.troubles import STRANDED
from pnp_fdc.scenario import Scenario

# An actuator whose fault changes what it does by less than this share of its range is idle.
_IDLE = 0.01


def fault_row(fault: SingleFault, folder: Path, summary: Mapping[str, Any]) -> dict[str, Any]:
    """`folder` and `summary` are those of the fault's run. docs/simulation.md lists the keys."""
    scenario, name = load_folder_scenario(folder), fault.subsystem
    start, repair = (x.at for x in scenario.events if x.kind in ("fault", "repair"))
    alarms = [event for event in summary["events"] if event["kind"] == "alarm"]

    def accused(since: float, until: float) -> list[str]:
        return list(dict.fromkeys(x["subsystem"] for x in alarms if since <= x["time"] < until))

    delay = next(iter(summary["detection_delays"]), None)
    switches = [(0.0, "plug" if scenario.subsystems[name].plugged else "unplug")]
    switches += [
        (event["time"], event["kind"])
        for event in summary["events"]
        if event["subsystem"] == name and event["kind"] in ("plug", "unplug", "recover")
    ]
    served = [kind for time, kind in switches if time <= start][-1] == "plug"
    unnoticed = start, repair if delay is None else start + delay
    outside = _outside_since(summary, start)
    error = _actuator_error(fault, folder / "trace.csv", scenario, *unnoticed)
    return {
        "folder": folder.name,
        "seed": summary["seed"],
        "subsystem": name,
        "kind": fault.kind,
        "fault": fault.key,
        "variable": fault.variable,
        "size": fault.size,
        "promised_size": fault.promised_size,
        "start": start,
        "repair": repair,
        "in_service_at_fault": served,
        "caught": delay is not None,
        "delay": delay,
        "cause": _cause(summary, name),
        "actuator_error": error,
        "idle": served and error is not None and error < _IDLE,
        "accused_before_fault": accused(0.0, start),
        "accused_during_fault": accused(start, repair),
        "accused_after_repair": accused(repair, math.inf),
        "healthy_accused": _healthy_accused(summary),
        "neighbours_outside": [x for x in scenario.subsystems if x != name and x in outside],
        "healthy_fallbacks": summary["healthy_fallbacks"],
        **_service(*switches[-1], start, repair),
        "failure": next(iter(summary["failures"]), None),
    }


def _cause(summary: Mapping[str, Any], name: str) -> dict[str, Any] | None:
    """How the fault fared among the causes of its alarm, and how many those were."""
    for episode in summary["episodes"]:
        if episode["subsystem"] == name and "injected_was" in episode:
            return {"injected_was": episode["injected_was"], "possible": len(episode["causes"])}
    return None


def _healthy_accused(summary: Mapping[str, Any]) -> list[str]:
    mistakes = summary["mistakes"]
    return list(dict.fromkeys(x["subsystem"] for x in mistakes if x["kind"] != "missed_fault"))


def _outside_since(summary: Mapping[str, Any], start: float) -> set[str]:
    """The healthy subsystems that were outside their limits at any time from `start` on."""
    stranded = ((name, entry["times"]) for name, entry in summary[STRANDED].items())
    breaches = (*summary["violation_times"].items(), *stranded)
    return {name for name, (_, last) in breaches if last >= start}


def _service(switched: float, kind: str, start: float, repair: float) -> dict[str, Any]:
    """From the subsystem's last switch: its time, and the kind of its event."""
    if kind != "plug":
        return {"service": "recovering" if kind == "recover" else "out", "back_after": None}
    if switched <= start:
        return {"service": "stayed", "back_after": None}
    return {"service": "back", "back_after": round(switched - repair, 12)}


def _actuator_error(
    fault: SingleFault, trace: Path, scenario: Scenario, start: float, end: float
) -> float | None:
    """The root mean square of what the fault makes of the command, less that command.

    It is a share of the input's range, over the samples from `start` up to `end`, at least one.
    """
    if fault.key not in ("gain", "stuck"):
        return None
    [actuator] = (
        x for x in scenario.subsystems[fault.subsystem].inputs if x.name == fault.variable
    )
    first = scenario.step_at(start)
    with trace.open(encoding="utf-8", newline="") as file:
        rows = islice(csv.DictReader(file), first, max(scenario.step_at(end), first + 1))
        commands = [float(row[f"{fault.subsystem}.{fault.variable}"]) for row in rows]
    if not commands or actuator.low == actuator.high:
        return None
    errors = [(fault.size if fault.key == "stuck" else fault.size * x) - x for x in commands]
    return math.hypot(*errors) / math.sqrt(len(errors)) / (actuator.high - actuator.low)
