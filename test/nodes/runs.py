"""Real `pnp-fdc` processes for the tests, and ways to watch them."""

import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "pnp_fdc"]
PATIENCE = 60.0
JAM = "fault: {stuck: {force: 8}}"
TANKS = """
format: 1
sample_time: 0.2
models:
  tank:
    states: {level: {limits: [0, 2], noise: 0.001}}
    inputs: {pump: {limits: [-3, 3]}}
    references: {target: {limits: [0.5, 1.5]}}
    dynamics: {level: pump - 0.2*level}
    coupling: {level: 0.05*(parent.level - level)}
    setpoint: {level: target, pump: auto}
subsystems:
  tank: {model: tank, count: 2, initial: {target: 1}}
links: [{between: [tank1, tank2]}]
events: [{at: 0.2, subsystem: tank2, set: {target: 0.75}}]
"""

Event = dict[str, Any]


def example(name: str) -> str:
    return (ROOT / "config" / f"{name}.yaml").read_text()


def ring(count: int = 4, duration: float | None = None, more: str = "") -> str:
    """The example's ring with fewer oscillators and no events."""
    text = example("vdp_ring").partition("events:")[0].replace("count: 20", f"count: {count}")
    return text.replace("duration: 12", f"duration: {duration}" if duration else "") + more


def command(*words: object, prefix: Sequence[str] = ()) -> subprocess.CompletedProcess[str]:
    line = [*prefix, *COMMAND, *map(str, words)]
    return subprocess.run(line, capture_output=True, text=True, timeout=2 * PATIENCE, check=False)


def succeed(*words: object, prefix: Sequence[str] = ()) -> str:
    done = command(*words, prefix=prefix)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def refusal(code: int, *words: object) -> str:
    done = command(*words)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stderr


def status(*flags: str, prefix: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    said = succeed("status", "--json", "--timeout", PATIENCE, *flags, prefix=prefix)
    return json.loads(said)["subsystems"]


def states(*flags: str, prefix: Sequence[str] = ()) -> dict[str, str]:
    return {name: entry["state"] for name, entry in status(*flags, prefix=prefix).items()}


class Results:
    """A results folder, which may still be growing."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @property
    def summary(self) -> dict[str, Any]:
        path = self.folder / "summary.json"
        return json.loads(path.read_text()) if path.exists() else {"steps": 0, "events": []}

    @property
    def steps(self) -> int:
        return self.summary["steps"]

    def events(self, kind: str, name: str | None = None, since: int = 0) -> list[Event]:
        return [
            event
            for event in self.summary["events"]
            if event["kind"] == kind and name in (None, event["subsystem"])
            if event["step"] >= since
        ]

    def who(self, kind: str, since: int = 0) -> list[str]:
        return [event["subsystem"] for event in self.events(kind, since=since)]

    @property
    def alarms(self) -> list[tuple[int, str, str]]:
        return [(x["step"], x["subsystem"], x["variable"]) for x in self.events("alarm")]

    @property
    def unplugged(self) -> set[str]:
        switches = [x for x in self.summary["events"] if x["kind"] in ("plug", "unplug")]
        last = {event["subsystem"]: event["kind"] for event in switches}
        return {name for name, kind in last.items() if kind == "unplug"}

    def trace(self) -> dict[str, list[float]]:
        with (self.folder / "trace.csv").open() as file:
            header, *rows = csv.reader(file)
        return {name: [float(row[i] or "nan") for row in rows] for i, name in enumerate(header)}


class Job:
    """A command in a process group of its own, so that its descendants can be found and ended."""

    def __init__(self, line: Sequence[object], folder: Path) -> None:
        self.results, self.temporary = Results(folder / "out"), folder / "tmp"
        self.temporary.mkdir(parents=True)
        self._log = folder / "log"
        with self._log.open("w") as log:
            self.popen = subprocess.Popen(
                list(map(str, line)),
                cwd=folder,
                env={**os.environ, "TMPDIR": str(self.temporary)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
            )

    @property
    def said(self) -> str:
        return self._log.read_text()

    def until(
        self, condition: Callable[[], Any], *, running: bool = True, seconds: float = PATIENCE
    ) -> Any:
        deadline = time.monotonic() + seconds
        while True:
            ended = self.popen.poll() is not None
            if found := condition():
                return found
            assert time.monotonic() < deadline, f"still waiting after:\n{self.said}"
            assert not (running and ended), f"it has ended:\n{self.said}"
            time.sleep(0.02)

    def until_said(self, text: str, times: int = 1) -> None:
        self.until(lambda: self.said.count(text) >= times)

    def advance(self, samples: int) -> int:
        """Wait for this many more samples to be recorded. Returns how many there are then."""
        goal = self.results.steps + samples
        self.until(lambda: self.results.steps >= goal)
        return self.results.steps

    def processes(self) -> dict[int, list[str]]:
        found = {}
        for entry in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                ours = os.getpgid(int(entry.name)) == self.popen.pid
                if ours and (words := (entry / "cmdline").read_text()):
                    found[int(entry.name)] = words.replace("\0", " ").split()
        return found

    def pid(self, *words: str) -> int:
        (pid,) = (pid for pid, line in self.processes().items() if set(words) <= set(line))
        return pid

    def finish(self, code: int = 0) -> Results:
        """Wait for its end, which must leave no process behind."""
        self.until(lambda: self.popen.poll() is not None and not self.processes(), running=False)
        assert self.popen.returncode == code, self.said
        assert "Traceback" not in self.said, self.said
        assert "does not end" not in self.said, self.said
        return self.results

    def interrupt(self, code: int = 0) -> Results:
        """Ctrl-C, which a terminal sends to all."""
        os.killpg(self.popen.pid, signal.SIGINT)
        return self.finish(code)

    def close(self) -> None:
        for number in (signal.SIGINT, signal.SIGKILL):
            if self.processes():
                with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                    os.killpg(self.popen.pid, number)
                    self.popen.wait(5)


class Lab:
    """Starts jobs, each in a folder of its own, and ends those that are left."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._jobs = folder, list[Job]()

    def start(self, *line: object) -> Job:
        self._jobs.append(Job(line, self._folder / f"job{len(self._jobs)}"))
        return self._jobs[-1]

    def write(self, text: str) -> Path:
        path = self._folder / f"file{len(list(self._folder.glob('file*')))}.yaml"
        path.write_text(text)
        return path

    def run(self, text: str, *flags: object, prefix: Sequence[str] = ()) -> Job:
        return self.start(*prefix, *COMMAND, "run", self.write(text), "--out", "out", *flags)

    def offline(self, *words: object) -> Results:
        return self.start(*COMMAND, *words, "--out", "out").finish()

    def diagnose(self, recorded: Results) -> Results:
        return self.offline("diagnose", recorded.folder / "scenario.yaml", recorded.folder / "bag")

    def close(self) -> None:
        for job in self._jobs:
            job.close()
