"""Leaving the rigs safe at the end of a run."""

import math
import time
from collections.abc import Sequence

from pnp_fdc.results.wording import listed
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.connection import Connection
from pnp_fdc.rigs.sensor import Sensor

_PATIENCE_SECONDS = 2.0
_REPEAT_SECONDS = 0.02
# Where nothing proves that a frame arrived, the last one has no later one to mend its loss.
_LEAST_FRAMES = 3


def stop_safely(connections: Sequence[Connection], clock: Clock) -> dict[Connection, str]:
    """Repeat the safe frame until it is confirmed, then close. Returns why, where it was not.

    A rig that was never commanded is sent nothing, and an input that never was is left alone.
    """
    began, began_on_clock = time.monotonic(), clock.now()
    commanded = [connection for connection in connections if math.isfinite(connection.first_sent)]
    waiting = [_Stop(connection) for connection in commanded]
    deadline = began + max([_PATIENCE_SECONDS, *map(_reading_seconds, commanded)])
    frames = 0
    while waiting and (frames < _LEAST_FRAMES or time.monotonic() < deadline):
        frames += 1
        for stop in waiting:
            stop.connection.repeat()
        time.sleep(_REPEAT_SECONDS)
        for stop in waiting:
            stop.listen()
        if frames >= _LEAST_FRAMES:
            waiting = [stop for stop in waiting if stop.doubt(math.inf)]
    now = clock.now()
    unpaused = max(now, began_on_clock + time.monotonic() - began)
    doubts = {}
    for stop in waiting:
        # Only an acknowledgement tells a simulator that is paused from one that has frozen.
        if doubt := stop.doubt(now if stop.connection.transport.acknowledges else unpaused):
            doubts[stop.connection] = doubt
    for connection in connections:
        if (doubt := connection.transport.close()) and connection in commanded:
            doubts.setdefault(connection, doubt)
    return {connection: connection.trouble(doubt) for connection, doubt in doubts.items()}


class _Stop:
    """One rig's safe outputs, which it sets, and the evidence that they have arrived.

    A frame that was handed over may lie before a program that has frozen. So the rig must also
    send a reading afterwards. If nothing acknowledges frames, every sensor must, since nobody
    knows which of them share their program with the actuators.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection, self._before = connection, connection.outputs.sequence
        self._messages: dict[Sensor, int] = {}
        for name in connection.rig.subsystems:
            if (breaker := f"{name}.plugged") in connection.rig.safe:
                connection.outputs.set(breaker, connection.rig.safe[breaker])
            if not connection.is_untouched(name):
                connection.make_safe(name)

    def listen(self) -> None:
        """What the first call finds may have been sent before the safe frame, so does not count."""
        self.connection.poll()
        self._messages = self._messages or {x: x.messages for x in self.connection.readings.regular}

    def doubt(self, now: float) -> str:
        """Why the outputs may not be safe, if so. A sensor that is not due by `now` is excused."""
        connection = self.connection
        if connection.outputs.confirmed <= self._before:
            return "does not confirm them"
        quiet = [x for x, count in self._messages.items() if x.messages == count]
        quiet = [x for x in quiet if x.is_late(now) or connection.readings.frozen]
        if not quiet or connection.readings.has_echo:
            return ""
        if len(quiet) < len(self._messages) and connection.transport.acknowledges:
            return ""
        topics = list(dict.fromkeys(x.channel.topic for x in quiet if x.channel.topic))
        return f"is silent on {listed(topics)}" if topics else "is silent"


def _reading_seconds(connection: Connection) -> float:
    """An echo or a sign of life comes with the next reading, which on a slow rig takes a while."""
    rig = connection.rig
    return min(2 * (rig.period + rig.age), 2 * _PATIENCE_SECONDS)
