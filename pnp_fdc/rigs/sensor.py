"""One channel's readings: which are believed, how often they come, and when they have stopped."""

import math
import statistics
from typing import NamedTuple

from pnp_fdc.logs.renewal import Renewals, RepeatWatch
from pnp_fdc.rigs.packing import to_value
from pnp_fdc.rigs.plausibility import Plausibility
from pnp_fdc.scenario.rig import Channel

_INTERVALS_LEARNT = 9
# In samples. Two readings that are further from their instants leave a sample of no known length.
_WELL_PAST = 0.4


class Reading(NamedTuple):
    """A believed value, taken between two times of the rig's clock."""

    value: float
    earliest: float
    latest: float


class Sensor:
    """A message is expected in every sample, unless it has its `own_rate`, as on a topic.

    Its `period` is the channel's. With its own rate, the default is the median of its first
    intervals. If it is `held`, as a breaker's position is, it need only speak when it changes.
    `doubt` says why the newest reading is not believed, and `doubted_since` when that began.
    `messages` counts all that came, and `repeats` watches them for a `period` that was left out.
    """

    def __init__(
        self,
        channel: Channel,
        check: Plausibility,
        sample_time: float,
        *,
        own_rate: bool,
        held: bool,
        repeats: RepeatWatch | None = None,
    ) -> None:
        self.channel, self.own_rate, self.held, self.repeats = channel, own_rate, held, repeats
        self.heard, self.messages = -math.inf, 0
        self.period = channel.period
        self.doubt, self.doubted_since = "", -math.inf
        self.check, self._sample_time = check, sample_time
        slow = channel.period and not held
        self._renewals = Renewals(channel.period, own_rate=own_rate) if slow else None
        self._intervals: list[float] = []
        self._longest_interval = 0.0
        self._window: list[Reading] = []
        self._is_new = self._is_number = False

    def add(self, raw: float, earliest: float, latest: float) -> None:
        before = self.heard
        if self.own_rate and math.isfinite(before):
            self._learn(latest - before)
        if self.is_silent(latest):
            self.check.interrupt()
        elif latest - before > self._longest_interval:
            self._longest_interval = latest - before
        self.heard, self.messages = latest, self.messages + 1
        if self.repeats:
            self.repeats.add(raw, latest)
        taken = self._renewals.taken_from(raw, earliest, latest) if self._renewals else earliest
        if taken is None:
            return
        doubt = self.check.doubt(raw)
        if not doubt:
            self._window.append(Reading(to_value(self.channel, raw), taken, latest))
        elif not self.doubt:
            self.doubted_since = max(earliest, before)
        self.doubt, self._is_new, self._is_number = doubt, not doubt, math.isfinite(raw)

    def is_silent(self, now: float) -> bool:
        """Whether it is overdue. One with a rate of its own may lose a message."""
        if self.held and self.own_rate:
            return math.isinf(self.heard)
        return now - self.heard > self._sample_time + 2 * self.period * self.own_rate

    def is_late(self, now: float) -> bool:
        """Whether it is silent, or has been quiet for twice as long as ever while it ran."""
        return self.is_silent(now) or now - self.heard > 2 * self._longest_interval > 0

    def is_ready(self, now: float) -> bool:
        """Whether a run can start with it. A rig that is not yet up often sends NaN."""
        learnt = len(self._intervals) == _INTERVALS_LEARNT
        learnt |= sum(self._intervals) >= self._sample_time  # so not from one burst
        known = learnt or self.held or self.channel.period > 0 or not self.own_rate
        return known and self._is_number and not self.is_silent(now)

    def newest(self, now: float) -> Reading | None:
        """The newest reading, if it is believed and fresh, and has not been taken yet."""
        fresh = now - self.heard <= self._sample_time * (2 if self.own_rate else 1)
        return self._window[-1] if self._is_new and fresh else None

    def take(self, now: float, instant: float) -> list[Reading]:
        """The readings of the sample that ends at `instant`, after the one before them.

        There are none unless the newest is believed and fresh. If `now` is late, those that are
        well past the instant are left to the next sample, which would otherwise have none.
        """
        window, usable = self._window, self.newest(now) is not None
        last = len(window) - 1
        if last > 0 and window[last].latest - instant > _WELL_PAST * self._sample_time:
            if self.held:  # what held at the instant belongs to both samples
                last = max((i for i, x in enumerate(window) if x.latest <= instant), default=0)
            elif usable:
                last = min(range(1, last + 1), key=lambda i: abs(window[i].latest - instant))
        self._window, self._is_new = window[last:], last < len(window) - 1
        if self.held:
            return [] if self.doubt or self.is_silent(now) else window
        return window[: last + 1] if usable else []

    def keep_only_newest(self) -> None:
        del self._window[:-1]

    def restart(self, now: float) -> None:
        """The clock has jumped back to `now`, and the plant may be anywhere."""
        self.check.interrupt()
        if self._renewals:
            self._renewals.restart()
        self._window = [Reading(x.value, now, now) for x in self._window[-1:] if self.held]
        self._is_new = False
        self.heard, self.doubted_since = min(self.heard, now), min(self.doubted_since, now)

    def _learn(self, interval: float) -> None:
        if interval > 0 and not self.channel.period and len(self._intervals) < _INTERVALS_LEARNT:
            self._intervals.append(interval)
            self.period = statistics.median_high(self._intervals)
