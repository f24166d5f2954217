"""Starts the controllers and diagnosers of one process."""

from collections.abc import Sequence

from rclpy.node import Node

from pnp_fdc.control.store import Designs
from pnp_fdc.nodes.controller import ControllerNode
from pnp_fdc.nodes.diagnoser import DiagnoserNode
from pnp_fdc.nodes.household import Household


def start_members(house: Household, roles: Sequence[str], names: Sequence[str]) -> None:
    """A subsystem that joined the run starts once the plant has told us its description."""
    designs, waiting = Designs(wait=house.settings.lockstep), list(names)

    def start_known() -> None:
        for name in [name for name in waiting if name in house.scenario.subsystems]:
            waiting.remove(name)
            if "controller" in roles:
                ControllerNode(house, name, designs)
            if "diagnoser" in roles:
                DiagnoserNode(house, name)

    start_known()
    if waiting:
        house.adopt(Node("newcomer", **house.node_options(waiting[0])))
        house.on_extension.append(start_known)
