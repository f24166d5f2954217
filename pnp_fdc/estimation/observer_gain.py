"""The gains of a bank of observers: Kalman's, for errors `speed` times the declared ones.

A gain only decides how tight the sets are, so one that has settled is kept for some samples.
"""

from typing import Final

import numpy as np

from pnp_fdc.estimation.observer_frames import COUNT, Frame, Moves
from pnp_fdc.signals import Matrix, Vector

# Gains that change by less than this share in a sample serve for 2 to the power of so many, while
# the equations stay the same and the bounds stay within that share.
_SETTLED: Final = 0.02
_HOLDING: Final = 4
_ALIKE: Final = 0.5


class Gain:
    """The `matrix` L, which `lasts` so many samples of these `moves` and `bounds`.

    `onward` takes a table's rows, with those of `s` below them, on by a sample. The error's
    covariance is `first` after one of those samples, and `last` after all.
    """

    def __init__(
        self,
        matrix: Matrix,
        onward: Matrix,
        first: Matrix,
        moves: Moves | None,
        bounds: list[float],
    ) -> None:
        self.matrix, self.onward, self.first, self.last = matrix, onward, first, first
        self.moves, self.bounds, self.lasts = moves, bounds, 1

    def suits(self, moves: Moves, bounds: list[float]) -> bool:
        return moves is self.moves and _are_near(bounds, self.bounds, _ALIKE)

    def renewed(
        self, used: int, frame: Frame, moves: Moves, sizes: list[float], bounds: list[float]
    ) -> "Gain":
        """The Kalman gain after this one was `used` for so many samples.

        `sizes` are by observer, and bound what a sample adds to `s`.
        """
        before = self.last if 2 * used > self.lasts else self.first
        variance = np.square(np.array(sizes).reshape(COUNT, -1) * frame.speeds)
        predicted, n = moves.error @ before @ moves.error_transposed, before.shape[1]
        predicted.reshape(COUNT, -1)[:, :: len(bounds) + 1] += variance
        matrix, onward = _kalman_gains(predicted, frame, n), moves.onward.copy()
        onward[:, :n] -= matrix @ moves.innovations
        corrected = onward[:, :n, -len(bounds) :]
        after = corrected @ predicted @ corrected.transpose(0, 2, 1)
        found = Gain(matrix, onward, after, moves, bounds)
        if (
            used == self.lasts
            and self.suits(moves, bounds)
            and _are_near(matrix.ravel().tolist(), self.matrix.ravel().tolist(), _SETTLED * used)
        ):
            loop = corrected @ moves.error
            added = corrected * variance[:, None] @ corrected.transpose(0, 2, 1)
            for _ in range(_HOLDING):
                added, loop = added + loop @ added @ loop.transpose(0, 2, 1), loop @ loop
            found.last, found.lasts = loop @ before @ loop.transpose(0, 2, 1) + added, 1 << _HOLDING
        return found


def no_gain(radius: Vector, sensors: int) -> Gain:
    """That of observers which start from a box of this radius."""
    none = np.zeros((COUNT, len(radius), sensors))
    return Gain(none, none, np.tile(np.diag(radius**2), (COUNT, 1, 1)), None, [])


def _kalman_gains(covariance: Matrix, frame: Frame, n: int) -> Matrix:
    """`L = [I 0] S H' (H S H')^-1`, with `S` the covariance of `s`. An unread sensor gets none."""
    cross = covariance @ frame.h_transposed
    spread = frame.h @ cross + frame.floor
    if len(frame.h) == 1:
        gains: Matrix = cross[:, :n] / spread
        return gains
    spread.reshape(COUNT, -1)[:, :: len(frame.h) + 1] *= 1 + 1e-12
    solved = np.linalg.solve(spread, cross[:, :n].transpose(0, 2, 1))
    return np.asarray(solved, dtype=np.float64).transpose(0, 2, 1)


def _are_near(numbers: list[float], others: list[float], share: float) -> bool:
    """Whether each is within this share of the other."""
    return all(abs(a - b) <= share * abs(b) for a, b in zip(numbers, others))
