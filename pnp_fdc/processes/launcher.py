"""Starts a plan's processes, starts again those that die, and leaves none behind."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from pnp_fdc.processes.layout import RECORDER, Process, Session
from pnp_fdc.processes.starting import STOP_SIGNALS, start_host

_POLL = 0.05
# A process that dies this often in a row, each time this soon, is given up.
_TRIES, _SOON = 5, 3.0
# How long the others get to finish, once the run is over. The recorder still writes the report.
GRACE, RECORDER_GRACE = 10.0, 300.0
_SET_PARENT_DEATH_SIGNAL = 1


def end_with(parent: int) -> bool:
    """Have this process sent SIGTERM when its parent ends. Returns whether that still runs."""
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)
    return os.getppid() == parent


class RestartPolicy:
    """Whether a process that has ended is started again."""

    def __init__(self, process: Process, *, restarts: bool) -> None:
        # The plant's state and the recorder's files do not survive their process.
        self._restarts = restarts and not process.has_plant and process != RECORDER
        self._started, self._quick_deaths = time.monotonic(), 0

    def starts_again(self, code: int) -> bool:
        """Bad input and a refused design are not tried again."""
        before, self._started = self._started, time.monotonic()
        self._quick_deaths = (self._quick_deaths + 1) * (self._started - before < _SOON)
        return self._restarts and code not in (0, 2, 3) and self._quick_deaths < _TRIES


class Child:
    """One process of the plan, through all its restarts. It ends when this process does."""

    def __init__(
        self,
        process: Process,
        options: Sequence[str],
        environment: Mapping[str, str],
        *,
        restarts: bool = True,
    ) -> None:
        self.process, self._policy = process, RestartPolicy(process, restarts=restarts)
        self._arguments = process.arguments(["--parent", str(os.getpid()), *options])
        self._environment = environment
        self._start()

    def _start(self) -> None:
        self.running = start_host(self._arguments, self._environment)

    def poll(self) -> int | None:
        """Its exit code once it has ended for good."""
        code = self.running.poll()
        if code is None or not self._policy.starts_again(code):
            return code
        print(f"{self.process.name} died (code {code}); starting it again.", file=sys.stderr)
        self._start()
        return None

    def stop(self) -> None:
        self.running.send_signal(signal.SIGINT)

    def reap(self, seconds: float = GRACE) -> int:
        try:
            return self.running.wait(max(seconds, 0.0))
        except subprocess.TimeoutExpired:
            print(f"{self.process.name} does not end; killing it.", file=sys.stderr)
            self.running.send_signal(signal.SIGKILL)
            return self.running.wait()


def launch(session: Session, companion: Callable[[threading.Event], None] | None = None) -> int:
    """Run until the plant or `companion` is done, or a signal comes. Returns the exit code.

    `companion` runs in a thread, until the event that it is given is set.
    """
    stop, signalled = threading.Event(), list[int]()
    children: list[Child] = []
    with ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, session.scratch, ignore_errors=True)
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                before = signal.signal(number, lambda received, _: signalled.append(received))
                cleanup.callback(signal.signal, number, before)
        pool, playing = cleanup.enter_context(ThreadPoolExecutor(1)), None
        try:
            children += (
                Child(process, session.options, session.environment, restarts=session.restarts)
                for process in session.processes
            )
            playing = pool.submit(companion, stop) if companion else None
            failure = _watch(children, lambda: bool(signalled or (playing and playing.done())))
        finally:
            stop.set()
            ending = _shut_down(children)
        if playing:
            playing.result()
    return failure or ending


def _watch(children: list[Child], over: Callable[[], bool]) -> int:
    running = list(children)
    while running:
        time.sleep(_POLL)
        for child in list(running):
            if over():
                return 0
            if (code := child.poll()) is None:
                continue
            running.remove(child)
            if code and not over():
                if code not in (1, 2, 3):  # with these, it has said why
                    print(f"{child.process.name} ended with code {code}.", file=sys.stderr)
                if child.process != RECORDER:
                    return code if code in (2, 3) else 1
            elif child.process.has_plant:
                return 0
    return 0


def _shut_down(children: list[Child]) -> int:
    """The plant first, so that outputs are made safe; the recorder last. 1 if either failed."""
    plants = [child for child in children if child.process.has_plant]
    recorders = [child for child in children if child.process == RECORDER]
    for group in (plants, [child for child in children if child not in plants]):
        for child in group:
            child.stop()
        deadline = time.monotonic() + GRACE
        for child in sorted(group, key=recorders.count):
            child.reap(RECORDER_GRACE if child in recorders else deadline - time.monotonic())
    codes = {child.running.poll() for child in (*plants, *recorders)}
    return int(bool(codes - {0, -signal.SIGINT}))
