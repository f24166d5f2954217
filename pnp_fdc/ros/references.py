"""The references of a running network, as parameters of the plant's node and as topics."""

import math
import re
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory

from pnp_fdc.errors import InputError
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.ros.joint_trajectory import trajectory_action
from pnp_fdc.ros.parameters import NumberParameters
from pnp_fdc.ros.process_context import ProcessContext
from pnp_fdc.scenario.description import Action
from pnp_fdc.signals import Measurement

_FITS_A_TOPIC = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_QOS = QoSProfile(depth=10)
# The parameter of a reference that moves is renewed so often.
_SHOWN_SECONDS = 0.2
# Of a subsystem's refused trajectories, one in so many seconds is told of.
_TOLD_SECONDS = 1.0


class References:
    """The parameter `S.R` and the topic `S/reference/R`. A change acts at the next sample.

    So does a trajectory on `S/joint_trajectory`. `tell` takes a name, and why one is refused.
    """

    def __init__(
        self, node: Node, process: ProcessContext, plant: Plant, tell: Callable[[str, str], None]
    ) -> None:
        self._tell, self._offered = tell, set[str]()
        self._told: dict[str, float] = {}
        self._every = math.ceil(_SHOWN_SECONDS / plant.scenario.sample_time)
        self._node, self._process, self._plant = node, process, plant
        self._parameters = NumberParameters(node)
        # By subsystem and place among its loads: the parameter, and the value that it shows.
        self._shown: dict[tuple[str, int], tuple[str, float]] = {}
        self.offer()

    def offer(self) -> None:
        """Take in the subsystems that are new to the plant."""
        plant, process = self._plant, self._process
        for name, subsystem in plant.scenario.subsystems.items():
            references = {place: x for place, x in enumerate(subsystem.loads) if x.reference}
            if name in self._offered or not references:
                continue
            self._offered.add(name)
            topic = f"{process.topics.namespace}/{name}/joint_trajectory"
            callback = partial(self._on_trajectory, name)
            process.event_loop.subscribe(self._node, JointTrajectory, topic, callback, _QOS)
            for place, load in references.items():
                label, value = f"{name}.{load.name}", plant.loads[plant.layout.loads[name]][place]
                self._shown[name, place] = label, value
                about, change = f"A reference of {name}", partial(self._change, name, place)
                self._parameters.declare(label, value, (load.low, load.high), about, change)
                if _FITS_A_TOPIC.fullmatch(load.name):
                    topic = f"{process.topics.namespace}/{name}/reference/{load.name}"
                    callback = partial(self._on_message, label)
                    process.event_loop.subscribe(self._node, Float64, topic, callback, _QOS)

    def follow(self, measurements: Mapping[str, Measurement]) -> None:
        """The scenario's events change references too."""
        for (name, place), (label, shown) in self._shown.items():
            heard = measurements.get(name)
            is_due = heard is not None and (not heard.ahead or heard.step % self._every == 0)
            if is_due and (value := measurements[name].loads[place]) != shown:
                self._shown[name, place] = label, value
                self._parameters.show(label, value)

    def _change(self, name: str, place: int, value: float) -> None:
        load = self._plant.scenario.subsystems[name].loads[place]
        self._shown[name, place] = f"{name}.{load.name}", value
        self._plant.inject(Action(0.0, name, "set", {load.name: value}))

    def _on_trajectory(self, name: str, message: Any) -> None:
        now = self._process.clock.now() if self._process.settings.use_sim_time else time.time()
        try:
            self._plant.inject(
                trajectory_action(message, self._plant.scenario.subsystems[name], now)
            )
        except InputError as error:
            if time.monotonic() - self._told.get(name, -math.inf) > _TOLD_SECONDS:
                self._told[name] = time.monotonic()
                self._tell(name, f"a trajectory is refused: {error}")

    def _on_message(self, label: str, message: Any) -> None:
        if reason := self._parameters.set(label, message.data):
            self._node.get_logger().warning(reason, throttle_duration_sec=1.0)
