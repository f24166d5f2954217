"""Every use of rclpy's private names, and the check that this rclpy has them.

They are what its own executor is built on. A release of rclpy that changes one needs a change
here alone. The functions that return a method do so for code that calls it at every sample.
"""

import importlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rclpy.lifecycle import LifecycleNodeMixin
from rclpy.node import Node

from pnp_fdc.errors import PnpFdcError

Taken = tuple[Any, Mapping[str, Any]] | None

_LIFECYCLE_SERVICES = (
    "_service_change_state",
    "_service_get_state",
    "_service_get_available_states",
    "_service_get_available_transitions",
    "_service_get_transition_graph",
)
_BINDINGS = "rclpy.impl.implementation_singleton"
# By module, and by the path to a class in it, the members that are used here.
_NEEDED: dict[str, dict[str, tuple[str, ...]]] = {
    _BINDINGS: {
        "rclpy_implementation.WaitSet": (
            *("add_client", "add_guard_condition", "add_service", "add_subscription"),
            *("clear_entities", "get_ready_entities", "wait"),
        ),
        "rclpy_implementation.GuardCondition": ("trigger_guard_condition",),
        "rclpy_implementation.Publisher": ("get_subscription_count", "publish_raw"),
        "rclpy_implementation.Subscription": ("pointer", "take_message"),
        "rclpy_implementation.Service": ("pointer", "service_take_request"),
        "rclpy_implementation.Client": ("pointer", "take_response"),
        "rclpy_implementation.LifecycleStateMachine": (
            "available_transitions",
            "destroy_when_not_in_use",
        ),
    },
    "rclpy.context": {"Context": ("handle",)},
    "rclpy.publisher": {"Publisher": ("handle",)},
    "rclpy.subscription": {"Subscription": ("handle",)},
    "rclpy.service": {"Service": ("handle",)},
    "rclpy.client": {"Client": ("handle",)},
    "rclpy.node": {"Node": ("_time_source",)},
    "rclpy.time_source": {"TimeSource": ("_on_parameter_event",)},
    "rclpy.lifecycle": {"LifecycleNodeMixin": ("_state_machine", *_LIFECYCLE_SERVICES)},
}


def require_internals() -> None:
    """Raises `PnpFdcError`, with their names, if this rclpy lacks any that are used here."""
    missing = [
        f"{module}.{path}.{member}"
        for module, classes in _NEEDED.items()
        for path, members in classes.items()
        for member in members
        if not _has(module, path, member)
    ]
    if missing:
        raise PnpFdcError(
            f"this rclpy lacks {', '.join(missing)}, which pnp_fdc needs. Use ROS 2 Jazzy or "
            "Kilted, or install pnp_fdc with pip, which brings its own."
        )


def _has(module: str, path: str, member: str) -> bool:
    """An attribute of an instance is looked for among the names that its `__init__` uses."""
    try:
        owner: Any = importlib.import_module(module)
        for name in path.split("."):
            owner = getattr(owner, name)
    except (ImportError, AttributeError):
        return False
    code = getattr(owner.__init__, "__code__", None)
    return hasattr(owner, member) or (code is not None and member in code.co_names)


def _bindings() -> Any:
    return importlib.import_module(_BINDINGS).rclpy_implementation


def key_of(entity: Any) -> int:
    """The number by which a `WaitSet` names a subscription, a client or a service."""
    return int(entity.handle.pointer)


def message_taker(subscription: Any) -> Callable[[Any, bool], Taken]:
    """It takes the message type and whether to leave it raw, and gives the message and its info."""
    take: Callable[[Any, bool], Taken] = subscription.handle.take_message
    return take


def raw_sender(publisher: Any) -> Callable[[bytes], None]:
    send: Callable[[bytes], None] = publisher.handle.publish_raw
    return send


def subscriber_counter(publisher: Any) -> Callable[[], int]:
    count: Callable[[], int] = publisher.handle.get_subscription_count
    return count


def take_request(service: Any) -> tuple[Any, Any] | None:
    """A waiting request, and the header that its reply needs."""
    request, header = service.handle.service_take_request(service.srv_type.Request)
    return None if header is None else (request, header)


def take_response(client: Any) -> tuple[Any, int] | None:
    """A waiting response, and the sequence number of its request."""
    header, response = client.handle.take_response(client.srv_type.Response)
    return None if header is None else (response, header.request_id.sequence_number)


class Waker:
    """Any thread may `wake` the `WaitSet` that holds it."""

    def __init__(self, context: Any) -> None:
        self.context = context
        self.guard = _bindings().GuardCondition(context.handle)
        self.wake: Callable[[], None] = self.guard.trigger_guard_condition


class WaitSet:
    """Waits on fixed entities, again and again."""

    def __init__(
        self,
        waker: Waker,
        subscriptions: Iterable[Any] = (),
        clients: Iterable[Any] = (),
        services: Iterable[Any] = (),
    ) -> None:
        handles = [[x.handle for x in kind] for kind in (subscriptions, clients, services)]
        sizes = [len(kind) for kind in handles]
        own = self._set = _bindings().WaitSet(sizes[0], 1, 0, *sizes[1:], 0, waker.context.handle)
        adders = own.add_subscription, own.add_client, own.add_service
        self._entries = [(add, x) for add, kind in zip(adders, handles, strict=True) for x in kind]
        self._entries.append((own.add_guard_condition, waker.guard))

    def wait(self, seconds: float) -> None:
        self._set.clear_entities()
        for add, handle in self._entries:
            add(handle)
        self._set.wait(int(seconds * 1e9))

    def ready(self, kind: str) -> list[int]:
        """After `wait`, the `key_of` each `subscription`, `client` or `service` that has work."""
        return [key for key in self._set.get_ready_entities(kind) if key]


def stop_following_sim_time(node: Node) -> None:
    """From now on, the parameter `use_sim_time` gives the node no subscription to `/clock`."""
    node.remove_on_set_parameters_callback(node._time_source._on_parameter_event)


def change_state_service(node: LifecycleNodeMixin) -> Any:
    return node._service_change_state


def available_transition_ids(node: LifecycleNodeMixin) -> list[int]:
    return [transition[0] for transition in node._state_machine.available_transitions]


def destroy_state_machine(node: LifecycleNodeMixin) -> None:
    node._state_machine.destroy_when_not_in_use()


def lifecycle_services(node: LifecycleNodeMixin) -> list[Any]:
    return [getattr(node, name) for name in _LIFECYCLE_SERVICES]
