"""The time that a rig lives in: this machine's, or a simulator's."""

import threading
import time
from collections import deque

_HISTORY = 4096
_LOOK_SECONDS = 0.002


class Clock:
    """This machine's monotonic clock, in seconds.

    `jumps` counts the times that it went back. The true time may be ahead of it by one `step`.
    """

    jumps = 0
    step = 0.0

    def now(self) -> float:
        return time.monotonic()

    def at(self, monotonic: float) -> float:
        """What it read at this recent time of the monotonic clock."""
        return monotonic

    def wait_for(self, due: float) -> float:
        """The real seconds to sleep before looking again whether `due` has come."""
        return max(due - self.now(), 0.0)


class SimulatedClock(Clock):
    """It stands still between calls of `set`, one for each message on `/clock`, from any thread."""

    def __init__(self) -> None:
        self._history = deque([(time.monotonic(), 0.0)], maxlen=_HISTORY)
        self._lock = threading.Lock()

    def set(self, seconds: float, at: float | None = None) -> None:
        """It has read `seconds` since the monotonic time `at`, or else since now."""
        with self._lock:
            self.jumps += seconds < self._history[-1][1]
            self._history.append((time.monotonic() if at is None else at, seconds))

    def now(self) -> float:
        return self._history[-1][1]

    def at(self, monotonic: float) -> float:
        with self._lock:
            earlier = (seconds for when, seconds in reversed(self._history) if when <= monotonic)
            return next(earlier, self._history[0][1])

    def wait_for(self, due: float) -> float:
        return _LOOK_SECONDS if due > self.now() else 0.0
