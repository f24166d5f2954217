"""A lifecycle node that no transition puts out of service for good."""

import sys
import time
from functools import partial
from typing import Any

from rclpy.lifecycle import (
    LifecycleNode,
    LifecycleNodeMixin,
    LifecycleState,
    TransitionCallbackReturn,
)

from pnp_fdc.ros import rclpy_internals
from pnp_fdc.ros.event_loop import EventLoop

# Time for the reply to a shutdown to arrive, before its service goes.
_FINALIZED_SECONDS = 1.0


class RestartingNode(LifecycleNode):
    """A second after its shutdown it is unconfigured again, as a new node would be.

    Only its state machine is replaced. Ending the process would take its other nodes along.
    """

    def __init__(self, name: str, event_loop: EventLoop, **options: Any) -> None:
        super().__init__(name, **options)
        self.active, self._event_loop = False, event_loop
        self._refuse_invalid_ids()

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = False
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        restart = partial(self._event_loop.services.between_waits, self.restart)
        self._event_loop.at(time.monotonic() + _FINALIZED_SECONDS, restart)
        return self.on_deactivate(state)

    def restart(self) -> None:
        name = self.get_fully_qualified_name()
        print(f"{name} was shut down; starting it again.", file=sys.stderr, flush=True)
        for service in rclpy_internals.lifecycle_services(self):
            self.destroy_service(service)
        rclpy_internals.destroy_state_machine(self)
        LifecycleNodeMixin.__init__(self)
        self._refuse_invalid_ids()

    def destroy_node(self) -> None:
        """rclpy leaves the state machine, which holds on to the node."""
        rclpy_internals.destroy_state_machine(self)
        super().destroy_node()

    def _refuse_invalid_ids(self) -> None:
        """Up to Jazzy, rclpy raises an error for these, which would end the process."""
        service = rclpy_internals.change_state_service(self)
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            valid = rclpy_internals.available_transition_ids(self)
            if request.transition.label or request.transition.id in valid:
                return change_state(request, response)
            response.success = False
            return response

        service.callback = guarded
