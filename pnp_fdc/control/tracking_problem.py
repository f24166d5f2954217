"""What the nonlinear MPC minimizes, and all that it can work out before the run.

See docs/method.md, "The nonlinear MPC".
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solve_discrete_are

from pnp_fdc.control.horizon import Horizon, condensed, stage_lengths
from pnp_fdc.control.linearization import Linearization
from pnp_fdc.control.mpc_tuning import MpcTuning
from pnp_fdc.control.soft_qp import SoftQp
from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.model.algebra import nonlinear_names
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.outputs import aimed_entries, entry_rows, entry_sizes
from pnp_fdc.synthesis.uncertainty import needs_observer
from pnp_fdc.synthesis.weights import natural_scale, stage_weights

# The horizon spans this many of the loop's slowest time constants, within these bounds in samples.
_TIME_CONSTANTS, _SHORTEST, _LONGEST = 4.0, 30, 100_000
# It ends before an unstable motion has grown this much, which would spoil the QP's conditioning.
_GROWTH = 1e3
# A stage lasts at most this many radians of an oscillation that outlives it.
_RADIANS = 0.7
# A parent's distance from its set-point fades with this time constant, as a share of the horizon.
_FADING = 0.5
# The disturbance observer's gain is the loop's pace under the model's weights, within these bounds.
_OBSERVER_GAINS = (0.01, 0.2)
# How readily a target's entry leaves the set-point, to make an equilibrium.
_AUTO, _GIVEN_INPUT, _GIVEN_STATE = 1.0, 1e-2, 1e-5


class TrackingProblem:
    """In scaled units: `z = ((x, u) - origin) / scale`. Equal models of equal tuning share one.

    `at_rest` and `one_sample` are the equations at the set-point, before and after sampling. A
    model without inputs has those, and no plan.
    """

    def __init__(self, model: LocalModel, tuning: MpcTuning) -> None:
        steered, n = (*model.states, *model.inputs), len(model.states)
        self.origin = np.nan_to_num([model.point[variable.name] for variable in steered])
        self.scale = natural_scale(model)
        self.low, self.high = (np.array([(v.low, v.high) for v in steered]).T - self.origin) / (
            self.scale
        )
        self.setpoint = Tape(model.setpoint, names_of(model.loads))
        self.linearization = Linearization(model, self.origin, self.scale)
        curved = nonlinear_names(model.equations)
        self.curved = np.array([variable.name in curved for variable in steered])
        given = [_GIVEN_STATE] * n + [_GIVEN_INPUT] * len(model.inputs)
        self._step_scale = np.where([v.name in model.auto for v in steered], _AUTO, given)
        self._model, self._rows = model, entry_rows(model, self.scale)
        self._held = self._rows[aimed_entries(model)] * self._step_scale

        resting = [model.point[variable.name] for variable in (*model.loads, *model.ports)]
        with np.errstate(all="ignore"):
            self.linearization.bridge_dead_zones(resting)
            self.at_rest = self.linearization.about(np.zeros((1, len(steered))), resting, 0.01)
            self.at_rest = np.nan_to_num(self.at_rest, posinf=0, neginf=0)
            sampled = self.linearization.sampled(self.at_rest)[0, :, :-1]
            hold = self.linearization.hold(self.at_rest[0, :, :n])
        self.one_sample, self.hold = (np.nan_to_num(x).clip(-1e9, 1e9) for x in (sampled, hold))
        if model.inputs:
            self._prepare_plans(model, tuning)

    def _prepare_plans(self, model: LocalModel, tuning: MpcTuning) -> None:
        n = len(model.states)
        a, b = np.split(self.one_sample, [n], axis=1)
        roots, weights = self._weighed(stage_weights(model))
        terminal, pace = _regulator(a, b, roots.T @ roots, weights)
        own_pace = float(np.clip(pace, *_OBSERVER_GAINS))
        self.observer_pace = float(np.clip(own_pace, *tuning.observer_gains))
        # The corrections of a wide estimate look like drift, so no design speeds the observer then.
        self.wide_share = min(own_pace / self.observer_pace, 1.0)
        self.observer_gain = self.observer_pace * np.linalg.pinv(self.hold, rcond=1e-9)
        if tuning.weights:
            roots, weights = self._weighed(np.array(tuning.weights))
            terminal, pace = _regulator(a, b, roots.T @ roots, weights)
        lengths = _lengths(model, self.at_rest[0, :, :n], pace)
        horizon = Horizon(lengths, [delay_in_samples(v, model) for v in model.inputs])
        self.horizon, self.qp = horizon, SoftQp(model, horizon, self.origin, self.scale)
        # A parent whose readings are followed leaves no error to observe when its set-point moves.
        self.is_offset_free = needs_observer(
            replace(model, ports=()) if tuning.follows_parents else model
        )

        lengths = horizon.lengths
        self.middles = (1 - model.discrete / lengths[:, None]) / 2
        times = horizon.times[:-1] + self.middles[:, 0] * lengths
        self.fading = np.append(np.exp(-times / (_FADING * horizon.times[-1])), 0.0)
        self._state_roots = np.sqrt((lengths[:-1] + lengths[1:]) / 2)[:, None, None] * roots
        self._move_weights = lengths[horizon.stage] * weights[horizon.input]
        values, axes = np.linalg.eigh(terminal + roots.T @ roots * (lengths[-1] - 1) / 2)
        self._terminal_root = (axes * np.sqrt(values.clip(0.0))).T
        self.mismatch = self._mismatch(np.array(tuning.feedback)) if tuning.feedback else None

    def _weighed(self, weights: Vector) -> tuple[Matrix, Vector]:
        """From the entries' weights, a root of `Q` and the diagonal of `R`, scaled.

        An output that reads both states and inputs adds to each on its own.
        """
        n, sizes = len(self.hold), entry_sizes(self._model, self.scale)
        rows = np.sqrt(_relative(weights * sizes**2))[:, None] * self._rows
        roots = np.linalg.qr(rows[:, :n], mode="r") if self._model.outputs else rows[:n, :n]
        return np.asarray(roots), np.square(rows[:, n:]).sum(axis=0)

    def cost(
        self, states: Matrix, target: Matrix, shifts: Matrix | None = None
    ) -> tuple[Matrix, Matrix]:
        """`H` and `g` in `moves' H moves + 2 g' moves`. With stages of `L` samples, that is

            sum_k L_k (|x_k - x°|_Q^2 + |u_k - u°|_R^2) + |x_N - x°|_P^2,

        less a constant. `states` is as `condensed` gives it, and `target` and `g` have a column
        for each of its knowns. In a plan, `shifts` may move the target, stage by stage.
        """
        (n, columns), k = states.shape[1:], target.shape[1]
        errors = states[1:].copy()
        errors[:, :, -k:] -= target[:n]
        inputs = target[n:][self.horizon.input]
        if shifts is not None:
            errors[:, :, -1] -= shifts[:, :n]
            inputs[:, -1] += shifts[self.horizon.stage, n + self.horizon.input]
        errors[:-1] = self._state_roots @ errors[:-1]
        errors[-1] = self._terminal_root @ errors[-1]
        errors = errors.reshape(-1, columns)
        square = errors[:, :-k].T @ errors
        hessian = square[:, :-k].copy()
        hessian.flat[:: len(hessian) + 1] = hessian.diagonal() * (1 + 1e-10) + self._move_weights
        return hessian, square[:, -k:] - self._move_weights[:, None] * inputs

    def equilibrium(self, affine: Matrix, setpoint: Vector) -> Vector:
        """The `z` nearest to `setpoint` with `affine @ (z, 1) = 0`.

        `auto` entries give way first, then given inputs, and given states and outputs last.
        """
        slopes = affine[:, :-1] * self._step_scale
        drift = affine[:, :-1] @ setpoint + affine[:, -1]
        if count := len(self._held):
            own = np.vstack([np.zeros((len(slopes), count)), -_GIVEN_STATE * np.eye(count)])
            slopes = np.hstack([np.vstack([slopes, self._held]), own])
            drift = np.pad(drift, (0, count))
        norms = np.maximum(np.abs(slopes).max(axis=1), 1e-12)
        change = np.linalg.lstsq(slopes / norms[:, None], drift / norms, rcond=1e-10)[0]
        nearest: Vector = setpoint - self._step_scale * change[: len(setpoint)]
        return nearest

    @cached_property
    def by_ports(self) -> Matrix:
        """The slope of `dz/dk` in each port at the set-point, per unit of the user's."""
        model, origin = self._model, np.zeros((1, len(self.scale)))
        resting = np.array([model.point[v.name] for v in (*model.loads, *model.ports)])
        slopes = np.zeros((len(model.states), len(model.ports)))
        for index, port in enumerate(model.ports):
            width = port.high - port.low
            step = np.zeros(len(resting))
            step[len(model.loads) + index] = 1e-4 * (width if math.isfinite(width) else 1.0)
            above, below = (self.linearization.about(origin, resting + x) for x in (step, -step))
            slopes[:, index] = (above - below)[0, :, -1] / (2 * step.sum())
        return slopes

    @cached_property
    def linear_law(self) -> Matrix:
        """The first move near the set-point, per unit of `(x, sent, lasting, fading)`.

        `sent` is as in `Horizon`. The last two are terms in `dz/dk`: one that lasts, and so moves
        the target, and one that fades as a parent's distance from its set-point does.
        """
        moves, deviations = self._optimal_law
        return moves if self.mismatch is None else moves + self.mismatch @ deviations

    def deviation(self, x: Matrix, sent: Matrix, target: Matrix) -> Matrix:
        """The states and the last commands less their targets, as `mismatch` takes them."""
        n = len(x)
        return np.concatenate(
            [x - target[:n], sent - target[n:].repeat(self.horizon.depth, axis=0)]
        )

    def _mismatch(self, feedback: Matrix) -> Matrix | None:
        """The certified law's feedback less that of the optimal plan, per unit of `deviation`."""
        n = len(self.hold)
        scale = np.append(self.scale[:n], self.scale[n:].repeat(self.horizon.depth))
        with np.errstate(all="ignore"):
            found = feedback * scale / self.scale[n:, None] - self._optimal_law[0][:, : len(scale)]
        return found if np.isfinite(found).all() else None

    @cached_property
    def _optimal_law(self) -> tuple[Matrix, Matrix]:
        """The optimal first move, and the `deviation`, per unit of what `linear_law` takes."""
        horizon, n, size = self.horizon, len(self.hold), len(self.scale)
        axes = np.eye(3 * n + horizon.waiting.shape[2])
        x, sent, lasting, fading = axes[:n], axes[n : -2 * n], axes[-2 * n : -n], axes[-n:]
        pushed = [np.column_stack([self.at_rest[0, :, :-1], axis]) for axis in np.eye(n)]
        target = np.array([self.equilibrium(one, np.zeros(size)) for one in pushed]).T @ lasting
        each = [np.repeat(one[None], len(horizon.lengths), axis=0) for one in pushed]
        sampled = np.array([self.linearization.sampled(one, horizon.doublings) for one in each])
        drifts = sampled[..., -1].transpose(1, 2, 0) @ (
            lasting + self.fading[:-1, None, None] * fading
        )
        states = condensed(
            np.concatenate([sampled[0, :, :, :-1], drifts], axis=2),
            x,
            np.concatenate([horizon.acting, horizon.waiting @ sent], axis=2),
        )
        moves = -np.linalg.solve(*self.cost(states, target))[horizon.first]
        return np.asarray(moves, dtype=np.float64), self.deviation(x, sent, target)


@lru_cache(maxsize=256)
def tracking_problem(model: LocalModel, tuning: MpcTuning) -> TrackingProblem:
    return TrackingProblem(model, tuning)


def _relative(weights: Vector) -> Vector:
    return np.maximum(weights / (weights.max() or 1.0), 1e-9)


def _regulator(a: Matrix, b: Matrix, q: Matrix, weights: Vector) -> tuple[Matrix, float]:
    """The Riccati equation's solution, and the pace of its loop: the slowest decay in a sample.

    A motion that no input can stop is discounted until it fades. One that rings counts as
    gone after a few periods.
    """
    r = np.diag(weights)
    for discount in (1.0, 0.99 / max(np.abs(np.linalg.eigvals(a)).max(), 0.99)):
        try:
            value = solve_discrete_are(discount * a, discount * b, q, r)
            gain = np.linalg.solve(r / discount**2 + b.T @ value @ b, b.T @ value @ a)
            poles = np.log(discount * np.linalg.eigvals(a - b @ gain) + 1e-12j)
        except (np.linalg.LinAlgError, ValueError):
            continue
        if poles.real.max() < 0:
            return value, float(np.maximum(-poles.real, np.abs(poles.imag) / 20).min())
    return q, 0.1


def _lengths(model: LocalModel, slopes: Matrix, pace: float) -> Vector:
    """In samples. They span `max(4 / pace + slewing, horizon)`, or `log(1000) / growth` if less."""
    poles = np.linalg.eigvals(slopes).astype(complex)
    if model.discrete:
        poles = np.log(poles + 1 + 1e-12)
    slewing = max((v.high - v.low) / v.rate for v in model.inputs) / model.sample_time
    span = max(_TIME_CONSTANTS / pace + slewing, model.horizon or _SHORTEST)
    span = min(span, _LONGEST, math.log(_GROWTH) / max(poles.real.max(), 1e-12))
    turning = np.abs(poles.imag)[poles.real > -np.abs(poles.imag)].max(initial=1e-12)
    return stage_lengths(span, _RADIANS / turning)
