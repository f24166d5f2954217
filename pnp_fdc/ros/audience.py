"""Whether the publishers of a node have found the nodes that must hear them.

DDS matches the two ends of a topic separately, and a message is lost unless the publisher's end is
matched. A count of subscribers does not tell, since the recorder or a user's tool counts too.
"""

import time
from collections.abc import Iterable
from typing import Any

from rclpy.node import Node

# Discovery repeats a lost announcement every second, and may lose that too.
START_SECONDS = 10.0
# Less than the supervisor waits for a node to activate during a run.
RUNNING_SECONDS = 2.0
# So often, a node says what it still waits for.
REMINDER_SECONDS = 10.0


class Audience:
    """The wait has an end, because a node may be dead, or its topic remapped."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._unfound: list[tuple[str, set[str]]] = []
        self._first_asked: float | None = None

    def expect(self, publisher: Any, nodes: Iterable[str]) -> None:
        """`nodes` are full names, such as `/lab/osc1/controller`."""
        if names := set(nodes):
            self._unfound.append((publisher.topic_name, names))

    def is_complete(self, patience: float) -> bool:
        """Whether all are found, or `patience` seconds have passed since the first call."""
        if self._first_asked is None:
            self._first_asked = time.monotonic()
        while self._unfound and self._unfound[-1][1] <= self._subscribers(self._unfound[-1][0]):
            self._unfound.pop()
        return not self._unfound or time.monotonic() - self._first_asked >= patience

    def _subscribers(self, topic: str) -> set[str]:
        found = self._node.get_subscriptions_info_by_topic(topic)
        return {f"{x.node_namespace.rstrip('/')}/{x.node_name}" for x in found}


def described(node: Node, end: Any) -> str:
    """The topic of a publisher or subscription that waits: its name, its type, and any other."""
    own = f"{end.msg_type.__module__.partition('.')[0]}/msg/{end.msg_type.__name__}"
    others = set(dict(node.get_topic_names_and_types()).get(end.topic_name, ())) - {own}
    clash = f", but another node has it as {', '.join(sorted(others))}" if others else ""
    return f"{end.topic_name} ({own}{clash})"
