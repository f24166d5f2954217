"""What the runs of a campaign of single faults share: their prelude, and their times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.single_faults import promises
from pnp_fdc.scenario.description import Action, Scenario
from pnp_fdc.synthesis.at_rest import at_rest

# The samples that a network is given to settle lie between these.
_LEAST_SETTLING, _MOST_SETTLING = 50, 150


@dataclass(frozen=True)
class Schedule:
    """The `prelude` brings the network to where the faults strike, with some still `outside`.

    `fault`, `repair` and `end` are steps.
    """

    prelude: tuple[Action, ...]
    outside: tuple[str, ...]
    fault: int
    repair: int
    end: int


def schedule(network: Network) -> Schedule:
    """The fault waits until the network has settled and the promised sizes hold.

    It lasts until the slowest promise is due, and the subsystem then has as long to come back,
    and the dwell time and a settling time on top.
    """
    scenario = network.scenario
    prelude, outside = _prelude(scenario)
    settling = max(_settling(network, name) for name in scenario.subsystems)
    promised = [x for name in scenario.subsystems for x in promises(network, name).values()]
    holds = _latest(scenario, [x.after for x in promised])
    due = _latest(scenario, [x.within for x in promised if math.isfinite(x.fault)])
    fault = max(_latest(scenario, [action.at for action in prelude]) + settling, holds)
    lasting = max(settling, due + 1)
    returning = scenario.step_at(scenario.dwell_time) + lasting + settling
    return Schedule(prelude, outside, fault, fault + lasting, fault + lasting + returning)


def resting(network: Network, name: str, prelude: Sequence[Action]) -> dict[str, float]:
    """A subsystem's loads after the prelude, and its states and inputs at their set-point."""
    own = network.scenario.subsystems[name]
    loads = {load.name: sum(own.initial.get(load.name, (0.0, 0.0))) / 2 for load in own.loads}
    for action in prelude:
        if action.subsystem == name:
            loads |= action.values
    point = network.setpoint(name, list(loads.values()))
    return loads | dict(zip(names_of((*own.states, *own.inputs)), point, strict=True))


def _prelude(scenario: Scenario) -> tuple[tuple[Action, ...], tuple[str, ...]]:
    """The scenario's `set` events and each newcomer's first plug-in; and who never joins."""
    outside = [name for name, own in scenario.subsystems.items() if not own.plugged]
    kept = []
    for action in scenario.events:
        if scenario.steps is not None and scenario.step_at(action.at) >= scenario.steps:
            break
        if action.kind == "set":
            kept.append(action)
        elif action.kind in ("plug", "repair") and action.subsystem in outside:
            outside.remove(action.subsystem)
            kept.append(Action(action.at, action.subsystem, "plug"))
    return tuple(kept), tuple(outside)


def _settling(network: Network, name: str) -> int:
    """The time constant of the slowest motion that dies out by itself, and the longest delay."""
    model = network.wiring(name, network.parents(name)).model
    factors = np.abs(np.linalg.eigvals(at_rest(model).transition))
    slowest = float(factors[factors < 1 - 1e-9].max(initial=0.0))
    samples = min(max(math.ceil(1 / (1 - slowest)), _LEAST_SETTLING), _MOST_SETTLING)
    return samples + _latest(network.scenario, [actuator.delay for actuator in model.inputs])


def _latest(scenario: Scenario, times: Sequence[float]) -> int:
    return scenario.step_at(max(filter(math.isfinite, times), default=0.0))
