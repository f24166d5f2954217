"""Linear-quadratic gains: those that a tube may end on, and those of the plan's stages."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.signals import Mask, Matrix, Vector
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.tube import Tube
from pnp_fdc.synthesis.weights import scaled_weights, stage_cost

# Factors on the input weights of the default cost, which give other terminal gains to try.
_INPUT_WEIGHTS = (1.0, 0.1, 10.0, 0.01, 100.0, 1e-4)
_SHORTEST_HORIZON, _LONGEST_HORIZON = 10, 30
_NOT_STABILIZABLE = "not stabilizable at this sample_time. Shorten it."


@dataclass(frozen=True, eq=False)
class Tuning:
    """Scaled weights of the model's `entries`. See `stage_cost` for `smooth`."""

    weights: Vector
    smooth: bool

    def cost(self, nominal: Nominal) -> Matrix:
        return stage_cost(nominal, self.weights, smooth=self.smooth)


def regulators(nominal: Nominal, cramped: Mask) -> list[tuple[Tuning, Tube]]:
    """Tunings with their linear-quadratic regulators, that of the user's weights first.

    Last come some that leave the `cramped` inputs alone, if there are such inputs.
    """
    tunings = list(default_tunings(nominal, _INPUT_WEIGHTS if nominal.model.inputs else (1.0,)))
    if given := dict(nominal.model.weights):
        tunings.insert(0, Tuning(scaled_weights(nominal.model, nominal.scale, given), smooth=False))
    found, failure = [], DesignRefusedError(_NOT_STABILIZABLE)
    options: list[tuple[Tuning, Mask | None]] = [(tuning, None) for tuning in tunings]
    if cramped.any():
        options += [(tuning, cramped) for tuning in tunings[: 1 if cramped.all() else None]]
    for tuning, idle in options:
        try:
            found.append((tuning, regulator(nominal, tuning, idle)))
        except DesignRefusedError as error:
            failure = error
    if not found:
        raise failure
    return found


def default_tunings(nominal: Nominal, input_weights: tuple[float, ...]) -> Iterator[Tuning]:
    for weight in input_weights:
        yield Tuning(scaled_weights(nominal.model, nominal.scale, {}, weight), smooth=True)


def regulator(nominal: Nominal, tuning: Tuning, idle: Mask | None = None) -> Tube:
    """The tube of the `optimal_gain`."""
    a, b, (n, m), gain = nominal.a, nominal.b, nominal.b.shape, optimal_gain(nominal, tuning, idle)
    usual = int(np.clip(3 / decay_rate(a + b @ gain), _SHORTEST_HORIZON, _LONGEST_HORIZON))
    tube = Tube(a, b, gain, np.zeros((nominal.model.horizon or usual, m, n)))
    if not np.isfinite(tube.decay).all():
        raise DesignRefusedError(_NOT_STABILIZABLE)
    return tube


def optimal_gain(nominal: Nominal, tuning: Tuning, idle: Mask | None = None) -> Matrix:
    """`K = -(R + B'PB)^-1 (B'PA + S')`, where `P` solves the Riccati equation."""
    a, b, (n, m), cost = nominal.a, nominal.b, nominal.b.shape, tuning.cost(nominal)
    gain, used = np.zeros((m, n)), np.arange(m) if idle is None else np.flatnonzero(~idle)
    q, r, s, acts = cost[:n, :n], cost[np.ix_(n + used, n + used)], cost[:n, n + used], b[:, used]
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if len(used):
                value = solve_discrete_are(a, acts, q, r, s=s)
                gain[used] = -np.linalg.solve(r + acts.T @ value @ acts, acts.T @ value @ a + s.T)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DesignRefusedError(_NOT_STABILIZABLE) from error
    if not (np.isfinite(gain).all() and np.isfinite(a).all()):
        raise DesignRefusedError(_NOT_STABILIZABLE)
    return gain


def decay_rate(closed: Matrix) -> float:
    """Of the slowest mode, per sample: `-log` of the spectral radius."""
    return -math.log(np.clip(np.abs(np.linalg.eigvals(closed)).max(), 1e-9, 1 - 1e-9))


def stage_gains(tube: Tube, cost: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The Riccati recursion over the horizon, from the cost `P` of the tube's gain for ever.

    It gives `K[j]` and `D[j]`, of shapes (horizon, m, n) and (horizon, m, m), and `P`. A plan
    `v[j] = K[j] z[j] + D[j] eta[j]` costs a constant plus `|eta|^2`, up to a common factor.
    """
    horizon, m, n = tube.response.shape
    lift, dynamics = np.vstack([np.eye(n), tube.gain]), np.hstack([tube.a, tube.b])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a slow mode; the plan's cost bears on no guarantee
        value = terminal = solve_discrete_lyapunov(tube.decay[1].T, lift.T @ cost @ lift)
    gains, factors = np.zeros((horizon, m, n)), np.zeros((horizon, m, m))
    for j in reversed(range(horizon if m else 0)):
        whole = cost + dynamics.T @ value @ dynamics
        sizes, axes = np.linalg.eigh(whole[n:, n:])
        factors[j] = axes / np.sqrt(np.maximum(sizes, 1e-12 * sizes.max()))
        gains[j] = -factors[j] @ factors[j].T @ whole[n:, :n]
        closed = np.vstack([np.eye(n), gains[j]])
        value = closed.T @ whole @ closed
    if m:
        factors /= np.linalg.norm(factors[0], axis=0).min()
    return gains, factors, terminal
