"""What a subsystem's two lifecycle nodes have in common."""

import gc
import time
import traceback
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn

from pnp_fdc.model.links import newcomers
from pnp_fdc.ros.audience import RUNNING_SECONDS, START_SECONDS, Audience
from pnp_fdc.ros.event_loop import NORMAL, URGENT, Timer
from pnp_fdc.ros.lifecycle_node import RestartingNode
from pnp_fdc.ros.process_context import OK, Health, ProcessContext
from pnp_fdc.ros.topics import SignalPublisher, Stream
from pnp_fdc.signals import Measurement


class SubsystemNode(RestartingNode):
    """It takes its measurements in every state, and commands or judges only while it is active."""

    def __init__(self, process: ProcessContext, subsystem: str, role: str) -> None:
        super().__init__(role, process.event_loop, **process.node_options(subsystem))
        self.process, self.subsystem = process, subsystem
        self.latest: Measurement | None = None
        self.streams: dict[str, Stream] = {}
        self._audience = Audience(self)
        self._deadline: Timer | None = None
        self._known = process.scenario.subsystems
        rank = URGENT if role == "controller" else NORMAL
        self.listen(Measurement, f"/{subsystem}/measurement", self._hear, rank=rank)
        process.adopt(self, lambda: self.health() if self.active else self.idle_health())
        process.on_extension.append(self._on_extension)

    def on_measurement(self, measurement: Measurement) -> None:
        raise NotImplementedError

    def prepare(self) -> None:
        """Do the slow work, before the first sample."""
        raise NotImplementedError

    def swap(self) -> None:
        """Go on in the process's new network."""
        raise NotImplementedError

    def health(self) -> Health:
        raise NotImplementedError

    def idle_health(self) -> Health:
        return Health(OK, "inactive")

    def listen(
        self, kind: Any, topic: str, callback: Callable[[Any], None], *, rank: int = NORMAL
    ) -> None:
        if topic not in self.streams:
            self.streams[topic] = self.process.topics.listen(self, kind, topic, callback, rank=rank)

    def advertise(self, kind: type, name: str, readers: Iterable[str]) -> SignalPublisher:
        """One of its subsystem's topics. `readers` are the nodes that must hear all of it."""
        topics = self.process.topics
        output = topics.advertise(self, kind, f"/{self.subsystem}/{name}")
        self._audience.expect(output.publisher, topics.over_dds(readers))
        return output

    def wait_until(self, when: float, give_up: Callable[[], None]) -> None:
        """Set the node's one deadline, on the run's clock."""
        self.stop_waiting()
        self._deadline = self.process.event_loop.on_clock(when, give_up)

    def stop_waiting(self) -> None:
        if self._deadline:
            self._deadline.cancel()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        if not self.process.plant_known:  # it may yet turn out to run another scenario
            return TransitionCallbackReturn.FAILURE
        try:
            self.prepare()
        except Exception:  # rclpy would swallow it
            self.get_logger().error(traceback.format_exc())
            return TransitionCallbackReturn.FAILURE
        if self.latest is None:
            gc.freeze()  # what was prepared stays, so the collector need not pause to look at it
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self.process.settings.replay or self._is_connected():
            return super().on_activate(state)
        return TransitionCallbackReturn.FAILURE

    def _is_connected(self) -> bool:
        """Its topics must be matched before it is active: earlier messages are lost."""
        if self.latest is not None:
            return self._audience.is_complete(RUNNING_SECONDS)
        heard = all(stream.get_publisher_count() for stream in self.streams.values())
        return heard and self._audience.is_complete(START_SECONDS)

    def _hear(self, measurement: Measurement) -> None:
        if (
            self.latest is None
            or measurement.step > self.latest.step
            or self.process.settings.replay
        ):
            self.latest, self.process.last_sample = measurement, time.monotonic()
            self.on_measurement(measurement)

    def _on_extension(self) -> None:
        scenario = self.process.scenario
        _, touched = newcomers(scenario, self._known)
        self._known = scenario.subsystems
        if self.subsystem in touched:
            self.swap()
