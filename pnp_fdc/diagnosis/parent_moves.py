"""How far a healthy parent can move in one sample, while it and its own parents keep their limits.

A child with nonlinear coupling starts each sample from this. From the parent's whole range, its
first bound would be too wide for the later rounds to make up for.
"""

import math
from functools import lru_cache

from pnp_fdc.estimation.equations import equations_for
from pnp_fdc.model.algebra import combine
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.intervals import magnitude
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.scenario.expression import symbol


def largest_moves(network: Network, wiring: Wiring) -> tuple[float, ...]:
    """By port; infinite where nothing bounds it, or where the coupling is linear."""
    moves = []
    for (parent, index), port in zip(wiring.sources, wiring.model.ports):
        if port.is_input or not equations_for(wiring.model).nonlinear_in_parents:
            moves.append(math.inf)
        else:
            linked = tuple(network.wiring(parent, (x,)).model for x in network.parents(parent))
            moves.append(_move(network.wiring(parent, ()).model, linked, index))
    return tuple(moves)


@lru_cache(maxsize=1024)
def _move(alone: LocalModel, linked: tuple[LocalModel, ...], index: int) -> float:
    """`T (|f| + sum over links |coupling| + disturbance)`, whichever links are closed."""
    state, own = alone.states[index], alone.perturbed[index]
    parts = [(alone, combine([(1, own), (-alone.discrete, symbol(state.name))]))]
    parts += [(model, combine([(1, model.perturbed[index]), (-1, own)])) for model in linked]
    speed = state.disturbance + sum(
        magnitude(enclose(expr, model.true_box)) for model, expr in parts
    )
    return speed * (1.0 if alone.discrete else alone.sample_time + 2 * alone.delay)
