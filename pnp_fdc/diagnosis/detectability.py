"""The smallest faults that are certain to be detected, for a subsystem near its set-point.

The paper's condition: an alarm is certain once the fault's effect on the residual is more than
twice the threshold. A constant fault `f` in one equation adds `hold @ f` each sample, and a filter
sums that to `(1 - lambda^k) / (1 - lambda)` times as much after `k` samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from pnp_fdc.diagnosis.assessor import OPINION, Assessor
from pnp_fdc.estimation.predictor import Parents
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Exchange, Measurement

# A filter is given the time to reach this share of its final value.
_SETTLED = 0.95


@dataclass(frozen=True)
class Detectable:
    """A constant `fault` added to a state's equation is caught `within` so many seconds.

    A fault of `at_once`, and a sensor bias of `bias`, are caught at the first sample.
    """

    fault: float
    within: float
    at_once: float
    bias: float


def detectability(network: Network, name: str, parents: tuple[str, ...]) -> dict[str, Detectable]:
    scenario = network.scenario
    assessor = Assessor(network, name, parents)
    predictor = assessor.predictor
    opinions = {}
    for parent in parents:
        theirs = Assessor(network, parent, network.parents(parent))
        resting = _resting(network, parent)
        found = theirs.predictor.predict(resting, resting, theirs.parent_bounds.limits)
        sway = found.sway if found else [math.inf] * len(resting.state)
        opinions[parent] = Exchange(
            parent, 0, OPINION, sway=sway, blind_spot=theirs.blind_spot.onset
        )
    sources = network.wiring(name, parents).sources
    ports = [port.rest for port in predictor.model.ports]
    heard = Parents(ports, ports, [opinions[parent].sway[index] for parent, index in sources])
    resting = _resting(network, name)
    found = predictor.predict(resting, resting, heard)
    if found is None:
        return {}
    filters = np.array(scenario.subsystems[name].diagnoser.filters)[:, None]
    thresholds = predictor.noise + (np.transpose(assessor.carried(opinions)) + found.error) / (
        1 - filters
    )
    samples = np.ceil(math.log(1 - _SETTLED) / np.log(np.maximum(filters, 1e-9)))
    gains = (1 - filters**samples) / (1 - filters)
    result = {}
    for index, state in enumerate(names_of(predictor.model.states)):
        at_once = (2 * thresholds / np.maximum(np.abs(predictor.hold[:, index]), 1e-200)).min(
            axis=1
        )
        in_time = at_once / gains[:, 0]
        best = int(in_time.argmin())
        result[state] = Detectable(
            fault=float(in_time[best]),
            within=scenario.time_of(int(samples[best, 0])),
            at_once=float(at_once.min()),
            bias=float(2 * thresholds[:, index].min()),
        )
    return result


def _resting(network: Network, name: str) -> Measurement:
    model = network.wiring(name, network.parents(name)).model
    state, command, loads = (
        [model.point[variable.name] for variable in variables]
        for variables in (model.states, model.inputs, model.loads)
    )
    return Measurement(name, 0, True, (), state, (), loads, command)
