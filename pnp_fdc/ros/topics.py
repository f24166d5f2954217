"""The core's signals as ROS messages, and the topics that carry them."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any, Protocol

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from pnp_fdc import msg
from pnp_fdc.processes.layout import Process
from pnp_fdc.ros.cdr import Codec, Signal
from pnp_fdc.ros.event_loop import LAST, NORMAL, EventLoop
from pnp_fdc.ros.rclpy_internals import raw_sender, subscriber_counter
from pnp_fdc.scenario.description import Scenario

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# For what must arrive whole, however late: all that the recorder takes.
COMPLETE = QoSProfile(depth=2000)
# Events are kept, since a supervisor that has just started may act before it is discovered.
_EVENTS = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Streams are offered reliably, for recorders. Control takes them best effort: a sample that is
# sent again would be too late, and would hold up those after it.
_LEAST_KEPT, _KEPT_SECONDS = 100, 2.0
_FRESH = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
_LOCKSTEP = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def as_message(signal: Any, digest: int) -> Any:
    """For a signal that is a part of another message."""
    return getattr(msg, type(signal).__name__)(scenario=digest, **asdict(signal))


class SignalPublisher:
    """A publisher of one kind of signal."""

    def __init__(self, publisher: Any, codec: Codec[Any], digest: int) -> None:
        self.publisher, self._codec, self._digest = publisher, codec, digest
        self._publish, self._subscribers = raw_sender(publisher), subscriber_counter(publisher)

    def send(self, signal: object) -> None:
        self._publish(self._codec.encode(signal, self._digest))


class Stream(Protocol):
    def get_publisher_count(self) -> int: ...


class _DirectStream:
    """The listeners in this process of a topic that it publishes itself."""

    def __init__(self) -> None:
        self.listeners: list[tuple[int, Callable[[Any], None]]] = []

    def get_publisher_count(self) -> int:
        return 1


class _DirectPublisher(SignalPublisher):
    """It hands the signal itself to the nodes of this process, and then publishes it for others."""

    event_loop: EventLoop
    stream: _DirectStream

    def send(self, signal: object) -> None:
        hand_over = self.event_loop.hand_over
        for rank, callback in self.stream.listeners:
            hand_over(rank, callback, signal)
        if self._subscribers():
            hand_over(LAST, super().send, signal)


class Topics:
    """Opens topics under one namespace, and refuses messages that come from another scenario.

    The nodes of the process `direct` hand each other their signals without DDS.
    """

    def __init__(
        self,
        event_loop: EventLoop,
        scenario: Scenario,
        namespace: str,
        *,
        lockstep: bool,
        replay: bool,
        direct: Process | None = None,
    ) -> None:
        self._direct, self._direct_streams = direct, dict[str, _DirectStream]()
        self.event_loop, self.digest, self.namespace = event_loop, scenario.digest, namespace
        kept = min(max(_LEAST_KEPT, scenario.step_at(_KEPT_SECONDS)), COMPLETE.depth)
        self.offered = _LOCKSTEP if lockstep else QoSProfile(depth=kept)
        self.taken = _LOCKSTEP if lockstep else COMPLETE if replay else _FRESH
        self.events_qos = COMPLETE if replay else _EVENTS
        self._replay, self._said = replay, set[object]()
        self._codecs: dict[str, Codec[Any]] = {}

    def advertise(
        self, node: Node, kind: type, topic: str, qos: QoSProfile | None = None
    ) -> SignalPublisher:
        message_type = getattr(msg, kind.__name__)
        publisher = node.create_publisher(message_type, self.namespace + topic, qos or self.offered)
        arguments: tuple[Any, Codec[Any], int] = publisher, self._codec(kind, topic), self.digest
        if (stream := self._direct_stream(topic)) is None:
            return SignalPublisher(*arguments)
        direct = _DirectPublisher(*arguments)
        direct.event_loop, direct.stream = self.event_loop, stream
        return direct

    def over_dds(self, nodes: Iterable[str]) -> list[str]:
        """The full names of those among these nodes that this process reaches through DDS."""
        direct = self._direct
        return [f"{self.namespace}/{x}" for x in nodes if not (direct and direct.holds(x))]

    def listen(
        self,
        node: Node,
        kind: type[Signal],
        topic: str,
        callback: Callable[[Signal], None],
        *,
        rank: int = NORMAL,
        qos: QoSProfile | None = None,
    ) -> Stream:
        if (stream := self._direct_stream(topic)) is not None:
            stream.listeners.append((min(rank, NORMAL), callback))
            return stream
        message_type, take = getattr(msg, kind.__name__), self.reader(kind, topic, callback)
        name, qos = self.namespace + topic, qos or self.taken
        return self.event_loop.subscribe(node, message_type, name, take, qos, raw=True, rank=rank)

    def reader(
        self, kind: type[Signal], topic: str, callback: Callable[[Signal], None]
    ) -> Callable[[bytes], None]:
        """What takes a topic's serialized messages, and passes on those of this scenario."""
        decode = self._codec(kind, topic).decode

        def take(data: bytes) -> None:
            try:
                digest, signal = decode(data)
            except ValueError as error:
                advice = "Run one release of pnp_fdc on every machine."
                self._say_once(topic, f"Refusing a message on {topic}: it is {error}. {advice}")
                return
            if digest == self.digest or self.accepts(digest, topic):
                callback(signal)

        return take

    def _codec(self, kind: type[Signal], topic: str) -> Codec[Signal]:
        if topic not in self._codecs:
            self._codecs[topic] = Codec(kind)
        return self._codecs[topic]

    def _direct_stream(self, topic: str) -> _DirectStream | None:
        if self._direct is None or not self._direct.publishes(topic):
            return None
        return self._direct_streams.setdefault(topic, _DirectStream())

    def accepts(self, digest: int, topic: str) -> bool:
        """A replay takes any scenario's messages, since it is there to try other settings."""
        if digest == self.digest or self._replay:
            return True
        self._say_once(
            digest,
            f"Refusing a node that holds a different scenario: {digest:016x} on {topic}, against "
            f"{self.digest:016x} here. Give every machine the same file, and every other network "
            "its own --namespace or ROS_DOMAIN_ID.",
        )
        return False

    def _say_once(self, about: object, words: str) -> None:
        if about not in self._said:
            self._said.add(about)
            print(words, file=sys.stderr, flush=True)
