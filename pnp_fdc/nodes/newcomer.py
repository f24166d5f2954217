"""The node `newcomer`, which stands in for a joining subsystem until its nodes can start."""

from collections.abc import Sequence

from rclpy.node import Node

from pnp_fdc.nodes.controller import ControllerNode
from pnp_fdc.nodes.diagnoser import DiagnoserNode
from pnp_fdc.ros.causes import CauseSearch
from pnp_fdc.ros.process_context import ProcessContext
from pnp_fdc.synthesis.store import Designs


def start_subsystem_nodes(
    process: ProcessContext, roles: Sequence[str], names: Sequence[str], search: CauseSearch
) -> None:
    """A subsystem that joined the run starts once the plant has told us its description."""
    designs, waiting = Designs(wait=process.settings.lockstep), list(names)

    def start_known() -> None:
        for name in [name for name in waiting if name in process.scenario.subsystems]:
            waiting.remove(name)
            if "controller" in roles:
                ControllerNode(process, name, designs)
            if "diagnoser" in roles:
                DiagnoserNode(process, name, search)

    start_known()
    if waiting:
        process.adopt(Node("newcomer", **process.node_options(waiting[0])))
        process.on_extension.append(start_known)
