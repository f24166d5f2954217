"""Start-up, latency beside bare rclpy, and deadlines."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import rclpy
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from common import micros, ring, row, scenario_of, table
from pnp_fdc.msg import Command, Measurement
from pnp_fdc.processes.discovery import LOCALHOST
from pnp_fdc.processes.layout import plan
from pnp_fdc.ros.startup import RosStartup
from running import DEADLINES, holds, running

COUNT, SAMPLES = 20, 1000


def latencies(node: Node) -> list[float]:
    """From the sending of a measurement to the sending of its command, by the stamps of DDS."""
    sent = {Measurement: {}, Command: {}}

    def note(name: str, message: Measurement | Command, info: dict) -> None:
        sent[type(message)][name, message.step] = info["source_timestamp"]

    for name in [f"osc{number}" for number in range(2, COUNT + 1, 4)]:
        for kind in sent:
            topic = f"/{name}/{kind.__name__.lower()}"
            node.create_subscription(kind, topic, partial(note, name), qos_profile_sensor_data)
    while len(sent[Command]) < SAMPLES + 100:
        time.sleep(0.05)  # the observer stays out of the way
        for _ in range(20):
            rclpy.spin_once(node, timeout_sec=0)
    for subscription in list(node.subscriptions):
        node.destroy_subscription(subscription)
    pairs = [(when, sent[Measurement].get(key)) for key, when in sent[Command].items()][100:]
    return [(answer - question) / 1e9 for answer, question in pairs if question]


def bare_latencies(node: Node) -> list[float]:
    script = Path(__file__).with_name("bare.py")
    processes = [
        subprocess.Popen(
            [sys.executable, script, str(COUNT), process.roles[0], *process.subsystems]
        )
        for process in plan(scenario_of(ring(COUNT, 1)))
        if process.roles != ("recorder",)
    ]
    try:
        return latencies(node)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def main() -> None:
    table("Ring of 20", "Command to first sample, s")
    with tempfile.TemporaryDirectory() as cache:
        for label in ("no design made yet", "designs in the cache"):
            with running(ring(COUNT, 1), os.environ | {"PNP_FDC_CACHE": cache}) as run:
                row(label, f"{run.first_sample:.1f}")
    table("Ring of 20 at 10 Hz", "Measurement to command, median, µs", "99th, µs")
    startup, observer = RosStartup(LOCALHOST), Node("observer")
    startup.finish()
    with running(ring(COUNT, 600)):
        row("pnp_fdc, recording", micros(latencies(observer)))
    row("bare rclpy, no recorder", micros(bare_latencies(observer)))
    observer.destroy_node()
    rclpy.shutdown()
    table(*DEADLINES)
    holds(ring(50, 60))
    holds(ring(5, 60, sample_time=0.02))
