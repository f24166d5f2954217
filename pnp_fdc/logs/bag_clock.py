"""The time of each message in a bag, from its stamp, the recorder's clock or a simulator's."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from pnp_fdc.logs.series import Entry

_SECOND = 10**9
# Stamps that are further than this from the recorder's clock, in nanoseconds, are of another.
_SAME_CLOCK = _SECOND
# Two clocks have drifted once they part by this share of a sample.
_DRIFT = 0.25
# A clock that runs this many times as fast as the recorder's has been set forward.
_FASTEST = 10


class Message(NamedTuple):
    """Times are in nanoseconds. `stamp` and `simulated`, the last time on /clock, may be 0.

    Its `source` is a topic, or a frame of one. A tick of /clock has a stamp and no `values`.
    """

    source: str
    recorded: int
    simulated: int
    stamp: int
    values: dict[str, float]


class _Lag:
    """By how much one source's stamps are behind some clock, at the `least` and at the `most`.

    They `run_on` if they never go back, and never leap.
    """

    def __init__(self, now: int, stamp: int) -> None:
        self.least = self.most = self._at_first = now - stamp
        self.count, self.run_on = 0, True
        self._first = self._last = now, stamp
        self._of_late, self._second = deque([self.least], maxlen=2), now

    def add(self, now: int, stamp: int) -> None:
        lag, (before, last) = now - stamp, self._last
        self.least, self.most = min(self.least, lag), max(self.most, lag)
        self.run_on &= -_SECOND < stamp - last < _FASTEST * (now - before) + _SECOND
        self.count, self._last = self.count + 1, (now, stamp)
        if now < self._first[0] + _SECOND:
            self._at_first = min(self._at_first, lag)
        if now >= self._second + _SECOND:
            self._of_late.append(lag)
            self._second = now
        self._of_late[-1] = min(self._of_late[-1], lag)

    @property
    def rate(self) -> float:
        """The stamps' seconds in one of the clock."""
        passed = self._last[0] - self._first[0]
        return (self._last[1] - self._first[1]) / passed if passed > 0 else 1.0

    def drifts(self, sample_time: float) -> bool:
        """Whether the lag has changed from start to end, by more than its jitter explains."""
        change = abs(min(self._of_late) - self._at_first)
        return change > max(_DRIFT * sample_time * _SECOND, (self.most - self.least) / 2)


class _Clock:
    """The `lags` of each source's stamps. So many messages came `after_setback` of this clock."""

    def __init__(self) -> None:
        self.lags: dict[str, _Lag] = {}
        self.after_setback, self._newest = 0, 0

    def add(self, now: int, message: Message) -> None:
        self._newest = max(self._newest, now)
        self.after_setback += bool(message.values) and now < self._newest - _SAME_CLOCK
        if message.stamp:
            if message.source not in self.lags:
                self.lags[message.source] = _Lag(now, message.stamp)
            self.lags[message.source].add(now, message.stamp)

    def distance(self, sources: Iterable[str]) -> float:
        """That of the source that keeps nearest to the clock."""
        return min((abs(self.lags[x].least) for x in sources if x in self.lags), default=math.inf)


class Survey:
    """One pass over the messages. `labels` counts their values, by source.

    A bag `is_by_topic` if each source is in the order of time, but they are not among each other.
    """

    def __init__(self, messages: Iterable[Message]) -> None:
        self.labels: dict[str, Counter[str]] = {}
        self.recorder, self.simulator = _Clock(), _Clock()
        last: dict[str, int] = {}
        is_each_in_order = True
        for message in messages:
            if (source := message.source) not in self.labels:
                self.labels[source] = Counter()
            self.labels[source].update(message.values.keys())
            is_each_in_order &= message.recorded > last.get(source, 0) - _SAME_CLOCK
            last[source] = message.recorded
            self.recorder.add(message.recorded, message)
            if message.simulated:
                self.simulator.add(message.simulated, message)
        self.is_by_topic = is_each_in_order and self.recorder.after_setback > 0


class Timed(NamedTuple):
    """The values of the `stamped` labels are at their stamps' times."""

    entries: Iterator[Entry]
    stamped: set[str]


def timed(
    read: Callable[[], Iterator[Message]],
    survey: Survey,
    sensors: Collection[str],
    sample_time: float,
    notes: list[str],
) -> Timed:
    """The plant's clock is that of its sensors' stamps. Other messages are put on it.

    `read` gives the surveyed messages again. What had to be assumed is added to `notes`.
    """
    lags, labels = survey.recorder.lags, survey.labels
    with_stamps = [x for x in lags if labels[x]]
    deciding = [x for x in with_stamps if any(y in sensors for y in labels[x])] or with_stamps
    clock, messages = survey.recorder, read()
    if survey.recorder.distance(deciding) > _SAME_CLOCK:
        leader = max(deciding or lags, key=lambda x: lags[x].count, default=None)
        if survey.simulator.distance(deciding) < _SAME_CLOCK:
            clock = survey.simulator
            notes.append("Its stamps are in simulated time, so other messages are timed by /clock.")
        elif leader and (lag := lags[leader]).run_on and lag.rate > 0 and lag.drifts(sample_time):
            clock = Survey(_following(read(), leader, lag.rate)).simulator
            messages = _following(messages, leader, lag.rate)
            notes.append(
                f"The clock of {leader} runs at {lag.rate:.2%} of the recorder's, as a simulator's "
                "may. Other messages are timed by it."
            )
    shifts = _shifts({x: y for x, y in clock.lags.items() if labels[x]}, sample_time, notes)
    if clock.after_setback:
        notes.append(
            f"Its clock goes back, so {clock.after_setback} messages are left out. "
            "Keep one recording in a bag, and one bag in a folder."
        )
    window = max((clock.lags[x].most - shift for x, shift in shifts.items()), default=0)
    entries = _in_order(messages, shifts, window, is_simulated=clock is not survey.recorder)
    return Timed(entries, {label for source in shifts for label in labels[source]})


def _shifts(lags: Mapping[str, _Lag], sample_time: float, notes: list[str]) -> dict[str, int]:
    """For the sources whose stamps count, what puts those on the clock."""
    shifts = {}
    for source, lag in lags.items():
        is_off = abs(lag.least) > _SAME_CLOCK
        wanders = lag.most - lag.least > _SAME_CLOCK or lag.drifts(sample_time)
        off = f"The stamps of {source} are not on the recorder's clock."
        if wanders and (is_off or not lag.rate):
            notes.append(f"{off} Its messages count from when they were recorded.")
            continue
        shifts[source] = lag.least if is_off else 0
        if is_off:
            notes.append(f"{off} They are moved by {lag.least / _SECOND:.6g} s.")
        elif abs(lag.least) > max(sample_time, 0.1) * _SECOND:
            notes.append(
                f"The stamps of {source} are {abs(lag.least) / _SECOND:.2g} s "
                f"{'behind' if lag.least > 0 else 'ahead of'} the recorder's clock, and are taken "
                "as they are. If the two machines' clocks differ, that looks like a wrong delay."
            )
    return shifts


def _following(messages: Iterator[Message], leader: str, rate: float) -> Iterator[Message]:
    """With the time of the leader's clock as `simulated`. That clock runs at about this `rate`.

    It is drawn through the leader's message that was recorded most promptly in each second.
    """
    waiting: deque[Message] = deque()
    knot, best, second, newest = None, None, 0, -math.inf

    def released(start: Message | None, end: Message, until: float) -> Iterator[Message]:
        nonlocal newest
        passed = end.recorded - start.recorded if start else 0
        slope = max(end.stamp - start.stamp, 0) / passed if start and passed > 0 else rate
        while waiting and waiting[0].recorded <= until:
            message = waiting.popleft()
            time = end.stamp + round(slope * (message.recorded - end.recorded))
            newest = max(newest, time, message.stamp if message.source == leader else time)
            yield message._replace(simulated=int(newest))

    for message in messages:
        if message.source == leader and message.stamp:
            if best and message.recorded >= second + _SECOND:
                yield from released(knot, best, best.recorded)
                knot, best = best, None
            if best is None:
                best, second = message, message.recorded
            elif rate * (message.recorded - best.recorded) < message.stamp - best.stamp:
                best = message
        waiting.append(message)
    if best:
        yield from released(knot, best, best.recorded)
        yield from released(None, best, math.inf)


def _in_order(
    messages: Iterator[Message], shifts: Mapping[str, int], window: int, *, is_simulated: bool
) -> Iterator[Entry]:
    """Sorted by time, which is at most `window` behind the clock. Equal times make one entry.

    The stamps of a source count if it is in `shifts`, and are moved by that much.
    """

    def with_times() -> Iterator[tuple[int, int, dict[str, float]]]:
        waiting: list[tuple[int, int, dict[str, float]]] = []
        newest = -math.inf
        for count, message in enumerate(messages):
            now = message.simulated if is_simulated else message.recorded
            is_stamped = message.stamp and message.source in shifts
            time = message.stamp + shifts[message.source] if is_stamped else now
            if now or not is_simulated:
                newest = max(newest, now)
                if message.values and now >= newest - _SAME_CLOCK:
                    heapq.heappush(waiting, (time, count, message.values))
            while waiting and waiting[0][0] < now - window - _SAME_CLOCK:
                yield heapq.heappop(waiting)
        yield from sorted(waiting)

    last = -math.inf
    for time, group in itertools.groupby(with_times(), key=lambda message: message[0] / 1e9):
        if time > last:
            yield time, {label: x for *_, values in group for label, x in values.items()}
            last = time
