"""The weights of the stage cost."""

import math
from dataclasses import replace

import numpy as np

from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.scales import natural_sizes


def stage_weights(model: LocalModel) -> Vector:
    """The weight of each state, then each input, in the user's units: as given, or by default."""
    steered = names_of((*model.states, *model.inputs))
    slopes = np.nan_to_num(jacobian(model.equations, steered, model.point), posinf=0, neginf=0)
    a, b = np.split(slopes, [len(model.states)], axis=1)
    if not model.discrete:
        growth = max(np.linalg.eigvals(a).real.max() * model.sample_time, 1.0)
        a, hold, _ = integrals(a, model.sample_time / growth)
        b = hold @ b
    scale = np.concatenate(natural_sizes(model, a, b))
    return scaled_weights(model, scale, dict(model.weights)) / scale**2


def natural_scale(model: LocalModel) -> Vector:
    """The size at which each state, then each input, costs 1 by default."""
    return stage_weights(replace(model, weights=())) ** -0.5


def scaled_weights(
    model: LocalModel, scale: Vector, given: dict[str, float], input_weight: float = 1.0
) -> Vector:
    """Of each state and input at its natural size.

    The default is `input_weight` for an input, and 1 for a state, or 0.1 if it has no limit.
    """
    usual = [1.0 if math.isfinite(s.low) or math.isfinite(s.high) else 0.1 for s in model.states]
    usual += [input_weight] * len(model.inputs)
    named = zip((*model.states, *model.inputs), scale, usual, strict=True)
    return np.array([given[v.name] * size**2 if v.name in given else x for v, size, x in named])


def stage_cost(nominal: Nominal, weights: Vector, *, smooth: bool) -> Matrix:
    """`C` in the cost `(z, v)' C (z, v)`, for scaled weights on the states and the real inputs.

    With `smooth`, an input's step at its rate limit weighs as much as the input at its size.
    """
    model, (size, m) = nominal.model, nominal.b.shape
    n, axes = len(model.states), np.eye(size + m)
    weights = np.maximum(weights / (weights.max() or 1.0), 1e-9)
    real = np.vstack([axes[:n], np.hstack([-nominal.cancelled_slope, np.eye(m)])])
    cost: Matrix = real.T @ np.diag(weights) @ real
    for place, i in enumerate(nominal.actuation.remembered if smooth else ()):
        samples = nominal.input_scale[i] / (model.inputs[i].rate * model.sample_time)
        step = (axes[size + i] - axes[n + place]) * samples
        cost += weights[n + i] * np.outer(step, step)
    return (cost + cost.T) / 2
