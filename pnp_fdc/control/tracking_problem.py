"""What the nonlinear MPC minimizes, and all that it can work out before the run.

See docs/method.md, "The nonlinear MPC".
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_discrete_are

from pnp_fdc.control.horizon import Horizon, stage_lengths
from pnp_fdc.control.linearization import Linearization
from pnp_fdc.control.soft_qp import SoftQp
from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.model.algebra import nonlinear_names
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.weights import stage_weights

# The horizon spans this many of the loop's slowest time constants, within these bounds in samples.
_TIME_CONSTANTS, _SHORTEST, _LONGEST = 4.0, 30, 100_000
# It ends before an unstable motion has grown this much, which would spoil the QP's conditioning.
_GROWTH = 1e3
# A stage lasts at most this many radians of an oscillation that outlives it.
_RADIANS = 0.7
# A parent's distance from its set-point fades with this time constant, as a share of the horizon.
_FADING = 0.5
# How readily a target's entry leaves the set-point, to make an equilibrium.
_AUTO, _GIVEN_INPUT, _GIVEN_STATE = 1.0, 1e-2, 1e-5


class TrackingProblem:
    """In scaled units: `z = ((x, u) - origin) / scale`. Equal models share one."""

    def __init__(self, model: LocalModel) -> None:
        steered, n = (*model.states, *model.inputs), len(model.states)
        self.origin = np.nan_to_num([model.point[variable.name] for variable in steered])
        self.scale = stage_weights(replace(model, weights=())) ** -0.5
        self.low, self.high = (np.array([(v.low, v.high) for v in steered]).T - self.origin) / (
            self.scale
        )
        self.setpoint = Tape(model.setpoint, names_of(model.loads))
        self.linearization = Linearization(model, self.origin, self.scale)
        curved = nonlinear_names(model.equations)
        self.curved = np.array([variable.name in curved for variable in steered])
        given = [_GIVEN_STATE] * n + [_GIVEN_INPUT] * len(model.inputs)
        self._step_scale = np.where([v.name in model.auto for v in steered], _AUTO, given)

        resting = [model.point[variable.name] for variable in (*model.loads, *model.ports)]
        with np.errstate(all="ignore"):
            self.linearization.bridge_dead_zones(resting)
            self.at_rest = self.linearization.about(np.zeros((1, len(steered))), resting, 0.01)
            self.at_rest = np.nan_to_num(self.at_rest, posinf=0, neginf=0)
            a, b = np.split(self.linearization.sampled(self.at_rest)[0, :, :-1], [n], axis=1)
            self.hold = self.linearization.hold(self.at_rest[0, :, :n])
        a, b, self.hold = (np.nan_to_num(x).clip(-1e9, 1e9) for x in (a, b, self.hold))
        weights = stage_weights(model) * self.scale**2
        weights = np.maximum(weights / (weights.max() or 1.0), 1e-9)
        terminal, self.pace = _regulator(a, b, weights)
        lengths = _lengths(model, self.at_rest[0, :, :n], self.pace)
        horizon = Horizon(lengths, [delay_in_samples(v, model) for v in model.inputs])
        self.horizon, self.qp = horizon, SoftQp(model, horizon, self.origin, self.scale)

        lengths = horizon.lengths
        self.middles = (1 - model.discrete / lengths[:, None]) / 2
        times = horizon.times[:-1] + self.middles[:, 0] * lengths
        self.fading = np.append(np.exp(-times / (_FADING * horizon.times[-1])), 0.0)
        self._state_roots = np.sqrt(np.outer((lengths[:-1] + lengths[1:]) / 2, weights[:n]))[
            :, :, None
        ]
        self._move_weights = lengths[horizon.stage] * weights[n:][horizon.input]
        values, axes = np.linalg.eigh(terminal + np.diag(weights[:n]) * (lengths[-1] - 1) / 2)
        self._terminal_root = (axes * np.sqrt(values.clip(0.0))).T

    def cost(self, states: Matrix, target: Vector) -> tuple[Matrix, Vector]:
        """`H` and `g` in `moves' H moves + 2 g' moves`. With stages of `L` samples, that is

            sum_k L_k (|x_k - x°|_Q^2 + |u_k - u°|_R^2) + |x_N - x°|_P^2,

        less a constant. `states`, of shape (stages + 1, n, moves + 1), is affine in the moves.
        """
        n, columns = states.shape[1:]
        errors = states[1:].copy()
        errors[:, :, -1] -= target[:n]
        errors[:-1] *= self._state_roots
        errors[-1] = self._terminal_root @ errors[-1]
        errors = errors.reshape(-1, columns)
        square = errors.T @ errors
        hessian = square[:-1, :-1].copy()
        hessian.flat[::columns] = hessian.diagonal() * (1 + 1e-10) + self._move_weights
        return hessian, square[-1, :-1] - self._move_weights * target[n:][self.horizon.input]

    def equilibrium(self, affine: Matrix, setpoint: Vector) -> Vector:
        """The `z` nearest to `setpoint` with `affine @ (z, 1) = 0`.

        `auto` entries give way first, then given inputs, and given states last.
        """
        slopes = affine[:, :-1] * self._step_scale
        drift = affine[:, :-1] @ setpoint + affine[:, -1]
        norms = np.maximum(np.abs(slopes).max(axis=1), 1e-12)
        change = np.linalg.lstsq(slopes / norms[:, None], drift / norms, rcond=1e-10)[0]
        nearest: Vector = setpoint - self._step_scale * change
        return nearest


@lru_cache(maxsize=256)
def tracking_problem(model: LocalModel) -> TrackingProblem:
    return TrackingProblem(model)


def _regulator(a: Matrix, b: Matrix, weights: Vector) -> tuple[Matrix, float]:
    """The Riccati equation's solution, and the pace of its loop: the slowest decay in a sample.

    A motion that no input can stop is discounted until it fades. One that rings counts as
    gone after a few periods.
    """
    n = len(a)
    q, r = np.diag(weights[:n]), np.diag(weights[n:])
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
