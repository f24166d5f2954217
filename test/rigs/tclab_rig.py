"""From a log of `TCLabModel`, of the `tclab` package, to a closed loop round it on ROS topics."""

import contextlib
import csv
import io
import json
import random
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from ruamel.yaml import YAML
from sensor_msgs.msg import Temperature
from std_msgs.msg import Float64MultiArray
from tclab import TCLabModel

from pnp_fdc.msg import Finding, PlantState, Verdict
from pnp_fdc.scenario import load_scenario

COMMAND = str(Path(sys.executable).with_name("pnp-fdc"))
TARGETS = {"h1": 45, "h2": 40}
RIG = """
on_alarm: accommodate
rig:
  protocol: ros
  delay: 0.05
  age: 0.05
  read:
    - {variable: h1.T, topic: /tclab/h1, message: sensor_msgs/msg/Temperature, field: temperature}
    - {variable: h2.T, topic: /tclab/h2, message: sensor_msgs/msg/Temperature, field: temperature}
  write_topic: /tclab/heaters
"""
TICKS = 10
# Heater 1 keeps this share of its power. So many seconds after that is accommodated, its sensor
# reads so many kelvin too high.
GAIN, RECOVERY, BIAS = 0.6, 500, 3.0
# Findings come at most so many samples apart, while the search keeps up.
BETWEEN_FINDINGS = 130
# So many samples after the alarm, the new design is under way. Its seconds are not to stand for
# hundreds of samples, so the lab then passes one in so many seconds.
DESIGNING_FROM, WHILE_DESIGNING = 260, 0.5


def cold_lab(seed: int) -> TCLabModel:
    """Its time moves only by `update`. It draws its noise from the `random` module."""
    random.seed(seed)
    with contextlib.redirect_stdout(io.StringIO()):
        lab = TCLabModel(synced=False)
    lab.tlast = 0.0
    return lab


def write_log(path: Path, seed: int, seconds: int = 1200) -> None:
    """A step test from cold: every 150 s, each heater is set anew."""
    lab, draw = cold_lab(seed), random.Random(seed)
    with path.open("w") as file:
        log = csv.writer(file)
        log.writerow(["Time", "T1", "T2", "Q1", "Q2"])
        for second in range(seconds):
            lab.update(second)
            if second % 150 == 0:
                lab.Q1(draw.choice([0, 30, 60, 100]))
                lab.Q2(draw.choice([0, 30, 60, 100]))
            log.writerow([second, lab.T1, lab.T2, lab.Q1(), lab.Q2()])


def calibrate(folder: Path, seed: int) -> None:
    """Write `rig.yaml`. The model's heaters differ by a factor of two, so each has its `power`.

    Its heat flows between the heaters, not the sensors, and its room stays at 21 °C. With rougher
    equations, the range of a weak heater's gain is too wide for a certificate.
    """
    yaml = YAML()
    data = yaml.load(load_scenario("tclab").text)
    del data["duration"]
    heater, both = data["models"]["heater"], data["subsystems"].pop("h")
    heater["parameters"]["target"], heater["setpoint"]["T"] = 50, "target"
    heater["coupling"]["H"] = "conduction*(parent.H - H)"
    heater["loads"]["ambient"]["limits"], both["initial"]["ambient"] = [20.5, 21.5], 21
    for name, target in TARGETS.items():
        parameters = {"power": dict(heater["parameters"]["power"]), "target": target}
        own = {"model": "heater", "parameters": parameters, "initial": dict(both["initial"])}
        data["subsystems"][name] = own | {"alarm_probe": {"Q": 35}}
    yaml.dump(data, folder / "guess.yaml")
    write_log(folder / "log.csv", seed)
    command = [COMMAND, "calibrate", "guess.yaml", "log.csv", "--out", "rig.yaml"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    with (folder / "rig.yaml").open("a") as file:
        file.write(RIG)


class Lab:
    """Its clock waits for each sample's commands and verdicts, and for the search for causes."""

    def __init__(self, seed: int) -> None:
        self.model, self.bias = cold_lab(seed), 0.0
        self.network, self._sought = PlantState(), 0
        self._ticks = self._frames = 0
        self._judged = dict.fromkeys(TARGETS, -1)
        self._context = rclpy.Context()
        self._context.init(args=[])
        node = self._node = Node("tclab", context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._clock = node.create_publisher(Clock, "/clock", 20)
        self._sensors = [node.create_publisher(Temperature, f"/tclab/{x}", 10) for x in TARGETS]
        node.create_subscription(Float64MultiArray, "/tclab/heaters", self._on_frame, 10)
        node.create_subscription(PlantState, "/plant/state", self._on_state, 10)
        node.create_subscription(Finding, "/causes", self._on_finding, 10)
        for topic in (f"/{name}/verdict" for name in TARGETS):
            node.create_subscription(Verdict, topic, self._on_verdict, qos_profile_sensor_data)

    def await_first_command(self, run: subprocess.Popen) -> None:
        while not self._frames and run.poll() is None:
            self._tick()
            self._wait(lambda: self._frames, 0.05)

    def pass_a_sample(self) -> None:
        """The first sample began at the tick before the first command."""
        step = max(self._judged.values())
        self._frames = 0
        for _ in range(TICKS):
            self._tick()
        self._wait(lambda: min(self._judged.values()) > step and self._frames > len(TARGETS), 1)
        if alarm := max(self.network.accused, default=0):
            self._wait(lambda: step < max(alarm, self._sought) + BETWEEN_FINDINGS, 60)
            if DESIGNING_FROM < step - alarm < DESIGNING_FROM + BETWEEN_FINDINGS:
                self._wait(lambda: self.network.accommodations, WHILE_DESIGNING)

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.shutdown()

    def _tick(self) -> None:
        self._ticks += 1
        self.model.update(self._ticks / TICKS)
        stamp = rclpy.time.Time(nanoseconds=self._ticks * 10**9 // TICKS).to_msg()
        if self._ticks % 2:
            readings = self.model.T1 + self.bias, self.model.T2
            for sensor, value in zip(self._sensors, readings, strict=True):
                message = Temperature(temperature=value)
                message.header.stamp = stamp
                sensor.publish(message)
        self._clock.publish(Clock(clock=stamp))

    def _wait(self, done, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not done() and (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(left)

    def _on_frame(self, frame: Float64MultiArray) -> None:
        self._frames += 1
        self.model.Q1(frame.data[0])
        self.model.Q2(frame.data[1])

    def _on_verdict(self, verdict: Verdict) -> None:
        self._judged[verdict.subsystem] = verdict.step

    def _on_finding(self, finding: Finding) -> None:
        self._sought = finding.step

    def _on_state(self, state: PlantState) -> None:
        self.network = state


@dataclass
class Outcome:
    """`errors` are those of the model's true temperatures, each second until the sensor's fault.

    The heater was `weakened` at that second.
    """

    errors: np.ndarray
    weakened: int
    summary: dict
    speed: float

    def settled(self, until: int) -> int:
        """The second from which both stay within 0.5 K, up to this one."""
        return int(np.flatnonzero(np.abs(self.errors[:until]).max(axis=1) > 0.5)[-1]) + 1

    @property
    def alarms(self) -> list[tuple[str, float]]:
        """Who was accused, and how long after the last fault."""
        events = (x for x in self.summary["events"] if x["kind"] in ("alarm", "lost"))
        biased = len(self.errors)
        return [
            (x["subsystem"], x["time"] - (biased if x["time"] >= biased else self.weakened))
            for x in events
        ]


def close_the_loop(folder: Path, seed: int, seconds: int) -> Outcome:
    """Start cold and run so long. Then weaken heater 1 and, once it is back, bias its sensor."""
    command = [COMMAND, "run", "rig.yaml", "--out", "out", "--use-sim-time"]
    temperatures = []
    with contextlib.closing(Lab(seed)) as lab, subprocess.Popen(command, cwd=folder) as run:

        def go_on(samples: int, until: Callable[[], object] = lambda: False) -> None:
            for _ in range(samples):
                if until() or run.poll() is not None:
                    break
                if not lab.bias:
                    temperatures.append((lab.model._T1, lab.model._T2))
                lab.pass_a_sample()

        try:
            lab.await_first_command(run)
            started = time.monotonic()
            go_on(seconds)
            speed = seconds / (time.monotonic() - started)
            lab.model.P1 *= GAIN
            go_on(3000, until=lambda: lab.network.accommodations)
            go_on(RECOVERY)
            lab.bias = BIAS
            go_on(120, until=lambda: any(lab.network.accused))
            go_on(10)
        finally:
            run.send_signal(signal.SIGINT)
    assert run.returncode == 0
    summary = json.loads((folder / "out/summary.json").read_text())
    return Outcome(np.array(temperatures) - list(TARGETS.values()), seconds, summary, speed)
