"""Narrowing a box that is too wide for one linearization, cell by cell.

The box is cut along its unmeasured states. Each cell is predicted on its own, those that miss the
readings are dropped, and the hull of the rest holds the state.
"""

import itertools

import numpy as np

from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.state_set import Motion
from pnp_fdc.signals import Vector

_HALVINGS = 5
# A state is wide if its radius is above this share of its limits' range.
_WIDE = 0.02


def wide_axes(equations: Equations, radius: list[float]) -> dict[int, float]:
    """The unmeasured states that are wide, each with its radius as a share of its range."""
    sides = enumerate(zip(equations.states, radius))
    shares = {i: half / (x.high - x.low) for i, (x, half) in sides if not x.measured}
    return {index: share for index, share in shares.items() if share > _WIDE}


def consistent_hull(
    motion: Motion, readings: Vector, noise: Vector
) -> tuple[Vector, Vector] | None:
    """Lows and highs after the sample. `readings` and `noise` are by state, and NaN if unread.

    None if some cell has no bound, or none fits the readings.
    """
    model, start, parents = motion.model, motion.start, motion.parents
    predictor = motion.prediction.predictor if motion.prediction else model.usual
    shares, counts = wide_axes(model.equations, start.radius), np.ones(len(start.state), dtype=int)
    for _ in range(_HALVINGS):
        axis = max(shares, key=lambda index: shares[index] / counts[index])
        counts[axis] *= 2
    radius, lows, highs = np.array(start.radius) / counts, [], []
    for place in itertools.product(*map(range, counts)):
        centre = start.state + (2 * np.array(place) + 1 - counts) * radius
        cell = start.in_box(centre.tolist(), radius.tolist())
        if (found := predictor.predict(cell, parents) or model.predict(cell, parents)) is None:
            return None
        reach = np.add(found.carried, motion.error(found))
        if not (np.abs(readings - found.state) > reach + noise).any():
            lows.append(found.state - reach)
            highs.append(found.state + reach)
    return (np.min(lows, axis=0), np.max(highs, axis=0)) if lows else None
