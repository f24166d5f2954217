"""Starts one process of the executable `host`.

Most of a host's start is imports, which its launcher has done already. So the launcher forks,
where that is safe.
"""

import gc
import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from typing import Protocol

from setproctitle import setproctitle, setthreadtitle

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_HOST = "pnp_fdc.cli.host"
_COMMAND = (sys.executable, "-P", "-m", _HOST)


class Running(Protocol):
    """As much of `subprocess.Popen` as the launcher needs."""

    def poll(self) -> int | None: ...
    def wait(self, timeout: float | None = None) -> int: ...
    def send_signal(self, number: int, /) -> None: ...


def start_host(arguments: list[str], variables: Mapping[str, str]) -> Running:
    """The `variables` are added to its environment."""
    if _has_one_thread():
        return _Copy(arguments, variables)
    environment = {**os.environ, **variables}
    return subprocess.Popen([*_COMMAND, *arguments], env=environment, stdin=subprocess.DEVNULL)


def _has_one_thread() -> bool:
    """A copy would lack the other threads, but keep their locks. Importing rclpy starts some."""
    return len(os.listdir("/proc/self/task")) == 1


class _Copy:
    def __init__(self, arguments: list[str], variables: Mapping[str, str]) -> None:
        gc.freeze()  # or the copy's collector would write to the memory that it shares
        # A signal must not reach the copy while that still has our handlers.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        self._process = multiprocessing.get_context("fork").Process(
            target=_become_host,
            args=(arguments, variables, mask),
            name=multiprocessing.current_process().name,  # it is no worker, and may start some
        )
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (code := self.poll()) is None:
            raise subprocess.TimeoutExpired(_HOST, timeout or 0.0)
        return code

    def send_signal(self, number: int) -> None:
        if self.poll() is None and self._process.pid:
            os.kill(self._process.pid, number)


def _become_host(arguments: list[str], variables: Mapping[str, str], mask: set[int]) -> None:
    """To `ps` and to signals, it is like a process that was started afresh."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    setproctitle(" ".join([*_COMMAND, *arguments]))
    setthreadtitle(os.path.basename(sys.executable))
    os.environ.update(variables)
    sys.exit(importlib.import_module(_HOST).main(arguments))
