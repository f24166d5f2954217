"""The smallest faults that are certain to be detected, once a subsystem has settled at any load.

The paper's condition: an alarm is certain once the fault's effect on a residual is more than twice
its threshold. A constant fault `f` in the equations adds `hold @ f` each sample, and a filter sums
that to `(1 - lambda^k) / (1 - lambda)` times as much after `k` samples. Observers are handed the
fault's response, and their own residuals are read. See docs/method.md, "Detectable faults".
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import lru_cache, partial

import numpy as np

from pnp_fdc.diagnosis.operating_points import noisiest_start, setpoints, settled_starts
from pnp_fdc.diagnosis.patience import samples_to_show
from pnp_fdc.diagnosis.worst_case import (
    FINAL,
    Neighbourhood,
    largest_error,
    neighbourhood,
    ports_of,
)
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.bank import noise_carried, settled_thresholds
from pnp_fdc.estimation.dry_run import DryRun, dry_run
from pnp_fdc.estimation.equations import equations_for
from pnp_fdc.estimation.linearizations import linearizations_of
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Vector

# A filter is given the time to reach this share of its final value.
_SETTLED = 0.95
# For what lies between the operating points that are tried, and for the observers' changing gains.
_MARGIN, _NONLINEAR_MARGIN, _OBSERVED_MARGIN = 1.02, 1.08, 1.15
_LONGEST_WAIT = 300
_PASSES = 10

# What a unit of a fault adds to each equation, at the start of a sample.
Direction = Callable[[Start], Vector]


@dataclass(frozen=True)
class Detectable:
    """A constant `fault` added to a state's equation is caught `within` so many seconds.

    A fault of `at_once`, and a sensor bias of `bias`, fail a test at the first sample that is not
    set aside as a spike. All holds from `after` seconds on. Infinity promises nothing.
    """

    fault: float
    within: float
    at_once: float
    bias: float
    after: float = 0.0


def detectability(network: Network, name: str, parents: tuple[str, ...]) -> dict[str, Detectable]:
    """By state, then output. It is empty if the subsystem's estimate does not narrow."""
    own = neighbourhood(network, name, parents)
    return {x: in_seconds(network, name, found) for x, found in _by_state(own).items()}


def in_seconds(network: Network, name: str, found: Detectable) -> Detectable:
    """With the time for which an alarm is held for a parent that may see its own fault late."""
    seconds = network.scenario.time_of
    held = max((samples_to_show(network, name, x) for x in network.parents(name)), default=0)
    return replace(found, within=seconds(int(found.within) + held), after=seconds(int(found.after)))


@lru_cache(maxsize=256)
def _by_state(own: Neighbourhood) -> dict[str, Detectable]:
    axes = np.eye(len(equations_for(own.model).states))
    found = {
        state.name: smallest_fault(own, partial(lambda i, _: axes[i], index), index)
        for index, state in enumerate(own.model.states)
    }
    if own.model.outputs and (run := _settled_run(own)):
        for place, output in enumerate(own.model.outputs, len(own.model.states)):
            bias, within = _least_bias(run, place), 1 + 2 * own.model.spikes
            found[output.name] = Detectable(math.inf, within, math.inf, bias, _after(run))
    return {name: sizes for name, sizes in found.items() if sizes}


def smallest_fault(own: Neighbourhood, direction: Direction, sensor: int) -> Detectable | None:
    """In samples. `bias` is that of the state `sensor`."""
    with np.errstate(all="ignore"):
        if equations_for(own.model).needs_observers:
            run = _settled_run(own)
            return _by_observers(own, run, direction, sensor) if run else None
        places = range(len(setpoints(own.model)))
        found = [_by_banks(own, direction, sensor, at) for at in places]
    return Detectable(*map(max, zip(*map(astuple, found))))


def _by_banks(own: Neighbourhood, direction: Direction, sensor: int, at: int) -> Detectable:
    """The least `f` with `|hold| f (1 - lambda^k) / (1 - lambda) > 2 margin threshold` in a filter.

    The fault moves the subsystem, which can raise the thresholds, so `f` is iterated.
    """
    settings, start = own.settings, settled_starts(own.model, only=at)[0]
    predictor = linearizations_of(own.model).scheduled(start)
    noise = np.array(predictor.equations.noise)
    carried = noise_carried(settings, predictor.transition, noise)
    effect, filters = np.abs(predictor.bounds.hold @ direction(start)), np.array(settings.filters)
    samples = np.ceil(math.log(1 - _SETTLED) / np.log(np.maximum(filters, 1e-9)))
    calm, margin = _calm_error(own, at), _NONLINEAR_MARGIN if predictor.equations.terms else _MARGIN

    def thresholds(error: Vector) -> Vector:
        return 2 * margin * settled_thresholds(settings, carried, noise, error.tolist())

    def at_once(error: Vector) -> Vector:
        sizes: Vector = (thresholds(error) / np.maximum(effect, 1e-200)).min(axis=1)
        return sizes

    gains = (1 - filters**samples) / (1 - filters)
    first, bias = float(at_once(calm).min()), float(thresholds(calm)[:, sensor].min())
    size = (at_once(calm) / gains).min()
    for _ in range(_PASSES):
        if not (size := size * _MARGIN) < first:
            break
        in_time = at_once(largest_error(own, effect * size, at)) / gains
        if in_time.min() <= size:
            return Detectable(float(size), float(samples[in_time <= size].min()), first, bias)
        size = in_time.min()
    return Detectable(first, 1, first, bias)


@lru_cache(maxsize=256)
def _calm_error(own: Neighbourhood, at: int) -> Vector:
    return largest_error(own, 0.0, at)


@lru_cache(maxsize=64)
def _settled_run(own: Neighbourhood) -> DryRun | None:
    """Of the observers, under the largest error at any set-point."""
    start, ports = noisiest_start(own.model), ports_of(own, FINAL, settled=True)[-1]
    try:
        return dry_run(
            equations_for(own.model), start, ports, own.settings.filters, largest_error(own)
        )
    except DesignRefusedError:
        return None


def _by_observers(own: Neighbourhood, run: DryRun, direction: Direction, sensor: int) -> Detectable:
    """`f = 2 margin / (the largest residual over its threshold, for a unit fault)`."""
    model, hold, onsets = own.model, run.predictor.bounds.hold, _onsets(run)
    starts = [settled_starts(model, only=at)[0] for at in range(len(setpoints(model)))]
    effect = hold @ min(map(direction, starts), key=np.linalg.norm)
    sizes = (
        2 * _OBSERVED_MARGIN / np.min([_response(run, run.observers[x], effect) for x in onsets], 0)
    )
    if run.predictor.equations.terms and math.isfinite(sizes[-1]):
        moved = largest_error(own, np.abs(effect) * sizes[-1])
        sizes *= max(np.max((moved / run.step.error)[: len(model.states)]), 1.0)
    wait = int(np.argmax(sizes <= sizes[-1] / _SETTLED))
    bias = _least_bias(run, sensor) if model.states[sensor].measured else math.inf
    within = wait + 1 + 2 * model.spikes
    return Detectable(float(sizes[wait]), within, float(sizes[model.spikes]), bias, _after(run))


def _onsets(run: DryRun) -> list[int]:
    """The samples at which a fault is tried."""
    last = len(run.radii)
    return sorted({max(last // 4, min(run.observers)), last})


def _after(run: DryRun) -> int:
    return _onsets(run)[0] + run.waited


def _least_bias(run: DryRun, place: int) -> float:
    """Of the sensor at this place among the readings."""
    return 2 * _OBSERVED_MARGIN * max(_jump(run, run.observers[x], place) for x in _onsets(run))


def _response(run: DryRun, observers: Observers, effect: Vector) -> Vector:
    """By sample, the largest residual over its threshold so far, for this `effect` a sample.

    The fault is taken off the prediction, which is the same to the observers as adding it to the
    plant. With spikes, only one reading in so many and one is sure to be tested.
    """
    step, spikes = run.step.with_shift((-effect).tolist()), run.predictor.model.spikes
    aside, ratios = step.unread(), []
    for count in range(1, _LONGEST_WAIT + spikes + 1):
        observers = observers.advanced(aside if count % (spikes + 1) else step)
        ratios.append(observers.ratios.max(initial=0.0) / (2 if spikes else 1))
        if count > 16 * (spikes + 1) and 0 < max(ratios) <= 1.01 * max(ratios[: count // 2]):
            break
    return np.maximum.accumulate(np.pad(ratios, (0, _LONGEST_WAIT + spikes - len(ratios))))


def _jump(run: DryRun, observers: Observers, index: int) -> float:
    """The threshold that a sensor's jump meets, after all the readings that may be set aside."""
    for _ in range(2 * run.predictor.model.spikes):
        observers = observers.advanced(run.step.unread())
    sensor = run.predictor.equations.sensors.places.index(index)
    return float(observers.advanced(run.step).thresholds[:, 0, sensor].min())
