"""What each declared bound adds to the settled thresholds, at the observers' present gains."""

import numpy as np

from pnp_fdc.estimation.bank import noise_carried, settled_thresholds
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.predictor import Predictor
from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.local import names_of
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Matrix, Vector

_DOUBLINGS = 12  # of the length of the responses
_FADED = 1e-3


def threshold_slopes(
    predictor: Predictor, settings: DiagnoserSettings, observers: Observers | None
) -> dict[tuple[str, str], Vector]:
    """By ("noise" or "disturbance", variable). Nonlinear terms and parents are left out."""
    equations, mass = predictor.equations, predictor.bounds.mass
    sensors = equations.sensors.variables
    if observers is None:
        by_error, by_noise = _of_banks(predictor.transition, settings)
    else:
        by_error, by_noise = _of_observers(predictor.transition, observers)
    slopes = {("noise", state.name): column for state, column in zip(sensors, by_noise.T)}
    for state, column in zip(predictor.model.states, (by_error @ mass).T):
        slopes["disturbance", state.name] = column
    by_held = by_error @ mass @ np.abs(predictor.direct)
    if (model := predictor.model).outputs:
        fed = jacobian(model.values, names_of(equations.held), model.point)
        by_held += by_noise[:, len(equations.sensors.direct) :] @ np.abs(np.nan_to_num(fed))
    for variable, column in zip(equations.held, by_held.T):
        if variable.has_sensor and variable not in predictor.model.parameters:
            slopes["noise", variable.name] = column
    return slopes


def _of_banks(transition: Matrix, settings: DiagnoserSettings) -> tuple[Matrix, Matrix]:
    axes, zero = np.eye(len(transition)), np.zeros(len(transition))
    by_error = [settled_thresholds(settings, zero, zero, axis.tolist()).ravel() for axis in axes]
    by_noise = [
        settled_thresholds(
            settings, noise_carried(settings, transition, axis), axis, zero.tolist()
        ).ravel()
        for axis in axes
    ]
    return np.transpose(by_error), np.transpose(by_noise)


def _of_observers(transition: Matrix, observers: Observers) -> tuple[Matrix, Matrix]:
    """`sum_k |H[k]|`, with `H` each residual's response to a unit error, and to a unit of noise."""
    n, output, loops = len(transition), observers.output, observers.closed_loops(transition)
    p, poles = len(output), observers.filters[:, 0]
    # One sample takes (errors, residuals) on by `step`. Responses stand side by side.
    seen = np.tile(output, (len(poles), 1))
    step = np.zeros((len(loops), n + len(seen), n + len(seen)))
    step[:, :n, :n], step[:, n:, :n], step[:, n:, n:] = loops, seen, np.diag(np.repeat(poles, p))
    responses = np.zeros((*step.shape[:2], n + p))
    responses[:, :, :n], responses[:, n:, n:] = step[:, :, :n], np.tile(np.eye(p), (len(poles), 1))
    responses[:, :n, n:] = -transition @ observers.gains
    total = np.abs(responses[:, n:])
    for count in 2 ** np.arange(_DOUBLINGS):
        later = step @ responses
        added = np.ones(count) @ np.abs(later[:, n:]).reshape(len(loops), -1, count, n + p)
        total, responses, step = total + added, np.concatenate([responses, later], 2), step @ step
        if count > n and (added <= _FADED * total).all():
            break
    flat = total.reshape(-1, n + p)
    return flat[:, :n], flat[:, n:]
