"""A ring of two oscillators as a rig that does not wait: a program, over UDP or topics.

Usage: ring_rig.py udp|ros SECONDS_BETWEEN_READINGS LOG. At SIGINT it saves when it sent each
reading and took each frame.
"""

import math
import random
import select
import signal
import socket
import struct
import sys
import time
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

ADDRESS, LISTEN = ("127.0.0.1", 5700), ("127.0.0.1", 5701)
ALPHA, BETA, NOISE, LONGEST_STEP = 0.1, -0.3, 0.09, 0.001


class Ring:
    """The equations of `vdp_ring.yaml`. It stands still until the first frame."""

    def __init__(self) -> None:
        self._state, self._frame, self._then = [0.8, 0.0, -0.6, 0.0], [0.0] * 4, math.inf
        self._random = random.Random(0)

    def read(self, now: float) -> list[float]:
        self._move(now)
        return [x + self._random.uniform(-NOISE, NOISE) for x in self._state]

    def take(self, frame: Sequence[float], now: float) -> None:
        """Force and breaker of the first, then of the second."""
        self._move(now)
        self._frame, self._then = list(frame), now

    def _move(self, now: float) -> None:
        x, frame = self._state, self._frame
        while self._then < now:
            step = min(now - self._then, LONGEST_STEP)
            self._then = min(self._then + LONGEST_STEP, now)
            for i in (0, 2):
                position, velocity = x[i : i + 2]
                force = frame[i] / (0.4 + 0.1 * position**2) + BETA * x[2 - i] * frame[1] * frame[3]
                force -= (1 + 2 * BETA) * position + ALPHA * (position**2 - 1) * velocity
                x[i : i + 2] = position + step * velocity, velocity + step * force


class Datagrams:
    def __init__(self) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(ADDRESS)

    def send(self, reading: list[float]) -> None:
        self._socket.sendto(struct.pack("<4d", *reading), LISTEN)

    def frames(self, seconds: float) -> Iterator[Sequence[float]]:
        if select.select([self._socket], [], [], seconds)[0]:
            yield struct.unpack("<4d", self._socket.recv(32))


class Topics:
    """It does without an executor, to take as little of the two cores as a rig in C++ would."""

    def __init__(self) -> None:
        from rclpy.node import Node
        from rclpy.qos import qos_profile_sensor_data as best_effort
        from std_msgs.msg import Float64MultiArray

        from pnp_fdc.processes.discovery import LOCALHOST
        from pnp_fdc.ros.rclpy_internals import WaitSet, Waker, message_taker
        from pnp_fdc.ros.startup import RosStartup

        startup, self._node = RosStartup(LOCALHOST), Node("rig")
        startup.finish()
        kind, self._message = Float64MultiArray, Float64MultiArray()
        self._readings = self._node.create_publisher(kind, "rig/readings", best_effort)
        commands = self._node.create_subscription(kind, "rig/commands", print, best_effort)
        self._waiting = WaitSet(Waker(self._node.context), [commands])
        self._take = message_taker(commands)

    def send(self, reading: list[float]) -> None:
        self._message.data = array("d", reading)
        self._readings.publish(self._message)

    def frames(self, seconds: float) -> Iterator[Sequence[float]]:
        self._waiting.wait(seconds)
        if taken := self._take(type(self._message), False):
            yield taken[0].data


def main(protocol: str, period: str, log: str) -> None:
    ring, wire = Ring(), Datagrams() if protocol == "udp" else Topics()
    readings, frames, stopped = array("d"), array("d"), []
    signal.signal(signal.SIGINT, lambda *_: stopped.append(True))
    print("Ready", flush=True)
    due = time.monotonic()
    while not stopped:
        for frame in wire.frames(max(due - time.monotonic(), 0.0)):
            ring.take(frame, now := time.monotonic())
            frames.extend((now, frame[0], frame[2]))
        if (now := time.monotonic()) >= due:
            wire.send(reading := ring.read(now))
            readings.extend((now, reading[0]))
            due = max(due + float(period), now)
    np.savez(log, readings=np.reshape(readings, (-1, 2)), frames=np.reshape(frames, (-1, 3)))


if __name__ == "__main__":
    main(*sys.argv[1:])
