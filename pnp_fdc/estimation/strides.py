"""How far a wrapped sensor can move in a sample, while all is within its limits."""

import math
from dataclasses import dataclass
from functools import lru_cache

from pnp_fdc.model.algebra import ZERO, apply, combine, derivative, substitute
from pnp_fdc.model.angles import readings_of, teller_of
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.intervals import magnitude
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.scenario.expression import Expr, names_in, number, symbol


@dataclass(frozen=True)
class Stride:
    """A sensor moves by at most `most`. `told` is its move as the states that are read tell it.

    `told` changes by at most `surge` in a sample. By name, each other signal with limits can add
    `untold` to it. All is to first order in the sample time.
    """

    most: float
    told: Expr
    surge: float
    untold: dict[str, float]


@lru_cache(maxsize=1024)
def stride_of(model: LocalModel, place: int) -> Stride:
    """That of the reading at this place."""
    read = readings_of(model)[place]
    move = _move_of(model, read, model.equations)
    known = [x for index, x in enumerate(model.states) if x.measured or teller_of(model, index)]
    others = [x for x in model.variables if x not in known]
    limited = [x for x in others if math.isfinite(x.high - x.low)]
    middles = model.point | {x.name: (x.low + x.high) / 2 for x in limited}
    own = _move_of(model, read, model.uncoupled)
    told = substitute(own, {x.name: number(middles[x.name]) for x in others})
    untold = {}
    for signal in (x for x in limited if x.name in names_in(move)):
        slope = magnitude(enclose(derivative(move, signal.name), model.box))
        untold[signal.name] = slope * (signal.high - signal.low) / 2 if slope < math.inf else 0.0
    surge = magnitude(enclose(_move_of(model, told, model.equations), model.box))
    return Stride(magnitude(enclose(move, model.box)), told, surge, untold)


def _move_of(model: LocalModel, value: Expr, equations: tuple[Expr, ...]) -> Expr:
    """How far these equations move a value in a sample."""
    parts = []
    for name, equation in zip(names_of(model.states), equations, strict=True):
        change = apply("sub", equation, symbol(name)) if model.discrete else equation
        if (slope := derivative(value, name)) != ZERO:
            seconds = 1.0 if model.discrete else model.sample_time
            parts.append((seconds, apply("mul", slope, change)))
    return combine(parts)
