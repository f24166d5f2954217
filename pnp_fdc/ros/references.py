"""The references of a running network, as parameters of the plant's node and as topics."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64

from pnp_fdc.plant.simulator import Plant
from pnp_fdc.ros.parameters import NumberParameters
from pnp_fdc.ros.process_context import ProcessContext
from pnp_fdc.scenario.description import Action
from pnp_fdc.signals import Measurement

_FITS_A_TOPIC = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_QOS = QoSProfile(depth=10)


class References:
    """The parameter `S.R` and the topic `S/reference/R`. A change acts at the next sample."""

    def __init__(self, node: Node, process: ProcessContext, plant: Plant) -> None:
        self._node, self._process, self._plant = node, process, plant
        self._parameters = NumberParameters(node)
        # By subsystem and place among its loads: the parameter, and the value that it shows.
        self._shown: dict[tuple[str, int], tuple[str, float]] = {}
        self.offer()

    def offer(self) -> None:
        """Take in the subsystems that are new to the plant."""
        plant, process = self._plant, self._process
        for name, subsystem in plant.scenario.subsystems.items():
            for place, load in enumerate(subsystem.loads):
                if not load.reference or (name, place) in self._shown:
                    continue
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
            if name in measurements and (value := measurements[name].loads[place]) != shown:
                self._shown[name, place] = label, value
                self._parameters.show(label, value)

    def _change(self, name: str, place: int, value: float) -> None:
        load = self._plant.scenario.subsystems[name].loads[place]
        self._shown[name, place] = f"{name}.{load.name}", value
        self._plant.inject(Action(0.0, name, "set", {load.name: value}))

    def _on_message(self, label: str, message: Any) -> None:
        if reason := self._parameters.set(label, message.data):
            self._node.get_logger().warning(reason, throttle_duration_sec=1.0)
