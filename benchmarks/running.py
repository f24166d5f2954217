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

    def __init__(self, folder: Path, data: Data, environment: dict[str, str] | None) -> None:
        (folder / "ring.yaml").write_text(text_of(data))
        self._folder, started = folder, time.monotonic()
        command = [sys.executable, "-m", "pnp_fdc", "run", "ring.yaml", "--out", "out"]
        self.process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
        )
        assert any(line.startswith("Running") for line in self.process.stdout)
        self._began = time.monotonic()
        self.first_sample = self._began - started

    def finish(self) -> Data:
        self.process.communicate()
        return json.loads((self._folder / "out/summary.json").read_text())

    def overruns(self) -> int:
        """How often the plant itself was late, by its last report in the bag."""
        from pnp_fdc.logs.bag_reader import decode_from, read_raw

        bag, count = self._folder / "out/bag", 0
        for raw in (raw for raw in read_raw(bag) if raw[0] == "/diagnostics"):
            for status in (x for x in decode_from(bag, raw).status if x.name == "/plant"):
                count = next(int(pair.value) for pair in status.values if pair.key == "overruns")
        return count


@contextmanager
def running(data: Data, environment: dict[str, str] | None = None) -> Iterator[Run]:
    with tempfile.TemporaryDirectory() as folder:
        run = Run(Path(folder), data, environment)
        try:
            yield run
        finally:
            if run.process.poll() is None:
                run.process.send_signal(signal.SIGINT)
                run.process.communicate()


DEADLINES = ("Ring", "Rate, Hz", "Commands", "Missed", "Lost subsystems", "Plant overruns")


def deadlines(data: Data) -> tuple[tuple[object, ...], bool]:
    """A row under `DEADLINES`, and whether the rate was held."""
    with running(data) as run:
        summary, count = run.finish(), data["subsystems"]["osc"]["count"]
        commands, missed, overruns = (
            summary["steps"] * count,
            summary["missed_deadlines"],
            run.overruns(),
        )
    lost = sum(event["kind"] == "lost" for event in summary["events"])
    held = missed < commands / 1000 and not lost and overruns <= summary["steps"] / 100
    return (count, f"{1 / data['sample_time']:g}", commands, missed, lost, overruns), held
