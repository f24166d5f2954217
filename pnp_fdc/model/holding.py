"""Where the inputs stand as a run begins, if nothing can read them."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from pnp_fdc.model.algebra import combine
from pnp_fdc.model.equilibrium import Balance
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.scenario.expression import Expr, symbol
from pnp_fdc.signals import Numbers

# By subsystem, its states and then its inputs. NaN, or no entry, where they are not known.
Values = Mapping[str, Numbers]

# A state rests if a sample moves it by no more than this share of its range.
_STILL = 1e-4


def holding_inputs(
    network: Network, name: str, parents: Sequence[str], values: Values, loads: Numbers
) -> list[float]:
    """The subsystem's inputs: as in `values`, or else those that hold its states where they are.

    They solve `f(x, u, loads, ports) = 0` together with the unknown states and loads, by least
    squares if no input holds the states, and are then brought within their limits. Of several
    solutions it finds one near the set-point. A port that is not known is at rest.
    """
    model, point = _holding_point(network, name, parents, values, loads)
    return [point[v.name] for v in model.inputs]


def _holding_point(
    network: Network, name: str, parents: Sequence[str], values: Values, loads: Numbers
) -> tuple[LocalModel, dict[str, float]]:
    wiring = network.wiring(name, tuple(parents))
    model, count = wiring.model, len(wiring.model.states)
    read = {v.name: x for v, x in zip(model.loads, loads, strict=True) if math.isfinite(x)}
    known = dict(zip(names_of((*model.states, *model.inputs)), values[name], strict=True)) | read
    for port, (parent, index) in zip(model.ports, wiring.sources, strict=True):
        value = values[parent][index] if parent in values else math.nan
        known[port.name] = value if math.isfinite(value) else port.rest
    known = {key: x for key, x in known.items() if math.isfinite(x)}
    point = model.point_at({v.name: model.point[v.name] for v in model.loads} | read) | known
    if not all(map(math.isfinite, values[name][count:])):
        unknowns = tuple(x for x in names_of(model.variables) if x not in known)
        knowns = [known[x] for x in names_of(model.variables) if x in known]
        root = _balance(model, unknowns).solve(knowns, np.array([point[x] for x in unknowns]))
        point |= {x: y for x, y in zip(unknowns, root.tolist(), strict=True) if math.isfinite(y)}
    return model, point | {v.name: min(max(point[v.name], v.low), v.high) for v in model.inputs}


def starting_inputs(
    network: Network, own: Subsystem, values: Values, loads: Numbers
) -> list[float]:
    """The same for a simulated plant, whose `values` are those that `initial` gives.

    Only a rate limit or a delay makes the past command matter. Without one, and for a plant that
    starts at its set-point or in motion, the inputs that are not given are the set-point's.
    """
    count, given = len(own.states), values[own.name]
    start = [
        x if math.isfinite(x) else rest
        for x, rest in zip(given, network.setpoint(own.name, loads), strict=True)
    ]
    if remembers_inputs(own) and any(map(math.isfinite, given[:count])):
        values = {**values, own.name: [*start[:count], *given[count:]]}
        parents = network.foreseen(own.name)[0]
        model, point = _holding_point(network, own.name, parents, values, loads)
        if _is_at_rest(model, point):
            return [point[v.name] for v in model.inputs]
    return [min(max(x, v.low), v.high) for v, x in zip(own.inputs, start[count:], strict=True)]


def remembers_inputs(own: Subsystem) -> bool:
    """Whether the commands before the start bear on those after it."""
    return any(variable.delay or variable.rate < math.inf for variable in own.inputs)


def given_values(own: Subsystem) -> list[float]:
    """The states and inputs under `initial`, in the middle of their ranges. NaN for the others."""
    spans = (own.initial.get(v.name, (math.nan,) * 2) for v in (*own.states, *own.inputs))
    return [(low + high) / 2 for low, high in spans]


@lru_cache(maxsize=256)
def _balance(model: LocalModel, unknowns: tuple[str, ...]) -> Balance:
    rates = _rates(model)
    free = [variable for variable in model.variables if variable.name in unknowns]
    return Balance(rates, free, [x for x in names_of(model.variables) if x not in unknowns])


def _rates(model: LocalModel) -> list[Expr]:
    return [
        combine([(1, equation), (-model.discrete, symbol(state.name))])
        for state, equation in zip(model.states, model.equations, strict=True)
    ]


def _is_at_rest(model: LocalModel, point: Mapping[str, float]) -> bool:
    seconds = 1.0 if model.discrete else model.sample_time
    moves = [seconds * abs(rate) for rate in evaluate(_rates(model), point)]
    sizes = [x.high - x.low if x.high - x.low < math.inf else 1.0 for x in model.states]
    return all(move <= _STILL * size for move, size in zip(moves, sizes, strict=True))
