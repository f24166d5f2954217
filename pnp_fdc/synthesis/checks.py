"""Reasons for which no controller can exist, found before any search for one."""

import math

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.algebra import ZERO, combine, derivative, jacobian, terms
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.equilibrium import equilibrium
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, mid_loads, names_of
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.at_rest import AtRest, at_rest
from pnp_fdc.synthesis.outputs import observable_sizes
from pnp_fdc.synthesis.uncertainty import load_extremes

# People round their set-points. The controller makes up for a drift this small beside its terms.
_ROUNDING = 1e-3
# Arithmetic rounds them too: by these shares of a variable's natural size, value and range.
_OF_SIZE, _OF_VALUE, _OF_RANGE = 1e-9, 1e-11, 1e-13


def check_model(model: LocalModel) -> None:
    for port in model.ports:
        if not math.isfinite(port.high - port.low):
            state = port.name.split(".")[1]
            raise DesignRefusedError(
                f"it is coupled to a parent's {state}, which has no limits, so the coupling is "
                f"unbounded. Give {state} a lower and an upper limit."
            )
    for variable in (*model.states, *model.inputs):
        value = model.point[variable.name]
        touching = 1e-9 * (variable.high - variable.low) if variable in model.inputs else 0.0
        if not variable.low - touching < value < variable.high + touching:
            advice = "Give it one under 'setpoint'"
            if variable.name in model.auto:
                advice = "It follows from the given entries of 'setpoint', so move those"
            raise DesignRefusedError(
                f"the set-point of {variable.name}, {value:.4g}, is not strictly inside its limits "
                f"[{variable.low:.4g}, {variable.high:.4g}]. {advice}."
            )
    for output, value in zip(model.outputs, evaluate(model.values, model.point), strict=True):
        if not output.low < value < output.high:
            raise DesignRefusedError(
                f"at the set-point {output.name} is {value:.4g}, which is not strictly inside its "
                f"limits [{output.low:.4g}, {output.high:.4g}]. Move the set-point."
            )
    slopes = jacobian(model.equations, names_of(model.variables), model.point)
    for row, column in np.argwhere(~np.isfinite(slopes))[:1]:
        raise DesignRefusedError(
            f"the equation of {model.states[row].name} has no slope in "
            f"{model.variables[column].name} at the set-point. Move the set-point, or smooth it."
        )
    _check_gains(model)
    if model.complete:
        _check_equilibrium(model)


def _check_gains(model: LocalModel) -> None:
    for name in names_of(model.inputs):
        gains = {
            state.name: derivative(equation, name)
            for state, equation in zip(model.states, model.equations, strict=True)
        }
        ranges = {state: enclose(gain, model.box) for state, gain in gains.items() if gain != ZERO}
        affine = all(name not in names_in(gain) for gain in gains.values())
        if affine and ranges and all(low <= 0 <= high for low, high in ranges.values()):
            state, (low, high) = next(iter(ranges.items()))
            raise DesignRefusedError(
                f"the gain of {name} on {state} can vanish: within the limits it ranges from "
                f"{low:.3g} to {high:.3g}. Narrow the limits of "
                f"{', '.join(sorted(names_in(gains[state])))}."
            )


def _drift(
    model: LocalModel, equations: tuple[Expr, ...], point: dict[str, float], linear: AtRest
) -> Vector:
    """Each equation's imbalance, or zero where it is only rounding.

    That is where it is small beside the equation's terms. Where those all vanish, as a speed does
    at rest, it is where the last digits of the set-point can account for it. A discrete equation
    carries its state over, which counts as a term of at most the state's natural size.
    """
    slopes = jacobian(equations, names_of(model.inputs), point)
    authority = np.abs(slopes) @ [variable.high - variable.low for variable in model.inputs]
    box, drift = _last_digits(model, point, linear), []
    for row, state in enumerate(model.states):
        change, carried = equations[row], 0.0
        if model.discrete:
            change = combine([(1, change), (-1, symbol(state.name))])
            carried = min(abs(point[state.name]), linear.state_sizes[row])
        found, reach = terms(change), authority[row]
        parts = np.array(evaluate(list(found), point)) * list(found.values())
        size = min(np.abs(parts).sum() + carried + 1e-9 * reach, reach or math.inf)
        balanced = abs(parts.sum()) <= _ROUNDING * size or _can_vanish(change, box)
        drift.append(0.0 if balanced else parts.sum())
    return np.array(drift)


def _last_digits(model: LocalModel, point: dict[str, float], linear: AtRest) -> dict[str, Interval]:
    """The box of the points that arithmetic cannot tell from this one, whatever the units."""
    radii = [_OF_SIZE * size for size in (*linear.state_sizes, *linear.input_sizes)]
    radii += [_OF_RANGE * (given.high - given.low) for given in (*model.loads, *model.ports)]
    box = {}
    for name, least in zip(names_of(model.variables), radii, strict=True):
        radius = float(least) + _OF_VALUE * abs(point[name])
        box[name] = point[name] - radius, point[name] + radius
    return box


def _can_vanish(change: Expr, box: dict[str, Interval]) -> bool:
    low, high = enclose(change, box)
    return math.isfinite(high - low) and low <= 0 <= high


def _check_equilibrium(model: LocalModel) -> None:
    """`auto` entries are solved for afresh, and loads without a sensor are left to feedback."""
    middle, steered = mid_loads(model.loads), names_of((*model.states, *model.inputs))
    unknown = {load.name: middle[load.name] for load in model.loads if not load.measured}
    linear = at_rest(model)
    for ends in (middle, *load_extremes(model.loads)):
        loads = ends | unknown
        point = model.point_at(loads)
        point |= zip(steered, equilibrium(model, list(loads.values())), strict=True)
        _check_aims(model, point, loads)
        drift = _drift(model, model.equations, point, linear)
        if not drift.any() or not _drift(model, model.uncoupled, point, linear).any():
            continue
        row = int(np.flatnonzero(drift)[0])
        when = "".join(f", with {name} = {value:.4g}" for name, value in loads.items())
        raise DesignRefusedError(
            f"the set-point is no equilibrium: {model.states[row].name} changes there by "
            f"{drift[row]:.4g} a {'sample' if model.discrete else 'second'}{when}. "
            f"{_remedy(model, point, drift)}"
        )


def _check_aims(model: LocalModel, point: dict[str, float], loads: dict[str, float]) -> None:
    """An output's set-point may ask for more than the given entries, or its own range, allow."""
    for (name, aim), miss in zip(model.aims, evaluate(model.misses, point), strict=True):
        size = observable_sizes(model)[names_of(model.observables).index(name)]
        if not abs(miss) <= _ROUNDING * size:
            wanted = evaluate([aim], point)[0]
            when = "".join(f", with {load} = {value:.4g}" for load, value in loads.items())
            raise DesignRefusedError(
                f"no equilibrium has {name} at its set-point, {wanted:.4g}{when}. "
                "Write 'auto' for more entries of 'setpoint', or narrow the references' limits."
            )


def _remedy(model: LocalModel, point: dict[str, float], drift: Vector) -> str:
    inputs = names_of(model.inputs)
    slopes = jacobian(model.equations, inputs, point)
    if inputs and np.isfinite(slopes).all() and np.isfinite(drift).all():
        change = np.linalg.lstsq(slopes, -drift, rcond=None)[0]
        if np.allclose(slopes @ change, -drift, atol=1e-9 * np.abs(drift).max()):
            pairs = zip(inputs, change, strict=True)
            held = ", ".join(f"{name} = {point[name] + step:.6g}" for name, step in pairs)
            return f"It would take about {held}; write that, or 'auto', under 'setpoint'."
    return "Correct 'setpoint', or write 'auto' for the entries that follow from the others."


def check_stabilizable(model: LocalModel, a: Matrix, b: Matrix) -> None:
    """The Popov-Belevitch-Hautus test, on scaled matrices."""
    size = np.linalg.norm(np.hstack([a, b])) or 1.0
    for pole in np.linalg.eigvals(a):
        growth = abs(pole) - 1 if model.discrete else pole.real * model.sample_time
        left, values, _ = np.linalg.svd(np.hstack([a - pole * np.eye(len(a)), b]) / size)
        if growth > -1e-12 and values[-1] < 1e-11:
            state = model.states[int(np.abs(left[:, -1]).argmax())].name
            factor = 1 + growth if model.discrete else math.exp(min(growth, 700))
            raise DesignRefusedError(
                f"not stabilizable: no input reaches a motion of {state} that does not die out "
                f"(it is multiplied by {factor:.4g} each sample). Add an input or damping there."
            )
