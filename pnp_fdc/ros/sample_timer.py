"""When the samples are taken, on the run's clock."""

from collections.abc import Callable

from pnp_fdc.ros.event_loop import EventLoop

# A rig does not wait, and moving its samples restarts its estimators. So they stay in place unless
# one is this many periods late.
_RIG_LATENESS = 1.3
# A simulated plant waits. It makes up for lost time, if that is at most so many seconds, with
# samples that last this share of a period, and leave the controllers at least half of one.
_MOST_LOST_SECONDS, _SHORTEST_SAMPLE = 0.5, 0.85


class SampleTimer:
    """Samples lie `period` apart. One that is half a period late counts in `overruns`."""

    def __init__(self, event_loop: EventLoop, period: float, *, on_rig: bool) -> None:
        self._on_rig = on_rig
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

    def at_next_sample(self, callback: Callable[[], None]) -> None:
        now, period = self._now(), self._period
        self.overruns += now > self._planned + period / 2
        tolerated = _RIG_LATENESS * period if self._on_rig else max(_MOST_LOST_SECONDS, period / 2)
        if now > self._due + tolerated:
            self._due = now
        self._planned = self._due = self._due + period
        if not self._on_rig:
            earliest = max(self._began + _SHORTEST_SAMPLE * period, now + period / 2)
            self._planned = max(self._due, earliest)

        def begin() -> None:
            self._began = self._now()
            callback()

        # A simulated clock that steps onto the instant must not miss it by a rounding error.
        self._event_loop.on_clock(self._planned - 1e-4 * period, begin)

    def _now(self) -> float:
        now = self._clock.now()
        if self._clock.jumps != self._jumps:
            self._origin += now - self._due
            self._due = self._planned = self._began = now
            self._jumps = self._clock.jumps
        return now
