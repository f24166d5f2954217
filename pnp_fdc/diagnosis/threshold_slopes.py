"""What each declared bound adds to the settled thresholds, at the observers' present gains."""

import numpy as np

from pnp_fdc.estimation.bank import noise_carried, settled_thresholds
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.predictor import Predictor
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Matrix, Vector

_LONGEST_RESPONSE = 5000
_FADED = 1e-3


def threshold_slopes(
    predictor: Predictor, settings: DiagnoserSettings, observers: Observers | None
) -> dict[tuple[str, str], Vector]:
    """By ("noise" or "disturbance", variable). Nonlinear terms and parents are left out."""
    equations, mass = predictor.equations, predictor.bounds.mass
    sensors = [state for state in predictor.model.states if state.measured]
    if observers is None:
        by_error, by_noise = _of_banks(predictor.transition, settings)
    else:
        by_error, by_noise = _of_observers(predictor.transition, observers)
    slopes = {("noise", state.name): column for state, column in zip(sensors, by_noise.T)}
    for state, column in zip(predictor.model.states, (by_error @ mass).T):
        slopes["disturbance", state.name] = column
    for variable, column in zip(equations.held, (by_error @ mass @ np.abs(predictor.direct)).T):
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
    n, p, loops = len(transition), len(observers.output), observers.closed_loops(transition)
    errors = np.tile(np.eye(n, n + p), (len(loops), 1, 1))
    residuals = np.zeros((*observers.residuals.shape, n + p))
    total, noise = residuals.copy(), np.eye(p, n + p, k=n)
    for count in range(_LONGEST_RESPONSE):
        innovations = observers.output @ errors + (0 if count else noise)
        residuals = observers.filters[:, :, None] * residuals + innovations[:, None]
        total += np.abs(residuals)
        errors = loops @ errors - (0 if count else transition @ observers.gains @ noise)
        if count > n and (count * np.abs(residuals) <= _FADED * total).all():
            break
    flat = total.reshape(-1, n + p)
    return flat[:, :n], flat[:, n:]
