"""The smallest loss of an actuator's power that is certain to be detected."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.diagnosis.detectability import Detectable, in_seconds, smallest_fault
from pnp_fdc.diagnosis.worst_case import Neighbourhood, neighbourhood
from pnp_fdc.estimation.equations import Equations, equations_for
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.model.equilibrium import equilibrium
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import Numbers, Vector

# The shares that are tried, 2 % apart.
_SHARES = np.geomspace(1e-6, 1, 700)


@dataclass(frozen=True)
class LostPower:
    """An actuator that falls short of its command by `error` is caught `within` so many seconds.

    That is a `share` of the `command` that holds the set-point at the loads of the start. The
    share is infinite where even a dead actuator is not certain to be caught there, and `warning`
    then says so.
    """

    share: float
    error: float
    within: float
    command: float
    warning: str


def lost_power(network: Network, name: str, parents: tuple[str, ...]) -> dict[str, LostPower]:
    """By input."""
    own, initial = neighbourhood(network, name, parents), network.scenario.subsystems[name].initial
    model, equations = own.model, equations_for(own.model)
    loads = [sum(initial.get(load.name, (0.0, 0.0))) / 2 for load in model.loads]
    known = dict(zip(names_of(model.variables), [*equilibrium(model, loads), *loads]))
    variables = (*equations.states, *equations.held, *model.ports)
    point = [known.get(x.name, usual) for x, usual in zip(variables, equations.point)]
    found = {}
    for index, variable in enumerate(model.inputs):
        column, sizes = len(equations.states) + index, _smallest_error(own, index)
        error, within = (
            (sizes.fault, in_seconds(network, name, sizes).within) if sizes else (math.inf, 0)
        )
        share = _share(equations, point, column, error)
        warning = "" if math.isfinite(share) else _warning(variable, error, point[column])
        found[variable.name] = LostPower(share, error, within, point[column], warning)
    return found


def _warning(actuator: Variable, error: float, command: float) -> str:
    start = f"even a dead {actuator.name} is not certain to be caught"
    if not error < max(-actuator.low, actuator.high):
        return f"{start}, whatever its command"
    return f"{start} at the set-point: it takes a loss of {error:.3g}, and is given {command:.3g}"


@lru_cache(maxsize=256)
def _smallest_error(own: Neighbourhood, index: int) -> Detectable | None:
    equations, rests = equations_for(own.model), [port.rest for port in own.model.ports]

    def slopes(start: Start) -> Vector:
        return equations.slopes([*start.state, *start.held, *rests])[:, len(start.state) + index]

    return smallest_fault(own, slopes, 0)


def _share(equations: Equations, point: Numbers, column: int, error: float) -> float:
    """The least share from which on every loss does as much as `error` does by the slope there."""
    slopes = equations.slopes(point)[:, column]
    if not slopes.any():
        return math.inf
    changes = equations.changes(point, column, -_SHARES * point[column])
    too_small = np.flatnonzero(~(np.abs(slopes @ changes) >= error * (slopes @ slopes)))
    first = too_small[-1] + 1 if too_small.size else 0
    return float(_SHARES[first]) if first < len(_SHARES) else math.inf
