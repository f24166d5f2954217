"""The weights of the stage cost."""

import math
from dataclasses import replace

import numpy as np

from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.outputs import entry_rows, entry_sizes
from pnp_fdc.synthesis.scales import natural_sizes

_OF_A_TURN = 1 / 8


def stage_weights(model: LocalModel) -> Vector:
    """The weight of each of the model's `entries`, in the user's units: as given, or by default."""
    steered = names_of((*model.states, *model.inputs))
    slopes = np.nan_to_num(jacobian(model.equations, steered, model.point), posinf=0, neginf=0)
    a, b = np.split(slopes, [len(model.states)], axis=1)
    if not model.discrete:
        growth = max(np.linalg.eigvals(a).real.max() * model.sample_time, 1.0)
        a, hold, _ = integrals(a, model.sample_time / growth)
        b = hold @ b
    scale = np.concatenate(natural_sizes(model, a, b))
    return scaled_weights(model, scale, dict(model.weights)) / entry_sizes(model, scale) ** 2


def natural_scale(model: LocalModel) -> Vector:
    """The size at which each state, then each input, costs 1 by default."""
    return (
        stage_weights(replace(model, weights=()))[: len(model.states) + len(model.inputs)] ** -0.5
    )


def scaled_weights(
    model: LocalModel, scale: Vector, given: dict[str, float], input_weight: float = 1.0
) -> Vector:
    """Of each of the model's `entries` at its natural size.

    By default an input has `input_weight` and an output 0. A state has 1, or 0.1 without a limit.
    What is wrapped and has a set-point costs at least 1 when it is an eighth of a turn away.
    """
    usual = [1.0 if math.isfinite(s.low) or math.isfinite(s.high) else 0.1 for s in model.states]
    usual += [input_weight] * len(model.inputs) + [0.0] * len(model.outputs)
    found, led = [], {*names_of(model.states), *dict(model.aims)}.difference(model.auto)
    for entry, size, weight in zip(model.entries, entry_sizes(model, scale), usual, strict=True):
        if entry.wrap and entry.name in led:
            weight = max(weight, (size / (_OF_A_TURN * entry.wrap)) ** 2)
        found.append(given[entry.name] * size**2 if entry.name in given else weight)
    return np.array(found)


def stage_cost(nominal: Nominal, weights: Vector, *, smooth: bool) -> Matrix:
    """`C` in the cost `(z, v)' C (z, v)`, for scaled weights on the entries, with real inputs.

    With `smooth`, an input's step at its rate limit weighs as much as the input at its size.
    """
    model, (size, m) = nominal.model, nominal.b.shape
    n, axes = len(model.states), np.eye(size + m)
    weights = np.maximum(weights / (weights.max() or 1.0), 1e-9)
    real = np.vstack([axes[:n], np.hstack([-nominal.cancelled_slope, np.eye(m)])])
    real = entry_rows(model, nominal.scale) @ real if model.outputs else real
    cost: Matrix = real.T @ np.diag(weights) @ real
    for place, i in enumerate(nominal.actuation.remembered if smooth else ()):
        samples = nominal.input_scale[i] / (model.inputs[i].rate * model.sample_time)
        step = (axes[size + i] - axes[n + place]) * samples
        cost += weights[n + i] * np.outer(step, step)
    return (cost + cost.T) / 2
