"""The nominal system of a design: sampled, about its target, and in units of its own size."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.algebra import combine, jacobian
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.flow import Flow
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.actuation import Actuation, actuation_of, new_input_effect, with_last_inputs
from pnp_fdc.synthesis.outputs import aimed_entries, entry_rows, entry_sizes
from pnp_fdc.synthesis.scales import natural_sizes
from pnp_fdc.synthesis.uncertainty import load_readings, state_error


@dataclass(frozen=True, eq=False)
class Nominal:
    """`z+ = a z + b v`, where `z = (x - target) / state_scale` and `v` is `nu` likewise.

    `z` ends with the last value of each input that `actuation` remembers. The target is the
    set-point plus `adjust @ offset`: the nearest true equilibrium, where links pull the subsystem
    off its own. `hold` and `flow` are in the user's units. An estimate may err by `least_error` of
    a state's size, even if it can do better.
    """

    model: LocalModel
    split: Split
    actuation: Actuation
    flow: Flow | None
    hold: Matrix
    a: Matrix
    b: Matrix
    state_scale: Vector
    input_scale: Vector
    adjust: Matrix
    least_error: float = 0.0

    def error(self, covers: Collection[str]) -> Vector:
        """`r`: the error in each state that the tube allows for, in the user's units."""
        hidden = [not state.measured for state in self.model.states]
        return np.maximum(
            state_error(self.model, covers), self.least_error * self.state_scale * hidden
        )

    @cached_property
    def scale(self) -> Vector:
        """Of `(x, nu)`."""
        return np.concatenate([self.state_scale, self.input_scale])

    @cached_property
    def entry_scale(self) -> Vector:
        """Of the model's `entries`."""
        return entry_sizes(self.model, self.scale)

    @cached_property
    def z_scale(self) -> Vector:
        last = self.input_scale[list(self.actuation.remembered)]
        return np.concatenate([self.state_scale, last])

    @property
    def target(self) -> Vector:
        """With every load in mid-range."""
        parts = [evaluate(e, self.model.point) for e in (self.split.target, self.split.offset)]
        target: Vector = parts[0] + self.adjust @ parts[1]
        return target

    def target_range(self, row: Vector, *, noisy: bool = True) -> Interval:
        """The range of `row @ target` over all readings of the loads."""
        key = row.tobytes(), noisy
        if key not in self._ranges:
            weights = np.concatenate([row, row @ self.adjust])
            expr = combine(zip(weights, (*self.split.target, *self.split.offset), strict=True))
            self._ranges[key] = enclose(expr, load_readings(self.model, noisy=noisy))
        return self._ranges[key]

    @cached_property
    def _ranges(self) -> dict[tuple[bytes, bool], Interval]:
        return {}

    @cached_property
    def cancelled_slope(self) -> Matrix:
        """`H` in `u = v - H z`, which turns a cost on the inputs into one on `v`."""
        slope = self.cancelled_slope_at(self.model.point) * self.state_scale
        slope = np.pad(slope, ((0, 0), (0, len(self.actuation.remembered))))
        return np.asarray(slope / self.input_scale[:, None])

    def cancelled_slope_at(self, point: dict[str, float]) -> Matrix:
        """The slope of `g u + h` in the states, in the user's units."""
        states = names_of(self.model.states)
        inputs = np.array([point[name] for name in names_of(self.model.inputs)])
        slope: Matrix = jacobian(self.split.gain, states, point) * inputs[:, None]
        return slope + jacobian(self.split.matched, states, point)


@lru_cache(maxsize=8)
def _flow(entries: bytes, size: int, sample_time: float) -> Flow:
    return Flow(np.frombuffer(entries).reshape(size, size), sample_time)


def nominal_system(model: LocalModel, parts: Split) -> Nominal:
    """`A = exp(A_c T)` and `B = integral_0^T exp(A_c t) dt B_c`, with the remembered inputs.

    Their shapes are (len(z), len(z)) and (len(z), m), with each variable in its natural size.
    """
    n, timing = len(model.states), actuation_of(model)
    with np.errstate(all="ignore"):
        flow = None if model.discrete else _flow(parts.a.tobytes(), n, model.sample_time)
    a, hold = (parts.a, np.eye(n)) if flow is None else (flow.transition, flow.hold)
    if not np.isfinite(a).all() or np.abs(np.linalg.eigvals(a)).max() > 1e12:
        raise DesignRefusedError("it runs away within a single sample. Shorten sample_time.")
    b = hold @ parts.b
    state_scale, input_scale = natural_sizes(model, a, b)
    new = new_input_effect(parts.a, parts.b, b, timing, model.sample_time)
    a, b = with_last_inputs(a, b, new, timing)
    z_scale = np.concatenate([state_scale, input_scale[list(timing.remembered)]])
    a, b = a * z_scale / z_scale[:, None], b * input_scale / z_scale[:, None]
    adjust = _adjustment(model, parts, np.concatenate([state_scale, input_scale]))
    return Nominal(model, parts, timing, flow, hold, a, b, state_scale, input_scale, adjust)


def _adjustment(model: LocalModel, parts: Split, scale: Vector) -> Matrix:
    """The least change of `(x, nu)`, of shape (n + m, n), that balances a unit offset.

    That is `-S pinv([A, B] S)`, with `A - I` for discrete equations, and `S` diagonal.
    It moves the entries that are free a thousand times sooner than the given inputs, and those a
    thousand times sooner than the given states. An output with a set-point counts as such a state.
    """
    n, free = len(model.states), free_entries(model)
    step_scale = scale * np.where(free, 1e3, np.where(np.arange(len(scale)) < n, 1e-3, 1.0))
    balance = np.hstack([parts.a - model.discrete * np.eye(n), parts.b]) * step_scale
    if model.aims:
        held = entry_rows(model, scale)[aimed_entries(model)] * step_scale / scale
        own = np.vstack([np.zeros((n, len(held))), -1e-3 * np.eye(len(held))])
        balance = np.hstack([np.vstack([balance, held]), own])
    norms = np.maximum(np.linalg.norm(balance, axis=1), 1e-300)
    inverse = np.linalg.pinv(balance / norms[:, None], rcond=1e-13)
    return np.asarray(-step_scale[:, None] * inverse[: len(scale), :n] / norms[:n])


def free_entries(model: LocalModel) -> list[bool]:
    """Those of the set-point that are `auto`, or are written in terms of an unmeasured load."""
    unknown = {load.name for load in model.loads if not load.measured}
    entries = zip((*model.states, *model.inputs), model.setpoint, strict=True)
    return [v.name in model.auto or bool(names_in(entry) & unknown) for v, entry in entries]
