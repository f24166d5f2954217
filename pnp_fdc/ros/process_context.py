"""What the nodes of one process share: the scenario, the loop, and their health reports."""

import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.parameter import Parameter

from pnp_fdc import msg
from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.processes.layout import NAME_FILE, REPLAY_NAMESPACE, Process, is_large
from pnp_fdc.processes.ros_arguments import SIM_TIME
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.ros.acknowledgement import unacknowledged
from pnp_fdc.ros.clock import TopicClock, set_stamp
from pnp_fdc.ros.event_loop import EventLoop
from pnp_fdc.ros.parameters import fix_use_sim_time
from pnp_fdc.ros.startup import RosStartup
from pnp_fdc.ros.topics import LATCHED, Topics
from pnp_fdc.scenario import extend_scenario
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Noise

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
# The statuses of a command that an operator is warned of.
WITHOUT_GUARANTEE = ("uncertified", "fallback")
# Time for the other side to hear of us, before we leave over a different scenario.
_LEAVING_SECONDS = 2.0
_CLOCK_HISTORY = 1000


@dataclass(frozen=True)
class Settings:
    folder: Path
    out: Path | None = None
    seed: int = 0
    noise: Noise = "uniform"
    lockstep: bool = False
    replay: bool = False
    bag: bool = True
    namespace: str = ""
    use_sim_time: bool = False
    direct: Process | None = None
    ros_arguments: tuple[str, ...] = ()

    def for_newcomers(self) -> list[str]:
        """The options of a `host` whose subsystem joins this run."""
        options = ["--folder", str(self.folder), f"--namespace={self.namespace}"]
        return [
            *options,
            *["--use-sim-time"] * self.use_sim_time,
            "--ros-args",
            *self.ros_arguments,
        ]


@dataclass
class Health:
    level: bytes
    message: str
    values: Mapping[str, object] = field(default_factory=dict)


class ProcessContext:
    """`on_extension` is called when a subsystem joins, and `on_finish` when the run is over."""

    def __init__(self, settings: Settings, scenario: Scenario, startup: RosStartup) -> None:
        self.settings, self._startup = settings, startup
        if (named := settings.folder / NAME_FILE).exists():
            scenario = replace(scenario, name=os.fsdecode(named.read_bytes()))
        self.network = Network(
            replace(scenario, monitor_only=True) if settings.replay else scenario
        )
        self.clock = TopicClock() if settings.use_sim_time else Clock()
        self.event_loop = EventLoop(self.clock)
        self.topics = Topics(
            self.event_loop,
            scenario,
            settings.namespace + REPLAY_NAMESPACE * settings.replay,
            lockstep=settings.lockstep,
            replay=settings.replay,
            direct=settings.direct,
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
        """A lean node logs to the terminal alone.

        In a large network the subsystems' nodes do without the six services for parameters, of
        which they have none to set: every process has to discover every service.
        """
        overrides = [
            Parameter("start_type_description_service", value=not lean),
            Parameter(SIM_TIME, value=False),
        ]
        few = not is_large(self.scenario)
        return {
            "namespace": f"{self.topics.namespace}/{subsystem}".rstrip("/") or "/",
            "start_parameter_services": few or not subsystem,
            "enable_rosout": not lean,
            "parameter_overrides": overrides,
        }

    def adopt(self, node: Node, health: Callable[[], Health] | None = None) -> None:
        fix_use_sim_time(node, self.settings.use_sim_time)
        if not self._nodes:
            self._startup.finish()
            self._open_process_topics(node)
        self._nodes[node] = health
        self.event_loop.services.add(node)

    def close(self) -> None:
        """DDS announces its leaving when the last node goes."""
        if self.settings.lockstep:  # the recorder may be behind, and must miss nothing
            publishers = (x for node in self._nodes for x in node.publishers)
            recorded = "/verdict", "/command", "/events"
            unacknowledged(
                (x for x in publishers if x.topic_name.endswith(recorded)), _LEAVING_SECONDS
            )
        for node in self._nodes:
            node.destroy_node()

    def extend(self, text: str) -> None:
        self.network = Network(extend_scenario(self.scenario, text))
        for callback in self.on_extension:
            callback()
        self.event_loop.services.wake()

    def _open_process_topics(self, node: Node) -> None:
        namespace = self.topics.namespace
        self._first_node = node
        self._diagnostics = node.create_publisher(DiagnosticArray, f"{namespace}/diagnostics", 10)
        self.event_loop.every(1.0, self._report)
        if isinstance(self.clock, TopicClock):  # the plant times a rig's readings by its past
            self.clock.listen(node, _CLOCK_HISTORY if node.get_name() == "plant" else 1)
        if not self.settings.replay:
            self._hello = node.create_publisher(msg.Setup, f"{namespace}/plant/hello", LATCHED)
            self._hello.publish(msg.Setup(scenario=self.topics.digest))
            topic = f"{namespace}/plant/setup"
            self.event_loop.subscribe(node, msg.Setup, topic, self._on_setup, LATCHED)

    def _on_setup(self, setup: Any) -> None:
        if not self.topics.accepts(setup.scenario, "/plant/setup"):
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
        elif setup.use_sim_time != self.settings.use_sim_time:
            raise InputError("--use-sim-time must be given on every machine, or on none.")
        else:
            self.plant_known = True
            for text in setup.additions[len(self.scenario.additions) :]:
                self.extend(text)

    def _leave(self) -> None:
        if not self.plant_known:
            raise InputError(
                "the plant of this ROS domain and namespace runs a different scenario."
            )

    def _report(self) -> None:
        report = DiagnosticArray()
        report.header.stamp = self._first_node.get_clock().now().to_msg()
        if self.settings.use_sim_time:
            set_stamp(report.header.stamp, self.clock.now())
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
