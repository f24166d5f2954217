"""A time limit on leaving DDS.

With Fast DDS 3.2, destroying a process's last node can hang for good if news of another departure
is being handled at that moment, as it is when a whole network ends. The hang holds Python's lock,
so the way out has to be a timer that runs no Python.
"""

import contextlib
import ctypes
import sys
import time

_SECONDS = 5
_NOTIFY_IN_THREAD = 2


class _Notification(ctypes.Structure):
    """Linux's `struct sigevent`."""

    _fields_ = (
        ("argument", ctypes.c_long),
        ("signal", ctypes.c_int),
        ("how", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("padding", ctypes.c_char * 48),
    )


def exit_soon(code: int, seconds: int = _SECONDS) -> None:
    """End the process with this code if it is still there after so long. Save everything first."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    timers, timer = ctypes.CDLL("librt.so.1"), ctypes.c_void_p()
    leave = ctypes.cast(ctypes.CDLL(None)._exit, ctypes.c_void_p)
    notification = _Notification(code, 0, _NOTIFY_IN_THREAD, leave)
    if not timers.timer_create(
        time.CLOCK_MONOTONIC, ctypes.byref(notification), ctypes.byref(timer)
    ):
        timers.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, seconds, 0), None)
