"""What a bank of observers says of one sample, as plain numbers that the kernel reads fast."""

import math

import numpy as np

from pnp_fdc.estimation.bank import TINY, UNREAD, Test
from pnp_fdc.signals import Vector


class Summary:
    """`values` and `sizes` have each observer in turn: `n` states, then each filter's sensors.

    `lows` and `highs` are those that all observers agree on, or else the fastest one's. By sensor,
    `tests` has the test that is nearest to an alarm, and `ratios` its residual over its threshold.
    It `is_bounded` if some observer bounds each state.
    """

    def __init__(
        self,
        values: list[float],
        sizes: list[float],
        n: int,
        poles: list[float],
        read: tuple[bool, ...],
    ) -> None:
        self._values, self._sizes, self._n, self.read = values, sizes, n, read
        self._rows = n + len(poles) * len(read)
        self._firsts = [self._rows * place for place in range(len(values) // self._rows)]
        self.lows, self.highs = [-math.inf] * n, [math.inf] * n
        self.is_bounded, agree = True, True
        for index in range(n):
            low, high, least = -math.inf, math.inf, math.inf
            for first in self._firsts:
                centre, radius = -values[first + index], sizes[first + index]
                low, high = max(low, centre - radius), min(high, centre + radius)
                least = min(least, radius)
                self.is_bounded = self.is_bounded and not math.isnan(centre + radius)
            self.lows[index], self.highs[index] = low, high
            self.is_bounded, agree = self.is_bounded and least < 1e100, agree and low <= high
        if not agree:
            self.lows = [-values[index] - sizes[index] for index in range(n)]
            self.highs = [-values[index] + sizes[index] for index in range(n)]
        self.tests = [self._nearest(x, poles) if read[x] else UNREAD for x in range(len(read))]
        self.ratios = [0.0 if x is UNREAD else abs(x.residual) / x.threshold for x in self.tests]

    @property
    def misfits(self) -> bool:
        """Whether a residual is past its threshold."""
        return any(ratio > 1 for ratio in self.ratios)

    def all_tests(self) -> tuple[Vector, Vector]:
        """Every residual, which is 0 for a sensor that was not read, and every threshold."""
        n, read = self._n, self.read
        residuals, thresholds = [], []
        for first in self._firsts:
            for row in range(n, self._rows):
                residuals.append(self._values[first + row] if read[(row - n) % len(read)] else 0.0)
                thresholds.append(self._sizes[first + row])
        return np.array(residuals), np.array(thresholds)

    def wider(self, limits: list[list[float]]) -> tuple[bool, ...]:
        """For each observer and each of the last states, whether its radius is above its limit."""
        found = []
        for first, own in zip(self._firsts, limits):
            for index, limit in enumerate(own):
                found.append(self._sizes[first + self._n - len(own) + index] > limit)
        return tuple(found)

    def _nearest(self, sensor: int, poles: list[float]) -> Test:
        residual, threshold, pole, nearest, lowest = 0.0, math.inf, 0.0, -1.0, math.inf
        for first in self._firsts:
            for place in range(len(poles)):
                row = first + self._n + place * len(self.read) + sensor
                value, size = self._values[row], self._sizes[row] + TINY
                lowest = min(lowest, size)
                if (ratio := abs(value) / size) > nearest:
                    residual, threshold, pole, nearest = value, size, poles[place], ratio
        return Test(residual, threshold, pole, lowest)
