"""When each subsystem was judged, and when it was under guarantee."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from pnp_fdc.plant.layout import Layout
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Command, PlantRecord, Verdict

_CERTIFIED = frozenset(("free", "optimal", "tube"))
MAX_PERIODS = 50
# Commands wait for the record of their sample, for at most so many samples.
_MAX_WAITING = 10_000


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
            self.kept[MAX_PERIODS - 1 :] = [[start, stop]]


class Judged:
    """A sample is due if its subsystem was plugged in at it and at the one before.

    On a rig none is due until the first command has acted: before that, its actuators are unknown.
    """

    def __init__(self) -> None:
        self._ended: Counter[str] = Counter()
        self._starts: Counter[str] = Counter()
        self._since: dict[str, int] = {}
        self._gaps: dict[str, Periods] = defaultdict(Periods)
        self._plugged: list[bool] = []
        self._step = -1

    def extend(self, scenario: Scenario) -> None:
        self._scenario, self._names = scenario, list(scenario.subsystems)
        self._settling = {
            name: 1 + int((max(x.delay, x.breaker_delay) + x.age + x.period) / scenario.sample_time)
            for name, x in scenario.rig_of.items()
            if not scenario.monitor_only
        }

    @property
    def plugged_samples(self) -> Counter[str]:
        return self._ended + Counter({x: self._step + 1 - at for x, at in self._since.items()})

    def add(self, record: PlantRecord, verdicts: Mapping[str, Verdict]) -> None:
        step, plugged = record.step, list(record.plugged)
        if step > self._step + 1:
            for name in self._since:
                self._gaps[name].add(self._step + 1, step)
        switched = [] if plugged == self._plugged else [*zip(self._names, plugged, strict=False)]
        for name, on in switched:
            if name in self._since and not on:
                self._ended[name] += step - self._since.pop(name)
        for name in self._since:
            if (verdict := verdicts.get(name)) is None or verdict.skipped:
                if step <= self._settling.get(name, -1):
                    self._starts[name] += 1
                else:
                    self._gaps[name].add(step, step + 1)
        for name, on in switched:
            if on and name not in self._since:
                self._since[name] = step
                self._starts[name] += 1
        self._plugged, self._step = plugged, step

    def as_json(self) -> dict[str, Any]:
        time_of, gaps = self._scenario.time_of, self._gaps
        plugged = self.plugged_samples
        due = {name: plugged[name] - self._starts[name] for name in self._names}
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
    """The samples in which a certified command was in force. One that came late was not."""

    def __init__(self) -> None:
        self._periods: dict[str, Periods] = defaultdict(Periods)
        self._waiting: dict[int, list[Command]] = defaultdict(list)
        self._step = self._last_missed = -1
        self._promised: set[str] = set()

    def extend(self, scenario: Scenario) -> None:
        self._places = Layout(scenario).inputs

    def add(self, command: Command) -> None:
        if command.step > self._step:
            self._waiting[command.step].append(command)
            if len(self._waiting) > _MAX_WAITING:
                del self._waiting[next(iter(self._waiting))]
        elif command.step > self._last_missed:
            self._count(command)

    def record(self, record: PlantRecord) -> None:
        """It tells only how many commands were late. They are those that it does not show."""
        self._step = record.step
        if record.missed:
            self._last_missed = record.step
        for command in self._waiting.pop(record.step, ()):
            if not record.missed or list(command.inputs) == list(
                record.command[self._places.get(command.subsystem, slice(0))]
            ):
                self._count(command)

    def _count(self, command: Command) -> None:
        if command.status in _CERTIFIED:
            self._periods[command.subsystem].add(command.step, command.step + 1)
            if command.guarantee:
                self._promised.add(command.subsystem)

    def as_json(self, scenario: Scenario, plugged: Mapping[str, int]) -> dict[str, Any]:
        """`plugged` counts each subsystem's samples in service."""
        found = {}
        for name in (name for name in scenario.subsystems if plugged.get(name)):
            periods = self._periods.get(name) or Periods()
            found[name] = {
                "share": min(periods.samples / plugged[name], 1.0),
                "period_count": periods.count,
                "periods": [[scenario.time_of(step) for step in ends] for ends in periods.kept],
            }
            if periods.samples and name not in self._promised:
                found[name]["partial"] = True
        return found
