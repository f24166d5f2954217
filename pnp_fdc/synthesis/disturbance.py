"""The set `W`: all that can move a subsystem off its nominal course in one sample.

It is a zonotope, `centre + generators @ box`, so no vertex is ever listed.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.enclosure import Box, enclose, steepness
from pnp_fdc.model.flow import Flow
from pnp_fdc.model.intervals import magnitude
from pnp_fdc.model.local import LocalModel
from pnp_fdc.scenario.expression import Expr, names_in
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.limits import Limit
from pnp_fdc.synthesis.nominal import Nominal


@dataclass(frozen=True, eq=False)
class DisturbanceTerm:
    """A term `direction * w(t)` of the equations, with `|w - centre| <= radius` in each cell."""

    cause: str
    direction: Vector
    radius: Vector
    centre: float = 0.0


@dataclass(frozen=True, eq=False)
class Disturbance:
    """`W` and the sensors' noise, in the scaled units of the nominal system."""

    centre: Vector
    generators: Matrix
    noise: Vector


def reading_box(model: LocalModel, covers: Collection[str]) -> Box:
    """Where readings lie while the truth keeps its limits."""
    box = dict(model.box)
    if "noise" in covers:
        for variable in (*model.states, *model.loads, *model.ports):
            box[variable.name] = variable.low - variable.noise, variable.high + variable.noise
    return box


def find_terms(
    nominal: Nominal, covers: Collection[str], inputs: list[Limit]
) -> list[DisturbanceTerm]:
    model, parts, flow = nominal.model, nominal.split, nominal.flow
    box, axes = reading_box(model, covers), np.eye(len(model.states))
    moving = flow is not None and "sampling" in covers
    times: Vector = np.zeros(1)
    if flow and moving:
        times = np.linspace(flow.width, model.sample_time, flow.cells)
    level = np.ones_like(times)
    terms = [
        DisturbanceTerm(
            "its parents", column, level * (p.high - p.low) / 2, (p.high + p.low) / 2 - p.rest
        )
        for p, column in zip(model.ports, parts.e.T, strict=True)
    ]
    for state, axis, rest in zip(model.states, axes, parts.rest, strict=True):
        low, high = enclose(rest, box)
        _require_finite(high - low, model, rest, f"the equation of {state.name}")
        coupled = any(port.name in names_in(rest) for port in model.ports)
        cause = "its parents" if coupled else "its nonlinear terms"
        terms.append(DisturbanceTerm(cause, axis, level * (high - low) / 2, (high + low) / 2))
    noisy = "noise" in covers
    for variable, column, gain, probe in zip(
        model.inputs, parts.b.T, parts.gain, model.probe, strict=True
    ):
        size = magnitude(enclose(gain, box))
        terms.append(DisturbanceTerm("probing", column, level * size * probe))
        terms.append(DisturbanceTerm("noise", column, level * size * variable.noise * noisy))
    if noisy:
        uncertainty = {load.name: load.noise * level for load in model.loads}
        terms += [
            DisturbanceTerm("noise", axis, _change(free, box, uncertainty, level))
            for axis, free in zip(axes, parts.free, strict=True)
        ]
    errors = _cancellation_errors(nominal, box, inputs, times, noisy=noisy)
    cause = "motion within a sample" if moving else "noise"
    terms += [
        DisturbanceTerm(cause, column, error)
        for column, error in zip(parts.b.T, errors, strict=True)
    ]
    if model.delay and "sampling" in covers:
        late = times - (flow.width if flow else 0.0) < model.delay
        for variable, column, gain in zip(model.inputs, parts.b.T, parts.gain, strict=True):
            swing = (variable.high - variable.low) * magnitude(enclose(gain, box))
            terms.append(DisturbanceTerm("a late command", column, np.where(late, swing, 0.0)))
    return [term for term in terms if term.direction.any() and (term.radius.any() or term.centre)]


def _require_finite(size: float, model: LocalModel, expr: Expr, what: str) -> None:
    if not math.isfinite(size):
        free = [s.name for s in model.states if s.name in names_in(expr) and s.high - s.low > 1e300]
        advice = f"Give {', '.join(free)} limits" if free else "Keep the limits clear of its poles"
        raise DesignRefusedError(f"a nonlinear term in {what} has no bound. {advice}.")


def _change(expr: Expr, box: Box, moves: dict[str, Vector], level: Vector) -> Vector:
    """How much `expr` can change when its variables move this far."""
    total = np.zeros_like(level)
    if any(moves[name].any() for name in names_in(expr) & moves.keys()):
        for name, slope in steepness(expr, box).items():
            if name in moves:
                total += np.multiply(slope, moves[name], where=moves[name] > 0, out=0 * level)
        low, high = enclose(expr, box)
        total = np.minimum(total, high - low)
    return total


def _cancellation_errors(
    nominal: Nominal, box: Box, inputs: list[Limit], times: Vector, *, noisy: bool
) -> Matrix:
    """How far the true `g u + h` can be from the `nu` that was meant.

    `g` and `h` were evaluated on noisy readings from the start of the sample. The error bounds the
    states' speeds and the speeds bound the error, so each pass tightens a bound that is sound.
    """
    model, parts, level = nominal.model, nominal.split, np.ones_like(times)
    if not parts.cancelled_names:
        return np.zeros((len(inputs), len(times)))
    meant = np.array([magnitude((limit.low, limit.high)) for limit in inputs])
    speeds = np.array([magnitude(enclose(equation, box)) for equation in model.equations])
    for _ in range(4):
        fastest = zip(
            (*model.states, *model.ports), (*speeds, *(p.speed for p in model.ports)), strict=False
        )
        moves = {load.name: noisy * load.noise * level for load in model.loads}
        for variable, speed in fastest:
            travel = np.minimum(
                speed * times if times.any() else times, variable.high - variable.low
            )
            moves[variable.name] = travel + noisy * variable.noise
        errors = []
        for variable, limit, gain, matched in zip(
            model.inputs, inputs, parts.gain, parts.matched, strict=True
        ):
            low, high = enclose(matched, box)
            force = magnitude((limit.low - high, limit.high - low))
            by_ratio = force * np.expm1(_change(Expr("log", (gain,)), box, moves, level))
            by_range = magnitude((variable.low, variable.high)) * _change(gain, box, moves, level)
            errors.append(np.minimum(by_ratio, by_range) + _change(matched, box, moves, level))
        if not model.delay:
            extra = [
                (probe + variable.noise) * magnitude(enclose(gain, box))
                for variable, probe, gain in zip(model.inputs, model.probe, parts.gain, strict=True)
            ]
            driven = np.abs(parts.b) @ (meant + extra + np.array(errors)[:, -1])
            speeds = np.minimum(speeds, driven + [magnitude(enclose(f, box)) for f in parts.free])
    return np.array(errors)


def accumulate(
    nominal: Nominal, terms: list[DisturbanceTerm], covers: Collection[str]
) -> Disturbance:
    """What the terms add up to by the end of the sample."""
    n, scale = len(nominal.state_scale), nominal.state_scale
    centre = nominal.hold @ sum((term.direction * term.centre for term in terms), np.zeros(n))
    merged: dict[tuple[float, ...], tuple[Vector, Vector]] = {}
    for term in terms:
        scaled = term.direction / scale
        size = scaled[np.abs(scaled).argmax()]
        direction = term.direction / size
        key = tuple(direction / scale)
        merged[key] = direction, abs(size) * term.radius + (merged[key][1] if key in merged else 0)
    columns, remainder = [], np.zeros(n)
    for direction, radius in merged.values():
        if nominal.flow is None or "sampling" not in covers:
            columns.append(nominal.hold @ direction * radius[0])
        else:
            parts, left = _varying(nominal.flow, direction, radius, scale)
            columns += parts
            remainder += left
    generators = np.column_stack([*columns, np.diag(remainder)]) / scale[:, None]
    if not np.isfinite(generators).all():
        raise DesignRefusedError("its motion within a sample has no bound. Shorten sample_time.")
    noise = np.array([state.noise for state in nominal.model.states]) * ("noise" in covers)
    return Disturbance(centre / scale, generators[:, generators.any(axis=0)], noise / scale)


def _varying(
    flow: Flow, direction: Vector, radius: Vector, scale: Vector
) -> tuple[list[Vector], Vector]:
    """A term that changes within the sample: one generator a stretch, and a box for the rest."""
    weights = radius[::-1, None]  # the kernel counts time back from the end of the sample
    cells = flow.cell_holds @ direction * weights
    masses = flow.cell_masses(np.eye(len(scale)))
    bend = masses @ np.abs(flow.a @ direction) * flow.width / 2
    within = np.minimum(bend, 2 * masses @ np.abs(direction))
    for stretches in (1, 2, 4, 8, 16):
        grouped, shares = (
            cells.reshape(stretches, -1, len(scale)),
            weights.reshape(stretches, -1, 1),
        )
        totals = grouped.sum(axis=1)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        left = np.abs(grouped - totals[:, None] * shares).sum(axis=(0, 1))
        if (left <= 0.07 * np.abs(totals).sum(axis=0) + 1e-4 * scale).all():
            break
    return list(totals), left + (within * weights).sum(axis=0)
