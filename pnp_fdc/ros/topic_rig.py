"""A rig on ROS topics of any types, which needs none of this package's messages."""

import math
import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence, Set
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.transport import Arrival, Failure, Receipt
from pnp_fdc.ros.acknowledgement import unacknowledged
from pnp_fdc.ros.audience import described
from pnp_fdc.ros.clock import Transit, seconds_of, set_stamp
from pnp_fdc.ros.message_fields import Field, blank_message, message_class, stamp_of
from pnp_fdc.ros.rclpy_internals import message_taker
from pnp_fdc.scenario.rig import Channel, Rig

_TAKEN = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
_OFFERED = QoSProfile(depth=200, reliability=ReliabilityPolicy.RELIABLE)

_ACKNOWLEDGEMENT_SECONDS = 0.5
# A header stamp that is so far off belongs to another clock, such as a device's time since boot.
_OTHER_CLOCK_SECONDS = 3600.0


class _ReadTopic:
    """One topic that is read, and the places of its channels in the rig's `read`."""

    def __init__(self, node: Node, channels: Mapping[int, Channel]) -> None:
        self.fields = {place: Field(x, written=False) for place, x in channels.items()}
        first = next(iter(channels.values()))
        self.stamps: dict[int, float] = {}
        self.transit, self.on_our_clock, self.warned = Transit(), False, False
        self.kind = message_class(first.message)
        self.subscription = node.create_subscription(self.kind, first.topic, lambda _: None, _TAKEN)
        self.take = message_taker(self.subscription)


class _WrittenTopic:
    """One topic that is written. Only the emulator's have a `period`: its slow sensors."""

    def __init__(self, node: Node, channels: Mapping[int, Channel]) -> None:
        self.fields = {place: Field(x, written=True) for place, x in channels.items()}
        self.message = blank_message(list(channels.values()))
        self.period, self.due = min(x.period for x in channels.values()), -math.inf
        topic = next(iter(channels.values())).topic
        self.publisher = node.create_publisher(type(self.message), topic, _OFFERED)


class TopicRig:
    """It listens best effort and publishes reliably, which matches a rig of either kind.

    The emulator's end does the same, as ros2_control's controllers do.
    It takes its own messages, so its node must be on no executor.
    With `simulated`, header stamps are in the time of `clock`, and else in this machine's.
    """

    def __init__(self, node: Node, rig: Rig, clock: Clock, *, simulated: bool = False) -> None:
        self.dropped: Counter[str] = Counter()
        self.failure: Failure | None = None
        self._node, self._rig, self._clock, self._simulated = node, rig, clock, simulated
        self._receipts: list[Receipt] = []
        self._sent = False
        self._read = [_ReadTopic(node, channels) for channels in _by_topic(rig.read)]
        self._written = [_WrittenTopic(node, channels) for channels in _by_topic(rig.write)]

    @property
    def acknowledges(self) -> bool:
        """Only reliable subscribers do. One of them may be a mere recorder, so all have to be."""
        return self._node.context.ok() and all(
            end.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            for topic in self._written
            for end in self._node.get_subscriptions_info_by_topic(topic.publisher.topic_name)
        )

    def unmatched(self) -> list[str]:
        """What the rig has yet to do for all its topics to be connected."""
        return [
            *(
                f"a publisher of {described(self._node, x.subscription)}"
                for x in self._read
                if not x.subscription.get_publisher_count()
            ),
            *(f"a subscriber to {described(self._node, x)}" for x in self._unheard()),
        ]

    def receive(self) -> list[Arrival]:
        taken = []
        for topic in self._read:
            for _ in range(_TAKEN.depth):
                if (message := topic.take(topic.kind, False)) is None:
                    break
                taken.append((topic.transit.arrival(message[1]), topic, *message))
        self._clock.now()  # a simulated one catches up, so that it is no older than the messages
        taken.sort(key=lambda entry: entry[0])
        return [arrival for entry in taken if (arrival := self._arrival(*entry))]

    def send(self, sequence: int, raw: Sequence[float], untouched: Set[int] = frozenset()) -> None:
        if not self._written:
            return
        if not self._node.context.ok():
            self.dropped["unsent"] += 1
            return
        unheard, now, self._sent = self._unheard(), self._clock.now(), True
        for topic in self._written:
            if topic.fields.keys() <= untouched:
                continue
            if topic.period:
                if now < topic.due:
                    continue
                topic.due = max(topic.due, now - topic.period / 2) + topic.period
            for place, field in topic.fields.items():
                field.set(topic.message, raw[place])
            if stamp := stamp_of(topic.message):
                set_stamp(stamp, now if self._simulated else time.time())
            topic.publisher.publish(topic.message)
        if unheard:
            self.dropped["unsent"] += 1
            self.failure = Failure(f"does not subscribe to {unheard[0].topic_name}")
        else:
            self.failure = None
            self._receipts.append(Receipt(sequence, self._clock.now() + self._clock.step))

    def read_back(self) -> Mapping[int, float]:
        return {}

    def receipts(self) -> list[Receipt]:
        receipts, self._receipts = self._receipts, []
        return receipts

    def close(self) -> str:
        if not self._node.context.ok():
            return "was cut off when ROS shut down" * self._sent
        doubts = [f"does not subscribe to {x.topic_name}" for x in self._unheard()]
        publishers = [topic.publisher for topic in self._written]
        for publisher in unacknowledged(publishers, _ACKNOWLEDGEMENT_SECONDS):
            doubts.append(f"did not acknowledge the last message on {publisher.topic_name}")
        for publisher in publishers:
            self._node.destroy_publisher(publisher)
        for topic in self._read:
            self._node.destroy_subscription(topic.subscription)
        return " and ".join(doubts) * self._sent

    def _unheard(self) -> list[Any]:
        return [x.publisher for x in self._written if not x.publisher.get_subscription_count()]

    def _arrival(
        self, monotonic: float, topic: _ReadTopic, message: Any, info: Mapping[str, Any]
    ) -> Arrival | None:
        try:
            found = {place: field.get(message) for place, field in topic.fields.items()}
        except IndexError:
            self.dropped["short"] += 1
            return None
        numbers = {place: number for place, number in found.items() if number is not None}
        if not numbers:  # other joints
            return None
        raw, came = list(numbers.values()), self._clock.at(monotonic)
        places = None if list(numbers) == list(range(len(self._rig.read))) else list(numbers)
        if (taken := self._taken(topic, message, info, came)) is None:
            return Arrival(raw, came, came + self._clock.step, places)
        # In a pause, a simulator's sensors may go on sending the reading of that instant.
        if self._simulated and topic.stamps.get(min(numbers)) == taken:
            return None
        topic.stamps[min(numbers)] = taken
        # Many drivers stamp a reading as they send it, so the declared `age` still applies.
        return Arrival(raw, min(taken, came - self._rig.age), taken, places, dated=True)

    def _taken(
        self, topic: _ReadTopic, message: Any, info: Mapping[str, Any], came: float
    ) -> float | None:
        """When its header says that the reading was taken, on our clock.

        In real time the stamp is compared with the sender's own DDS stamp, so the two machines'
        clocks need not agree.
        """
        stamp = stamp_of(message)
        if stamp is None or not (seconds := seconds_of(stamp)):
            return None
        sent = came if self._simulated else (info["source_timestamp"] or time.time_ns()) / 1e9
        age = sent - seconds
        topic.on_our_clock |= abs(age) < _OTHER_CLOCK_SECONDS
        if topic.on_our_clock:  # a simulator's readings may overtake its clock
            return min(seconds, came + self._rig.timeout) if self._simulated else came - max(age, 0)
        if not topic.warned:
            topic.warned = True
            advice = "" if self._simulated else " For a simulator, add --use-sim-time."
            print(
                f"warning: the header stamps on {topic.subscription.topic_name} are {abs(age):.3g} "
                f"s off the run's clock, so its readings are timed as they arrive.{advice}",
                file=sys.stderr,
                flush=True,
            )
        return None


def _by_topic(channels: Sequence[Channel]) -> list[dict[int, Channel]]:
    found: dict[str, dict[int, Channel]] = {}
    for place, channel in enumerate(channels):
        found.setdefault(channel.topic, {})[place] = channel
    return list(found.values())
