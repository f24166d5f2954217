"""The supervisor's services for operators, and its parameter."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future

from pnp_fdc.ros.process_context import ProcessContext
from pnp_fdc.ros.topics import encode
from pnp_fdc.signals import Event, Verdict
from pnp_fdc.srv import Status, Switch
from pnp_fdc.supervision.supervisor import Supervisor, Ticket

_EVENTS_SHOWN = 10


class OperatorServices:
    def __init__(
        self,
        node: Node,
        process: ProcessContext,
        core: Callable[[], Supervisor],
        active: Callable[[], bool],
        verdicts: Mapping[str, Verdict],
    ) -> None:
        self._process, self._core, self._verdicts = process, core, verdicts
        self._active = active
        self._events: list[Event] = []
        process.topics.listen(node, Event, "/events", self._note, qos=process.topics.story)
        self._waiting: list[tuple[Ticket, Future[None]]] = []
        group = ReentrantCallbackGroup()
        node.create_service(Status, "~/status", self._status, callback_group=group)
        node.create_service(Switch, "~/plug", self._plug, callback_group=group)
        node.create_service(Switch, "~/unplug", self._unplug, callback_group=group)
        node.add_on_set_parameters_callback(self._set_parameters)
        about = "Least time, in seconds, from a subsystem's unplugging to its plug-in"
        descriptor = ParameterDescriptor(description=about, dynamic_typing=True)
        node.declare_parameter("dwell_time", core().dwell_time, descriptor)

    def _note(self, event: Event) -> None:
        self._events = sorted([*self._events, event], key=lambda x: x.step)[-_EVENTS_SHOWN:]

    def answer(self) -> None:
        """Let the calls return whose switch is done or refused."""
        for ticket, future in list(self._waiting):
            if ticket.accepted is not None:
                self._waiting.remove((ticket, future))
                future.set_result(None)
                self._process.event_loop.executor.wake()

    async def _plug(self, request: Any, response: Any) -> Any:
        return await self._switch(request.subsystem, response, plugged=True)

    async def _unplug(self, request: Any, response: Any) -> Any:
        return await self._switch(request.subsystem, response, plugged=False)

    async def _switch(self, name: str, response: Any, *, plugged: bool) -> Any:
        if not self._active():
            response.reason = "the supervisor is inactive."
            return response
        ticket = self._core().request(name, plugged=plugged)
        if ticket.accepted is None:
            future: Future[None] = Future(executor=self._process.event_loop.executor)
            self._waiting.append((ticket, future))
            await future
        response.accepted, response.reason = ticket.accepted, ticket.reason
        return response

    def _status(self, _: Any, response: Any) -> Any:
        core, scenario = self._core(), self._process.scenario
        names = list(scenario.subsystems)
        response.name, response.time = scenario.name, scenario.time_of(core.step)
        response.subsystems = names
        response.states = [_state(core, name) for name in names]
        response.margins = [
            self._verdicts[name].severity
            if core.plugged.get(name) and name in self._verdicts
            else math.nan
            for name in names
        ]
        response.events = [encode(event, scenario.digest) for event in self._events]
        return response

    def _set_parameters(self, parameters: list[Any]) -> Any:
        for value in (
            parameter.value for parameter in parameters if parameter.name == "dwell_time"
        ):
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not 0 <= value < math.inf
            ):
                return SetParametersResult(successful=False, reason="give seconds, 0 or more")
            self._core().dwell_time = float(value)
        return SetParametersResult(successful=True)


def _state(core: Supervisor, name: str) -> str:
    if core.plugged.get(name):
        return "accused" if name in core.accused else "plugged"
    cause = core.causes.get(name)
    if name not in core.plugged or (not cause and core.active.get(name) is None):
        return "starting"
    return {"fault": "faulty", "lost": "lost"}.get(cause or "", "unplugged")
