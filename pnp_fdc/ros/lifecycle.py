"""Brings other nodes to the lifecycle state that is wanted, through the standard services."""

from __future__ import annotations  # on Jazzy, rclpy's classes take no type arguments

import time
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.client import Client
from rclpy.node import Node

# A reply that has not come by then is taken for lost. In a mass start it can take a while.
_REPLY_SECONDS = 2.0
_RETRY_SECONDS = 0.2
_TRANSITIONS = {
    ("unconfigured", True): ("configure", "inactive"),
    ("unconfigured", False): ("configure", "inactive"),
    ("inactive", True): ("activate", "active"),
    ("active", False): ("deactivate", "inactive"),
}


class Caller:
    """One call at a time to one service, which never blocks and never waits for ever."""

    def __init__(self, client: Client[Any, Any]) -> None:
        self._client = client
        self._pending: tuple[Any, float, Callable[[Any], None]] | None = None

    def busy(self) -> bool:
        """Also hands the reply to the call's callback, or None if it is overdue."""
        if self._pending is not None:
            future, deadline, callback = self._pending
            if future.done() or time.monotonic() > deadline:
                self._pending = None
                if not future.done():
                    self._client.remove_pending_request(future)
                callback(future.result() if future.done() else None)
        return self._pending is not None

    def call(self, request: Any, callback: Callable[[Any], None]) -> None:
        if self._client.service_is_ready():
            future = self._client.call_async(request)
            self._pending = future, time.monotonic() + _REPLY_SECONDS, callback
        else:
            callback(None)


class Managed:
    """One node. After any reply that is lost or negative, its state is asked before a new try."""

    def __init__(self, manager: Node, name: str) -> None:
        self.name, self.state = name, ""
        self._get = Caller(manager.create_client(GetState, f"{name}/get_state"))
        self._change = Caller(manager.create_client(ChangeState, f"{name}/change_state"))
        self._not_before = 0.0
        self._state_is_stale = False

    def forget_state(self) -> None:
        """It may have died since it last answered."""
        self._state_is_stale = True

    def bring_to(self, *, active: bool, may_deactivate: bool = True) -> bool:
        """Take the next step, if any. Returns whether there is none left to take."""
        if self._get.busy() or self._change.busy():
            return False
        if self._state_is_stale:
            self.state, self._state_is_stale = "", False
        if self.state == ("active" if active else "inactive"):
            return True
        if self.state == "active" and not may_deactivate:
            return True
        if time.monotonic() >= self._not_before:
            if (step := _TRANSITIONS.get((self.state, active))) is None:
                self._get.call(GetState.Request(), self._on_state)
            else:
                request = ChangeState.Request()
                request.transition.label = step[0]
                self._change.call(
                    request, lambda reply: self._learn(step[1] if reply and reply.success else "")
                )
        return False

    def _on_state(self, reply: Any) -> None:
        self._learn(reply.current_state.label if reply else "")

    def _learn(self, state: str) -> None:
        self.state = state
        if state not in ("unconfigured", "inactive", "active"):
            self._not_before = time.monotonic() + _RETRY_SECONDS
