"""Every single fault of a subsystem, at sizes that follow from its model.

See docs/simulation.md, "Each fault in turn".
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pnp_fdc.diagnosis.detectability import Detectable, detectability
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.flow import powers
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Variable
from pnp_fdc.synthesis.at_rest import at_rest
from pnp_fdc.synthesis.outputs import observable_sizes

Kind = Literal["dead", "halved", "stuck", "bias", "term"]
_KEYS = {"dead": "gain", "halved": "gain", "stuck": "stuck", "bias": "bias", "term": "add"}
# Multiples of the size that is promised to be caught.
_WELL_OVER, _JUST_OVER = 2.0, 1.1
# Shares of its natural size by which a fault moves a variable: a term, within a few samples.
_LEAST, _LARGE, _WHOLE_RANGE, _FEW_SAMPLES = 0.02, 0.5, 2.0, 10
# The multiples of a size that are tried, in turn, until the simulated plant can bear one.
_MULTIPLES = (1.0, -1.0, 0.5, -0.5, 0.1, -0.1)


@dataclass(frozen=True)
class SingleFault:
    """`fault: {key: {variable: size}}` in a scenario's events.

    `promised_size` is the least size that is certain to be caught, or None if none is known.
    """

    subsystem: str
    kind: Kind
    variable: str
    size: float
    promised_size: float | None = None

    @property
    def key(self) -> str:
        return _KEYS[self.kind]


def promises(network: Network, name: str) -> Mapping[str, Detectable]:
    """By state and output, with all links closed. Empty where nothing can be promised."""
    try:
        return detectability(network, name, network.parents(name))
    except DesignRefusedError:
        return {}


def single_faults(
    network: Network, name: str, rest: Mapping[str, float]
) -> Iterator[list[SingleFault]]:
    """For each fault its possible sizes, the preferred first. `rest` is the set-point.

    Each takes its variable towards the farther limit, if it can.
    """
    own, model = network.scenario.subsystems[name], _model(network, name)
    sizes, promised = _sizes(model), promises(network, name)

    def scaled(kind: Kind, variable: str, unit: float, promise: float) -> list[SingleFault]:
        """`unit` is the signed fault that moves the variable by its natural size."""
        share = _share(promise / abs(unit))
        known = promise if math.isfinite(promise) else None
        tried = (float(f"{multiple * share * unit:.2g}") for multiple in _MULTIPLES)
        return [SingleFault(name, kind, variable, size, known) for size in tried]

    for actuator in own.inputs:
        yield [SingleFault(name, "dead", actuator.name, 0.0)]
        values = _stuck_values(actuator, rest[actuator.name])
        yield [SingleFault(name, "stuck", actuator.name, value) for value in values]
        yield [SingleFault(name, "halved", actuator.name, 0.5)]
    for state in (state for state in model.states if state.has_sensor):
        # The controller takes the true state the other way.
        unit = -_way(state, rest[state.name]) * sizes[state.name]
        promise = promised[state.name].bias if state.name in promised else math.inf
        yield scaled("bias", state.name, unit, promise)
    for output in model.outputs:
        promise = promised[output.name].bias if output.name in promised else math.inf
        yield scaled("bias", output.name, sizes[output.name], promise)
    for load in (load for load in own.loads if load.has_sensor):
        yield scaled("bias", load.name, _load_size(load), math.inf)
    for share in own.shares:
        unit = _sizes(_model(network, share.owner))[share.state]
        yield scaled("bias", share.label, unit, math.inf)
    for state, response in zip(model.states, _responses(model), strict=True):
        unit = _way(state, rest[state.name]) * sizes[state.name] / response
        promise = promised[state.name].fault if state.name in promised else math.inf
        yield scaled("term", state.name, unit, promise)


def _share(promised: float) -> float:
    """Well over the promise, unless that is large. A promise beyond the range is of no use."""
    if _JUST_OVER * promised > _WHOLE_RANGE:
        return _LARGE
    return max(min(_WELL_OVER * promised, _LARGE), _JUST_OVER * promised, _LEAST)


def _model(network: Network, name: str) -> LocalModel:
    return network.wiring(name, network.parents(name)).model


def _sizes(model: LocalModel) -> dict[str, float]:
    """By state and output. On a wrapped one, half a turn is the most that a sensor can be off."""
    pairs = zip(model.observables, observable_sizes(model).tolist(), strict=True)
    return {x.name: min(size, x.wrap / 4 or math.inf) for x, size in pairs}


def _load_size(load: Variable) -> float:
    """Half the range. A load that is fixed has only its value to go by."""
    return (load.high - load.low) / 2 or abs(load.high) or 1.0


def _responses(model: LocalModel) -> list[float]:
    """How far a unit term in each state's equation moves that state, within a few samples."""
    linear = at_rest(model)
    steps = np.cumsum(powers(linear.transition, _FEW_SAMPLES) @ linear.hold, axis=0)
    return [float(np.abs(steps[:, index, index]).max()) for index in range(len(model.states))]


def _way(variable: Variable, rest: float) -> float:
    """1 if the upper limit is at least as far from the set-point as the lower, and else -1."""
    return 1.0 if variable.high - rest >= rest - variable.low else -1.0


def _stuck_values(actuator: Variable, rest: float) -> list[float]:
    """Half-way from the set-point to the farther limit, and then nearer values on either side."""
    if actuator.low == actuator.high:
        return [actuator.low]
    digits = 2 - math.floor(math.log10(actuator.high - actuator.low))
    way, values = _way(actuator, rest), []
    for multiple in _MULTIPLES:
        limit = actuator.high if way * multiple > 0 else actuator.low
        values.append(round(rest + abs(multiple) * (limit - rest) / 2, digits))
    return values
