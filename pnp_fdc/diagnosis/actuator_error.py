"""What an actuator can have done, for children that feel the input itself."""

import numpy as np

from pnp_fdc.diagnosis.unseen_faults import unseen_faults
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.port_ranges import actuator_range
from pnp_fdc.estimation.predictor import Prediction, Predictor
from pnp_fdc.model.intervals import Interval
from pnp_fdc.signals import Numbers, Vector

# The errors that are tried for an input that acts nonlinearly, as shares of its range.
_TRIED = np.concatenate([np.geomspace(1e-7, 0.1, 35), np.linspace(0.125, 2, 76)])


def actuator_ranges(
    found: Prediction, sizes: Numbers, bounds: Numbers, observers: Observers | None
) -> list[Interval]:
    """By input, the command within `min_i (sizes_i + bounds_i) / |hold B|_i`, with `B` its slopes.

    An actuator that is off by `d` adds `hold B d` to the innovations. Those have these `sizes`, NaN
    where there is no reading, and these `bounds`. Observers may have absorbed a constant error
    besides. No range goes beyond what the actuator can do, unless the readings are fine enough to
    tell its value, and an innovation is past its bound.
    """
    predictor, start = found.predictor, found.start
    equations, inputs = predictor.equations, predictor.model.inputs
    n, point = len(equations.states), [*start.state, *start.held, *found.parents.before]
    effects = predictor.bounds.hold @ equations.slopes(point)[:, n : n + len(inputs)]
    gains, allowed = np.maximum(np.abs(effects[: len(sizes)]), 1e-200), np.add(sizes, bounds)
    errors = np.fmin.reduce(allowed[:, None] / gains, axis=0, initial=1e100)
    resolutions = np.fmin.reduce((allowed - sizes)[:, None] / gains, axis=0, initial=1e100)
    are_told = resolutions < [x.high - x.low for x in inputs]
    for index in equations.nonlinear_inputs:
        errors[index] = _by_trial(predictor, point, index, allowed)
    if observers is not None and (are_told.any() or equations.nonlinear_inputs):
        errors += unseen_faults(observers, predictor.transition, effects)[0]
    is_evident, ranges = np.greater(sizes, bounds).any(), []
    for index, variable in enumerate(inputs):
        command, far = start.held[index], max(float(errors[index]), start.held_radius[index])
        low, high = command - far, command + far
        if not (is_evident and are_told[index]):
            least, most = actuator_range(variable)
            low, high = max(low, min(least, command)), min(high, max(most, command))
        ranges.append((low, high))
    return ranges


def _by_trial(predictor: Predictor, point: Numbers, index: int, allowed: Vector) -> float:
    """The first error, on a grid, past all whose effect on the innovations is `allowed`."""
    equations, variable = predictor.equations, predictor.model.inputs[index]
    column, largest = len(equations.states) + index, 0
    for side in (-1.0, 1.0):
        offsets = side * (variable.high - variable.low) * _TRIED
        effects = (predictor.bounds.hold @ equations.changes(point, column, offsets))[
            : len(allowed)
        ]
        low, high = (
            np.fmin(effects[:, :-1], effects[:, 1:]),
            np.fmax(effects[:, :-1], effects[:, 1:]),
        )
        possible = ~((low > allowed[:, None]) | (high < -allowed[:, None])).any(axis=0)
        reachable = np.abs(offsets[:-1]) <= abs(
            (variable.high if side > 0 else variable.low) - point[column]
        )
        largest = max(largest, int(np.flatnonzero(possible & reachable).max(initial=-1)) + 1)
    return float((variable.high - variable.low) * _TRIED[largest])
