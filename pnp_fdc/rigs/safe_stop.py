"""Leaving the rigs safe at the end of a run."""

import math
import time
from collections.abc import Sequence

from pnp_fdc.rigs.connection import Connection

_PATIENCE_SECONDS = 2.0
_REPEAT_SECONDS = 0.02
# Where nothing proves that a frame arrived, the last one has no later one to mend its loss.
_LEAST_FRAMES = 3


def stop_safely(connections: Sequence[Connection]) -> dict[Connection, str]:
    """Repeat the safe frame until it is confirmed, then close. Returns why, where it was not.

    A rig that was never commanded is sent nothing.
    """
    commanded = [connection for connection in connections if math.isfinite(connection.first_sent)]
    before = {connection: connection.outputs.sequence for connection in commanded}
    for connection in commanded:
        for label, value in connection.rig.safe.items():
            connection.outputs.set(label, value)
        for name in connection.rig.subsystems:
            connection.make_safe(name)
    deadline = time.monotonic() + max([_PATIENCE_SECONDS, *map(_echo_seconds, commanded)])
    waiting, frames = commanded, 0
    while waiting and (frames < _LEAST_FRAMES or time.monotonic() < deadline):
        frames += 1
        for connection in waiting:
            connection.repeat()
        time.sleep(_REPEAT_SECONDS)
        for connection in waiting:
            connection.poll()
        if frames >= _LEAST_FRAMES:
            waiting = [c for c in waiting if c.outputs.confirmed <= before[c]]
    doubts = {c: c.trouble("does not confirm them") for c in waiting}
    for connection in connections:
        if (doubt := connection.transport.close()) and connection in commanded:
            doubts.setdefault(connection, connection.trouble(doubt))
    return doubts


def _echo_seconds(connection: Connection) -> float:
    """An echo comes with the next reading, which on a slow rig takes a while."""
    rig = connection.rig
    return min(2 * (rig.period + rig.age), 2 * _PATIENCE_SECONDS) * connection.readings.has_echo
