"""What is asked of a file before it may join a running network."""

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
    for name in (*new, *neighbours):
        for parents in ((), *network.foreseen(name)):
            network.wiring(name, parents)
    return network.scenario
