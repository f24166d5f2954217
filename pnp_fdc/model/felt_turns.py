"""Whether it matters to any equation which turn a wrapped sensor is in."""

from collections.abc import Mapping

import numpy as np

from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.angles import nearest, readings_of, slopes_of_readings
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.periodicity import changes_by

_WHOLE = 1e-6


def is_felt(network: Network, name: str, place: int) -> bool:
    """Whether the limits leave the turn of the reading at this `place` open, and a wrong one would
    change an equation or a reading, of the subsystem or of a child.

    Unmeasured states may turn with it, as the two ends of a shaft do.
    """
    model = network.wiring(name, network.parents(name)).model
    low, high = enclose(readings_of(model)[place], model.box)
    if high - low <= model.observables[place].wrap:
        return False
    return not any(_is_unseen(network, name, model, x) for x in _ways_to_turn(model, place))


def _ways_to_turn(model: LocalModel, place: int) -> list[dict[str, float]]:
    """Moves of the states that add a turn to one reading: the least, and the least felt."""
    names, reads = names_of(model.states), slopes_of_readings(model)[place]
    is_free = [index == place or not x.measured for index, x in enumerate(model.states)]
    slopes = np.nan_to_num(jacobian(model.equations, names, model.point))
    slopes -= model.discrete * np.eye(len(names))
    ways = []
    for rows in (reads[None], np.vstack([reads, slopes])):
        wanted = model.observables[place].wrap * np.eye(len(rows))[0]
        moves = np.linalg.lstsq(rows * is_free, wanted)[0] * is_free
        if abs(reads @ moves - wanted[0]) <= _WHOLE * wanted[0]:
            ways.append(dict(zip(names, moves.tolist(), strict=True)))
    return ways


def _is_unseen(network: Network, name: str, model: LocalModel, moves: Mapping[str, float]) -> bool:
    changes = changes_by(model, moves)
    if changes is None:
        return False
    for sensor, change in zip(model.observables, changes, strict=True):
        if sensor.measured and abs(nearest(change, 0.0, sensor.wrap)) > _WHOLE * abs(change):
            return False
    states = names_of(model.states)
    for child in network.scenario.children[name]:
        wiring = network.wiring(child, (name,))
        ports = zip(wiring.model.ports, wiring.sources, strict=True)
        moved = {x.name: moves[states[index]] for x, (_, index) in ports if not x.is_input}
        if changes_by(wiring.model, moved) is None:
            return False
    return True
