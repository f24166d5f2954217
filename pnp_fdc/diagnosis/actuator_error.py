"""How far an actuator may be from its command, for children that feel the input itself."""

import numpy as np

from pnp_fdc.diagnosis.undetected_bias import unseen_faults
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.predictor import Predictor
from pnp_fdc.signals import Numbers, Vector

# The errors that are tried for an input that acts nonlinearly, as shares of its range.
_TRIED = np.concatenate([np.geomspace(1e-7, 0.1, 35), np.linspace(0.125, 2, 76)])
_FARTHEST = 1e6


def actuator_errors(
    predictor: Predictor,
    point: Numbers,
    sizes: Numbers,
    bounds: Numbers,
    observers: Observers | None,
) -> list[float]:
    """By input, `min_i (sizes_i + bounds_i) / |hold B|_i`, with `B` the inputs' slopes at `point`.

    An actuator that is off by `d` adds `hold B d` to the innovations. Those have these `sizes`, NaN
    where there is no reading, and these `bounds`. Observers may have absorbed a constant error
    besides. Where the readings hardly tell, the actuator is within twice its range,
    unless an innovation is past its bound.
    """
    equations, inputs, rows = predictor.equations, predictor.model.inputs, len(sizes)
    n, allowed = len(equations.states), np.add(sizes, bounds)
    effects = predictor.bounds.hold @ equations.slopes(point)[:, n : n + len(inputs)]
    gains = np.maximum(np.abs(effects[:rows]), 1e-200)
    errors = np.fmin.reduce(allowed[:, None] / gains, axis=0)
    for index in equations.nonlinear_inputs:
        errors[index] = _by_trial(predictor, point, index, allowed)
    if observers is not None:
        errors += unseen_faults(observers, predictor.transition, effects)[0]
    evident = np.nan_to_num(np.subtract(sizes, bounds)).max() > 0
    ranges = np.array([2 * (variable.high - variable.low) for variable in inputs])
    return list(np.fmin(errors, ranges * (_FARTHEST if evident else 1.0)).tolist())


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
