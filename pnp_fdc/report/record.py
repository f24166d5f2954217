"""A results folder, read: what happened to whom, and how near each subsystem came to trouble."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pnp_fdc.report.chart import Range, TimeGrid
from pnp_fdc.report.series import Series, nearness
from pnp_fdc.results.caveats import caveats
from pnp_fdc.results.episodes import Episode
from pnp_fdc.results.wording import counted
from pnp_fdc.scenario import Scenario, Subsystem
from pnp_fdc.signals import Event, Vector

# The role that an event gives its subsystem, most severe first.
_ROLE_OF = {
    "alarm": "accused",
    "fault": "missed",
    "lost": "lost",
    "unplug": "unplugged",
    "retune": "retuned",
}


def sensors_of(subsystem: Subsystem) -> list[str]:
    return [x.name for x in subsystem.observables] + [s.label for s in subsystem.shares]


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
                entry.get("kind") or "",
                entry.get("subsystem") or "",
                entry.get("variable") or "",
                entry.get("reason") or "",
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
        """Of the subsystems that something happened to, most severe first, then earliest first."""
        found: dict[str, str] = {}
        for kind, role in _ROLE_OF.items():
            for event in self.events:
                if event.kind == kind and event.subsystem in self.scenario.subsystems:
                    found.setdefault(event.subsystem, role)
        return found

    @cached_property
    def grid(self) -> TimeGrid:
        first, last = self.series.extremes("time")
        sample_time = self.scenario.sample_time
        known = [*first[:1], *(last[-1:] + sample_time), *(event.time for event in self.events)]
        start = float(min(known, default=0.0))
        breaks = first - np.append(first[:1], last[:-1]) > 1.5 * sample_time
        return TimeGrid(
            (first + last) / 2, breaks, start, float(max([start + sample_time, *known]))
        )

    @cached_property
    def controlled(self) -> bool:
        """False for a diagnosis of a log, in which no controller ran."""
        return bool((self.summary.get("controller_seconds") or {}).get("median"))

    @cached_property
    def caveats(self) -> list[str]:
        """For the summary of an earlier release, as far as it and the trace can tell."""
        if "caveats" in self.summary:
            return caveats(self.summary)
        served = [name for name in self.threshold_ratios if self.periods(name, plugged=True)]
        found = caveats(
            {
                "sample_time": self.scenario.sample_time,
                "planned_steps": self.scenario.steps if self.controlled else None,
                "end_time": self.scenario.time_of(self.summary.get("steps", 0)),
                "judged": {name: 0.0 for name in served if peak(self.threshold_ratios[name]) < 0},
                **self.summary,
            }
        )
        if gaps := len({event.time for event in self.events if event.kind == "gap"}):
            found.append(f"The data has {counted(gaps, 'gap')}, in which nothing was judged.")
        return found

    @cached_property
    def gaps(self) -> Mapping[str, list[Range]]:
        """When each subsystem was in service and not judged."""
        found = defaultdict(list)
        for gap in self.summary.get("gaps", ()):
            found[gap["subsystem"]].append((gap["start"], gap["end"]))
        return found

    @cached_property
    def guarantee(self) -> Mapping[str, Mapping[str, Any]]:
        return self.summary.get("guarantee") or {}

    @cached_property
    def never_guaranteed(self) -> list[str]:
        return [name for name, entry in self.guarantee.items() if entry["share"] == 0]

    @cached_property
    def never_judged(self) -> set[str]:
        return {name for name, share in self.summary.get("judged", {}).items() if share == 0}

    @cached_property
    def threshold_ratios(self) -> dict[str, Vector]:
        """Each subsystem's largest residual over its threshold, point by point."""
        return {
            name: np.fmax.reduce([self.threshold_ratio(name, x) for x in sensors_of(own)])
            for name, own in self.scenario.subsystems.items()
        }

    @cached_property
    def limit_ratios(self) -> dict[str, Vector]:
        """How far states and outputs are from the middle of their limits; 1 is at a limit."""
        found = {}
        for name, subsystem in self.scenario.subsystems.items():
            usage = np.full(len(self.grid.times), math.nan)
            for state in subsystem.observables:
                if math.isfinite(half := (state.high - state.low) / 2) and half > 0:
                    column = f"{name}.{state.name}"
                    known = (column + part for part in ("", ".measured", ".estimate"))
                    column = next(filter(self.series.has, known), column)
                    for extreme in self.series.extremes(column):
                        usage = np.fmax(usage, np.abs(extreme - state.low - half) / half)
            found[name] = usage
        return found

    def threshold_ratio(self, name: str, sensor: str) -> Vector:
        return nearness(*self.residual_and_threshold(name, sensor))

    def residual_and_threshold(self, name: str, sensor: str) -> tuple[Vector, Vector]:
        """NaN where nothing was judged. The trace has a residual of 0 there, which looks ideal."""
        residual, threshold = (
            self.series.extremes(f"{name}.{sensor}.{part}")[0] for part in ("residual", "threshold")
        )
        times = self.grid.times
        unjudged = np.full(len(times), name in self.never_judged)
        for start, end in self.gaps.get(name, ()):
            unjudged |= (start <= times) & (times < end)
        unjudged &= residual == 0
        return np.where(unjudged, math.nan, residual), np.where(unjudged, math.nan, threshold)

    def times_of(self, name: str, kind: str) -> list[float]:
        return [event.time for event in self.events_of[name] if event.kind == kind]

    def periods(self, name: str, *, plugged: bool) -> list[Range]:
        """From the trace, so that a log's breakers and gaps show as well."""
        first, last = self.series.extremes("time")
        within = self.series.extremes(f"{name}.plugged")[0] == plugged
        ends = last + self.scenario.sample_time
        return [(first[points[0]], ends[points[-1]]) for points in self.grid.stretches(within)]

    @cached_property
    def episodes(self) -> list[Episode]:
        return list(self.summary.get("episodes", ()))

    def degraded(self, name: str) -> list[Range]:
        """From each accommodation until the healthy model is restored."""
        restored = sorted([*self.times_of(name, "repair"), *self.times_of(name, "acknowledge")])
        return [
            (start, next((end for end in restored if end >= start), self.grid.end))
            for start in self.times_of(name, "accommodate")
        ]

    def faulty(self, name: str) -> list[Range]:
        """From each injected fault to its repair."""
        repairs = self.times_of(name, "repair")
        return [
            (start, next((end for end in repairs if end >= start), self.grid.end))
            for start in self.times_of(name, "fault")
        ]


def peak(values: Vector) -> float:
    """The largest value, or minus infinity if there is none."""
    return float(np.fmax.reduce(values, initial=-math.inf))
