"""What has been heard of one run: its samples, its events, and how its subsystems stand."""

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pnp_fdc.report.series import MAX_POINTS
from pnp_fdc.report.timeline import ROUTINE
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Event, PlantRecord, Verdict
from pnp_fdc.watch.window import Excerpt, Window

MOST_EVENTS = 200
# After so long without any answer, a network counts as gone.
SILENT_SECONDS = 4.0
# How long a record waits for its verdicts.
_LATE_VERDICT_SECONDS = 0.4
_WAITING_VERDICTS = 50_000


class Phase(enum.Enum):
    STARTING = enum.auto()
    BEGINNING = enum.auto()  # samples come, and the supervisor has yet to say so
    RUNNING = enum.auto()
    PAUSED = enum.auto()  # the supervisor answers, but no sample comes
    UNSUPERVISED = enum.auto()  # samples come, but the supervisor is silent or inactive
    ENDED = enum.auto()  # the plant said so
    GONE = enum.auto()


@dataclass(frozen=True)
class Standing:
    """One subsystem's row of `pnp-fdc status`."""

    state: str
    margin: float = math.nan
    control: str = ""
    problem: str = ""
    cause: str = ""


@dataclass(frozen=True)
class Snapshot:
    """All that one page shows. `standings` lacks those that the supervisor has not told of."""

    name: str
    is_replay: bool
    phase: Phase
    standings: Mapping[str, Standing]
    events: Sequence[Event]
    dropped_events: bool
    chosen: str
    excerpt: Excerpt


class Story:
    """`now` is in seconds on the monotonic clock. `has_ended` is the plant's own word."""

    def __init__(self, stages: Sequence[Scenario], now: float, *, is_replay: bool) -> None:
        self.has_ended = False
        self.is_replay, self._window = is_replay, Window(stages)
        self._name = self.scenario.name
        self._standings: Mapping[str, Standing] = {}
        self._events: dict[tuple[object, ...], Event] = {}
        self._dropped_events = False
        self._records: list[tuple[PlantRecord, float]] = []
        self._verdicts: dict[int, dict[str, Verdict]] = {}
        # The supervisor's time of the run, when it last answered, and when that time last moved.
        self._time, self._answered, self._advanced = -math.inf, now, now
        self._sampled: float | None = None

    @property
    def scenario(self) -> Scenario:
        return self._window.scenario

    def extend(self, stages: Sequence[Scenario]) -> None:
        """Subsystems have joined."""
        earlier, self._window = self._window, Window(stages)
        self._window.take_over(earlier)

    def hear_status(
        self, name: str, time: float, standings: Mapping[str, Standing], now: float
    ) -> None:
        if time >= 0 and time != self._time:
            self._sampled = self._advanced = now
        self._name, self._standings, self._answered, self._time = name, standings, now, time

    def lose(self) -> None:
        """DDS no longer shows the plant, so there is no need to wait for silence."""
        self._answered = self._sampled = -math.inf

    def hear_event(self, event: Event) -> bool:
        """Returns whether it is news. Of too many, the oldest go, and routine ones first."""
        key = event.step, event.kind, event.subsystem, event.variable, event.reason
        if key in self._events:
            return False
        events = self._events
        events[key] = event
        if len(events) > MOST_EVENTS:
            self._dropped_events = True
            del events[min(events, key=lambda x: (events[x].kind not in ROUTINE, events[x].step))]
        return key in events

    def hear_verdict(self, verdict: Verdict, now: float) -> None:
        self._sampled = now
        self._verdicts.setdefault(verdict.step, {})[verdict.subsystem] = verdict
        if len(self._verdicts) > max(_WAITING_VERDICTS // len(self.scenario.subsystems), 10):
            del self._verdicts[next(iter(self._verdicts))]

    def hear_record(self, record: PlantRecord, now: float) -> None:
        self._sampled = now
        self._records.append((record, now))

    def settle(self, now: float) -> None:
        """Make rows of the records that have their verdicts, or have waited long enough."""
        done = 0
        for record, came in self._records:
            is_whole = len(self._verdicts.get(record.step, ())) >= sum(record.plugged)
            if not is_whole and now < came + _LATE_VERDICT_SECONDS:
                break
            if record.step <= self._window.newest:  # a replay has started again
                self._window.clear()
                reached = self._records[-1][0].step
                self._events = {key: x for key, x in self._events.items() if x.step <= reached}
            self._window.add(record, self._verdicts.pop(record.step, {}))
            done += 1
        del self._records[:done]

    def phase(self, now: float) -> Phase:
        if self.has_ended:
            return Phase.ENDED
        if self._sampled is None:
            return Phase.STARTING
        answers = now - self._answered < SILENT_SECONDS
        patience = SILENT_SECONDS + 2 * self.scenario.sample_time * answers
        flows = now - self._sampled < patience
        if not answers:
            return Phase.UNSUPERVISED if flows else Phase.GONE
        if self._time < 0:  # the supervisor's last answer is from before the first sample
            return Phase.BEGINNING
        if not flows:
            return Phase.PAUSED
        return Phase.RUNNING if self._sampled - self._advanced < patience else Phase.UNSUPERVISED

    def snapshot(self, asked: str, now: float, *, close_up: bool = False) -> Snapshot:
        """For an unknown name, it shows the subsystem that was accused last, or else the first."""
        events = sorted(self._events.values(), key=lambda event: event.step)
        accused = [event.subsystem for event in reversed(events) if event.kind == "alarm"]
        known = self.scenario.subsystems
        chosen = next(name for name in (asked, *accused, *known) if name in known)
        return Snapshot(
            self._name,
            self.is_replay,
            self.phase(now),
            {name: standing for name, standing in self._standings.items() if name in known},
            events,
            self._dropped_events,
            chosen,
            self._window.excerpt(chosen, MAX_POINTS if close_up else None),
        )
