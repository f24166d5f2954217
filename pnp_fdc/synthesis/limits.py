"""The limits of a subsystem as linear rows in its states and in `nu = g u + h`."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.algebra import combine
from pnp_fdc.model.enclosure import Box, enclose
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import names_of
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.outputs import output_constraints

# Kept free of every limit, as a share of its size. A solver's answer may use up half of it.
MARGIN = 1e-6
# A state without limits gets working limits, this many times its natural size.
WORKING_RANGE = 100.0
# A limit that lies beyond this many times the natural size is drawn in.
_FARTHEST_STATE, _FARTHEST_INPUT = 1e4, 100.0


@dataclass(frozen=True, eq=False)
class Limit:
    """`low <= anchor @ target + row @ ((x, nu) - target) <= high`, in the user's units.

    At a sample instant `row` is `anchor`. Between two, it says how the start of the sample
    decides the value there. `last` adds a term in the inputs of the sample before.

    An input that rests on its limit has no room for the QP's margin. So its limits lie `excess`
    beyond the true ones, and cutting its commands to those counts as a disturbance.
    """

    label: str
    kind: Literal["state", "working", "input", "rate", "constraint", "between"]
    anchor: Vector
    row: Vector
    low: float
    high: float
    last: Vector | None = None
    excess: float = 0.0

    def narrowed(self, margin: float) -> "Limit":
        return replace(self, low=self.low + margin, high=self.high - margin)


def state_limits(nominal: Nominal, working: Vector) -> list[Limit]:
    """One limit a state. A side that has none lies `working` beyond the farthest target."""
    limits = []
    for state, axis, reach in zip(
        nominal.model.states, np.eye(len(nominal.scale)), working, strict=False
    ):
        lowest, highest = nominal.target_range(axis)
        low = state.low if math.isfinite(state.low) else lowest - reach
        high = state.high if math.isfinite(state.high) else highest + reach
        farthest = _FARTHEST_STATE * float(axis @ nominal.scale)
        low, high = max(low, lowest - farthest), min(high, highest + farthest)
        given = math.isfinite(state.low) or math.isfinite(state.high)
        limits.append(Limit(state.name, "state" if given else "working", axis, axis, low, high))
    return limits


def input_limits(nominal: Nominal, readings: Box) -> list[Limit]:
    """The values of `nu` for which `u` is in range, whatever the readings, with room to probe.

    `max(g (u_low + probe) + h) <= nu <= min(g (u_high - probe) + h)`, over the box of `readings`.
    """
    model, parts = nominal.model, nominal.split
    axes = np.eye(len(nominal.scale))[len(model.states) :]
    limits = []
    for variable, axis, gain, matched, probe in zip(
        model.inputs, axes, parts.gain, parts.matched, model.probe, strict=True
    ):
        low = enclose(combine([(variable.low + probe, gain), (1, matched)]), readings)[1]
        high = enclose(combine([(variable.high - probe, gain), (1, matched)]), readings)[0]
        if not (low < high and enclose(gain, readings)[0] > 0):
            task, advice = "cancelling", "Narrow the limits of the states in the nonlinear terms"
            if 2 * probe >= variable.high - variable.low:
                task, advice = "probing", "Probe less"
            raise DesignRefusedError(
                f"{task} alone can take more than the whole range of {variable.name}. {advice}."
            )
        if variable.high - variable.low > 2 * (farthest := _FARTHEST_INPUT * axis @ nominal.scale):
            lowest, highest = nominal.target_range(axis)
            low, high = max(low, lowest - farthest), min(high, highest + farthest)
        limit = Limit(variable.name, "input", axis, axis, low, high)
        if abs(min(room(nominal, limit))) < MARGIN * (size := natural_size(nominal, limit)):
            limit = replace(limit.narrowed(-3 * MARGIN * size), excess=3 * MARGIN * size)
        limits.append(limit)
    return limits


def rate_limits(nominal: Nominal) -> list[Limit]:
    """`|v - last| <= rate * sample_time`, less the step that a probe makes."""
    model, n, limits = nominal.model, len(nominal.state_scale), []
    for variable, axis, probe in zip(
        model.inputs, np.eye(len(nominal.scale))[n:], model.probe, strict=True
    ):
        if math.isfinite(variable.rate):
            most, label = variable.rate * model.sample_time - 2 * probe, f"{variable.name}'s rate"
            if most <= 0:
                raise DesignRefusedError(f"probing alone takes more than {label}. Probe less.")
            limits.append(Limit(label, "rate", 0 * axis, axis, -most, most, -axis[n:]))
    return limits


def constraint_limits(nominal: Nominal, readings: Box) -> list[Limit]:
    """The user's `a x + b u <= c`, once for each extreme of the gains `g` that it involves:

    `a x + (b / g) nu <= c + min((b / g) h) - |b| (probe + actuator noise)`.

    So are the limits of outputs. Those hold with the last inputs too, which a reading feels.
    """
    model, parts, n = nominal.model, nominal.split, len(nominal.model.states)
    slack = np.add(model.probe, [variable.noise for variable in model.inputs])
    limits = []
    for constraint in (*model.constraints, *output_constraints(model)):
        given = dict(constraint.coefficients)
        row = np.array([given.get(name, 0.0) for name in names_of((*model.states, *model.inputs))])
        extremes: list[Interval] = [
            enclose(gain, readings) if weight else (1.0, 1.0)
            for gain, weight in zip(parts.gain, row[n:], strict=True)
        ]
        for gains in itertools.product(*(sorted(set(ends)) for ends in extremes)):
            virtual = np.concatenate([row[:n], row[n:] / gains])
            shift = enclose(combine(zip(virtual[n:], parts.matched, strict=True)), readings)[0]
            high = constraint.bound + shift - np.abs(row[n:]) @ slack
            limits.append(Limit(constraint.text, "constraint", virtual, virtual, -math.inf, high))
            if row[n:].any() and constraint not in model.constraints:
                present = np.append(row[:n], 0 * row[n:])
                limits.append(replace(limits[-1], row=present, last=row[n:]))
    return limits


def scaled_rows(nominal: Nominal, limits: list[Limit]) -> Matrix:
    """Each limit's row over the nominal system's `(z, v)`, giving values in the user's units."""
    n, remembered = len(nominal.state_scale), list(nominal.actuation.remembered)
    rows = np.array([limit.row for limit in limits]) * nominal.scale
    last = np.array([0 * x.row[n:] if x.last is None else x.last for x in limits])
    return np.hstack([rows[:, :n], (last * nominal.input_scale)[:, remembered], rows[:, n:]])


def natural_size(nominal: Nominal, limit: Limit) -> float:
    return limit.high if limit.kind == "rate" else float(np.abs(limit.anchor) @ nominal.scale)


def room(nominal: Nominal, limit: Limit, *, noisy: bool = True) -> Interval:
    """The distance from the target down to `low` and up to `high`, at the worst loads."""
    lowest, highest = nominal.target_range(limit.anchor, noisy=noisy)
    return lowest - limit.low, limit.high - highest
