"""What the nodes of one process share: the scenario, the loop, and their health reports."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode
from rclpy.node import Node
from rclpy.parameter import Parameter

from pnp_fdc import msg
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.processes.layout import REPLAY_NAMESPACE
from pnp_fdc.results.folder import load_folder_scenario
from pnp_fdc.ros.event_loop import EventLoop
from pnp_fdc.ros.topics import LATCHED, Topics
from pnp_fdc.scenario import extend_scenario
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Noise

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
# Time for the other side to hear of us, before we leave over a different scenario.
_LEAVING_SECONDS = 2.0


@dataclass(frozen=True)
class Settings:
    folder: Path
    out: Path | None = None
    seed: int = 0
    noise: Noise = "uniform"
    lockstep: bool = False
    replay: bool = False
    bag: bool = True


@dataclass
class Health:
    level: bytes
    message: str
    values: Mapping[str, object] = field(default_factory=dict)


class ProcessContext:
    """`on_extension` is called when a subsystem joins, and `on_finish` when the run is over."""

    def __init__(self, settings: Settings) -> None:
        self.settings, scenario = settings, load_folder_scenario(settings.folder)
        self.network = Network(
            replace(scenario, monitor_only=True) if settings.replay else scenario
        )
        self.event_loop = EventLoop()
        namespace = REPLAY_NAMESPACE if settings.replay else ""
        self.topics = Topics(
            self.event_loop, scenario.digest, namespace, lockstep=settings.lockstep
        )
        self.plant_known = settings.replay
        self.last_sample = math.inf  # when one was last heard of, on the monotonic clock
        self.on_extension: list[Callable[[], None]] = []
        self.on_finish: Callable[[], None] = self.event_loop.stop
        self.on_signal: Callable[[], None] = self.event_loop.stop
        self._nodes: dict[Node, Callable[[], Health] | None] = {}

    @property
    def scenario(self) -> Scenario:
        return self.network.scenario

    def node_options(self, subsystem: str = "", *, lean: bool = True) -> dict[str, Any]:
        """A lean node has no parameters to serve, and logs to the terminal alone."""
        overrides = [Parameter("start_type_description_service", value=not lean)]
        if self.settings.replay and not lean:
            overrides.append(Parameter("use_sim_time", value=True))
        return {
            "namespace": f"{self.topics.namespace}/{subsystem}".rstrip("/") or "/",
            "start_parameter_services": not lean,
            "enable_rosout": not lean,
            "parameter_overrides": overrides,
        }

    def adopt(self, node: Node, health: Callable[[], Health] | None = None) -> None:
        if not self._nodes:
            self._speak_through(node)
        self._nodes[node] = health
        self.event_loop.executor.add_node(node)

    def close(self) -> None:
        """DDS says goodbye, and frees its shared memory, when the last node goes."""
        if self.settings.lockstep:  # the recorder may be behind, and must miss nothing
            deadline = time.monotonic() + _LEAVING_SECONDS
            for publisher in (x for node in self._nodes for x in node.publishers):
                if publisher.topic_name.endswith(("/verdict", "/command", "/events")):
                    left = max(deadline - time.monotonic(), 0.0)
                    publisher.wait_for_all_acked(Duration(seconds=left))
        for node in self._nodes:
            if isinstance(node, LifecycleNode):  # rclpy leaves this one, which holds on to the node
                node._state_machine.destroy_when_not_in_use()
            node.destroy_node()

    def extend(self, text: str) -> None:
        self.network = Network(extend_scenario(self.scenario, text))
        for callback in self.on_extension:
            callback()

    def _speak_through(self, node: Node) -> None:
        namespace = self.topics.namespace
        self._voice = node
        self._diagnostics = node.create_publisher(DiagnosticArray, f"{namespace}/diagnostics", 10)
        self.event_loop.every(1.0, self._report)
        if not self.settings.replay:
            self._hello = node.create_publisher(msg.Setup, "/plant/hello", LATCHED)
            self._hello.publish(msg.Setup(scenario=self.topics.digest))
            self.event_loop.subscribe(node, msg.Setup, "/plant/setup", self._on_setup, LATCHED)

    def _on_setup(self, setup: Any) -> None:
        if not self.topics.accepts(setup, "/plant/setup"):
            self.event_loop.at(time.monotonic() + _LEAVING_SECONDS, self._leave)
        elif setup.finished:
            if self.plant_known:
                self.on_finish()
        elif self.plant_known and len(setup.additions) <= len(self.scenario.additions):
            # Another plant. Either ours has died, or that one is about to find ours and leave.
            if time.monotonic() - self.last_sample > max(1.0, 2 * self.scenario.sample_time):
                raise PnpFdcError("the plant has started a new run, so these nodes must too.")
        elif setup.lockstep != self.settings.lockstep:
            raise InputError("--lockstep must be given on every machine, or on none.")
        else:
            self.plant_known = True
            for text in setup.additions[len(self.scenario.additions) :]:
                self.extend(text)

    def _leave(self) -> None:
        if not self.plant_known:
            raise InputError("the plant of this ROS domain runs a different scenario.")

    def _report(self) -> None:
        report = DiagnosticArray()
        report.header.stamp = self._voice.get_clock().now().to_msg()
        report.status = [
            DiagnosticStatus(
                level=health.level,
                name=node.get_fully_qualified_name(),
                message=health.message,
                hardware_id=self.scenario.name,
                values=[
                    KeyValue(key=key, value=_text(value)) for key, value in health.values.items()
                ],
            )
            for node, health in ((node, ask()) for node, ask in self._nodes.items() if ask)
        ]
        if report.status:
            self._diagnostics.publish(report)


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
