"""The nominal system of a design: sampled, about its target, and in units of its own size."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.model.algebra import combine, jacobian
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.flow import Flow, powers
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import Matrix, Vector


@dataclass(frozen=True, eq=False)
class Nominal:
    """`z+ = a z + b v`, where `z = (x - target) / state_scale` and `v` is `nu` likewise.

    The target is the set-point plus `adjust @ offset`: the nearest true equilibrium, where links
    pull the subsystem off its own. `hold` and `flow` are in the user's units.
    """

    model: LocalModel
    split: Split
    flow: Flow | None
    hold: Matrix
    a: Matrix
    b: Matrix
    state_scale: Vector
    input_scale: Vector
    adjust: Matrix

    @property
    def scale(self) -> Vector:
        return np.concatenate([self.state_scale, self.input_scale])

    @property
    def target(self) -> Vector:
        """With every load in mid-range."""
        parts = [evaluate(e, self.model.point) for e in (self.split.target, self.split.offset)]
        target: Vector = parts[0] + self.adjust @ parts[1]
        return target

    def target_range(self, row: Vector) -> Interval:
        """The range of `row @ target` over all loads."""
        weights = np.concatenate([row, row @ self.adjust])
        expr = combine(zip(weights, (*self.split.target, *self.split.offset), strict=True))
        return enclose(
            expr, {v.name: (v.low - v.noise, v.high + v.noise) for v in self.model.loads}
        )

    @property
    def cancelled_slope(self) -> Matrix:
        """`H` in `u = v - H z`, which turns a cost on the inputs into one on `v`."""
        model, states = self.model, names_of(self.model.states)
        inputs = np.array([model.point[name] for name in names_of(model.inputs)])
        slope: Matrix = jacobian(self.split.gain, states, model.point) * inputs[:, None]
        slope += jacobian(self.split.matched, states, model.point)
        slope *= self.state_scale / self.input_scale[:, None]
        return slope


@lru_cache(maxsize=8)
def _flow(entries: bytes, size: int, sample_time: float) -> Flow:
    return Flow(np.frombuffer(entries).reshape(size, size), sample_time)


def nominal_system(model: LocalModel, parts: Split) -> Nominal:
    n = len(model.states)
    flow = None if model.discrete else _flow(parts.a.tobytes(), n, model.sample_time)
    a, hold = (parts.a, np.eye(n)) if flow is None else (flow.transition, flow.hold)
    b = hold @ parts.b
    input_scale = np.array([(variable.high - variable.low) / 2 for variable in model.inputs])
    state_scale = _state_scale(model, a, b * input_scale)
    scale = np.concatenate([state_scale, input_scale])
    # Move the inputs a thousand times sooner than the states.
    willingness = scale * np.concatenate([np.full(n, 1e-3), np.ones(len(input_scale))])
    balance = np.hstack([parts.a - model.discrete * np.eye(n), parts.b]) * willingness
    norms = np.maximum(np.linalg.norm(balance, axis=1), 1e-300)
    adjust = -willingness[:, None] * np.linalg.pinv(balance / norms[:, None], rcond=1e-13) / norms
    return Nominal(
        model,
        parts,
        flow,
        hold,
        a * state_scale / state_scale[:, None],
        b * input_scale / state_scale[:, None],
        state_scale,
        input_scale,
        adjust,
    )


def _state_scale(model: LocalModel, a: Matrix, b: Matrix) -> Vector:
    """Half the range of a state, or without one, how far the rest can drive it in a while."""

    def given(state: Variable) -> float:
        if math.isfinite(state.high - state.low):
            return (state.high - state.low) / 2
        nearest = min(abs(model.point[state.name] - end) for end in (state.low, state.high))
        return nearest if math.isfinite(nearest) else 0.0

    known = np.array([given(state) for state in model.states])
    growth = max(np.abs(np.linalg.eigvals(a)).max(), 1.0)
    steps = powers(a / growth, max(30, len(a) + 1))
    driven = (np.abs(steps) @ known).max(axis=0) + np.abs(steps @ b).sum(axis=(0, 2))
    fallback = [max(abs(model.point[s.name]), 100 * s.noise) or 1.0 for s in model.states]
    return np.where(known > 0, known, np.where(driven > 0, driven, fallback))
