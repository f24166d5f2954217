"""Finds the run or the replay of a namespace, and follows it without being waited for.

Samples and verdicts are taken best effort, so no publisher keeps or repeats one for this node.
A network that starts counts the subscribers of `plant/record` and `events`, to know that its
recorder listens. So those two are subscribed to only once samples flow, and left when they end.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any, NoReturn

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from pnp_fdc import msg
from pnp_fdc.errors import InputError
from pnp_fdc.processes import discovery
from pnp_fdc.processes.layout import REPLAY_NAMESPACE
from pnp_fdc.ros.cdr import Codec, Signal
from pnp_fdc.ros.client import where_else
from pnp_fdc.ros.rclpy_internals import message_taker, take_response
from pnp_fdc.ros.startup import hidden_node
from pnp_fdc.ros.topics import COMPLETE, LATCHED
from pnp_fdc.scenario import Scenario, extend_scenario, parse_scenario
from pnp_fdc.signals import Event, PlantRecord, Verdict
from pnp_fdc.srv import Status
from pnp_fdc.watch.story import Phase, Snapshot, Standing, Story

_POLL_SECONDS = 0.05
# The supervisor is asked for its status this often, and sooner after an event.
_STATUS_SECONDS, _SOONER_SECONDS = 1.0, 0.2
_SAMPLES = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
_KEPT_EVENTS = QoSProfile(depth=COMPLETE.depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_RECORDS, _EVENTS = _COUNTED = "/plant/record", "/events"
_OVER = (Phase.ENDED, Phase.GONE)


def _waiting(subscription: Any) -> Iterator[Any]:
    """No more messages than a queue holds, so that a fast publisher cannot keep the caller."""
    take = message_taker(subscription)
    for _ in range(subscription.qos_profile.depth):
        if (taken := take(subscription.msg_type, subscription.raw)) is None:
            return
        yield taken[0]


class _Source:
    """The networks that run under one namespace, one after the other. `story` is the newest's."""

    def __init__(self, node: Node, namespace: str) -> None:
        self.story: Story | None = None
        self.problem = ""
        self._node, self._namespace = node, namespace
        self._is_replay = namespace.endswith(REPLAY_NAMESPACE)
        self._setups = self._subscribe(msg.Setup, "/plant/setup", LATCHED, raw=False)
        self._status: Any = node.create_client(Status, f"{namespace}/supervisor/status")
        self._streams: dict[str, tuple[Any, Codec[Any]]] = {}
        self._digest, self._asked, self._has_news = 0, -math.inf, False

    def poll(self, now: float) -> None:
        if self.story:
            self._take_status(self.story, now)
        for setup in _waiting(self._setups):
            self._on_setup(setup, now)
        if story := self.story:
            self._take_streams(story, now)
            if not self._setups.get_publisher_count():
                story.lose()
                self._close(*_COUNTED)
            elif story.phase(now) is Phase.GONE:
                self._close(*_COUNTED)
            elif story.phase(now) in (Phase.BEGINNING, Phase.RUNNING, Phase.UNSUPERVISED):
                self._open(PlantRecord, _RECORDS, _SAMPLES)
                self._open(Event, _EVENTS, COMPLETE if self._is_replay else _KEPT_EVENTS)
            self._ask_for_status(now)

    def _on_setup(self, setup: Any, now: float) -> None:
        story = self.story
        is_same = story is not None and setup.scenario == self._digest
        if setup.finished:
            if story and is_same:
                story.has_ended = True
            return
        try:
            stages = _stages(setup)
        except InputError as error:
            self.problem = f"A network runs whose scenario this release cannot read: {error}"
            self.story = None
            self._close(*self._streams)
            return
        if story and is_same and _has_grown(story, stages[-1], now):
            story.extend(stages)
        else:
            self._close(*self._streams)
            self.story = Story(stages, now, is_replay=self._is_replay)
            self._digest, self.problem = setup.scenario, ""

    def _take_streams(self, story: Story, now: float) -> None:
        """Verdicts come last, so that those which were sent before a record are there for it."""
        for record in self._signals(PlantRecord, _RECORDS):
            story.hear_record(record, now)
        for event in self._signals(Event, _EVENTS):
            self._has_news |= story.hear_event(event)
        for name in story.scenario.subsystems:
            self._open(Verdict, f"/{name}/verdict", _SAMPLES)
            for verdict in self._signals(Verdict, f"/{name}/verdict"):
                story.hear_verdict(verdict, now)
        story.settle(now)
        self._has_news |= story.phase(now) is Phase.BEGINNING

    def _take_status(self, story: Story, now: float) -> None:
        """Its events stand in for the earlier ones of a replay, which no publisher keeps."""
        while taken := take_response(self._status):
            status = taken[0]
            columns = status.states, status.margins, status.statuses, status.problems, status.causes
            rows = zip(status.subsystems, *columns, strict=False)
            standings = {name: Standing(*cells) for name, *cells in rows}
            if all(event.scenario == self._digest for event in status.events):
                story.hear_status(status.name, status.time, standings, now)
                for event in status.events if self._is_replay else ():
                    if event.time <= status.time:  # or else it is of the pass before
                        story.hear_event(Event(*(getattr(event, x.name) for x in fields(Event))))

    def _ask_for_status(self, now: float) -> None:
        """A supervisor that has only just been found may not have found us, and would wait to."""
        if not self._status.service_is_ready():
            self._asked, self._has_news = now, True
        elif now >= self._asked + (_SOONER_SECONDS if self._has_news else _STATUS_SECONDS):
            self._asked, self._has_news = now, False
            self._status.remove_pending_request(self._status.call_async(Status.Request()))

    def _signals(self, kind: type[Signal], topic: str) -> Iterator[Signal]:
        """A replay may use other settings than the recorded ones, so there any digest will do."""
        if topic in self._streams:
            subscription, codec = self._streams[topic]
            for data in _waiting(subscription):
                with suppress(ValueError):  # of another release: it shows as a gap
                    digest, signal = codec.decode(data)
                    if digest == self._digest or self._is_replay:
                        yield signal

    def _open(self, kind: type, topic: str, qos: QoSProfile) -> None:
        if topic not in self._streams:
            subscription = self._subscribe(getattr(msg, kind.__name__), topic, qos, raw=True)
            self._streams[topic] = subscription, Codec(kind)

    def _close(self, *topics: str) -> None:
        for topic in self._streams.keys() & topics:
            self._node.destroy_subscription(self._streams.pop(topic)[0])

    def _subscribe(self, kind: Any, topic: str, qos: QoSProfile, *, raw: bool) -> Any:
        name = self._namespace + topic
        return self._node.create_subscription(kind, name, lambda _: None, qos, raw=raw)


def _stages(setup: Any) -> list[Scenario]:
    stages = [parse_scenario(setup.text)]
    for text in setup.additions:
        stages.append(extend_scenario(stages[-1], text))
    return stages


def _has_grown(story: Story, scenario: Scenario, now: float) -> bool:
    """Whether a plant announces a join. Any other announcement is that of a new run."""
    old = story.scenario.additions
    is_longer = len(scenario.additions) > len(old) and scenario.additions[: len(old)] == old
    return is_longer and not story.is_replay and story.phase(now) not in _OVER


class Listener:
    """One thread calls `listen`, and any other `look`.

    If a run and a replay share the namespace, it stays with the one that it found first.
    """

    def __init__(self, node: Node, namespace: str) -> None:
        self._node, self._namespace, self._lock = node, namespace, threading.Lock()
        self._sources = [_Source(node, namespace), _Source(node, namespace + REPLAY_NAMESPACE)]
        self._shown = self._sources[0]

    def listen(self) -> NoReturn:
        while True:
            with self._lock:
                now = time.monotonic()
                for source in self._sources:
                    source.poll(now)
                live = [x for x in self._sources if x.story and x.story.phase(now) not in _OVER]
                if live and self._shown not in live:
                    self._shown = live[0]
            time.sleep(_POLL_SECONDS)

    def look(self, subsystem: str, *, close_up: bool) -> Snapshot | str:
        """The network, or else in words why there is none to show."""
        with self._lock:
            if story := self._shown.story:
                return story.snapshot(subsystem, time.monotonic(), close_up=close_up)
            if problem := " ".join(filter(None, (source.problem for source in self._sources))):
                return problem
            where = f" under {self._namespace}" if self._namespace else ""
            absent = f"No run or replay was found{where} in ROS domain {discovery.domain()}."
            return f"{absent} {where_else(self._node)}"


@contextmanager
def listening(namespace: str, reach: str | None = None) -> Iterator[Listener]:
    """`reach` is the user's `--discovery`."""
    with hidden_node("watch", namespace, reach) as node:
        yield Listener(node, namespace)
