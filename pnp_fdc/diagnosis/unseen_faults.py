"""The constant faults that observers can absorb without an alarm, and what those do to them."""

import numpy as np

from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.predictor import Predictor
from pnp_fdc.signals import Matrix, Numbers, Vector


def unseen_faults(observers: Observers, a: Matrix, effects: Matrix) -> tuple[Vector, Matrix]:
    """The largest constant faults that raise no alarm, and each observer's gain from a constant.

    A fault that adds a column of `effects` to the state each sample leaves each observer with the
    steady error `(I - A (I - L C))^-1 effect`. It is unseen while no residual is twice its
    threshold.
    """
    steady = np.linalg.pinv(np.eye(len(a)) - observers.closed_loops(a), rcond=1e-14)
    innovations = np.abs(observers.output @ steady @ effects)[:, None]
    residuals = np.maximum(innovations / (1 - observers.filters)[:, :, None], 1e-200)
    sizes = (2 * observers.thresholds[..., None] / residuals).min(axis=(0, 1, 2), initial=1e100)
    return sizes, np.asarray(steady, dtype=np.float64)


def estimate_shift(observers: Observers, predictor: Predictor, biases: Numbers) -> Vector:
    """How far one unseen fault in an equation can shift each state's estimate.

    A sensor that is off acts likewise, through `A L`: a state's by one of `biases`, and an output
    by twice its lowest threshold on an innovation.
    """
    a, n = predictor.transition, len(predictor.model.states)
    sizes, steady = unseen_faults(observers, a, predictor.bounds.hold[:, :n])
    by_fault = np.abs(steady @ predictor.bounds.hold[:, :n]) * sizes
    direct, jumps = predictor.equations.sensors.direct, 2 * observers.thresholds[:, 0].min(axis=0)
    jumps[: len(direct)] = np.array(biases)[direct]
    by_bias = np.abs(steady @ a @ observers.gains) * jumps
    beyond = 2 * (observers.radii - observers.radii.min(axis=0))[:, :, None]
    shift = (np.concatenate([by_fault, by_bias], axis=2) + beyond).min(axis=0).max(axis=1)
    capped: Vector = np.fmin(shift, predictor.equations.spans)[:n]
    return capped
