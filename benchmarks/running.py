"""A ring on ROS 2, started as a user starts it."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from common import Data, row, text_of


class Run:
    """`first_sample` is the seconds from the command until the first sample was recorded."""

    def __init__(
        self, folder: Path, data: Data, environment: dict[str, str] | None, layout: str
    ) -> None:
        (folder / "ring.yaml").write_text(text_of(data))
        self.results, started = folder / "out", time.monotonic()
        command = [sys.executable, "-m", "pnp_fdc", "run", "ring.yaml", "--out", "out"]
        command += ["--layout", layout]
        self.process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
        )
        assert any(line.startswith("Running") for line in self.process.stdout)
        self.first_sample = time.monotonic() - started

    def finish(self) -> Data:
        self.process.communicate()
        return json.loads((self.results / "summary.json").read_text())


@contextmanager
def running(
    data: Data, environment: dict[str, str] | None = None, layout: str = "auto"
) -> Iterator[Run]:
    with tempfile.TemporaryDirectory() as folder:
        run = Run(Path(folder), data, environment, layout)
        try:
            yield run
        finally:
            if run.process.poll() is None:
                run.process.send_signal(signal.SIGINT)
                run.process.communicate()


DEADLINES = ("Ring", "Layout", "Rate, Hz", "Time, %", "Missed, %", "Lost", "Stolen, %", "Held")
# Above this share of stolen processor time, a failure says more of the host than of the network.
_STOLEN, _TRIES = 0.01, 3


def stolen_seconds() -> float:
    """The processor time that the host of a virtual machine has withheld, for each core."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


class Timing(NamedTuple):
    """How a run kept its rate. `taken`, `missed` and `stolen` are shares."""

    taken: float
    missed: float
    lost: int
    stolen: float
    held: bool

    def cells(self) -> tuple[object, ...]:
        """Those of `DEADLINES`, from the time to what was stolen."""
        taken, missed, stolen = (100 * x for x in (self.taken, self.missed, self.stolen))
        return f"{taken:.1f}", f"{missed:.2f}", self.lost, f"{stolen:.1f}"


def timed_to_end(run: Run, data: Data) -> tuple[Data, Timing]:
    """The summary, and whether the rate was held, with recording on.

    It is held if the run takes its stated time within 1 %, and misses under 0.5 % of its
    deadlines. A lost subsystem has no deadlines to miss, so there must be none.
    """
    started, before = time.monotonic(), stolen_seconds()
    summary, count = run.finish(), data["subsystems"]["osc"]["count"]
    stolen = (stolen_seconds() - before) / (time.monotonic() - started)
    taken = summary["rate"]["elapsed"] / data["duration"]
    missed = summary["missed_deadlines"] / (summary["steps"] * count)
    lost = sum(event["kind"] == "lost" for event in summary["events"])
    in_time = abs(taken - 1) <= 0.01 and missed < 0.005
    held = summary["outcome"] == "finished" and in_time and not lost
    return summary, Timing(taken, missed, lost, stolen, held)


def with_fair_host(attempt: Callable[[], Timing]) -> bool:
    """Whether it holds. A failure is tried again if the host took much of the processor."""
    for _ in range(_TRIES):
        if (timing := attempt()).held or timing.stolen <= _STOLEN:
            break
    return timing.held


def holds(data: Data, layout: str = "auto") -> bool:
    """Whether a simulated ring holds its rate. Each try prints a row under `DEADLINES`."""

    def attempt() -> Timing:
        with running(data, layout=layout) as run:
            _, timing = timed_to_end(run, data)
        count, rate = data["subsystems"]["osc"]["count"], f"{1 / data['sample_time']:g}"
        row(count, layout, rate, *timing.cells(), "yes" if timing.held else "no")
        return timing

    return with_fair_host(attempt)
