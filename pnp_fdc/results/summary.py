"""`summary.json`: a run's story and totals, kept in memory that does not grow with its length."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from pnp_fdc.model.equations import given_setpoint
from pnp_fdc.model.local import names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Command, Event, PlantRecord

# Within a sample. Other kinds come last.
_ORDER = ("join", "gap", "unplug", "recover", "plug", "set", "fault", "repair", "acknowledge")
_RANK = {kind: i for i, kind in enumerate((*_ORDER, "alarm", "lost", "retune", "refused"))}
_BINS_A_DECADE = 200


class Durations:
    """Percentiles from a histogram, good to about one per cent."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[round(math.log10(max(seconds, 1e-9)) * _BINS_A_DECADE)] += 1

    def percentiles(self) -> dict[str, float]:
        bins = sorted(self._counts)
        if not bins:
            return {"median": 0.0, "p99": 0.0, "max": 0.0}
        totals = np.cumsum([self._counts[key] for key in bins])
        return {
            name: float(
                f"{10 ** (bins[totals.searchsorted(share * totals[-1])] / _BINS_A_DECADE):.3g}"
            )
            for name, share in (("median", 0.5), ("p99", 0.99), ("max", 1.0))
        }


class Summary:
    def __init__(self, scenario: Scenario) -> None:
        self.steps = self.missed = 0
        self.extra: dict[str, Any] = {}
        self._events: dict[tuple[int, int, str, str, str, str], Event] = {}
        self._seconds = Durations()
        self._fallbacks: Counter[str] = Counter()
        self._violations: Counter[str] = Counter()
        self._faulty: set[str] = set()
        self._changes: list[Event] = []
        self._cost, self._healthy_samples = 0.0, 0
        self.extend(scenario)

    def extend(self, scenario: Scenario) -> None:
        self._scenario, subsystems = scenario, list(scenario.subsystems.values())
        self._names = list(scenario.subsystems)
        owned = [
            (i, own, v)
            for kind in ("states", "inputs")
            for i, own in enumerate(subsystems)
            for v in getattr(own, kind)
        ]
        self._owner = np.array([index for index, _, _ in owned])
        self._low, self._high, self._noise = np.array(
            [(v.low, v.high, v.noise) for *_, v in owned]
        ).T
        self._weights = np.array([own.controller.weights.get(v.name, 0.0) for _, own, v in owned])
        self._places = [np.flatnonzero(self._owner == index) for index in range(len(subsystems))]
        self._constraints = [
            (
                index,
                np.array([dict(c.coefficients).get(v.name, 0) for v in (*own.states, *own.inputs)]),
                c.bound,
            )
            for index, own in enumerate(subsystems)
            for c in own.constraints
        ]
        self._tapes = [
            Tape(given_setpoint(own), names_of(own.loads))
            for own in subsystems
            if self._weights.any()
        ]
        self._load_ends = np.cumsum([len(own.loads) for own in subsystems])[:-1]
        self._loads: list[float] | None = None
        self._setpoint = np.zeros(len(owned))

    def event(self, event: Event) -> bool:
        """Returns whether it is news. Hand in a step's faults and repairs before its record."""
        rank = _RANK.get(event.kind, len(_RANK))
        key = event.step, rank, event.kind, event.subsystem, event.reason, event.variable
        if key in self._events:
            return False
        self._events[key] = event
        if event.kind in ("fault", "repair"):
            self._changes.append(event)
        return True

    def hear(self, events: Iterable[Event], commands: Iterable[Command]) -> None:
        for event in events:
            self.event(event)
        for command in commands:
            self.command(command)

    def command(self, command: Command) -> None:
        self._seconds.add(command.seconds)
        if command.status == "fallback":
            self._fallbacks[command.subsystem] += 1

    def record(self, record: PlantRecord) -> None:
        for event in (event for event in self._changes if event.step <= record.step):
            (self._faulty.add if event.kind == "fault" else self._faulty.discard)(event.subsystem)
        self._changes = [event for event in self._changes if event.step > record.step]
        self.steps += 1
        self.missed += record.missed
        truth = np.concatenate([record.state, record.command])
        values = np.where(np.isnan(truth), np.concatenate([record.measured, record.command]), truth)
        uncertainty = np.isnan(truth) * self._noise + 1e-9 * np.abs(values)
        broken = set(
            self._owner[
                (values - uncertainty > self._high) | (values + uncertainty < self._low)
            ].tolist()
        )
        for index, row, bound in self._constraints:
            place = self._places[index]
            if row @ values[place] - np.abs(row) @ uncertainty[place] > bound:
                broken.add(index)
        plugged = np.array(record.plugged, dtype=bool)
        self._violations.update({self._names[i] for i in broken if plugged[i]} - self._faulty)
        self._healthy_samples += sum(
            on and name not in self._faulty
            for name, on in zip(self._names, record.plugged, strict=False)
        )
        if self._tapes:
            if list(record.loads) != self._loads:
                self._loads = list(record.loads)
                loads = np.split(np.array(self._loads), self._load_ends)
                for tape, place, own in zip(self._tapes, self._places, loads, strict=True):
                    self._setpoint[place] = tape(own.tolist())
            self._cost += np.nansum(
                self._weights * plugged[self._owner] * (values - self._setpoint) ** 2
            )

    @property
    def events(self) -> list[Event]:
        return [self._events[key] for key in sorted(self._events)]

    def as_json(self) -> dict[str, Any]:
        events = self.events
        return {
            "format": 1,
            "name": self._scenario.name,
            "sample_time": self._scenario.sample_time,
            "steps": self.steps,
            "missed_deadlines": self.missed,
            "events": [describe(event) for event in events],
            "controller_seconds": self._seconds.percentiles(),
            "limit_violations": sum(self._violations.values()),
            "violations_by_subsystem": dict(self._violations),
            "fallbacks": sum(self._fallbacks.values()),
            "fallbacks_by_subsystem": dict(self._fallbacks),
            "healthy_samples": self._healthy_samples,
            "eta": float(self._cost / self.steps) if self._tapes and self.steps else None,
            **self.extra,
        }


def describe(event: Event) -> dict[str, Any]:
    told = {
        "time": event.time,
        "step": event.step,
        "kind": event.kind,
        "subsystem": event.subsystem,
    }
    return told | {key: text for key in ("variable", "reason") if (text := getattr(event, key))}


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
