"""The natural size of each state and input. It sets the units of a design, and its default weights.

It is half the range, unless a limit is missing or is plainly not meant to be reached.
"""

import math

import numpy as np

from pnp_fdc.model.flow import powers
from pnp_fdc.model.local import LocalModel
from pnp_fdc.scenario.description import Variable
from pnp_fdc.signals import Matrix, Vector

_A_WHILE = 30  # samples
# A state's limit stands for "none" if it is this large, and this many times what drives the state.
_PLACEHOLDER, _OUT_OF_REACH = 1e5, 100.0
# An input that moves a state by this many half-ranges at once is scaled to take a few samples.
_OVERSIZED, _FEW_SAMPLES = 3.0, 5


def natural_sizes(model: LocalModel, a: Matrix, b: Matrix) -> tuple[Vector, Vector]:
    """Of the states and of the inputs, for the sampled system `(a, b)` in the user's units."""
    states = np.array([_half_range(state, model.point[state.name]) for state in model.states])
    inputs = np.array([(variable.high - variable.low) / 2 for variable in model.inputs])
    growth = max(np.abs(np.linalg.eigvals(a)).max(), 1.0)
    steps = powers(a / growth, max(_A_WHILE, len(a) + 1))

    def driven(known: Vector) -> Vector:
        by_inputs = np.abs(steps @ b).sum(axis=0) @ inputs
        return np.asarray((np.abs(steps) @ known).max(axis=0) + by_inputs)

    large = states >= _PLACEHOLDER
    reached = driven(np.where(large, 0.0, states))
    states[large & (states > _OUT_OF_REACH * reached) & (reached > 0)] = 0.0
    if (known := states > 0).any():
        moved = (np.abs((steps @ b).cumsum(axis=0))[:, known] / states[known, None]).max(axis=1)
        for i, response in enumerate(moved.T * inputs[:, None]):
            first = int((response > 1e-9 * response.max()).argmax())
            if response[first] > _OVERSIZED:
                inputs[i] /= response[first : first + _FEW_SAMPLES].max()
    reached = driven(states)
    fallback = [max(abs(model.point[s.name]), 100 * s.noise) or 1.0 for s in model.states]
    return np.where(known, states, np.where(reached > 0, reached, fallback)), inputs


def _half_range(state: Variable, rest: float) -> float:
    """With one limit, the distance to it; with none, zero."""
    if math.isfinite(state.high - state.low):
        return (state.high - state.low) / 2
    nearest = min(abs(rest - end) for end in (state.low, state.high))
    return nearest if math.isfinite(nearest) else 0.0
