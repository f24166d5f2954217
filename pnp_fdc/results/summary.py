"""`summary.json`: a run's story and totals, kept in memory that does not grow with its length."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pnp_fdc.results.caveats import caveats
from pnp_fdc.results.coverage import Guaranteed, Judged
from pnp_fdc.results.episodes import Episodes
from pnp_fdc.results.performance import Performance
from pnp_fdc.results.scoring import score, wrong_outages
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Command, Event, Finding, PlantRecord, Verdict

# Within a sample. Other kinds come last.
_SWITCHES = ("join", "gap", "unplug", "recover", "plug", "accommodate")
_ORDER = (*_SWITCHES, "set", "fault", "repair", "acknowledge")
_RANK = {kind: i for i, kind in enumerate((*_ORDER, "alarm", "cause", "lost", "retune", "refused"))}
_BINS_A_DECADE = 200
# A rate is held if the run takes at most this much longer than it should, or half a sample.
_RATE_TOLERANCE = 0.01


class Durations:
    """Percentiles from a histogram, good to about one per cent."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._waiting: list[float] = []

    def add(self, seconds: float) -> None:
        self._waiting.append(seconds)
        if len(self._waiting) > 4096:
            self._sort_in()

    def _sort_in(self) -> None:
        decades = np.log10(np.nan_to_num(np.fmax(self._waiting, 1e-9)))
        self._counts.update(np.rint(decades * _BINS_A_DECADE).astype(int).tolist())
        self._waiting.clear()

    def percentiles(self) -> dict[str, float]:
        self._sort_in()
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
    """With `scored`, the run's faults are known, as in simulation.

    What has neither commands nor a clock is taken for a log, which has no planned length.
    """

    def __init__(self, scenario: Scenario, *, scored: bool = True) -> None:
        self.steps = self.missed = self._healthy_fallbacks = 0
        self.extra: dict[str, Any] = {}
        self.episodes, self._scored = Episodes(), scored
        self._events: dict[tuple[int, int, str, str, str, str], Event] = {}
        self._seconds = Durations()
        self._fallbacks: Counter[str] = Counter()
        self._performance, self._judged, self._guaranteed = Performance(), Judged(), Guaranteed()
        self._faulty: set[str] = set()
        self._changes: list[Event] = []
        self._failures: list[str] = []
        self._last: PlantRecord | None = None
        self._commanded = self._stopped = False
        self.extend(scenario)

    def extend(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._performance.extend(scenario)
        self._judged.extend(scenario)
        self._guaranteed.extend(scenario)

    def event(self, event: Event) -> bool:
        """Returns whether it is news. Hand in a step's faults and repairs before its record."""
        rank = _RANK.get(event.kind, len(_RANK))
        key = event.step, rank, event.kind, event.subsystem, event.reason, event.variable
        if key in self._events:
            return False
        self._events[key] = event
        if event.kind in ("fault", "repair", "accommodate"):
            self._changes.append(event)
        elif event.kind == "failed":
            self.fail(event.reason)
        return True

    def hear(
        self, events: Iterable[Event], commands: Iterable[Command], findings: Iterable[Finding] = ()
    ) -> None:
        for finding in findings:
            self.episodes.add(finding)
        for event in events:
            self.event(event)
        for command in commands:
            self.command(command)

    def command(self, command: Command) -> None:
        self._commanded = True
        self._seconds.add(command.seconds)
        self._guaranteed.add(command)
        if command.status == "fallback":
            self._fallbacks[command.subsystem] += 1
            self._healthy_fallbacks += command.subsystem not in self._faulty_at(command.step)

    def record(self, record: PlantRecord, verdicts: Mapping[str, Verdict]) -> None:
        """One sample, after all earlier ones. A sample that never comes counts as not judged."""
        if self._changes:
            self._faulty = self._faulty_at(record.step)
            self._changes = [event for event in self._changes if event.step > record.step]
        self.steps += 1
        self.missed += record.missed
        self._performance.add(record, self._faulty)
        self._judged.add(record, verdicts)
        self._guaranteed.record(record)
        self._last = record

    def fail(self, reason: str) -> None:
        """The run has gone wrong, whether or not it goes on. A `failed` event does this too."""
        if reason not in self._failures:
            self._failures.append(reason)

    def interrupt(self) -> None:
        """The work was broken off, though its length may not be known."""
        self._stopped = True

    @property
    def events(self) -> list[Event]:
        return [self._events[key] for key in sorted(self._events)]

    def as_json(self, *, running: bool = False) -> dict[str, Any]:
        events, scenario, last = self.events, self._scenario, self._last
        planned = scenario.steps if self._commanded or (last and last.elapsed) else None
        short = self._stopped or (last.step + 1 if last else 0) < (planned or 0)
        ended = "running" if running else "stopped" if short else "finished"
        served = self._judged.plugged_samples
        outages = wrong_outages(events) if self._scored else {}
        content: dict[str, Any] = {
            "format": 1,
            "name": scenario.name,
            "sample_time": scenario.sample_time,
            "steps": self.steps,
            "planned_steps": planned,
            "end_time": scenario.time_of(last.step + 1) if last else 0.0,
            "outcome": "failed" if self._failures else ended,
            "failures": list(self._failures),
            "missed_deadlines": self.missed,
            "rate": self._rate(),
            "dropped": self._dropped(),
            "events": [describe(event) for event in events],
            "episodes": self.episodes.as_json(scenario, events, scored=self._scored),
            "controller_seconds": self._seconds.percentiles(),
            **self._performance.breaches.as_json(scenario, outages),
            **self._performance.as_json(self.steps),
            "fallbacks": sum(self._fallbacks.values()),
            "fallbacks_by_subsystem": dict(self._fallbacks),
            "healthy_fallbacks": self._healthy_fallbacks,
            **self._judged.as_json(),
            "guarantee": self._guaranteed.as_json(scenario, served if self._commanded else {}),
            **self.extra,
            **(score(events, scenario) if self._scored else {}),
        }
        # One sensor of several can fall silent while the samples are still judged.
        content["gap_count"] = max(content["gap_count"], sum(x.kind == "gap" for x in events))
        return content | {"caveats": caveats(content)}

    def _faulty_at(self, step: int) -> set[str]:
        """For a step that has no record yet. A fault that the model has taken in is no excuse."""
        faulty = set(self._faulty)
        for event in (event for event in self._changes if event.step <= step):
            (faulty.add if event.kind == "fault" else faulty.discard)(event.subsystem)
        return faulty

    def _rate(self) -> dict[str, Any] | None:
        if self._last is None or not self._last.elapsed > 0:
            return None
        samples, elapsed, period = (
            self._last.step + 1,
            self._last.elapsed,
            self._scenario.sample_time,
        )
        return {
            "planned": 1 / period,
            "held": samples / elapsed,
            "elapsed": elapsed,
            "on_time": elapsed <= period * (samples + max(_RATE_TOLERANCE * samples, 0.5)),
        }

    def _dropped(self) -> dict[str, int]:
        pairs = zip(self._last.counters, self._last.counts, strict=False) if self._last else ()
        return {kind: int(count) for kind, count in pairs if count}


def describe(event: Event) -> dict[str, Any]:
    told = {
        "time": event.time,
        "step": event.step,
        "kind": event.kind,
        "subsystem": event.subsystem,
    }
    return told | {key: text for key in ("variable", "reason") if (text := getattr(event, key))}
