"""What simulating, designing and plugging cost as the network grows."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

from common import Data, ring, row, scenario_of, table, text_of
from peers import do_mpc_controller
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.synthesis.store import Designs

WITH_PEAK = """
from pnp_fdc.cli.main import main
assert main() == 0
print(open("/proc/self/status").read())
"""


def command(data: Data, *words: str, cold: bool = False) -> tuple[float, float]:
    """Seconds and peak megabytes of one `pnp-fdc` command. `cold`: with no design made yet."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ring.yaml").write_text(text_of(data))
        environment = os.environ | ({"PNP_FDC_CACHE": folder} if cold else {})
        started = perf_counter()
        arguments = [sys.executable, "-c", WITH_PEAK, words[0], "ring.yaml", *words[1:]]
        printed = subprocess.check_output(arguments, cwd=folder, env=environment, text=True)
        return perf_counter() - started, int(printed.split("VmHWM:")[1].split()[0]) / 1024


def simulation() -> None:
    """The difference between a long and a short run, so that start-up does not count."""
    table("Subsystems", "`simulate`, µs a subsystem and sample", "Peak memory, MB")
    command(ring(5, 1), "design")
    for count in (20, 100, 1000):
        samples = 100_000 // count
        short, _ = command(ring(count, 1), "simulate", "--out", "out")
        long, memory = command(ring(count, 1 + samples / 10), "simulate", "--out", "out")
        row(count, f"{(long - short) / samples / count * 1e6:.0f}", f"{memory:.0f}")


def centralized() -> None:
    table("Subsystems", "One centralized MPC (do-mpc), ms a sample", "All our controllers, ms")
    for count in (5, 20, 100):
        data = ring(count, 1)
        data["subsystems"]["osc"]["initial"] = {"position": {"uniform": [-2.5, 2.5]}}
        network = Network(scenario_of(data))
        peer = do_mpc_controller(network, list(network.scenario.subsystems), 30)
        ours, theirs = [], []
        for step in Loop(network):
            ours.append(sum(command.seconds for command in step.commands))
            started = perf_counter()
            peer(step.record.measured)
            theirs.append(perf_counter() - started)
        row(count, f"{median(theirs) * 1e3:.1f}", f"{median(ours) * 1e3:.2f}")


def design() -> None:
    table("Subsystems", "Distinct", "`design`, s")
    for count, distinct in ((20, 1), (1000, 1), (8, 8), (16, 16), (32, 32)):
        data = ring(count, 1)
        if distinct > 1:
            names = [f"osc{index}" for index in range(count)]
            data["subsystems"] = {
                name: {"model": "oscillator", "parameters": {"alpha": 0.1 - 0.001 * index}}
                for index, name in enumerate(names)
            }
            data["links"] = [{"between": [names[i - 1], names[i]]} for i in range(count)]
        row(count, distinct, f"{command(data, 'design', cold=True)[0]:.1f}")


def plugging() -> None:
    """From the request to the last retune, with the admission test, at ten places on the ring."""
    table("Subsystems", "Unplug, ms", "Plug in, ms", "Samples until the breakers move")
    for count in (20, 1000):
        loop = Loop(Network(scenario_of(ring(count, 1000) | {"dwell_time": 0})), designs=Designs())
        seconds: dict[bool, list[float]] = {False: [], True: []}
        samples = []
        loop.step()
        for name in [f"osc{number}" for number in range(1, 20, 2)]:
            for plugged, spent in seconds.items():
                ticket = loop.supervisor.request(name, plugged=plugged)
                spent.append(0.0)
                samples.append(-1)
                while ticket.accepted is None:
                    spent[-1] += switching_seconds(loop)
                    samples[-1] += 1
                assert ticket.accepted
        row(count, *(f"{np.median(spent) * 1e3:.2f}" for spent in seconds.values()), max(samples))


def switching_seconds(loop: Loop) -> float:
    """One sample's time in the supervisor's procedures and the answers to them.

    The scan of the plant's state, which every sample has, is done beforehand.
    """
    spent, supervise = [], loop._supervise

    def clocked(measurements: dict) -> list:
        supervisor = loop.supervisor
        state, supervisor._unreviewed = supervisor._unreviewed, None
        supervisor._review(state)
        started = perf_counter()
        events = supervise(measurements)
        spent.append(perf_counter() - started)
        return events

    loop._supervise = clocked
    loop.step()
    del loop._supervise
    return spent[0]


def main() -> None:
    simulation()
    centralized()
    design()
    plugging()
