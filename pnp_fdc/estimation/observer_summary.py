"""What a bank of observers says of one sample, as plain numbers that the kernel reads fast."""

import math

import numpy as np

from pnp_fdc.estimation.bank import TINY, UNREAD, Test
from pnp_fdc.model.floats import is_finite
from pnp_fdc.signals import Vector


class Summary:
    """`values` and `sizes` are by observer: `n` states, then each filter's sensors.

    `lows` and `highs` are those that all observers agree on, or else the fastest one's. By sensor,
    `tests` has the test that is nearest to an alarm, and `ratios` its residual over its threshold.
    It `is_bounded` if some observer bounds each state.
    """

    def __init__(
        self,
        values: list[list[float]],
        sizes: list[list[float]],
        n: int,
        poles: list[float],
        read: tuple[bool, ...],
    ) -> None:
        self._values, self._sizes, self._n, self.read = values, sizes, n, read
        self.lows, self.highs = [-math.inf] * n, [math.inf] * n
        self.is_bounded, agree = True, True
        for index in range(n):
            low, high, least = -math.inf, math.inf, math.inf
            for own_values, own_sizes in zip(values, sizes):
                centre, radius = -own_values[index], own_sizes[index]
                low, high = max(low, centre - radius), min(high, centre + radius)
                least = min(least, radius)
                self.is_bounded = self.is_bounded and not math.isnan(centre + radius)
            self.lows[index], self.highs[index] = low, high
            self.is_bounded, agree = self.is_bounded and least < 1e100, agree and low <= high
        if not agree:
            self.lows = [-values[0][index] - sizes[0][index] for index in range(n)]
            self.highs = [-values[0][index] + sizes[0][index] for index in range(n)]
        self.tests = [
            _nearest(values, sizes, n + sensor, len(read), poles) if read[sensor] else UNREAD
            for sensor in range(len(read))
        ]
        self.ratios = [0.0 if x is UNREAD else abs(x.residual) / x.threshold for x in self.tests]

    @property
    def misfits(self) -> bool:
        """Whether a residual is past its threshold."""
        return any(ratio > 1 for ratio in self.ratios)

    def all_tests(self) -> tuple[Vector, Vector]:
        """Every residual, which is 0 for a sensor that was not read, and every threshold."""
        n, read = self._n, self.read
        residuals, thresholds = [], []
        for values, sizes in zip(self._values, self._sizes):
            for row in range(n, len(values)):
                residuals.append(values[row] if read[(row - n) % len(read)] else 0.0)
                thresholds.append(sizes[row])
        return np.array(residuals), np.array(thresholds)

    def wider(self, limits: list[list[float]]) -> tuple[bool, ...]:
        """For each observer and each of the last states, whether its radius is above its limit."""
        found = []
        for sizes, own in zip(self._sizes, limits):
            for index, limit in enumerate(own):
                found.append(sizes[self._n - len(own) + index] > limit)
        return tuple(found)


def _nearest(
    values: list[list[float]], sizes: list[list[float]], first: int, stride: int, poles: list[float]
) -> Test:
    """Of one sensor's tests, which are in the rows from `first` on."""
    residual, threshold, pole, nearest, lowest = 0.0, math.inf, 0.0, -1.0, math.inf
    for own_values, own_sizes in zip(values, sizes):
        for place in range(len(poles)):
            row = first + place * stride
            value, size = own_values[row], own_sizes[row] + TINY
            lowest = min(lowest, size)
            if abs(value) / size > nearest:
                residual, threshold, pole, nearest = value, size, poles[place], abs(value) / size
    return Test(residual, threshold, pole, lowest)


def flags_of(numbers: list[float], start: int, end: int) -> tuple[bool, ...]:
    """Which of these are finite."""
    return tuple([is_finite(numbers[index]) for index in range(start, end)])


def are_near(numbers: list[float], others: list[float], share: float) -> bool:
    """Whether each is within this share of the other."""
    return all(abs(a - b) <= share * abs(b) for a, b in zip(numbers, others))
