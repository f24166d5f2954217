"""Services and topics, used as any other ROS node would."""

import time
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import GetState
from rclpy.node import Node

from nodes.runs import PATIENCE


def spin_until(node: Node, condition: Callable[[], Any], seconds: float = PATIENCE) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        node.executor.spin_once(0.02)
    return True


def call(node: Node, kind: Any, service: str, **fields: Any) -> Any:
    """A server drops its reply to a client that it has not discovered, so this asks again."""
    client = node.create_client(kind, service)
    assert client.wait_for_service(PATIENCE), service
    for _ in range(10):
        future = client.call_async(kind.Request(**fields))
        if spin_until(node, future.done, 3.0):
            return future.result()
    raise AssertionError(f"{service} does not answer")


def lifecycle(node: Node, subsystem: str) -> set[str]:
    services = (f"/{subsystem}/{role}/get_state" for role in ("controller", "diagnoser"))
    return {call(node, GetState, service).current_state.label for service in services}
