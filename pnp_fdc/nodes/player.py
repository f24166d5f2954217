"""The node `replay/player`: it plays what the plant and the controllers said into live nodes."""

import threading
import time
from collections.abc import Iterator
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rosgraph_msgs.msg import Clock

from pnp_fdc import msg
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.logs.bag_reader import read_raw
from pnp_fdc.logs.bag_types import upgraded
from pnp_fdc.logs.measurements import REORDER_STEPS
from pnp_fdc.processes import discovery
from pnp_fdc.processes.layout import played_topics, recorded_topics
from pnp_fdc.processes.playback import Playback
from pnp_fdc.ros.startup import RosStartup
from pnp_fdc.ros.topics import COMPLETE

_START_SECONDS = 120.0
# How long the verdicts on a sample are waited for. One that the bag holds only in part gets none.
_WHOLE_SECONDS, _PARTIAL_SECONDS = 10.0, 1.0
_CLOCK_SECONDS = 0.02

Batch = list[tuple[str, int, bytes]]


class Player(Node):
    """It waits for each sample's verdicts, so no rate is too fast for the result."""

    def __init__(self, playback: Playback, stop: threading.Event) -> None:
        live, scenario = playback.live_namespace, playback.scenario
        super().__init__("player", namespace=live)
        self._playback, self._stop = playback, stop
        self._kinds = {
            topic: getattr(msg, recorded_topics(scenario)[topic].rsplit("/")[-1])
            for topic in (*played_topics(scenario), "/events")
        }
        self._played = {
            topic: self.create_publisher(kind, live + topic, COMPLETE)
            for topic, kind in self._kinds.items()
        }
        self._ticks: Any = None
        self._settled: int | None = None
        self._now = 0
        topic = f"{live}/supervisor/settled"
        self.create_subscription(msg.Settled, topic, self._on_settled, COMPLETE)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    def wait_for_nodes(self) -> None:
        """Each measurement has a diagnoser and the recorder to go to, and so has the state."""
        deadline = time.monotonic() + _START_SECONDS
        while not self._stop.is_set() and (
            self._settled is None
            or any(
                publisher.get_subscription_count() < 1 + topic.endswith(("/measurement", "/state"))
                for topic, publisher in self._played.items()
            )
        ):
            if time.monotonic() > deadline:
                raise PnpFdcError("the nodes of the replay did not come up.")
            self._spinner.spin_once(0.05)
        self._stop.wait(0.5)
        if not self.count_publishers("/clock"):  # a simulator's time is not ours to disturb
            self._ticks = self.create_publisher(Clock, "/clock", 10)

    def play(self) -> None:
        scenario, rate, start = self._playback.scenario, self._playback.rate, self._playback.start
        first, began = None, time.monotonic()
        played, self._now, heard = False, 0, set[str]()
        for step, batch in self._samples():
            first = step if first is None else first
            seconds = scenario.time_of(step - first) - start
            if seconds < -1e-9:
                continue
            began, played = began if played else time.monotonic(), True
            stamp = min(recorded for _, recorded, _ in batch)
            while (early := began + seconds / rate - time.monotonic()) > 0:
                self._spinner.spin_once(min(early, _CLOCK_SECONDS))
                if self._stop.is_set():
                    break
                self._tick(stamp - int(max(early - _CLOCK_SECONDS, 0) * rate * 1e9))
            if self._stop.is_set():
                return
            self._tick(stamp)
            for topic, _, data in batch:
                self._played[topic].publish(data)
            topics = {topic for topic, _, _ in batch}
            whole = heard <= topics and "/plant/state" in topics
            heard |= {topic for topic in topics if topic.endswith("/measurement")}
            deadline = time.monotonic() + (_WHOLE_SECONDS if whole else _PARTIAL_SECONDS)
            while self._settled != step and time.monotonic() < deadline and not self._stop.is_set():
                self._spinner.spin_once(0.05)
        if not played:
            raise InputError(f"{self._playback.bag}: it holds no sample from {start:g} s on.")

    def _samples(self) -> Iterator[tuple[int, Batch]]:
        """In order, which a bag is not: it holds messages as they arrived."""
        held: dict[int, Batch] = {}
        done, namespace = -1, self._playback.recorded_namespace
        for name, type_name, recorded, stored in read_raw(self._playback.bag):
            topic = name.removeprefix(namespace)
            if name.startswith(namespace) and topic in self._kinds:
                data = upgraded(type_name, stored)
                message = deserialize_message(data, self._kinds[topic])
                is_made_anew = getattr(message, "kind", "") in ("alarm", "cause")
                if message.step > done and not is_made_anew:
                    held.setdefault(message.step, []).append((topic, recorded, data))
                while len(held) > REORDER_STEPS:
                    done = min(held)
                    yield done, held.pop(done)
        yield from sorted(held.items())

    def _tick(self, nanoseconds: int) -> None:
        clock = Clock()
        self._now = max(nanoseconds, self._now)
        clock.clock.sec, clock.clock.nanosec = divmod(self._now, 10**9)
        if self._ticks:
            self._ticks.publish(clock)

    def _on_settled(self, settled: Any) -> None:
        self._settled = settled.step


def play(playback: Playback, stop: threading.Event) -> None:
    startup = RosStartup(discovery.reach())
    player = Player(playback, stop)
    try:
        startup.finish()
        player.wait_for_nodes()
        player.play()
        while playback.loop and not stop.is_set():
            player.play()
    finally:
        player.destroy_node()
        rclpy.try_shutdown()
