"""The terms of the equations that the nominal system leaves out, each with its cause and bound."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.enclosure import Box, enclose, steepness
from pnp_fdc.model.intervals import Interval, magnitude
from pnp_fdc.model.local import LocalModel
from pnp_fdc.scenario.expression import Expr, names_in
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.limits import Limit
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.uncertainty import (
    load_readings,
    tolerance_error,
    unmeasured_load_errors,
)

PARENTS, CURVATURE, PROBING = "its parents", "its nonlinear terms", "probing"
MOTION, LATENESS, ROUNDING = "motion within a sample", "a late command", "rounding"
# The causes of an error that can stay, by their first words.
LASTING = (PARENTS, "the disturbance of", "the unmeasured load", "the tolerance of")


@dataclass(frozen=True, eq=False)
class DisturbanceTerm:
    """A term `direction * w(t)` of the equations, with `|w - centre| <= radius` in each cell."""

    cause: str
    direction: Vector
    radius: Vector
    centre: float = 0.0


def reading_box(nominal: Nominal, covers: Collection[str]) -> Box:
    """Where the values that the controller uses lie, while the truth keeps its limits."""
    model, noisy = nominal.model, "noise" in covers
    errors = [*nominal.error(covers), *(noisy * port.noise for port in model.ports)]
    read = zip((*model.states, *model.ports), map(float, errors), strict=True)
    widened = {v.name: (v.low - error, v.high + error) for v, error in read}
    return model.true_box | widened | load_readings(model, noisy=noisy)


def find_terms(
    nominal: Nominal, covers: Collection[str], inputs: list[Limit]
) -> list[DisturbanceTerm]:
    """The terms that add up to `w(t)`. See docs/method.md, "The disturbance set".

        w = E (psi - psi°) + rest + delta + (f(theta) - f(theta°)) + (f(d) - f(d°))
            + B (g (probe + actuator noise) + error of cancelling + late command + rounding)

    Each `direction` has the shape (n,) and each `radius` (cells,), or (1,) where nothing moves
    within the sample. Their product is in state units a second, or a sample if that is discrete.
    """
    model, parts, flow = nominal.model, nominal.split, nominal.flow
    noisy, moving = "noise" in covers, flow is not None and "sampling" in covers
    box, axes = reading_box(nominal, covers), np.eye(len(model.states))
    times: Vector = np.zeros(1)
    if flow and moving:
        times = np.linspace(flow.width, model.sample_time, flow.cells)
    level = np.ones_like(times)
    ranges = [
        (PARENTS, column, (port.low - port.rest, port.high - port.rest))
        for port, column in zip(model.ports, parts.e.T, strict=True)
    ]
    for row, axis in enumerate(axes):
        ranges += [(cause, axis, span) for cause, span in _unknown_terms(nominal, row, noisy=noisy)]
    terms = [DisturbanceTerm(c, d, level * (b - a) / 2, (a + b) / 2) for c, d, (a, b) in ranges]
    for variable, column, gain, probe in zip(
        model.inputs, parts.b.T, parts.gain, model.probe, strict=True
    ):
        size, cause = level * magnitude(enclose(gain, box)), f"the noise of {variable.name}"
        terms.append(DisturbanceTerm(PROBING, column, size * probe))
        terms.append(DisturbanceTerm(cause, column, size * variable.noise * noisy))
    for limit, column in zip(inputs, parts.b.T, strict=True):
        terms.append(DisturbanceTerm(ROUNDING, column, level * limit.excess))
    for load in model.loads:
        moves, cause = {load.name: load.noise * level}, f"the noise of {load.name}"
        terms += [
            DisturbanceTerm(cause, axis, _change(free, box, moves, level))
            for axis, free in zip(axes, parts.free, strict=True)
            if noisy and load.measured
        ]
    errors = _cancellation_errors(nominal, covers, inputs, times)
    terms += [
        DisturbanceTerm(MOTION if moving else "noise", column, error)
        for column, error in zip(parts.b.T, errors, strict=True)
    ]
    if model.delay and "sampling" in covers:
        terms += _late_commands(nominal, box, times)
    return [term for term in terms if term.direction.any() and (term.radius.any() or term.centre)]


def _unknown_terms(nominal: Nominal, row: int, *, noisy: bool) -> Iterator[tuple[str, Interval]]:
    """The causes and ranges of what one equation holds beyond its linear part."""
    model, rest = nominal.model, nominal.split.rest[row]
    state = model.states[row]

    def finite(what: str, expr: Expr, span: Interval) -> Interval:
        if math.isfinite(span[1] - span[0]):
            return span
        free = [s.name for s in model.states if s.name in names_in(expr) and s.high - s.low > 1e300]
        advice = f"Give {', '.join(free)} limits" if free else "Keep the limits clear of its poles"
        raise DesignRefusedError(f"{what} in the equation of {state.name} has no bound. {advice}.")

    span = enclose(rest, model.true_box | load_readings(model, noisy=noisy))
    coupled = any(port.name in names_in(rest) for port in model.ports)
    yield PARENTS if coupled else CURVATURE, finite("a nonlinear term", rest, span)
    yield f"the disturbance of {state.name}", (-state.disturbance, state.disturbance)
    for name, error in unmeasured_load_errors(model, row).items():
        span = finite(f"the term with {name}", error, enclose(error, model.true_box))
        yield f"the unmeasured load {name}", span
    if model.parameters:
        error, span, name = tolerance_error(model, row)
        name = name.rpartition(".")[2]
        yield f"the tolerance of {name}", finite(f"the term with the uncertain {name}", error, span)


def _late_commands(nominal: Nominal, box: Box, times: Vector) -> Iterator[DisturbanceTerm]:
    """For a rig's delay, from the instant at which a command is due, an older one may act.

    `nu` is then off by at most `max |g| min(range, rate T ceil(delay / T))`.
    """
    model, parts = nominal.model, nominal.split
    starts = times - (nominal.flow.width if nominal.flow else 0.0)
    for variable, column, gain, due in zip(
        model.inputs, parts.b.T, parts.gain, nominal.actuation.fractions, strict=True
    ):
        slew = variable.rate * model.sample_time * math.ceil(model.delay / model.sample_time)
        swing = min(variable.high - variable.low, slew) * magnitude(enclose(gain, box))
        late = (times >= due) & (starts < due + model.delay)
        late |= starts < due + model.delay - model.sample_time
        yield DisturbanceTerm(LATENESS, column, np.where(late, swing, 0.0))


def _change(expr: Expr, box: Box, moves: dict[str, Vector], level: Vector) -> Vector:
    """How much `expr` can change: `sum_v max |d expr / dv| moves[v]`, or its range if less."""
    total = np.zeros_like(level)
    if any(moves[name].any() for name in names_in(expr) & moves.keys()):
        for name, slope in steepness(expr, box).items():
            if name in moves:
                total += np.multiply(slope, moves[name], where=moves[name] > 0, out=0 * level)
        low, high = enclose(expr, box)
        total = np.minimum(total, high - low)
    return total


def _cancellation_errors(
    nominal: Nominal, covers: Collection[str], inputs: list[Limit], times: Vector
) -> Matrix:
    """How far the true `g u + h` can be from the `nu` that was meant.

    With `D` the `_change` since the readings, that is `D(h) + min(|u| D(g), |nu - h| (exp(D(log
    g)) - 1))`, of shape (inputs, cells) and in the inputs' units.
    `g` and `h` were evaluated on noisy readings from the start of the sample. The error bounds the
    states' speeds and the speeds bound the error, so each pass tightens a bound that is sound.
    """
    model, parts, level = nominal.model, nominal.split, np.ones_like(times)
    if not parts.cancelled_names:
        return np.zeros((len(inputs), len(times)))
    noisy, box = "noise" in covers, reading_box(nominal, covers)
    noises = [*nominal.error(covers), *(noisy * port.noise for port in model.ports)]
    meant = np.array([magnitude((limit.low, limit.high)) for limit in inputs])
    unknown = _declared_speeds(model)
    speeds = unknown + [magnitude(enclose(equation, box)) for equation in model.equations]
    for _ in range(4):
        fastest = (*speeds, *(port.speed for port in model.ports))
        moves = {v.name: noisy * v.measured * v.noise * level for v in model.loads}
        for variable, speed, noise in zip(
            (*model.states, *model.ports), fastest, noises, strict=True
        ):
            travel = speed * times if times.any() else times
            moves[variable.name] = np.minimum(travel, variable.high - variable.low) + noise
        errors = []
        for variable, limit, gain, matched in zip(
            model.inputs, inputs, parts.gain, parts.matched, strict=True
        ):
            low, high = enclose(matched, box)
            force = magnitude((limit.low - high, limit.high - low))
            with np.errstate(over="ignore", invalid="ignore"):
                by_ratio = force * np.expm1(_change(Expr("log", (gain,)), box, moves, level))
            by_range = magnitude((variable.low, variable.high)) * _change(gain, box, moves, level)
            errors.append(np.fmin(by_ratio, by_range) + _change(matched, box, moves, level))
        if not model.delay and np.isfinite(errors).all():
            extra = [
                (probe + variable.noise) * magnitude(enclose(gain, box))
                for variable, probe, gain in zip(model.inputs, model.probe, parts.gain, strict=True)
            ]
            driven = unknown + np.abs(parts.b) @ (meant + extra + np.array(errors)[:, -1])
            speeds = np.minimum(speeds, driven + [magnitude(enclose(f, box)) for f in parts.free])
    return np.array(errors)


def _declared_speeds(model: LocalModel) -> Vector:
    """What disturbances, unmeasured loads and tolerances can add to each state's speed."""
    speeds = []
    for row, state in enumerate(model.states):
        spans = [enclose(e, model.true_box) for e in unmeasured_load_errors(model, row).values()]
        spans += [tolerance_error(model, row)[1]] if model.parameters else []
        speeds.append(state.disturbance + sum(map(magnitude, spans)))
    return np.array(speeds)
