"""What is asked of a file before it may join a running network."""

import math

from pnp_fdc.errors import InputError
from pnp_fdc.model.links import newcomers
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import Scenario, extend_scenario


def checked_addition(scenario: Scenario, text: str) -> Scenario:
    """The scenario with this file. Raises `InputError` for what any node would raise it for.

    Equations are checked only when a local model is built from them. Left to the nodes, that
    would end a neighbour's process, and with it the run.
    """
    network = Network(extend_scenario(scenario, text))
    new, neighbours = newcomers(network.scenario, scenario.subsystems)
    for name in neighbours:
        for parent, link in network.scenario.incoming[name].items():
            if link.permanent and parent in new:
                raise InputError(
                    f"the link from {parent} to {name} is permanent, so it would act on {name} "
                    f"before any admission test. Put {parent} in the scenario, and start again."
                )
    for name in (*new, *neighbours):
        for parents in ((), *network.foreseen(name)):
            network.wiring(name, parents)
    for name in new:
        for variable, value in network.wiring(name, ()).model.point.items():
            if not math.isfinite(value):
                raise InputError(f"{name}: the set-point of {variable} is no number. Correct it.")
    return network.scenario
