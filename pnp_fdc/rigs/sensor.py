"""One channel's readings: which are believed, how often they come, and when they have stopped."""

import math
import statistics
from typing import NamedTuple

from pnp_fdc.rigs.packing import to_value
from pnp_fdc.rigs.plausibility import Plausibility
from pnp_fdc.scenario.rig import Channel

_INTERVALS_LEARNT = 9


class Reading(NamedTuple):
    """A believed value, taken between two times of the rig's clock."""

    value: float
    earliest: float
    latest: float


class Sensor:
    """It is expected in every sample, unless it has its `own_rate`, as on a topic.

    Then its `period` is the channel's, or else the median of its first intervals.
    If it is `held`, as a breaker's position is, it need only speak when it changes.
    `doubt` says why the newest reading is not believed, and `doubted_since` when that began.
    """

    def __init__(
        self,
        channel: Channel,
        check: Plausibility,
        sample_time: float,
        *,
        own_rate: bool,
        held: bool,
    ) -> None:
        self.channel, self.own_rate, self.held = channel, own_rate, held
        self.heard = -math.inf
        self.period = channel.period
        self.doubt, self.doubted_since = "", -math.inf
        self.check, self._sample_time = check, sample_time
        self._intervals: list[float] = []
        self._window: list[Reading] = []
        self._is_new = self._is_number = False

    def add(self, raw: float, earliest: float, latest: float) -> None:
        if self.own_rate and math.isfinite(self.heard):
            self._learn(latest - self.heard)
        if self.is_silent(latest):
            self.check.interrupt()
        doubt = self.check.doubt(raw)
        if not doubt:
            self._window.append(Reading(to_value(self.channel, raw), earliest, latest))
        elif not self.doubt:
            self.doubted_since = max(earliest, self.heard)
        self.heard, self.doubt = latest, doubt
        self._is_new, self._is_number = not doubt, math.isfinite(raw)

    def is_silent(self, now: float) -> bool:
        """Whether it is overdue. One with a rate of its own may lose a message."""
        if self.held and self.own_rate:
            return math.isinf(self.heard)
        return now - self.heard > self._sample_time + 2 * self.period

    def is_ready(self, now: float) -> bool:
        """Whether a run can start with it. A rig that is not yet up often sends NaN."""
        learnt = len(self._intervals) == _INTERVALS_LEARNT
        learnt |= sum(self._intervals) >= self._sample_time  # so not from one burst
        known = learnt or self.held or self.channel.period > 0 or not self.own_rate
        return known and self._is_number and not self.is_silent(now)

    def take(self, now: float) -> list[Reading]:
        """The readings since the last call, after the one before them.

        There are none unless the newest is believed and fresh.
        """
        window, is_new = self._window, self._is_new
        self._window, self._is_new = window[-1:], False
        if self.held:
            return [] if self.doubt or self.is_silent(now) else window
        fresh = now - self.heard <= self._sample_time * (2 if self.own_rate else 1)
        return window if is_new and fresh else []

    def keep_only_newest(self) -> None:
        del self._window[:-1]

    def restart(self, now: float) -> None:
        """The clock has jumped back to `now`, and the plant may be anywhere."""
        self.check.interrupt()
        self._window = [Reading(x.value, now, now) for x in self._window[-1:] if self.held]
        self._is_new = False
        self.heard, self.doubted_since = min(self.heard, now), min(self.doubted_since, now)

    def _learn(self, interval: float) -> None:
        if interval > 0 and not self.channel.period and len(self._intervals) < _INTERVALS_LEARNT:
            self._intervals.append(interval)
            self.period = statistics.median_high(self._intervals)
