"""The plant's service `join`, and the processes of the subsystems that have joined."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from pnp_fdc.errors import InputError
from pnp_fdc.processes.launcher import Child
from pnp_fdc.processes.layout import members
from pnp_fdc.rigs.hardware_in_loop import real_states_felt
from pnp_fdc.ros.process_context import ProcessContext
from pnp_fdc.srv import Submit
from pnp_fdc.supervision.joining import checked_addition

_POLL_SECONDS = 0.1


class JoinService:
    """It makes new subsystems known, unplugged, and starts their nodes on this machine.

    `announce` gets their names, once the process's scenario has them.
    """

    def __init__(
        self,
        node: Node,
        process: ProcessContext,
        running: Callable[[], bool],
        announce: Callable[[list[str]], None],
    ) -> None:
        self._process, self._running, self._announce = process, running, announce
        self._children: list[Child] = []
        node.create_service(Submit, "~/join", self._join)
        process.event_loop.every(_POLL_SECONDS, self._poll)

    def close(self) -> None:
        for child in self._children:
            child.stop()
            child.reap()

    def _join(self, request: Any, response: Any) -> Any:
        process, known = self._process, self._process.scenario.subsystems
        try:
            if not self._running() or process.settings.lockstep:
                raise InputError("a subsystem can only join a network that runs in real time.")
            real_states_felt(checked_addition(process.scenario, request.text))  # both only check
            process.extend(request.text)
        except InputError as error:
            response.reason = str(error)
            return response
        new = [name for name in process.scenario.subsystems if name not in known]
        self._announce(new)
        self._children += (
            Child(share, process.settings.for_newcomers(), {})
            for share in members(process.scenario, new, "subsystem")
        )
        response.accepted, response.reason = True, " ".join(new)
        return response

    def _poll(self) -> None:
        self._children = [child for child in self._children if child.poll() is None]
