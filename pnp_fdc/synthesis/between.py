"""Limits between samples, for the states that children and nonlinear terms rely on.

Each such state is held at a few instants within the sample. From one to the next, its nominal
course bends by at most `h^2 / 8` of its second derivative, and that much is taken off its limits.
"""

import math

import numpy as np

from pnp_fdc.model.algebra import nonlinear_names
from pnp_fdc.model.flow import Flow
from pnp_fdc.model.intervals import magnitude
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Vector
from pnp_fdc.synthesis.actuation import new_input_effect
from pnp_fdc.synthesis.limits import WORKING_RANGE, Limit, state_limits
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.terms import DisturbanceTerm

_BEND_SHARE = 0.015
_LEAST_WORKING_RANGE = 2.0
_INSTANTS = (1, 2, 4, 8, 16, 32)


def watched_states(nominal: Nominal) -> list[int]:
    """Those with a limit that a child, a nonlinear or uncertain term, or the cancelling reads."""
    model, parts = nominal.model, nominal.split
    equations = model.perturbed or model.equations
    names = {*model.watched, *parts.cancelled_names, *nonlinear_names(equations)}
    for state, equation in zip(model.states, equations, strict=True):
        if state.name in parts.cancelled_names:
            names |= names_in(equation)
    return [
        index
        for index, state in enumerate(model.states)
        if state.name in names and (math.isfinite(state.low) or math.isfinite(state.high))
    ]


def limits_throughout(
    nominal: Nominal, flow: Flow, inputs: list[Limit], terms: list[DisturbanceTerm]
) -> list[Limit]:
    """The limits of all states, with more rows for the watched ones, in the user's units.

    At each instant `t`, with `D(t)` from `_disturbed`, and likewise on the lower side,

        x° + exp(A t) (x - x°) + integral_0^t exp(A s) ds B v + D(t) <= high - margin.

    `margin` is the most that the first terms, and `D`, can rise above their chords.
    """
    n, b, watched = len(nominal.state_scale), nominal.split.b, watched_states(nominal)
    axes = np.eye(n)[watched]
    if not nominal.actuation.immediate:  # an earlier command, less its probe, may lie further out
        inputs = [
            x.narrowed(-2 * size) for x, size in zip(inputs, nominal.model.probe, strict=True)
        ]
    curving = np.hstack([flow.peak(axes @ flow.a @ flow.a), flow.peak(axes @ flow.a) @ np.abs(b)])
    curving *= nominal.model.sample_time**2 / 8
    open_ended = [not math.isfinite(s.high - s.low) for s in nominal.model.states]
    budget = _BEND_SHARE * nominal.state_scale[watched]
    for instants in _INSTANTS:
        bends = _bends(nominal, flow, axes, curving, instants)
        allowed = budget[:, None] / max(sum(open_ended), 1) / np.maximum(bends[:, :n], 1e-200)
        working = np.minimum(
            WORKING_RANGE * nominal.state_scale, allowed.min(axis=0, initial=1e300)
        )
        enough = (working >= _LEAST_WORKING_RANGE * nominal.state_scale)[open_ended].all()
        working = np.maximum(working, _LEAST_WORKING_RANGE * nominal.state_scale)
        states = state_limits(nominal, working)
        margins = bends @ [_farthest(nominal, limit) for limit in (*states, *inputs)]
        margins += _switch_bends(nominal, axes, bends[:, n:], inputs, instants)
        if enough and (margins <= (1 + any(open_ended)) * budget).all():
            break
    holds = np.cumsum(flow.cell_holds, axis=0) @ b
    marks = np.arange(instants + 1) * (flow.cells // instants)
    between, timing = [], nominal.actuation
    news = {
        mark: new_input_effect(flow.a, b, holds[mark - 1], timing, mark * flow.width)
        for mark in marks[1:]
    }
    for index, axis, margin in zip(watched, axes, margins, strict=True):
        disturbed = _disturbed(flow, axis, terms)
        chords = np.interp(np.arange(flow.cells), marks, disturbed[marks])
        limit = states[index] = states[index].narrowed(margin + (disturbed[1:] - chords).max())
        for mark in marks[1:]:
            row = np.concatenate([axis @ flow.kernel[mark], axis @ news[mark]])
            last = axis @ (holds[mark - 1] - news[mark])
            inner = Limit(limit.label, "between", limit.anchor, row, limit.low, limit.high, last)
            between.append(inner.narrowed(disturbed[mark]))
    return states + between


def _bends(nominal: Nominal, flow: Flow, axes: Vector, curving: Vector, instants: int) -> Vector:
    """How far each watched state can leave its chords, per unit of each state and input.

    That is `h^2 / 8 max |[A^2 K, A K B]|`, with `K = exp(A t)` and `h = T / instants`, or its whole
    travel in one stretch if that is less. The shape is (watched, n + m).
    """
    b = np.abs(nominal.split.b)
    travel = np.concatenate([flow.cell_masses(axes @ flow.a), flow.cell_masses(axes) @ b], axis=2)
    stretches = travel.reshape(instants, flow.cells // instants, *curving.shape).sum(axis=1)
    smaller: Vector = np.minimum(curving / instants**2, stretches.max(axis=0))
    return smaller


def _switch_bends(
    nominal: Nominal, axes: Vector, bends: Vector, inputs: list[Limit], instants: int
) -> Vector:
    """What inputs that change within the sample add: a kink, and the bend of their step."""
    model = nominal.model
    steps = [
        min(limit.high - limit.low, variable.rate * model.sample_time) * (fraction > 0)
        for variable, limit, fraction in zip(
            model.inputs, inputs, nominal.actuation.fractions, strict=True
        )
    ]
    kinks = np.abs(axes @ nominal.split.b) * model.sample_time / (4 * instants)
    return np.asarray((kinks + 2 * bends) @ steps)


def _farthest(nominal: Nominal, limit: Limit) -> float:
    lowest, highest = nominal.target_range(limit.anchor)
    return magnitude((limit.low - highest, limit.high - lowest))


def _disturbed(flow: Flow, axis: Vector, terms: list[DisturbanceTerm]) -> Vector:
    """`D(t) = integral_0^t |axis exp(A s)| ds @ max |w|` at each grid point: shape (cells + 1,)."""
    size = np.zeros(len(axis))
    for term in terms:
        size += np.abs(term.direction) * (term.radius.max() + abs(term.centre))
    return np.concatenate([[0.0], np.cumsum(flow.cell_masses(axis[None])[:, 0] @ size)])
