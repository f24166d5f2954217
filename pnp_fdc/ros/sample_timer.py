"""When the samples are taken, on the run's clock."""

from collections.abc import Callable

from pnp_fdc.ros.event_loop import EventLoop

# A rig does not wait, and moving its samples restarts its estimators. So they stay in place unless
# one is this many periods late.
_RIG_LATENESS = 1.3
# A simulated plant waits. It makes up for lost time, if that is at most so many seconds, with
# samples that last this share of a period.
_MOST_LOST_SECONDS, _SHORTEST_SAMPLE = 0.5, 0.85
# The shares of a period that it leaves the nodes after its last measurement: always, and while a
# command is missing.
_LEAST_TIME, _TIME_FOR_COMMANDS = 0.5, 0.75
# Nodes that are handed their messages directly are done before any timer fires. With them, the
# shortest sample and the least time are this share of the above.
_DIRECT_SHARE = 0.4


class SampleTimer:
    """Samples lie `period` apart. One that is half a period late counts in `overruns`."""

    def __init__(
        self, event_loop: EventLoop, period: float, *, on_rig: bool, direct: bool = False
    ) -> None:
        self._on_rig, self._share = on_rig, _DIRECT_SHARE if direct else 1.0
        self.overruns = 0
        self._event_loop, self._clock, self._period = event_loop, event_loop.clock, period
        self._due = self._planned = self._origin = self._began = 0.0
        self._jumps = 0

    def start(self) -> None:
        self._due = self._planned = self._origin = self._began = self._clock.now()
        self._jumps = self._clock.jumps

    def elapsed(self) -> float:
        """Seconds since the start. A sample in which the clock jumped back counts as one period."""
        return self._now() - self._origin

    def at_next_sample(self, callback: Callable[[], None], answered: Callable[[], bool]) -> None:
        """No sample is cut short to make up for lost time, unless it has been `answered`."""
        now, period = self._now(), self._period
        self.overruns += now > self._planned + period / 2
        tolerated = _RIG_LATENESS * period if self._on_rig else max(_MOST_LOST_SECONDS, period / 2)
        if now > self._due + tolerated:
            self._due = now
        self._planned = self._due = self._due + period

        def begin() -> None:
            self._began = self._now()
            callback()

        def begin_if_answered() -> None:
            if jumps != self._clock.jumps or answered():
                begin()
            else:
                self._call_at(deadline, begin)

        if self._on_rig:
            self._call_at(self._due, begin)
            return
        unit = self._share * period
        shortest = max(self._began + _SHORTEST_SAMPLE * unit, now + _LEAST_TIME * unit)
        self._planned, jumps = max(self._due, shortest), self._jumps
        deadline = max(self._began + period, now + _TIME_FOR_COMMANDS * period)
        self._call_at(self._planned, begin_if_answered if deadline > self._planned else begin)

    def _call_at(self, when: float, callback: Callable[[], None]) -> None:
        # A simulated clock that steps onto the instant must not miss it by a rounding error.
        self._event_loop.on_clock(when - 1e-4 * self._period, callback)

    def _now(self) -> float:
        now = self._clock.now()
        if self._clock.jumps != self._jumps:
            self._origin += now - self._due
            self._due = self._planned = self._began = now
            self._jumps = self._clock.jumps
        return now
