"""The supervisor's services for operators, and its parameter."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pnp_fdc.ros.lifecycle_node import RestartingNode
from pnp_fdc.ros.parameters import NumberParameters
from pnp_fdc.ros.process_context import ProcessContext
from pnp_fdc.ros.service_thread import Deferred
from pnp_fdc.ros.topics import as_message
from pnp_fdc.signals import Event, PlantState, Verdict
from pnp_fdc.srv import Status, Switch
from pnp_fdc.supervision.supervisor import Supervisor, Ticket

_EVENTS_SHOWN = 10


class OperatorServices:
    """`state` is the newest that the plant has sent."""

    def __init__(
        self,
        node: RestartingNode,
        process: ProcessContext,
        core: Callable[[], Supervisor],
        verdicts: Mapping[str, Verdict],
    ) -> None:
        self._process, self._core, self._verdicts = process, core, verdicts
        self._node = node
        self.state: PlantState | None = None
        self._events: list[Event] = []
        process.topics.listen(node, Event, "/events", self._note, qos=process.topics.events_qos)
        self._waiting: list[tuple[Ticket, Deferred]] = []
        node.create_service(Status, "~/status", self._status)
        node.create_service(Switch, "~/plug", self._plug)
        node.create_service(Switch, "~/unplug", self._unplug)
        node.create_service(Switch, "~/acknowledge", self._acknowledge)
        about = "Least time, in seconds, from a subsystem's unplugging to its plug-in"
        NumberParameters(node).declare(
            "dwell_time", core().dwell_time, (0, math.inf), about, self._set_dwell_time
        )

    def _set_dwell_time(self, seconds: float) -> None:
        self._core().dwell_time = seconds

    def _note(self, event: Event) -> None:
        self._events = sorted([*self._events, event], key=lambda x: x.step)[-_EVENTS_SHOWN:]

    def answer(self) -> None:
        """Let the calls return whose switch is done or refused."""
        for ticket, reply in list(self._waiting):
            if ticket.accepted is not None:
                self._waiting.remove((ticket, reply))
                reply.send(Switch.Response(accepted=ticket.accepted, reason=ticket.reason))

    def _plug(self, request: Any, response: Any) -> Any:
        return self._serve(partial(self._core().request, plugged=True), request, response)

    def _unplug(self, request: Any, response: Any) -> Any:
        return self._serve(partial(self._core().request, plugged=False), request, response)

    def _acknowledge(self, request: Any, response: Any) -> Any:
        return self._serve(self._core().acknowledge, request, response)

    def _serve(self, ask: Callable[[str], Ticket], request: Any, response: Any) -> Any:
        if not self._node.active:
            response.reason = "the supervisor is inactive."
            return response
        self._waiting.append((ask(request.subsystem), reply := Deferred()))
        return reply

    def _status(self, _: Any, response: Any) -> Any:
        core, scenario = self._core(), self._process.scenario
        names = list(scenario.subsystems)
        response.name, response.time = scenario.name, scenario.time_of(core.step)
        response.subsystems = names
        response.states = [_state(core, name) for name in names]
        response.margins = [
            self._verdicts[name].severity
            if core.is_driven(name) and name in self._verdicts
            else math.nan
            for name in names
        ]
        response.events = [as_message(event, scenario.digest) for event in self._events]
        statuses = _statuses(self.state)
        response.statuses = [statuses.get(name, "") for name in names]
        response.problems = [core.problems.get(name, "") for name in names]
        response.causes = [core.condition(name) for name in names]
        return response


def _statuses(state: PlantState | None) -> dict[str, str]:
    """Of those whose controllers have answered since they were last switched."""
    if state is None:
        return {}
    named = dict(zip(state.subsystems, state.statuses, strict=False))
    columns = zip(state.subsystems, state.plugged, state.since, state.commanded, strict=True)
    return {
        name: named.get(name) or "certified"
        for name, plugged, since, commanded in columns
        if (plugged or name in state.recovering) and commanded >= max(since, 0)
    }


def _state(core: Supervisor, name: str) -> str:
    if core.plugged.get(name):
        return (
            "accused"
            if name in core.accused
            else "degraded"
            if core.taken_in(name).faults
            else "plugged"
        )
    if name in core.recovering:
        return "recovering"
    cause = core.causes.get(name)
    if name not in core.plugged or (not cause and core.active.get(name) is None):
        return "starting"
    return {"fault": "faulty", "lost": "lost"}.get(cause or "", "unplugged")
