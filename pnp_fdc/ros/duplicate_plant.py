"""Two plants under one name, on different machines."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from pnp_fdc import msg
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.processes.discovery import TAKEN
from pnp_fdc.ros.process_context import ProcessContext

_POLL_SECONDS = 0.1
_FRESH = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class DuplicatePlantWatch:
    """Of two that both run, the one that is behind leaves. `step` is negative before the start."""

    def __init__(self, node: Node, process: ProcessContext, step: Callable[[], int]) -> None:
        self.is_duplicate = self._listening = False
        self._node, self._event_loop, self._step = node, process.event_loop, step
        self._topic = f"{process.topics.namespace}/plant/state"
        self._event_loop.every(_POLL_SECONDS, self._look)

    def _look(self) -> None:
        if not self._listening and self._node.count_publishers(self._topic) > 1:
            if self._step() < 0:
                self._leave()
            self._listening = True
            self._event_loop.subscribe(self._node, msg.PlantState, self._topic, self._hear, _FRESH)

    def _hear(self, state: Any) -> None:
        if state.step > self._step():
            self._leave()

    def _leave(self) -> None:
        self.is_duplicate = True
        raise PnpFdcError(TAKEN)
