"""What a model declares beyond noise. A certificate covers all of it, or is refused."""

import math
from collections.abc import Collection

import numpy as np

from pnp_fdc.estimation.accuracy import accuracy
from pnp_fdc.model.algebra import ZERO, combine, derivative, substitute
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.intervals import Interval, magnitude
from pnp_fdc.model.local import LocalModel, mid_loads
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import Expr, number
from pnp_fdc.signals import Vector


def declared(model: LocalModel) -> list[str]:
    """The names that a certificate adds to its `covers`."""
    kinds = {
        "tolerances": bool(model.parameters),
        "disturbances": any(state.disturbance for state in model.states),
        "unmeasured loads": not all(load.measured for load in model.loads),
        "unmeasured states": not all(state.measured for state in model.states),
        "spikes": model.spikes > 0,
        "delays": any(variable.delay for variable in model.inputs),
        "rate limits": any(math.isfinite(variable.rate) for variable in model.inputs),
    }
    return [name for name, present in kinds.items() if present]


def is_estimated(model: LocalModel) -> bool:
    """Whether the controller acts on an estimate, which is not simply the readings."""
    return model.spikes > 0 or not all(state.measured for state in model.states)


def needs_observer(model: LocalModel) -> bool:
    """Whether a constant error can arise that the user has asked to be free of."""
    errs = {"tolerances", "disturbances", "unmeasured loads"} & set(declared(model))
    return bool(model.inputs and (errs or model.auto or any(port.moves for port in model.ports)))


def state_error(model: LocalModel, covers: Collection[str]) -> Vector:
    """A bound on the distance from the state that the controller uses to the true one."""
    if is_estimated(model):
        return np.array(accuracy(model).radius, dtype=float)
    return np.array([state.noise for state in model.states]) * ("noise" in covers)


def narrowing_time(model: LocalModel) -> float:
    """Seconds until the estimate, which starts from the limits, is within `state_error`."""
    return accuracy(model).samples * model.sample_time if is_estimated(model) else 0.0


def load_readings(model: LocalModel, *, noisy: bool = True) -> dict[str, Interval]:
    """The values that the controller may take each load for: mid-range, if it has no sensor."""
    return {
        v.name: (v.low - noisy * v.noise, v.high + noisy * v.noise)
        if v.measured
        else ((v.low + v.high) / 2,) * 2
        for v in model.loads
    }


def tolerance_error(model: LocalModel, row: int) -> tuple[Expr, Interval, str]:
    """`f(x, p) - f(x, p°)` of one equation, its range, and the parameter that adds most to it.

    The range is also cut to the mean-value bound `sum_p max |df/dp| * |p - p°|`.
    """
    box, true = model.true_box, model.perturbed[row]
    error = combine([(1, true), (-1, model.equations[row])])
    effects = {
        v.name: magnitude(enclose(slope, box)) * (v.high - v.low) / 2
        for v in model.parameters
        if (slope := derivative(true, v.name)) != ZERO
    }
    if not effects:
        return ZERO, (0.0, 0.0), ""
    (low, high), most = enclose(error, box), sum(effects.values())
    return error, (max(low, -most), min(high, most)), max(effects, key=lambda name: effects[name])


def unmeasured_load_errors(model: LocalModel, row: int) -> dict[str, Expr]:
    """By unmeasured load, terms that add up to `f(x, loads) - f(x, mid-range loads)`."""
    errors, before = {}, model.equations[row]
    for load in model.loads:
        if not load.measured:
            after = substitute(before, {load.name: number((load.low + load.high) / 2)})
            errors[load.name], before = combine([(1, before), (-1, after)]), after
    return errors


def load_extremes(loads: tuple[Variable, ...]) -> list[dict[str, float]]:
    """Each load at each of its limits, with the others in mid-range."""
    middle = mid_loads(loads)
    return [middle | {load.name: end} for load in loads for end in (load.low, load.high)]
