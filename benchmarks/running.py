"""A ring on ROS 2, started as a user starts it."""

import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from common import Data, text_of


class Run:
    """`first_sample` is the seconds from the command until the first sample was recorded."""

    def __init__(
        self, folder: Path, data: Data, environment: dict[str, str] | None, layout: str
    ) -> None:
        (folder / "ring.yaml").write_text(text_of(data))
        self._folder, started = folder, time.monotonic()
        command = [sys.executable, "-m", "pnp_fdc", "run", "ring.yaml", "--out", "out"]
        command += ["--layout", layout]
        self.process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
        )
        assert any(line.startswith("Running") for line in self.process.stdout)
        self.first_sample = time.monotonic() - started

    def finish(self) -> Data:
        self.process.communicate()
        return json.loads((self._folder / "out/summary.json").read_text())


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


DEADLINES = ("Ring", "Layout", "Rate, Hz", "Time taken, %", "Deadlines missed, %", "Lost", "Held")


def deadlines(data: Data, layout: str = "auto") -> tuple[tuple[object, ...], bool]:
    """A row under `DEADLINES`, and whether the rate was held, with recording on.

    It is held if the run takes its stated time within 1 %, and misses under 0.5 % of its
    deadlines. A lost subsystem has no deadlines to miss, so there must be none.
    """
    with running(data, layout=layout) as run:
        summary, count = run.finish(), data["subsystems"]["osc"]["count"]
    taken = summary["rate"]["elapsed"] / data["duration"]
    missed = summary["missed_deadlines"] / (summary["steps"] * count)
    lost = sum(event["kind"] == "lost" for event in summary["events"])
    held = (
        summary["outcome"] == "finished" and abs(taken - 1) <= 0.01 and missed < 0.005 and not lost
    )
    cells = f"{1 / data['sample_time']:g}", f"{100 * taken:.1f}", f"{100 * missed:.2f}", lost
    return (count, layout, *cells, "yes" if held else "no"), held
