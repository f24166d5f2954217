"""The highest rate that a ring of two holds against a rig in another process, and its latency."""

import csv
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from common import Data, micros, ring, row, table
from ring_rig import ADDRESS, LISTEN
from running import DEADLINES, Timing, running, timed_to_end, with_fair_host

RATES, SECONDS = (100, 250, 400, 500, 625, 800, 1000), 10
READINGS_A_SAMPLE, TIMEOUT, LEAST_JUDGED = 2, 0.05, 0.99
UDP = {"address": "{}:{}".format(*ADDRESS), "listen": LISTEN[1]}
WIRES = {"udp": UDP | {"type": "float64", "byte_order": "little"}, "ros": {}}


def ring_on_rig(protocol: str, rate: float) -> Data:
    period = 1 / rate / READINGS_A_SAMPLE
    times = {"period": period, "age": period / 2, "delay": period / 2, "timeout": TIMEOUT}
    rig = {"protocol": protocol, **WIRES[protocol], **times}
    return ring(2, SECONDS, sample_time=1 / rate) | {"rig": rig}


@contextmanager
def rig_process(rig: Data, log: Path) -> Iterator[None]:
    script = Path(__file__).with_name("ring_rig.py")
    command = [sys.executable, script, rig["protocol"], str(rig["period"]), log]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("Ready")
            yield
        finally:
            process.send_signal(signal.SIGINT)


def latencies(trace: list[dict[str, str]], log: Path) -> list[float]:
    """On the rig's clock, from taking a reading until it has both commands that answer it.

    Noise makes each reading and each command unique, so the trace says which belong together.
    """

    def key(*numbers: float | str) -> tuple[str, ...]:
        return tuple(f"{float(x or 'nan'):.8g}" for x in numbers)

    with np.load(log) as saved:
        taken = {key(value): time for time, value in saved["readings"].tolist()}
        arrived = {key(*forces): time for time, *forces in saved["frames"].tolist()[::-1]}
    pairs = (
        (
            taken.get(key(x["osc1.position.measured"])),
            arrived.get(key(x["osc1.force"], x["osc2.force"])),
        )
        for x in trace
    )
    return [
        answer - reading for reading, answer in pairs if reading and answer and answer > reading
    ]


def attempt(protocol: str, layout: str, rate: float) -> Timing:
    """A rig's samples must also be judged, which those after a stall are not, and accuse nobody."""
    data = ring_on_rig(protocol, rate)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.npz")
        with rig_process(data["rig"], log), running(data, layout=layout) as run:
            summary, timing = timed_to_end(run, data)
            with (run.results / "trace.csv").open() as file:
                trace = list(csv.DictReader(file))
        latency = micros(latencies(trace, log) or [np.nan])
    judged = min(share or 0.0 for share in summary["judged"].values())
    accused = any(event["kind"] == "alarm" for event in summary["events"])
    timing = timing._replace(held=timing.held and judged >= LEAST_JUDGED and not accused)
    verdict = "yes" if timing.held else "no, an alarm" if accused else "no"
    row(protocol, layout, rate, *timing.cells(), f"{100 * judged:.1f}", latency, verdict)
    return timing


def main() -> None:
    table("Rig", *DEADLINES[1:-1], "Judged, %", "Reading to command, µs", "99th, µs", "Held")
    for protocol in WIRES:
        for layout in ("auto", "direct"):
            for rate in RATES:
                if not with_fair_host(partial(attempt, protocol, layout, rate)):
                    break
