"""The smallest faults that are certain to be detected, once a subsystem has settled at any load.

The paper's condition: an alarm is certain once the fault's effect on a residual is more than twice
its threshold. A constant fault `f` in one equation adds `hold @ f` each sample, and a filter sums
that to `(1 - lambda^k) / (1 - lambda)` times as much after `k` samples. Observers are handed the
fault's response, and their own residuals are read. See docs/method.md, "Detectable faults".
"""

import math
from dataclasses import astuple, dataclass, replace
from functools import lru_cache

import numpy as np

from pnp_fdc.diagnosis.bank import noise_carried, settled_thresholds
from pnp_fdc.diagnosis.operating_points import setpoints, settled_starts
from pnp_fdc.diagnosis.undetected_bias import bias_allowance
from pnp_fdc.diagnosis.worst_case import (
    FINAL,
    Neighbourhood,
    biases_of,
    healthy_reach,
    largest_error,
    neighbourhood,
    ports_of,
    predictor_at,
    radius_of,
)
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.dry_run import DryRun, dry_run
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.predictor import predictor_for
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Vector

# A filter is given the time to reach this share of its final value.
_SETTLED = 0.95
# For what lies between the operating points that are tried, and for the observers' changing gains.
_MARGIN, _NONLINEAR_MARGIN, _OBSERVED_MARGIN = 1.02, 1.08, 1.15
_LONGEST_WAIT = 300
_PASSES = 10


@dataclass(frozen=True)
class Detectable:
    """A constant `fault` added to a state's equation is caught `within` so many seconds.

    A fault of `at_once`, and a sensor bias of `bias`, are caught at the first sample that is not
    set aside as a spike. All holds from `after` seconds on. Infinity promises nothing.
    """

    fault: float
    within: float
    at_once: float
    bias: float
    after: float = 0.0


def detectability(network: Network, name: str, parents: tuple[str, ...]) -> dict[str, Detectable]:
    seconds = network.scenario.time_of
    return {
        state: replace(found, within=seconds(int(found.within)), after=seconds(int(found.after)))
        for state, found in _in_samples(neighbourhood(network, name, parents)).items()
    }


@lru_cache(maxsize=256)
def _in_samples(own: Neighbourhood) -> dict[str, Detectable]:
    model = own.model
    with np.errstate(all="ignore"):
        if predictor_for(model).equations.needs_observers:
            return _by_observers(own)
        return {
            state.name: _worst([_by_banks(own, index, at) for at in range(len(setpoints(model)))])
            for index, state in enumerate(model.states)
        }


def _worst(found: list[Detectable]) -> Detectable:
    return Detectable(*map(max, zip(*map(astuple, found))))


def _error(own: Neighbourhood, fault: Vector | float = 0.0, at: int | None = None) -> Vector:
    """The largest error bound while a `fault` a sample moves the subsystem, with the allowance.

    That is at any set-point, or `at` one.
    """
    model = own.model
    nonlinear = predictor_for(model).equations.nonlinear_in_parents
    ports = ports_of(own, FINAL, settled=True, biased=nonlinear)
    starts = settled_starts(model, healthy_reach(own, ports, fault), at)
    error = largest_error(model, starts, ports, radius_of(own))
    if not nonlinear and own.settings.threshold == "tight":
        biases = [(slot, biases_of(own.parents[slot])[index]) for slot, index, _ in own.sources]
        error += bias_allowance(predictor_at(model, starts[0]), biases)
    return np.nan_to_num(error, nan=np.inf, posinf=np.inf)


def _by_banks(own: Neighbourhood, index: int, at: int) -> Detectable:
    """The least `f` with `|hold| f (1 - lambda^k) / (1 - lambda) > 2 margin threshold` in a filter.

    `f` is in state units a second. It moves the subsystem, which can raise the thresholds, so it
    is iterated.
    """
    model, settings = own.model, own.settings
    predictor = predictor_at(model, settled_starts(model, only=at)[0])
    noise = np.array([state.noise for state in model.states])
    carried = noise_carried(settings, predictor.transition, noise)
    effect, filters = np.abs(predictor.bounds.hold[:, index]), np.array(settings.filters)
    samples = np.ceil(math.log(1 - _SETTLED) / np.log(np.maximum(filters, 1e-9)))
    calm, margin = _calm_error(own, at), _NONLINEAR_MARGIN if predictor.equations.terms else _MARGIN

    def thresholds(error: Vector) -> Vector:
        return 2 * margin * settled_thresholds(settings, carried, noise, error.tolist())

    def at_once(error: Vector) -> Vector:
        sizes: Vector = (thresholds(error) / np.maximum(effect, 1e-200)).min(axis=1)
        return sizes

    gains = (1 - filters**samples) / (1 - filters)
    first, bias = float(at_once(calm).min()), float(thresholds(calm)[:, index].min())
    size = (at_once(calm) / gains).min()
    for _ in range(_PASSES):
        if not (size := size * _MARGIN) < first:
            break
        in_time = at_once(_error(own, effect * size, at)) / gains
        if in_time.min() <= size:
            return Detectable(float(size), float(samples[in_time <= size].min()), first, bias)
        size = in_time.min()
    return Detectable(first, 1, first, bias)


@lru_cache(maxsize=64)
def _calm_error(own: Neighbourhood, at: int) -> Vector:
    return _error(own, 0.0, at)


def _by_observers(own: Neighbourhood) -> dict[str, Detectable]:
    """`f = 2 margin / (the largest residual over its threshold, for a unit fault)`, by state."""
    model, equations = own.model, predictor_for(own.model).equations
    start = settled_starts(model)[0]
    ports = ports_of(own, FINAL, settled=True)[-1]
    try:
        run = dry_run(equations, start, ports, own.settings.filters, _error(own))
    except DesignRefusedError:
        return {}
    last = len(run.radii)
    onsets = sorted({max(last // 4, min(run.observers)), last})
    found = {}
    for index, state in enumerate(model.states):
        ratios = np.min([_response(run, run.observers[x], index) for x in onsets], axis=0)
        sizes = 2 * _OBSERVED_MARGIN / ratios
        if equations.terms and math.isfinite(sizes[-1]):
            moved = _error(own, np.abs(run.predictor.bounds.hold[:, index]) * sizes[-1])
            sizes *= max(np.max((moved / run.step.error)[: len(model.states)]), 1.0)
        wait = int(np.argmax(sizes <= sizes[-1] / _SETTLED))
        bias = math.inf
        if state.measured:
            bias = 2 * _OBSERVED_MARGIN * max(_jump(run, run.observers[x], index) for x in onsets)
        at_once = sizes[model.spikes]
        found[state.name] = Detectable(
            float(sizes[wait]),
            wait + 1 + 2 * model.spikes,
            float(at_once),
            bias,
            onsets[0] + run.waited,
        )
    return found


def _response(run: DryRun, observers: Observers, index: int) -> Vector:
    """By sample, the largest residual over its threshold so far, for a unit fault in an equation.

    The fault is taken off the prediction, which is the same to the observers as adding it to the
    plant. With spikes, only one reading in so many and one is sure to be tested.
    """
    observers, spikes = observers.copy(), run.predictor.model.spikes
    step = replace(run.step, shift=-run.predictor.bounds.hold[:, index])
    aside, ratios = replace(step, readings=step.readings * np.nan), []
    for count in range(1, _LONGEST_WAIT + spikes + 1):
        observers.advance(aside if count % (spikes + 1) else step)
        ratios.append(observers.ratios.max(initial=0.0) / (2 if spikes else 1))
        if count > 16 * (spikes + 1) and 0 < max(ratios) <= 1.01 * max(ratios[: count // 2]):
            break
    return np.maximum.accumulate(np.pad(ratios, (0, _LONGEST_WAIT + spikes - len(ratios))))


def _jump(run: DryRun, observers: Observers, index: int) -> float:
    """The threshold that a sensor's jump meets, after all the readings that may be set aside."""
    observers, spikes = observers.copy(), run.predictor.model.spikes
    for _ in range(2 * spikes):
        observers.advance(replace(run.step, readings=run.step.readings * np.nan))
    observers.advance(run.step)
    return float(observers.thresholds[:, 0, observers.sensors == index].min())
