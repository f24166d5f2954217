"""The core's signals as ROS messages, and the topics that carry them."""

import sys
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any, Protocol, TypeVar

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from pnp_fdc import msg
from pnp_fdc.processes.layout import Process
from pnp_fdc.ros.event_loop import LAST, NORMAL, URGENT, EventLoop

Signal = TypeVar("Signal")

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# For what must arrive whole, however late: all that the recorder takes.
COMPLETE = QoSProfile(depth=2000)
# Events are kept, since a supervisor that has just started may act before it is discovered.
_STORY = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Streams are offered reliably, for recorders. Control takes them best effort: a sample that is
# sent again would be too late, and would hold up those after it.
_OFFERED = QoSProfile(depth=100)
_FRESH = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
_LOCKSTEP = QoSProfile(depth=2000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@cache
def _readers(signal: type) -> list[tuple[str, Callable[[Any], Any] | None]]:
    kinds = getattr(msg, signal.__name__).get_fields_and_field_types()
    containers = {"sequence<string>": tuple}
    return [
        (name, containers.get(kinds[name], list) if kinds[name].startswith("sequence") else None)
        for name in (field.name for field in fields(signal))
    ]


def decode(signal: type[Signal], message: Any) -> Signal:
    return signal(
        *[
            convert(getattr(message, name)) if convert else getattr(message, name)
            for name, convert in _readers(signal)  # type: ignore[arg-type]
        ]
    )


def encode(signal: Any, digest: int, message: Any = None) -> Any:
    """Fill `message`, or a new one."""
    message = message or getattr(msg, type(signal).__name__)()
    message.scenario = digest
    for name in signal.__slots__:
        setattr(message, name, getattr(signal, name))
    return message


class SignalPublisher:
    """A publisher of one kind of signal."""

    def __init__(self, node: Node, kind: type, topic: str, qos: QoSProfile, digest: int) -> None:
        self._message, self._digest = getattr(msg, kind.__name__)(), digest
        self.publisher = node.create_publisher(type(self._message), topic, qos)

    def send(self, signal: object) -> None:
        self.publisher.publish(encode(signal, self._digest, self._message))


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
        if self.publisher.get_subscription_count():
            hand_over(LAST, super().send, signal)


class Topics:
    """Opens topics under one namespace, and refuses messages that come from another scenario.

    The nodes of the process `direct` hand each other their signals without DDS.
    """

    def __init__(
        self,
        event_loop: EventLoop,
        digest: int,
        namespace: str,
        *,
        lockstep: bool,
        replay: bool,
        direct: Process | None = None,
    ) -> None:
        self._direct, self._direct_streams = direct, dict[str, _DirectStream]()
        self.event_loop, self.digest, self.namespace = event_loop, digest, namespace
        self.offered = _LOCKSTEP if lockstep else _OFFERED
        self.taken = _LOCKSTEP if lockstep else COMPLETE if replay else _FRESH
        self.story = COMPLETE if replay else _STORY
        self._replay, self._refused = replay, set[int]()

    def outlet(
        self, node: Node, kind: type, topic: str, qos: QoSProfile | None = None
    ) -> SignalPublisher:
        arguments = node, kind, self.namespace + topic, qos or self.offered, self.digest
        if (stream := self._direct_stream(topic)) is None:
            return SignalPublisher(*arguments)
        outlet = _DirectPublisher(*arguments)
        outlet.event_loop, outlet.stream = self.event_loop, stream
        return outlet

    def listen(
        self,
        node: Node,
        kind: type[Signal],
        topic: str,
        callback: Callable[[Signal], None],
        *,
        urgent: bool = False,
        qos: QoSProfile | None = None,
    ) -> Stream:
        if (stream := self._direct_stream(topic)) is not None:
            stream.listeners.append((URGENT if urgent else NORMAL, callback))
            return stream

        def take(message: Any) -> None:
            if self.accepts(message, topic):
                callback(decode(kind, message))

        message_type = getattr(msg, kind.__name__)
        return self.event_loop.subscribe(
            node, message_type, self.namespace + topic, take, qos or self.taken, urgent=urgent
        )

    def _direct_stream(self, topic: str) -> _DirectStream | None:
        if self._direct is None or not self._direct.publishes(topic):
            return None
        return self._direct_streams.setdefault(topic, _DirectStream())

    def accepts(self, message: Any, topic: str) -> bool:
        """A replay takes any scenario's messages, since it is there to try other settings."""
        if message.scenario == self.digest or self._replay:
            return True
        if message.scenario not in self._refused:
            self._refused.add(message.scenario)
            print(
                f"Refusing a node that holds a different scenario: {message.scenario:016x} on "
                f"{topic}, against {self.digest:016x} here. Give every machine the same file, and "
                "every other network its own --namespace or ROS_DOMAIN_ID.",
                file=sys.stderr,
                flush=True,
            )
        return False
