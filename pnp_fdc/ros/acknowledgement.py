"""Waiting until the last messages have arrived, before a process ends."""

import time
from collections.abc import Iterable
from typing import Any

from rclpy.duration import Duration

_TRY_SECONDS = 0.03


def unacknowledged(publishers: Iterable[Any], seconds: float) -> list[Any]:
    """Those whose reliable subscribers have not acknowledged everything within this time.

    Fast DDS asks its readers once at the start of a wait, and not for a message that it has only
    just sent. So many short waits end sooner than one long one.
    """
    deadline, waiting = time.monotonic() + seconds, list(publishers)
    while waiting and time.monotonic() < deadline:
        waiting[0].wait_for_all_acked(Duration(seconds=_TRY_SECONDS))
        waiting = [x for x in waiting if not x.wait_for_all_acked(Duration(seconds=0))]
    return waiting
