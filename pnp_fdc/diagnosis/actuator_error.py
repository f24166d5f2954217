"""How far an actuator may be from its command, for children that feel the input itself."""

import numpy as np

from pnp_fdc.estimation.predictor import Predictor, Start
from pnp_fdc.signals import Numbers


def actuator_errors(
    predictor: Predictor, start: Start, ports: Numbers, allowed: Numbers
) -> list[float]:
    """By input, `min_i allowed_i / |hold B|_i`, with `B` the inputs' slopes at the start.

    An actuator that is off by `d` adds `hold B d` to the innovations. `allowed` is by state the
    size of the innovation plus its bound, and NaN where there is no reading. Where no reading
    tells, the actuator is anywhere within its limits.
    """
    equations, inputs = predictor.equations, predictor.model.inputs
    n, m = len(equations.states), len(inputs)
    slopes = equations.slopes([*start.state, *start.held, *ports])[:, n : n + m]
    effects = np.abs(predictor.bounds.hold @ slopes)[: len(allowed)]
    shown = np.array(allowed)[:, None] / np.maximum(effects, 1e-200)
    ranges = [2 * (variable.high - variable.low) for variable in inputs]
    return list(np.fmin(np.fmin.reduce(shown, axis=0), ranges).tolist())
