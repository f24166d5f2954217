"""The whole turns that change nothing of a subsystem, by which a set-point can be moved.

See docs/method.md, "Angles".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pnp_fdc.model.algebra import nonlinear_names, substitute, terms
from pnp_fdc.model.angles import readings_of
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.local import LocalModel, mid_loads, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import Expr, symbol

_TRIED_POINTS = 5
_ALIKE = 1e-9
# A reference may take this share of the room between its set-points and the limits.
_ROOM_SHARE = 0.5


@dataclass(frozen=True)
class Turn:
    """Adding `moves` to the states adds one `wrap` to `value`, and changes no equation.

    `aim` is that value's set-point. It follows a load at the place `reference`, if that is given,
    and turns once in `period` of it. The turn `is_free` if no limit counts it.
    """

    value: Expr
    aim: Expr
    wrap: float
    moves: tuple[float, ...]
    reference: int | None
    period: float
    is_free: bool


@lru_cache(maxsize=1024)
def turns_of(model: LocalModel) -> tuple[Turn, ...]:
    """One for each wrapped state or output that has a set-point of its own."""
    given = zip(names_of(model.states), model.setpoint, strict=False)
    aims = {name: entry for name, entry in given if name not in model.auto} | dict(model.aims)
    found = (
        _turn(model, variable, value, aims[variable.name])
        for variable, value in zip(model.observables, readings_of(model), strict=True)
        if variable.wrap and variable.name in aims
    )
    return tuple(turn for turn in found if turn is not None)


def with_room_to_turn(model: LocalModel) -> LocalModel:
    """With wider limits on each reference that can be taken a turn further.

    They reach half a turn further or, where limits count the turns, a part of the way to those.
    """
    loads = list(model.loads)
    for turn in turns_of(model):
        if turn.reference is not None:
            more = abs(turn.period) * (0.5 if turn.is_free else _ROOM_SHARE * _room(model, turn))
            load = model.loads[turn.reference]
            loads[turn.reference] = replace(load, low=load.low - more, high=load.high + more)
    return model if tuple(loads) == model.loads else replace(model, loads=tuple(loads))


def _turn(model: LocalModel, variable: Variable, value: Expr, aim: Expr) -> Turn | None:
    slopes = {
        place: slope
        for place, load in enumerate(model.loads)
        if load.reference
        and load.name not in nonlinear_names([aim])
        and (slope := terms(aim).get(symbol(load.name)))
    }
    reference = next(iter(slopes), None)
    moves, period = [variable.wrap * (x is variable) for x in model.states], 0.0
    if reference is not None:
        period, middle = variable.wrap / slopes[reference], mid_loads(model.loads)
        name = model.loads[reference].name
        turned = model.point_at(middle | {name: middle[name] + period})
        moves = [turned[x.name] - model.point[x.name] for x in model.states]
        moves = [x if abs(x) > _ALIKE * max(map(abs, moves)) else 0.0 for x in moves]
    changes = changes_by(model, _by_state(model, moves)) if any(moves) else None
    if changes is None:
        return None
    constrained = {name for x in model.constraints for name, _ in x.coefficients}
    is_free = not any(
        change and (x.name in constrained or math.isfinite(x.low) or math.isfinite(x.high))
        for x, change in zip(model.observables, changes, strict=True)
    )
    if not is_free and reference is None:
        return None
    return Turn(value, aim, variable.wrap, tuple(moves), reference, period, is_free)


def _by_state(model: LocalModel, moves: Sequence[float]) -> dict[str, float]:
    return dict(zip(names_of(model.states), moves, strict=True))


def changes_by(model: LocalModel, moved: Mapping[str, float]) -> list[float] | None:
    """What moving these variables adds to each state and output; None if the equations feel it."""
    random, n = np.random.default_rng(0), len(model.states)
    sizes = [min(x.high - x.low, abs(model.point[x.name]) + 1.0) / 10 for x in model.variables]
    names = names_of(model.variables)
    moves = [moved.get(name, 0.0) for name in names]
    at, changes = Tape([*model.equations, *model.values], names), None
    for _ in range(_TRIED_POINTS):
        point = sizes * random.uniform(-1, 1, len(sizes)) + [model.point[x] for x in names]
        before, after = (np.array(at(map(float, x))) for x in (point, point + moves))
        if np.isfinite(before).all():
            slack = _ALIKE * (np.abs(before) + np.abs(after) + max(map(abs, moves)))
            changes = after - before
            if not (
                np.abs(changes[:n] - np.multiply(moves[:n], model.discrete)) <= slack[:n]
            ).all():
                return None
            changes[np.abs(changes) <= slack] = 0.0
    return None if changes is None else [*moves[:n], *changes[n:].tolist()]


def _room(model: LocalModel, turn: Turn) -> float:
    """In turns: how far the set-points of all loads are from the nearest limit that counts them."""
    steered = dict(zip(names_of((*model.states, *model.inputs)), model.setpoint, strict=True))
    changes, least = changes_by(model, _by_state(model, turn.moves)) or [], math.inf
    for variable, value, change in zip(
        model.observables, readings_of(model), changes, strict=False
    ):
        if change:
            low, high = enclose(substitute(value, steered), model.box)
            least = min(least, min(low - variable.low, variable.high - high) / abs(change))
    return max(least, 0.0) if math.isfinite(least) else 0.0
