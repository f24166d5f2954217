"""A bank of estimators, one for each lambda, with their adaptive thresholds.

With the estimate `x+ = lambda (x - y) + f(y)`, its error `d` against the true state obeys
`d+ = lambda d + (lambda I - A) rho + w`. `bound` follows the same recursion in absolute values,
and the threshold is `bound + rho`. The published threshold bounds `lambda rho` and `A rho` apart.
"""

import numpy as np

from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Matrix, Vector

_TINY = 1e-300


def noise_carried(settings: DiagnoserSettings, transition: Matrix, noise: Vector) -> Matrix:
    """What the noise of one sample adds to the bound: a row a filter, a column a state."""
    filters = np.array(settings.filters)[:, None]
    carried: Matrix
    if settings.threshold == "published":
        carried = np.abs(transition) @ noise + 3 * filters * noise
    else:
        carried = np.abs(filters[:, :, None] * np.eye(len(noise)) - transition) @ noise
    return carried


def blind_spot(settings: DiagnoserSettings, carried: Matrix, noise: Vector) -> Vector:
    """The largest sensor bias whose onset the noise can hide from every filter."""
    settled = noise + carried / (1 - np.array(settings.filters)[:, None])
    smallest: Vector = 2 * settled.min(axis=0)
    return smallest


class Bank:
    """Estimates and bounds have a row a filter and a column a variable."""

    def __init__(self, settings: DiagnoserSettings, noise: Vector) -> None:
        self.filters = np.array(settings.filters)[:, None] * np.ones(len(noise))
        self._published = settings.threshold == "published"
        self.noise = np.tile(noise, (len(self.filters), 1)) + _TINY
        self._columns = np.arange(len(noise))
        self.reading = np.full(len(noise), np.nan)
        self.estimate, self.bound = np.full((2, *self.filters.shape), np.nan)

    def propose(self, prediction: Vector, error: Matrix) -> tuple[Matrix, Matrix]:
        """This diagnoser's own next estimates and bounds."""
        filters = self.filters
        return filters * (self.estimate - self.reading) + prediction, filters * self.bound + error

    def own_part(self) -> tuple[Matrix, Matrix]:
        """What the paper's consensus takes from the receiver's sensor instead of the sender's.

        The tight threshold adopts the sender's estimate whole, so that its noise still cancels.
        """
        weight = self.filters * self._published
        return -weight * np.nan_to_num(self.reading), weight * self.noise

    def test(
        self, estimate: Matrix, bound: Matrix, reading: Vector
    ) -> tuple[list[float], list[float]]:
        """Move on a sample. Returns the residuals and thresholds nearest to an alarm.

        A variable that has no finite bound starts afresh from its reading.
        """
        residual = reading - estimate
        threshold = bound + self.noise
        if not np.vdot(residual, threshold) ** 2 < np.inf:
            lost = ~np.isfinite(residual + bound)
            estimate = np.where(lost, reading, estimate)
            bound = np.where(lost, self.noise * (not self._published) + 0 * reading, bound)
            residual, threshold = reading - estimate, bound + self.noise
        self.estimate, self.bound, self.reading = estimate, bound, reading
        nearest = np.abs(residual / threshold).argmax(axis=0), self._columns
        return residual[nearest].tolist(), threshold[nearest].tolist()
