"""When each subsystem was judged, and when it was under guarantee."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Command, PlantRecord, Verdict

_CERTIFIED = frozenset(("free", "optimal", "tube"))
_MAX_PERIODS = 50


class Periods:
    """Runs of consecutive samples. All are counted; the first ones and the last are kept."""

    def __init__(self) -> None:
        self.samples = self.count = 0
        self.kept: list[list[int]] = []

    def add(self, start: int, stop: int) -> None:
        """The samples from `start` up to `stop`. Those before the last that was added are void."""
        if self.kept and start <= (last := self.kept[-1])[1]:
            if stop > last[1]:
                self.samples += stop - last[1]
                last[1] = stop
        else:
            self.samples += stop - start
            self.count += 1
            self.kept[_MAX_PERIODS - 1 :] = [[start, stop]]


class Judged:
    """A sample is due if its subsystem was plugged in at it and at the one before."""

    def __init__(self) -> None:
        self.plugged_samples: Counter[str] = Counter()
        self._starts: Counter[str] = Counter()
        self._gaps: dict[str, Periods] = defaultdict(Periods)
        self._plugged: Sequence[bool] = ()
        self._step = -1

    def extend(self, scenario: Scenario) -> None:
        self._scenario, self._names = scenario, list(scenario.subsystems)

    def add(self, record: PlantRecord, verdicts: Mapping[str, Verdict]) -> None:
        step, before, counts = record.step, self._plugged, self.plugged_samples
        if step > self._step + 1:
            for name in (name for name, on in zip(self._names, before, strict=False) if on):
                counts[name] += step - self._step - 1
                self._gaps[name].add(self._step + 1, step)
        before = [*before, *[False] * (len(record.plugged) - len(before))]
        for name, on, was in zip(self._names, record.plugged, before, strict=False):
            if on:
                counts[name] += 1
                if not was:
                    self._starts[name] += 1
                elif (verdict := verdicts.get(name)) is None or verdict.skipped:
                    self._gaps[name].add(step, step + 1)
        self._plugged, self._step = record.plugged, step

    def as_json(self) -> dict[str, Any]:
        time_of, gaps = self._scenario.time_of, self._gaps
        due = {name: self.plugged_samples[name] - self._starts[name] for name in self._names}
        missing = {name: periods.samples for name, periods in gaps.items()}
        return {
            "judged": {x: (n - missing.get(x, 0)) / n if n else None for x, n in due.items()},
            "gap_count": sum(periods.count for periods in gaps.values()),
            "gaps": [
                {"subsystem": x, "start": time_of(a), "end": time_of(b), "to_end": b > self._step}
                for x, periods in gaps.items()
                for a, b in periods.kept
            ],
        }


class Guaranteed:
    """The samples that were answered by a certified command."""

    def __init__(self) -> None:
        self._periods: dict[str, Periods] = defaultdict(Periods)

    def add(self, command: Command) -> None:
        periods = self._periods[command.subsystem]
        if command.status in _CERTIFIED:
            periods.add(command.step, command.step + 1)

    def as_json(self, scenario: Scenario, plugged: Mapping[str, int]) -> dict[str, Any]:
        """Nothing if no controller ran. `plugged` counts each subsystem's samples in service."""
        if not self._periods:
            return {}
        found = {}
        for name in (name for name in scenario.subsystems if plugged.get(name)):
            periods = self._periods.get(name) or Periods()
            found[name] = {
                "share": min(periods.samples / plugged[name], 1.0),
                "period_count": periods.count,
                "periods": [[scenario.time_of(step) for step in ends] for ends in periods.kept],
            }
        return found
