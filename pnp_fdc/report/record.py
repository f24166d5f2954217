"""A results folder, read: what happened to whom, and how near each subsystem came to trouble."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.report.chart import Clock, Range
from pnp_fdc.report.series import Series, nearness
from pnp_fdc.scenario import Scenario, Subsystem
from pnp_fdc.signals import Event, Vector

# The mark that an event leaves on its subsystem, gravest first.
_ROLE_OF = {
    "alarm": "accused",
    "fault": "missed",
    "lost": "lost",
    "unplug": "unplugged",
    "retune": "retuned",
}


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give the folder that simulate, run or diagnose wrote."
        ) from None
    except ValueError as error:
        raise InputError(f"{path}: not JSON ({error}). Give it as it was written.") from None
    if not isinstance(summary, dict) or summary.get("format") != 1:
        raise InputError(f"{path}: not a summary of format 1. Give it as it was written.")
    return summary


def sensors_of(subsystem: Subsystem) -> list[str]:
    return [state.name for state in subsystem.states] + [s.label for s in subsystem.shares]


@dataclass
class Record:
    scenario: Scenario
    summary: Mapping[str, Any]
    series: Series

    @cached_property
    def events(self) -> list[Event]:
        found = [
            Event(
                self.scenario.step_at(entry["time"]),
                entry["time"],
                *(entry.get(key) or "" for key in ("kind", "subsystem", "variable", "reason")),
            )
            for entry in self.summary.get("events", [])
        ]
        return sorted(found, key=lambda event: event.time)

    @cached_property
    def events_of(self) -> Mapping[str, list[Event]]:
        found = defaultdict(list)
        for event in self.events:
            found[event.subsystem].append(event)
        return found

    @cached_property
    def roles(self) -> dict[str, str]:
        """Of the subsystems that something happened to, gravest first, then earliest first."""
        found: dict[str, str] = {}
        for kind, role in _ROLE_OF.items():
            for event in self.events:
                if event.kind == kind and event.subsystem in self.scenario.subsystems:
                    found.setdefault(event.subsystem, role)
        return found

    @cached_property
    def clock(self) -> Clock:
        first, last = self.series.extremes("time")
        sample_time = self.scenario.sample_time
        known = [*first[:1], *(last[-1:] + sample_time), *(event.time for event in self.events)]
        start = float(min(known, default=0.0))
        breaks = first - np.append(first[:1], last[:-1]) > 1.5 * sample_time
        return Clock((first + last) / 2, breaks, start, float(max([start + sample_time, *known])))

    @cached_property
    def controlled(self) -> bool:
        """False for a diagnosis of a log, in which no controller ran."""
        return bool((self.summary.get("controller_seconds") or {}).get("median"))

    @cached_property
    def margins(self) -> dict[str, Vector]:
        """Each subsystem's largest residual over its threshold, point by point."""
        return {
            name: np.fmax.reduce([self.margin(f"{name}.{sensor}") for sensor in sensors_of(own)])
            for name, own in self.scenario.subsystems.items()
        }

    @cached_property
    def usages(self) -> dict[str, Vector]:
        """How far each subsystem's states are from the middle of their limits; 1 is at a limit."""
        found = {}
        for name, subsystem in self.scenario.subsystems.items():
            usage = np.full(len(self.clock.times), math.nan)
            for state in subsystem.states:
                if math.isfinite(half := (state.high - state.low) / 2) and half > 0:
                    column = f"{name}.{state.name}"
                    column = column if self.series.has(column) else f"{column}.measured"
                    for extreme in self.series.extremes(column):
                        usage = np.fmax(usage, np.abs(extreme - state.low - half) / half)
            found[name] = usage
        return found

    def margin(self, sensor: str) -> Vector:
        residual, threshold = (
            self.series.extremes(f"{sensor}.{part}")[0] for part in ("residual", "threshold")
        )
        return nearness(residual, threshold)

    def times_of(self, name: str, kind: str) -> list[float]:
        return [event.time for event in self.events_of[name] if event.kind == kind]

    def periods(self, name: str, *, plugged: bool) -> list[Range]:
        """From the trace, so that a log's breakers and gaps show as well."""
        first, last = self.series.extremes("time")
        within = self.series.extremes(f"{name}.plugged")[0] == plugged
        ends = last + self.scenario.sample_time
        return [(first[points[0]], ends[points[-1]]) for points in self.clock.stretches(within)]

    def faulty(self, name: str) -> list[Range]:
        """From each injected fault to its repair."""
        repairs = self.times_of(name, "repair")
        return [
            (start, next((end for end in repairs if end >= start), self.clock.end))
            for start in self.times_of(name, "fault")
        ]


def peak(values: Vector) -> float:
    """The largest value, or minus infinity if there is none."""
    return float(np.fmax.reduce(values, initial=-math.inf))
