"""When the samples are taken, on the run's clock."""

from collections.abc import Callable

from pnp_fdc.ros.event_loop import EventLoop


class SampleTimer:
    """Samples lie `period` apart. One that is half a period late counts in `overruns`.

    After one that is more than `tolerance` periods late, they go on from there.
    """

    def __init__(self, event_loop: EventLoop, period: float, tolerance: float) -> None:
        self._tolerance = tolerance
        self.overruns = 0
        self._event_loop, self._clock, self._period = event_loop, event_loop.clock, period
        self._due = self._origin = 0.0
        self._jumps = 0

    def start(self) -> None:
        self._due = self._origin = self._clock.now()
        self._jumps = self._clock.jumps

    def elapsed(self) -> float:
        """Seconds since the start. A sample in which the clock jumped back counts as one period."""
        return self._now() - self._origin

    def at_next_sample(self, callback: Callable[[], None]) -> None:
        now = self._now()
        self.overruns += now > self._due + self._period / 2
        if now > self._due + self._tolerance * self._period:
            self._due = now
        self._due += self._period
        # A simulated clock that steps onto the instant must not miss it by a rounding error.
        self._event_loop.on_clock(self._due - 1e-4 * self._period, callback)

    def _now(self) -> float:
        now = self._clock.now()
        if self._clock.jumps != self._jumps:
            self._origin += now - self._due
            self._due, self._jumps = now, self._clock.jumps
        return now
