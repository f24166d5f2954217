"""The filters of a subsystem whose states are all read, with their adaptive thresholds.

These are observers with the gain `A - lambda I`, whose error sets are boxes and need no generators.
With the estimate `x+ = lambda (x - y) + f(y)`, its error `d` against the true state obeys
`d+ = lambda d + (lambda I - A) rho + w`. `bound` follows the same recursion in absolute values,
and the threshold is `bound + rho`. The published threshold bounds `lambda rho` and `A rho` apart.
"""

import math
from typing import Final

import numpy as np

from pnp_fdc.model.floats import is_finite, total
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Matrix, Numbers, Vector

# Keeps a threshold above zero where nothing at all is uncertain.
TINY: Final = 1e-300
_ROUNDING: Final = 1e-8


def noise_carried(settings: DiagnoserSettings, transition: Matrix, noise: Vector) -> Matrix:
    """`|lambda I - A| rho`, or `|A| rho + 3 lambda rho` if published: what a sample's noise adds.

    The shape is (filters, states), in state units.
    """
    filters = np.array(settings.filters)[:, None]
    carried: Matrix
    if settings.threshold == "published":
        carried = np.abs(transition) @ noise + 3 * filters * noise
    else:
        carried = np.abs(filters[:, :, None] * np.eye(len(noise)) - transition) @ noise
    return carried


def settled_thresholds(
    settings: DiagnoserSettings, carried: Matrix, noise: Vector, error: Numbers
) -> Matrix:
    """`rho + (carried + w) / (1 - lambda)`: a row a filter, a column a state."""
    settled: Matrix = noise + (carried + error) / (1 - np.array(settings.filters)[:, None])
    return settled


class Bank:
    """The filters of one variable. They are too few for arrays to pay, so this works on lists.

    A sample is `advance`, then any `adopt`, then `test`.
    """

    def __init__(self, settings: DiagnoserSettings, noise: float) -> None:
        self._filters, self._noise = list(settings.filters), noise * (1 + 1e-12) + TINY
        self._published = settings.threshold == "published"
        self._reading = math.nan
        self.estimates = [math.nan] * len(settings.filters)
        self.bounds = [math.inf] * len(settings.filters)

    def advance(self, prediction: float, error: float, carried: list[float]) -> None:
        """`x <- lambda (x - y) + prediction` and `bound <- lambda bound + carried + error`."""
        estimates, bounds, reading = self.estimates, self.bounds, self._reading
        for index, weight in enumerate(self._filters):
            estimates[index] = weight * (estimates[index] - reading) + prediction
            bounds[index] = weight * bounds[index] + carried[index] + error

    def abstain(self) -> None:
        """There is no prediction for this sample."""
        self.bounds = [math.inf] * len(self._filters)

    def hold(self, estimate: float, bound: float) -> None:
        """Every filter takes an estimate that was made elsewhere."""
        bound += _ROUNDING * (abs(estimate) + bound)
        self.estimates, self.bounds = [estimate] * len(self._filters), [bound] * len(self._filters)

    def offer(self, terms: list[float], bounds: list[float]) -> None:
        """Append each filter's consensus term and its bound.

        In the paper's consensus, the receiver's sensor takes the place of the sender's in one
        term. The tight threshold adopts the sender's estimate whole, so that noise still cancels.
        """
        for weight, term, bound in zip(self._filters, self.estimates, self.bounds):
            terms.append(term + weight * self._reading if self._published else term)
            bounds.append(bound - weight * self._noise if self._published else bound)

    def adopt(self, terms: list[float], bounds: list[float]) -> None:
        """Take another member's estimate in each filter where its bound is the smaller."""
        for index, (weight, term, bound) in enumerate(zip(self._filters, terms, bounds)):
            if self._published:
                term, bound = term - weight * self._reading, bound + weight * self._noise
            if bound < math.inf and not self.bounds[index] <= bound:
                self.estimates[index], self.bounds[index] = term, bound

    def test(self, reading: float) -> tuple[float, float]:
        """`y - x` and `bound + rho` of the filter nearest an alarm. With no bound, it restarts."""
        noise, self._reading = self._noise, reading
        if not is_finite(total(self.bounds) + total(self.estimates) + reading):
            self.estimates = [reading] * len(self._filters)
            self.bounds = [0.0 * reading + (0.0 if self._published else noise)] * len(self._filters)
            return 0.0 * reading, self.bounds[0] + noise
        nearest, found = -1.0, (math.nan, math.nan)
        for estimate, bound in zip(self.estimates, self.bounds):
            ratio = abs(reading - estimate) / (bound + noise)
            if ratio > nearest:
                nearest, found = ratio, (reading - estimate, bound + noise)
        return found

    @property
    def tests(self) -> list[tuple[float, float]]:
        """After `test`: each filter's residual and threshold."""
        pairs = zip(self.estimates, self.bounds)
        return [(self._reading - estimate, bound + self._noise) for estimate, bound in pairs]
