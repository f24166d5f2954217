"""The filters of a subsystem whose states are all read, with their adaptive thresholds.

These are observers with the gain `A - lambda I`, whose error sets are boxes and need no generators.
With the estimate `x+ = lambda (x - y) + f(y)`, its error `d` against the true state obeys
`d+ = lambda d + (lambda I - A) rho + w`. `bound` follows the same recursion in absolute values,
and the threshold is `bound + rho`. The published threshold bounds `lambda rho` and `A rho` apart.
"""

import math
from typing import Final

import numpy as np

from pnp_fdc.model.floats import added, is_finite, total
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


class Test:
    """One sensor's `residual` and `threshold`, in the filter with this `pole`, which is the nearest
    to an alarm. `lowest` is the lowest threshold of all. They are NaN if it was not read."""

    def __init__(self, residual: float, threshold: float, pole: float, lowest: float) -> None:
        self.residual, self.threshold, self.pole, self.lowest = residual, threshold, pole, lowest


UNREAD = Test(math.nan, math.nan, 0.0, math.nan)


class Sensor:
    """A sensor's `noise`, and the `poles` of its filters."""

    def __init__(self, settings: DiagnoserSettings, noise: float) -> None:
        self.poles, self.noise = list(settings.filters), noise * (1 + 1e-12) + TINY
        self.published = settings.threshold == "published"
        self.first_bound = 0.0 if self.published else self.noise

    def unpredicted(self, reading: float, earlier: float = math.nan) -> "Bank":
        """Filters that will start from this reading, unless they adopt an estimate."""
        count = len(self.poles)
        return Bank(self, [math.nan] * count, [math.inf] * count, reading, earlier)

    def holding(self, estimate: float, bound: float, reading: float) -> "Bank":
        """Filters that all take an estimate that was made elsewhere."""
        count, bound = len(self.poles), bound + _ROUNDING * (abs(estimate) + bound)
        return Bank(self, [estimate] * count, [bound] * count, reading, reading)


class Bank:
    """One sensor's filters at one sample, with its `reading` and the `earlier` one.

    In each, `|x - estimate| <= bound`. They are too few for arrays to pay, so this works on lists.
    """

    def __init__(
        self,
        sensor: Sensor,
        estimates: list[float],
        bounds: list[float],
        reading: float,
        earlier: float,
    ) -> None:
        self.sensor, self.estimates, self.bounds = sensor, estimates, bounds
        self.reading, self.earlier = reading, earlier
        self.is_bounded = is_finite(total(bounds) + total(estimates) + reading)

    def advanced(
        self, prediction: float, error: float, carried: list[float], reading: float
    ) -> "Bank":
        """`x <- lambda (x - y) + prediction` and `bound <- lambda bound + carried + error`."""
        estimates, bounds, last = [], [], self.reading
        for index, pole in enumerate(self.sensor.poles):
            estimate = self.estimates[index] if self.is_bounded else last
            bound = self.bounds[index] if self.is_bounded else self.sensor.first_bound
            estimates.append(pole * (estimate - last) + prediction)
            bounds.append(pole * bound + carried[index] + error)
        return Bank(self.sensor, estimates, bounds, reading, last)

    def offer(self) -> tuple[list[float], list[float]]:
        """Each filter's consensus term, and its bound.

        In the paper's consensus, the receiver's sensor takes the place of the sender's in one
        term. The tight threshold adopts the sender's estimate whole, so that noise still cancels.
        """
        sensor = self.sensor
        if not sensor.published:
            return self.estimates, self.bounds
        terms = added(self.estimates, sensor.poles, self.earlier)
        return terms, added(self.bounds, sensor.poles, -sensor.noise)

    def adopting(self, terms: list[float], offered: list[float]) -> "Bank":
        """With another member's estimate in each filter where its bound is the smaller."""
        sensor, estimates, bounds = self.sensor, self.estimates.copy(), self.bounds.copy()
        if sensor.published:
            terms = added(terms, sensor.poles, -self.earlier)
            offered = added(offered, sensor.poles, sensor.noise)
        for index, (term, bound) in enumerate(zip(terms, offered)):
            if bound < math.inf and not bounds[index] <= bound:
                estimates[index], bounds[index] = term, bound
        return Bank(sensor, estimates, bounds, self.reading, self.earlier)

    def test(self) -> Test:
        """`y - x` against `bound + rho`. Filters that are only starting have no residual."""
        noise, reading = self.sensor.noise, self.reading
        if not self.is_bounded:
            first = self.sensor.first_bound + noise
            return Test(0.0, first, 0.0, first) if is_finite(reading) else UNREAD
        place, nearest, lowest = 0, -1.0, math.inf
        for index, bound in enumerate(self.bounds):
            ratio, lowest = (
                abs(reading - self.estimates[index]) / (bound + noise),
                min(lowest, bound),
            )
            if ratio > nearest:
                place, nearest = index, ratio
        residual, threshold = reading - self.estimates[place], self.bounds[place] + noise
        return Test(residual, threshold, self.sensor.poles[place], lowest + noise)

    def all_tests(self) -> list[tuple[float, float]]:
        """Each filter's residual and threshold."""
        if not self.is_bounded:
            return [(0.0, self.test().threshold)] * len(self.bounds)
        pairs = zip(self.estimates, self.bounds)
        return [(self.reading - estimate, bound + self.sensor.noise) for estimate, bound in pairs]
