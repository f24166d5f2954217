"""By onset, the sizes of a fault that pass every test so far, and the size that fits best.

Every residual is `size * slope + offset` if the fault began at that onset, within its threshold.
`slopes` and `offsets` have the shape (onsets, tests), and the rest (tests,).
"""

from dataclasses import dataclass

import numpy as np

from pnp_fdc.signals import Mask, Matrix, Vector


@dataclass(frozen=True, slots=True)
class Ranges:
    """From `lows` to `highs`, by onset. One whose low is above its high is ruled out."""

    lows: Vector
    highs: Vector

    @property
    def possible(self) -> Mask:
        return self.lows <= self.highs

    def hull(self) -> tuple[float, float]:
        return float(self.lows.min()), float(self.highs.max())

    def __getitem__(self, onsets: slice) -> "Ranges":
        return Ranges(self.lows[onsets], self.highs[onsets])

    def joined(self, other: "Ranges") -> "Ranges":
        return Ranges(np.minimum(self.lows, other.lows), np.maximum(self.highs, other.highs))

    def within(self, low: Vector | float, high: Vector | float) -> "Ranges":
        return Ranges(*_within(self.lows, self.highs, np.asarray(low), np.asarray(high)))

    def at_both_ends(self) -> "Ranges":
        """From ranges for the time between two onsets, those for the onsets: one more."""
        before = Ranges(np.append(np.inf, self.lows), np.append(-np.inf, self.highs))
        return before.joined(Ranges(np.append(self.lows, np.inf), np.append(self.highs, -np.inf)))


def passing(
    ranges: Ranges, slopes: Matrix, offsets: Matrix, residuals: Vector, thresholds: Vector
) -> Ranges:
    """The part of `ranges` with `|residual - size * slope - offset| <= threshold` in every test.

    With one onset more than there are ranges, each range is for a fault that began between two
    onsets. Its residual lies between theirs, so each side of a test must pass at either.
    """
    slopes = np.concatenate([slopes, -slopes], axis=1)
    rooms = np.concatenate([residuals + thresholds - offsets, thresholds - residuals + offsets], 1)
    ends = rooms / slopes
    lows = np.where(slopes < 0, ends, np.where((slopes == 0) & (rooms < 0), np.inf, -np.inf))
    highs = np.where(slopes > 0, ends, np.inf)
    low, high = ranges.lows[:, None], ranges.highs[:, None]
    if len(slopes) > len(low):
        first = _within(lows[:-1], highs[:-1], low, high)
        second = _within(lows[1:], highs[1:], low, high)
        lows, highs = np.minimum(first[0], second[0]), np.maximum(first[1], second[1])
    lows, highs = lows.max(axis=1, initial=-np.inf), highs.min(axis=1, initial=np.inf)
    return Ranges(*_within(lows, highs, ranges.lows, ranges.highs))


def _within(lows: Matrix, highs: Matrix, low: Matrix, high: Matrix) -> tuple[Matrix, Matrix]:
    """An empty intersection is from infinity to minus infinity, and so adds nothing to a hull."""
    lows, highs = np.maximum(lows, low), np.minimum(highs, high)
    is_empty = lows > highs
    return np.where(is_empty, np.inf, lows), np.where(is_empty, -np.inf, highs)


@dataclass(frozen=True, slots=True)
class Squares:
    """By onset, the least sum of weighted squared misfits, and the size that has it.

    At another size, the sum is greater by `curvature` times the squared distance.
    """

    least: Vector
    size: Vector
    curvature: Vector

    def __getitem__(self, onsets: slice) -> "Squares":
        return Squares(self.least[onsets], self.size[onsets], self.curvature[onsets])

    def at(self, sizes: Vector) -> Vector:
        sums: Vector = self.least + self.curvature * (sizes - self.size) ** 2
        return sums

    def added(
        self, slopes: Matrix, offsets: Matrix, residuals: Vector, weights: Vector
    ) -> "Squares":
        """With one more sample. Expanded into powers of the size, the sum would lose its digits."""
        slopes, misfits = slopes * weights, (residuals - offsets) * weights
        curvature = self.curvature + (slopes * slopes).sum(axis=1)
        pull = (slopes * (misfits - slopes * self.size[:, None])).sum(axis=1)
        size = self.size + np.divide(pull, curvature, out=0 * pull, where=curvature > 0)
        left = misfits - slopes * size[:, None]
        return Squares(self.at(size) + (left * left).sum(axis=1), size, curvature)
