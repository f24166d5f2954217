"""The equations in the paper's form, about the set-point:

    x' = A (x - x°) + B (nu - nu°) + E (psi - psi°) + offset + rest,    nu = g u + h

`g` and `h` are what the controller cancels. `E` and `rest` make up the paper's `w`. The set-point,
and with it `nu°` and `offset`, moves with the loads. For discrete equations, read `x+ - x°` in the
place of `x'`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.linalg import qr

from pnp_fdc.model.algebra import (
    ONE,
    ZERO,
    apply,
    combine,
    derivative,
    from_terms,
    jacobian,
    nonlinear_part,
    substitute,
    terms,
)
from pnp_fdc.model.enclosure import Box, enclose
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr, names_in, number, symbol
from pnp_fdc.signals import Matrix

Cancel = Literal["nothing", "nonlinearity", "coupling"]
_SAMPLES = 2000


@dataclass(frozen=True)
class Split:
    """`target` holds `x°` and `nu°`, and `offset` the drift there, in terms of the loads.

    `free` is the equations less `B nu`.
    """

    a: Matrix
    b: Matrix
    e: Matrix
    gain: tuple[Expr, ...]
    matched: tuple[Expr, ...]
    free: tuple[Expr, ...]
    rest: tuple[Expr, ...]
    target: tuple[Expr, ...]
    offset: tuple[Expr, ...]

    @property
    def cancelled_names(self) -> frozenset[str]:
        return names_in(*self.gain, *self.matched)


@lru_cache(maxsize=512)
def split(model: LocalModel, cancel: Cancel) -> Split | None:
    """Split the equations. None if the inputs do not enter in a way that lets them cancel."""
    states, inputs, ports = names_of(model.states), names_of(model.inputs), names_of(model.ports)
    b = jacobian(model.equations, inputs, model.point)
    gain, matched = [ONE] * len(inputs), [ZERO] * len(inputs)
    if cancel == "nothing":
        free = [
            combine([(1, equation), *zip(-row, map(symbol, inputs), strict=True)])
            for equation, row in zip(model.equations, b, strict=True)
        ]
    elif (found := _cancellation(model, b, with_coupling=cancel == "coupling")) is not None:
        gain, matched, free = found
    else:
        return None
    a, e = jacobian(free, states, model.point), jacobian(free, ports, model.point)
    resting = dict(zip(states + inputs, model.setpoint, strict=True))
    resting |= {port.name: number(port.rest) for port in model.ports}
    rest = []
    for equation, row in zip(free, np.hstack([a, e]), strict=True):
        curved = combine([(1, equation), *zip(-row, map(symbol, states + ports), strict=True)])
        rest.append(combine([(1, curved), (-1, substitute(curved, resting))]))
    virtual = [
        substitute(apply("add", apply("mul", g, symbol(name)), h), resting)
        for g, name, h in zip(gain, inputs, matched, strict=True)
    ]
    offset = [
        combine([(1, substitute(equation, resting)), (-float(model.discrete), resting[name])])
        for equation, name in zip(model.equations, states, strict=True)
    ]
    target = (*model.setpoint[: len(states)], *virtual)
    return Split(
        a, b, e, tuple(gain), tuple(matched), tuple(free), tuple(rest), target, tuple(offset)
    )


def _cancellation(
    model: LocalModel, b: Matrix, *, with_coupling: bool
) -> tuple[list[Expr], list[Expr], list[Expr]] | None:
    inputs, ports = names_of(model.inputs), set(names_of(model.ports))
    # A parent's reading is used raw, so it must be there and sound. Its input is not yet known.
    unread = {p.name for p in model.ports if p.is_input or p.spikes or not p.measured}
    columns = [[derivative(equation, name) for name in inputs] for equation in model.equations]
    if not inputs or any(names_in(entry) & {*inputs, *unread} for row in columns for entry in row):
        return None
    spans = np.array([state.high - state.low for state in model.states])
    spans = np.where(np.isfinite(spans), spans, np.abs(b).max(axis=1) + 1e-300)
    weighed = b / spans[:, None] * [variable.high - variable.low for variable in model.inputs]
    if not np.isfinite(b).all() or np.linalg.matrix_rank(weighed) < len(inputs):
        return None
    pivots = qr(weighed.T, pivoting=True)[2][: len(inputs)]
    strongest = np.abs(weighed).argmax(axis=0)
    gain = [combine([(1 / b[row, i], columns[row][i])]) for i, row in enumerate(strongest)]
    gain = [ONE if g.op == "number" else g for g in gain]
    drifts = [substitute(equation, dict.fromkeys(inputs, ZERO)) for equation in model.equations]
    unwanted = []
    for row in pivots:
        chosen = {
            term: value
            for term, value in terms(drifts[row]).items()
            if (with_coupling if names_in(term) & ports else term.args)
            and not names_in(term) & unread
        }
        unwanted.append(_centred(from_terms(chosen), model))
    matched = [combine(zip(row, unwanted, strict=True)) for row in np.linalg.inv(b[pivots])]
    free = []
    for drift, entries, weights in zip(drifts, columns, b, strict=True):
        unmatched = [
            (1.0, apply("mul", combine([(1, entry), (-weight, g)]), symbol(name)))
            for entry, weight, g, name in zip(entries, weights, gain, inputs, strict=True)
        ]
        free.append(combine([(1, drift), *zip(-weights, matched, strict=True), *unmatched]))
    return gain, matched, free


def _centred(expr: Expr, model: LocalModel) -> Expr:
    """Leave the mean slope over the limits to `A`: cancelling what is left takes less input."""
    parts = [(1.0, expr)]
    coupled = names_in(nonlinear_part(expr)) & set(names_of(model.ports))
    for state in model.states:
        slope = derivative(nonlinear_part(expr), state.name)
        low, high = (_sampled_range if coupled else enclose)(slope, model.box)
        if math.isfinite(high - low) and abs(low + high) > 0.02 * (high - low):
            parts.append((-(low + high) / 2, symbol(state.name)))
    return combine(parts)


def _sampled_range(expr: Expr, box: Box) -> Interval:
    """Any slope may be left to `A`, so where there are many variables a quick guess will do."""
    names = sorted(names_in(expr))
    sides = np.array([box[name] for name in names]).reshape(-1, 2)
    if not len(names) or not np.isfinite(sides).all():
        return enclose(expr, box)
    shares = np.random.default_rng(0).uniform(-0.25, 1.25, (len(names), _SAMPLES)).clip(0, 1)
    with np.errstate(all="ignore"):
        values = Tape([expr], names, "arrays")(sides[:, :1] + np.diff(sides) * shares)[0]
    return float(np.min(values)), float(np.max(values))
