"""Narrowing a box that is too wide for one linearization, cell by cell.

The box is cut along its wide states. Each cell is predicted on its own, those that miss the
readings are dropped, and the hull of the rest holds the state.
"""

import itertools
import math
from typing import Final

from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.state_set import Motion
from pnp_fdc.model.floats import added
from pnp_fdc.model.intervals import box_about

_HALVINGS: Final = 5
# A state is wide if its radius is above this share of its range, and so many times its noise.
_WIDE: Final = 0.02
_NOISES: Final = 4.0


def wide_axes(equations: Equations, radius: list[float]) -> dict[int, float]:
    """The states that are wide, each with its radius as a share of its range."""
    sides = enumerate(zip(equations.states, radius))
    shares = {i: half / (x.high - x.low) for i, (x, half) in sides if half > _NOISES * x.noise}
    return {index: share for index, share in shares.items() if share > _WIDE}


def consistent_hull(
    motion: Motion, readings: list[float], noise: list[float]
) -> tuple[list[float], list[float]] | None:
    """Lows and highs after the sample. `readings` and `noise` are by sensor, and NaN if unread.

    None if some cell has no bound, or none fits the readings. Outputs must be read on time.
    """
    model, start, parents = motion.model, motion.start, motion.parents
    sensors = model.equations.sensors
    outputs = readings[len(sensors.direct) :]
    shares, counts = wide_axes(model.equations, start.radius), [1] * len(start.state)
    for _ in range(_HALVINGS):
        axis = max(shares, key=shares.__getitem__)
        counts[axis], shares[axis] = 2 * counts[axis], shares[axis] / 2
    radius = [far / count for far, count in zip(start.radius, counts)]
    lows, highs = [math.inf] * len(radius), [-math.inf] * len(radius)
    for place in itertools.product(*map(range, counts)):
        ends = zip(start.state, place, counts, radius)
        cell = start.in_box([x + (2 * at + 1 - count) * far for x, at, count, far in ends], radius)
        if (found := model.predict(cell, parents, rough=True)) is None:
            return None
        reach = added(found.carried, motion.error(found))
        read = zip(sensors.direct, readings, noise)
        if any(abs(y - found.state[i]) > reach[i] + bound for i, y, bound in read):
            continue
        if not outputs or sensors.ranges.excess(box_about(found.state, reach), start, outputs) <= 1:
            lows = [min(low, x - far) for low, x, far in zip(lows, found.state, reach)]
            highs = [max(high, x + far) for high, x, far in zip(highs, found.state, reach)]
    return (lows, highs) if lows[0] < math.inf else None
