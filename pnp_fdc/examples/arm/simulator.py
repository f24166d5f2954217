"""A plain ROS 2 node round a simulator, whose clock waits for the network.

To use it for your own plant, copy this file and replace `Arm`. Start it with `python FILE`, and
beside it `pnp-fdc run SCENARIO --use-sim-time`.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from pnp_fdc.examples.arm.physics import JOINTS, SECONDS, Arm
from pnp_fdc.msg import PlantState, Verdict

# In nanoseconds: a sample, and the `period` of the scenario's rig.
SAMPLE, LAST_TICK = round(SECONDS * 1e9), 10_000
# In real seconds: how long it waits for a network that has yet to start, and for one that runs.
IDLE, PATIENCE = 0.1, 2.0


class Simulator(Node):
    """Call `step` again and again. `network` is the last that was heard on `/plant/state`."""

    def __init__(self, arm: Arm) -> None:
        super().__init__("simulator")
        self.arm = arm
        self.network: Any = None
        self._now, self._frames = 0, 0
        self._torques = np.full(len(JOINTS), np.nan)
        self._judged = dict.fromkeys(JOINTS, -1)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

        # These three are all that the network needs of a simulator.
        self._clock_topic = self.create_publisher(Clock, "/clock", 10)
        self._sensors = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(JointState, "joint_commands", self._on_commands, 10)
        # These tell when it has finished a sample, so that a slow machine changes no result.
        self.create_subscription(PlantState, "plant/state", self._on_state, 10)
        for joint in JOINTS:
            self.create_subscription(Verdict, f"{joint}/verdict", self._on_verdict, 10)

    def step(self) -> bool:
        """Send the readings, wait for the answer, and move. Returns whether the arm has moved.

        Until the first command only the clock runs, as if the arm's brakes were on.
        """
        began, before = time.monotonic(), self.network
        self._now, self._frames = self._now + SAMPLE, 0
        self._publish()
        self._wait(lambda: self.network is not None or self._frames > 0, IDLE)
        if self.network is not None or self._frames:
            self._wait(lambda: self.network is not before and self._is_answered(), PATIENCE)
        if self.network is None or np.isnan(self._torques).any():
            return False
        self.arm.drive(self._torques)
        # No faster than real time: causes are sought, and controllers designed, in the background.
        time.sleep(max(began + SECONDS - time.monotonic(), 0))
        return True

    def _publish(self) -> None:
        angles, speeds = self.arm.read()
        readings = JointState(name=JOINTS, position=angles.tolist(), velocity=speeds.tolist())
        readings.header.stamp = Time(nanoseconds=self._now).to_msg()
        # The network knows when a reading came, and when a command acts, only to within a tick of
        # the clock. So the readings go out during a very short one.
        self._clock_topic.publish(Clock(clock=Time(nanoseconds=self._now - LAST_TICK).to_msg()))
        self._sensors.publish(readings)
        self._clock_topic.publish(Clock(clock=readings.header.stamp))

    def _is_answered(self) -> bool:
        """A frame comes for each joint that is in service, and from the second sample one more."""
        state = self.network
        serving = [x for x, plugged in zip(state.subsystems, state.plugged, strict=True) if plugged]
        is_judged = all(self._judged[joint] >= state.step for joint in serving)
        return is_judged and bool(self._frames >= len(serving) + (state.step > 0))

    def _wait(self, is_done: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not is_done() and (left := deadline - time.monotonic()) > 0:
            self._spinner.spin_once(left)

    def _on_commands(self, commands: JointState) -> None:
        self._frames += Time.from_msg(commands.header.stamp).nanoseconds > self._now - SAMPLE
        for joint, torque in zip(commands.name, commands.effort, strict=True):
            self._torques[JOINTS.index(joint)] = torque

    def _on_state(self, state: Any) -> None:
        self.network = state

    def _on_verdict(self, verdict: Any) -> None:
        self._judged[verdict.subsystem] = verdict.step


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException), rclpy.init():
        simulator = Simulator(Arm(seed=0))
        while True:
            simulator.step()
