"""A rig on standard ROS topics, which needs none of this package's messages."""

import math
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from pnp_fdc.rigs.transport import BACKLOG, Arrival, Receipt
from pnp_fdc.rigs.udp import monotonic_of
from pnp_fdc.scenario.rig import Rig, Topics

READINGS_QOS = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
COMMANDS_QOS = QoSProfile(depth=200, reliability=ReliabilityPolicy.RELIABLE)

_TRANSITS = 50
_ACKNOWLEDGEMENT_TIMEOUT = Duration(seconds=0.5)


class TopicRig:
    """It listens best effort and publishes reliably, which matches a rig of either kind.

    A message is timed by its sender's stamp plus the quickest recent transit. That needs no
    synchronised clocks, and stays true when this process or the network is slow.
    """

    def __init__(self, node: Node, rig: Rig, listening: QoSProfile = READINGS_QOS) -> None:
        assert isinstance(rig.wire, Topics)
        self.dropped: Counter[str] = Counter()
        self._node, self._rig = node, rig
        self._joints = rig.wire.message == "JointState"
        self._joint_names = list(dict.fromkeys(channel.joint for channel in rig.write))
        self._arrivals: deque[Arrival] = deque(maxlen=BACKLOG)
        self._receipts: list[Receipt] = []
        self._transits: deque[int] = deque(maxlen=_TRANSITS)
        kind = JointState if self._joints else Float64MultiArray
        self._subscription = node.create_subscription(
            kind, rig.wire.read_topic, self._on_message, listening
        )
        self._publisher = None
        if rig.write:
            self._publisher = node.create_publisher(kind, rig.wire.write_topic, COMMANDS_QOS)

    def receive(self) -> list[Arrival]:
        """Messages that wait behind the caller in the executor's queue are taken too."""
        subscription = self._subscription
        with subscription.handle:
            for _ in range(subscription.qos_profile.depth):
                taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is None:
                    break
                self._on_message(*taken)
        return [self._arrivals.popleft() for _ in range(len(self._arrivals))]

    def send(self, sequence: int, raw: Sequence[float]) -> None:
        if self._publisher is None or not self._node.context.ok():
            self.dropped["unsent"] += 1
            return
        heard = self._publisher.get_subscription_count() > 0
        self._publisher.publish(self._joint_state(raw) if self._joints else self._array(raw))
        if heard:
            self._receipts.append(Receipt(sequence, time.monotonic()))
        else:
            self.dropped["unsent"] += 1

    def receipts(self) -> list[Receipt]:
        receipts, self._receipts = self._receipts, []
        return receipts

    def close(self) -> None:
        if not self._node.context.ok():
            return
        self._node.destroy_subscription(self._subscription)
        if self._publisher is not None:
            self._publisher.wait_for_all_acked(_ACKNOWLEDGEMENT_TIMEOUT)
            self._node.destroy_publisher(self._publisher)

    def _on_message(self, message: Any, info: Mapping[str, Any]) -> None:
        try:
            if self._joints:
                row = {name: place for place, name in enumerate(message.name)}
                raw = [getattr(message, c.field)[row[c.joint]] for c in self._rig.read]
            else:
                raw = [message.data[message.layout.data_offset + c.at] for c in self._rig.read]
        except LookupError:
            self.dropped["short"] += 1
            return
        received = info["received_timestamp"] or time.time_ns()
        if sent := info["source_timestamp"]:
            self._transits.append(received - sent)
            received = sent + min(self._transits)
        when = monotonic_of(received)
        self._arrivals.append(Arrival(raw, when, when))

    def _array(self, raw: Sequence[float]) -> Float64MultiArray:
        data = [0.0] * (max(channel.at for channel in self._rig.write) + 1)
        for channel, number in zip(self._rig.write, raw, strict=True):
            data[channel.at] = float(number)
        return Float64MultiArray(data=data)

    def _joint_state(self, raw: Sequence[float]) -> JointState:
        """An array that no channel uses stays empty. A gap in one that is used holds NaN."""
        fields: dict[str, dict[str, float]] = {}
        for channel, number in zip(self._rig.write, raw, strict=True):
            fields.setdefault(channel.field, {})[channel.joint] = float(number)
        names = self._joint_names
        arrays = {key: [row.get(name, math.nan) for name in names] for key, row in fields.items()}
        message = JointState(name=names, **arrays)
        message.header.stamp = self._node.get_clock().now().to_msg()
        return message
