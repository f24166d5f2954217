"""A client of a running network's services."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import rclpy
from rcl_interfaces.srv import ListParameters, SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.processes import discovery
from pnp_fdc.results.wording import listed
from pnp_fdc.ros.startup import hidden_node
from pnp_fdc.srv import Status, Submit, Switch

# A switch may have to wait for a design.
_SWITCH_SECONDS = 150.0


class Operator:
    def __init__(self, node: Node, patience: float) -> None:
        self._node, self._patience = node, patience
        self._clients: dict[str, Any] = {}

    def status(self) -> Any:
        return self._ask(Status, "supervisor/status")

    def require(self, name: str) -> None:
        if name not in (known := self.status().subsystems):
            raise InputError(
                f"the running network has no subsystem {name!r}. It has {listed(known, 9)}."
            )

    def switch(self, service: str, name: str) -> Any:
        request = Switch.Request(subsystem=name)
        return self._call(Switch, f"supervisor/{service}", request, _SWITCH_SECONDS)

    def submit(self, service: str, text: str) -> Any:
        return self._call(Submit, f"plant/{service}", Submit.Request(text=text), self._patience)

    def references(self, name: str) -> list[str]:
        labels = self._ask(ListParameters, "plant/list_parameters").result.names
        found = [x.removeprefix(f"{name}.") for x in labels if x.startswith(f"{name}.")]
        if not found:
            self.require(name)
        return found

    def set(self, values: Mapping[str, float]) -> str:
        """Set the plant's parameters, all or none. Returns why not, if they are refused."""
        kind = SetParametersAtomically
        request = kind.Request(
            parameters=[Parameter(name, value=x).to_parameter_msg() for name, x in values.items()]
        )
        reply = self._call(kind, "plant/set_parameters_atomically", request, self._patience)
        return str(reply.result.reason)

    def _ask(self, kind: Any, service: str) -> Any:
        """An empty request changes nothing, so a lost reply is simply asked for again.

        Each try waits twice as long as the last, since a busy network may only be slow.
        """
        deadline, seconds = time.monotonic() + self._patience, 1.0
        while (reply := self._try(kind, service, kind.Request(), seconds)) is None:
            if (left := deadline - time.monotonic()) < 0:
                raise PnpFdcError(f"{service} does not answer.")
            seconds = min(2 * seconds, left + 1.0)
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
                f"no running network offers {self._node.resolve_service_name(service)} in ROS "
                f"domain {discovery.domain()}. {where_else(self._node)}"
            )
        future, deadline = client.call_async(request), time.monotonic() + seconds
        while not future.done() and client.service_is_ready() and time.monotonic() < deadline:
            rclpy.spin_until_future_complete(self._node, future, timeout_sec=0.2)
        return future.result() if future.done() else None


def where_else(node: Node) -> str:
    """Advice for a user whose network is not in this node's namespace."""
    nodes = node.get_node_names_and_namespaces()
    others = {space for name, space in nodes if name == "plant"} - {node.get_namespace()}
    if others:
        return f"Give the --namespace of one that runs: {', '.join(sorted(others))}."
    return "Start one with 'pnp-fdc run', or set its ROS_DOMAIN_ID."


@contextmanager
def operator(namespace: str, patience: float, reach: str | None = None) -> Iterator[Operator]:
    """`reach` is the user's `--discovery`."""
    with hidden_node("operator", namespace, reach) as node:
        yield Operator(node, patience)
