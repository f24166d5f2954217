"""Linearizing at the set-point of the present loads, for models whose slopes depend on it."""

from functools import lru_cache

import numpy as np

from pnp_fdc.estimation.predictor import Predictor, predictor_for
from pnp_fdc.model.equilibrium import equilibrium
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Numbers

# Each load's range is cut into so many cells on either side of the middle one.
_CELLS = 5
# A change of slope matters if it changes a sample's motion by this share.
_NOTABLE = 0.01

Cell = tuple[int, ...]


@lru_cache(maxsize=1024)
def scheduled_loads(model: LocalModel) -> tuple[int, ...]:
    """The measured loads that move the set-point to where the slopes differ."""
    base, found = predictor_for(model), []
    equations, n = base.equations, len(model.states)
    for index, load in enumerate(model.loads):
        if equations.terms and load.measured and not equations.needs_observers:
            ends = [_point(model, {index: side * _CELLS}) for side in (-1, 1)]
            change = np.abs(equations.slopes(ends[0]) - equations.slopes(ends[1]))[:, :n]
            effect = np.nan_to_num(base.bounds.mass @ change, posinf=0.0)
            if np.abs(np.linalg.eigvals(effect)).max() > _NOTABLE:
                found.append(index)
    return tuple(found)


def cell_of(model: LocalModel, loads: Numbers) -> Cell:
    """A load that was not read counts as in mid-range."""
    cell = []
    for index in scheduled_loads(model):
        load = model.loads[index]
        place = ((loads[index] - load.low) / (load.high - load.low) - 0.5) * (2 * _CELLS + 1)
        cell.append(round(min(max(place, -_CELLS), _CELLS)) if place == place else 0)
    return tuple(cell)


@lru_cache(maxsize=1024)
def predictor_in(model: LocalModel, cell: Cell) -> Predictor:
    base = predictor_for(model)
    if not any(cell):
        return base
    return Predictor(base.equations, _point(model, dict(zip(scheduled_loads(model), cell))))


def _point(model: LocalModel, places: dict[int, int]) -> list[float]:
    equations = predictor_for(model).equations
    loads = [
        (load.low + load.high) / 2
        + places.get(index, 0) * (load.high - load.low) / (2 * _CELLS + 1)
        for index, load in enumerate(model.loads)
    ]
    names = names_of((*model.states, *model.inputs, *model.loads))
    known = dict(zip(names, [*equilibrium(model, loads), *loads]))
    variables = (*equations.states, *equations.held, *model.ports)
    return [known.get(variable.name, usual) for variable, usual in zip(variables, equations.point)]
