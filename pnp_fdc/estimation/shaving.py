"""Narrowing a box by the readings of curved outputs, also where some of those may be spikes."""

import math
from functools import reduce

import numpy as np

from pnp_fdc.estimation.predictor import Prediction
from pnp_fdc.model.floats import added, is_finite
from pnp_fdc.model.intervals import Interval, box_about, hull

# By output, the boxes that its last readings would each leave, if they were sound.
Shavings = list[list[list[Interval]]]


def shaved(
    box: list[Interval],
    found: Prediction,
    error: list[float],
    readings: list[float],
    age: float,
    earlier: Shavings,
) -> tuple[list[Interval], Shavings]:
    """The box at the end of a sample, predicted with this `error`. `readings` are by output.

    Of `spikes + 1` readings in a row one is sound, so the hull of what each leaves holds the state.
    """
    predictor, start = found.predictor, found.start
    ranges, spikes = predictor.equations.sensors.ranges, predictor.model.spikes
    box, moves = predictor.equations.within_domain(box), predictor.moves(found, age)
    if not spikes:  # or else a spike may have misled the prediction
        box = within(box, box_about(found.state, added(found.carried, error)))
        return ranges.shaved(box, start, readings, moves), []
    spread = np.abs(predictor.transition - np.eye(len(box))) @ start.radius + error
    steps = np.subtract(found.state, start.state)
    lows: list[float] = (steps - spread).tolist()
    highs: list[float] = (steps + spread).tolist()
    kept: Shavings = []
    for row, reading in enumerate(readings):
        boxes = [_moved(old, lows, highs) for old in (earlier[row] if earlier else [])]
        if is_finite(reading):
            alone = [reading if place == row else math.nan for place in range(len(readings))]
            boxes.append(ranges.shaved(box, start, alone, moves))
        kept.append(boxes[-spikes - 1 :])
        if len(boxes) > spikes:
            box = within(box, [reduce(hull, sides) for sides in zip(*kept[-1])])
    return box, kept


def _moved(box: list[Interval], lows: list[float], highs: list[float]) -> list[Interval]:
    return [(a + low, b + high) for (a, b), low, high in zip(box, lows, highs)]


def within(box: list[Interval], other: list[Interval]) -> list[Interval]:
    """The part of `box` that lies in the `other`, or all of it if there is none."""
    both = [(max(a[0], b[0]), min(a[1], b[1])) for a, b in zip(box, other)]
    return both if all(low <= high for low, high in both) else box
