"""Starts a plan's processes, starts again those that die, and leaves none behind."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

from pnp_fdc.nodes.layout import Process, Session

_POLL = 0.05
# A process that dies this often in a row, each time this soon, is given up.
_TRIES, _SOON = 5, 3.0
# How long the others get to finish, once the run is over. The recorder still writes the report.
_GRACE, _RECORDER_GRACE = 10.0, 300.0


class Child:
    """One process of the plan, through all its lives. It ends when this process does."""

    def __init__(
        self, process: Process, options: Sequence[str], environment: Mapping[str, str]
    ) -> None:
        self.process = process
        arguments = process.arguments([*options, "--parent", str(os.getpid())])
        self._command = [sys.executable, "-P", "-m", "pnp_fdc.nodes.host", *arguments]
        self._environment = {**os.environ, **environment}
        self._quick_deaths = 0
        self._start()

    def _start(self) -> None:
        self._started = time.monotonic()
        self.popen = subprocess.Popen(
            self._command, env=self._environment, stdin=subprocess.DEVNULL
        )

    def tend(self) -> int | None:
        """Its exit code once it has ended for good. Bad input is not tried again."""
        code = self.popen.poll()
        if code is None or code in (0, 2, 3) or not self.process.restarts:
            return code
        self._quick_deaths = (self._quick_deaths + 1) * (time.monotonic() - self._started < _SOON)
        if self._quick_deaths >= _TRIES:
            return code
        print(f"{self.process.name} died (code {code}); starting it again.", file=sys.stderr)
        self._start()
        return None

    def stop(self) -> None:
        self.popen.send_signal(signal.SIGINT)

    def reap(self, seconds: float = _GRACE) -> int:
        try:
            return self.popen.wait(max(seconds, 0.0))
        except subprocess.TimeoutExpired:
            self.popen.kill()
            return self.popen.wait()


def launch(session: Session, player: Callable[[threading.Event], None] | None = None) -> int:
    """Run until the plant, or else `player`, is done, or a signal comes. Returns the exit code."""
    stop = threading.Event()
    children: list[Child] = []
    with ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, session.scratch, ignore_errors=True)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                cleanup.callback(
                    signal.signal, number, signal.signal(number, lambda *_: stop.set())
                )
        try:
            children += (Child(p, session.options, session.environment) for p in session.processes)
            if player:
                player(stop)
            failure = 0 if player else _tend(children, stop, "--lockstep" in session.options)
        finally:
            unsaved = _shut_down(children)
    return failure or unsaved


def _tend(children: list[Child], stop: threading.Event, lockstep: bool) -> int:
    running = list(children)
    while running and not stop.wait(_POLL):
        for child in list(running):
            code = child.popen.poll() if lockstep else child.tend()
            if code is None:
                continue
            running.remove(child)
            if code and not stop.is_set():
                if code not in (1, 2, 3) or child.process.restarts:
                    print(f"{child.process.name} ended with code {code}.", file=sys.stderr)
                if child.process.roles != ("recorder",):
                    return code if code in (2, 3) else 1
            elif child.process.roles == ("plant",):
                return 0
    return 0


def _shut_down(children: list[Child]) -> int:
    """The plant first, so that outputs are made safe; the recorder last. 1 if that one failed."""
    plants = [child for child in children if child.process.roles == ("plant",)]
    recorders = [child for child in children if child.process.roles == ("recorder",)]
    for group in (plants, [child for child in children if child not in plants]):
        for child in group:
            child.stop()
        deadline = time.monotonic() + _GRACE
        for child in group:
            child.reap(_RECORDER_GRACE if child in recorders else deadline - time.monotonic())
    return int(any(child.popen.returncode not in (0, -signal.SIGINT) for child in recorders))
