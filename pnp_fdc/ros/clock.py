"""Simulated time, from the topic `/clock`, and the times of messages on any clock."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock as ClockMessage

from pnp_fdc.rigs.clock import SimulatedClock
from pnp_fdc.rigs.udp import monotonic_of
from pnp_fdc.ros.rclpy_internals import Taken, message_taker

_TRANSITS = 50


class Transit:
    """Times a topic's messages by their sender's DDS stamp plus the quickest recent transit.

    That needs no synchronised clocks, and stays true when this process or the network is slow.
    """

    def __init__(self) -> None:
        self._transits: deque[int] = deque(maxlen=_TRANSITS)

    def arrival(self, info: Mapping[str, Any]) -> float:
        """On the monotonic clock."""
        received: int = info["received_timestamp"] or time.time_ns()
        if sent := info["source_timestamp"]:
            self._transits.append(received - sent)
            received = sent + min(self._transits)
        return monotonic_of(received)


class TopicClock(SimulatedClock):
    """Each look at it takes the waiting messages. `step` is its latest advance, in seconds."""

    def __init__(self) -> None:
        super().__init__()
        self.subscription: Any = None
        self._take: Callable[[Any, bool], Taken] = lambda *_: None
        self.heard, self.step = False, 0.0
        self._transit, self._taking = Transit(), threading.Lock()

    def listen(self, node: Node, depth: int) -> None:
        """A `depth` of 1 is enough for one who never asks what it read earlier."""
        qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.subscription = node.create_subscription(ClockMessage, "/clock", lambda _: None, qos)
        self._take = message_taker(self.subscription)

    def now(self) -> float:
        with self._taking:  # two threads would reorder the messages, which looks like a jump
            while (taken := self._take(ClockMessage, False)) is not None:
                seconds, before = seconds_of(taken[0].clock), super().now()
                if self.heard and seconds > before:  # one leap must not blur the times after it
                    self.step = min(seconds - before, 2 * self.step or seconds - before)
                self.heard = True
                self.set(seconds, self._transit.arrival(taken[1]))
            return super().now()


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def set_stamp(stamp: Any, seconds: float) -> None:
    stamp.sec, stamp.nanosec = divmod(round(seconds * 1e9), 10**9)
