"""A client of a running network's services."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.processes import discovery
from pnp_fdc.processes.layout import MOST_PROCESSES
from pnp_fdc.srv import Status, Submit, Switch

# A switch may have to wait for a design.
_SWITCH_SECONDS = 150.0


class Operator:
    def __init__(self, node: Node, patience: float) -> None:
        self._node, self._patience = node, patience
        self._clients: dict[str, Any] = {}

    def status(self) -> Any:
        return self._ask(Status, "/supervisor/status")

    def switch(self, name: str, *, plugged: bool) -> Any:
        service = "/supervisor/plug" if plugged else "/supervisor/unplug"
        return self._call(Switch, service, Switch.Request(subsystem=name), _SWITCH_SECONDS)

    def submit(self, service: str, text: str) -> Any:
        return self._call(Submit, f"/plant/{service}", Submit.Request(text=text), self._patience)

    def _ask(self, kind: Any, service: str) -> Any:
        """An empty request changes nothing, so a lost reply is simply asked for again."""
        deadline = time.monotonic() + self._patience
        while (reply := self._try(kind, service, kind.Request(), 1.0)) is None:
            if time.monotonic() > deadline:
                raise PnpFdcError(f"{service} does not answer.")
        return reply

    def _call(self, kind: Any, service: str, request: Any, seconds: float) -> Any:
        """For what must not be sent twice. A server drops replies until it has discovered us."""
        self._ask(kind, service)
        if (reply := self._try(kind, service, request, seconds)) is None:
            raise PnpFdcError(f"{service} did not answer. See 'pnp-fdc status' for what happened.")
        return reply

    def _try(self, kind: Any, service: str, request: Any, seconds: float) -> Any:
        if service not in self._clients:
            self._clients[service] = self._node.create_client(kind, service)
        client = self._clients[service]
        if not client.wait_for_service(self._patience):
            raise PnpFdcError(
                f"no running network offers {service} in ROS domain {discovery.domain()}. "
                "Start one with 'pnp-fdc run', or set its ROS_DOMAIN_ID."
            )
        future, deadline = client.call_async(request), time.monotonic() + seconds
        while not future.done() and client.service_is_ready() and time.monotonic() < deadline:
            rclpy.spin_until_future_complete(self._node, future, timeout_sec=0.2)
        return future.result() if future.done() else None


@contextmanager
def operator(patience: float, reach: str | None = None) -> Iterator[Operator]:
    """`reach` is the user's `--discovery`."""
    with tempfile.TemporaryDirectory(prefix="pnp_fdc-operator-") as scratch:
        os.environ.update(discovery.environment(Path(scratch), MOST_PROCESSES, reach))
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        node = Node("operator", start_parameter_services=False, enable_rosout=False)
    try:
        yield Operator(node, patience)
    finally:
        node.destroy_node()
        rclpy.try_shutdown()
