"""What a bank of observers keeps from sample to sample: its layout, and each step's constants.

A step acts on `s`, which stacks the predicted error and the noise, so that `innovation = H s`.
"""

from functools import lru_cache
from typing import Final

import numpy as np

from pnp_fdc.signals import Matrix, Numbers

# A fast observer gives a narrow set under large disturbances, and a slow one absorbs little of a
# fault. The last takes each unmeasured load as anywhere within its limits, and so absorbs none.
_SPEEDS = np.array([10.0, 1.0, 0.1, 0.1])
TRACKS_LOADS = np.array([True, True, True, False])
COUNT: Final = 4
_KEPT_GENERATORS: Final = 40
# A tracked load is given up, and starts from its limits again, once it is this much wider. Its
# set overshoots those limits for a while as it is first learnt.
_OVERGROWN: Final = 10.0
_KEPT_FRAMES: Final = 64
# The columns of an observer's table. The first holds minus its estimate, and its residuals. The
# second bounds what reductions have left over in each filter. The generators follow.
VALUES: Final = 0
LEFT_OVER: Final = 1
GENERATORS: Final = 2


class Width:
    """For a table of so many columns, which is to take a sample in.

    The table is set in the corner of zeros of the `shape`, with a row and a column more for each
    entry of `s`. The sample's numbers go to the `places`, in the order of `Frame.given`.
    `is_generator` is 1 for each column that adds to a radius.
    """

    def __init__(self, rows: int, columns: int, new: int) -> None:
        self.shape: tuple[int, ...] = (COUNT, rows + new, columns + new)
        self.corner: tuple[slice, ...] = np.s_[:, :rows, :columns]
        below = np.arange(COUNT * (rows + new) * (columns + new)).reshape(COUNT, rows + new, -1)
        entries = rows + np.arange(new)
        both = below[:, entries, VALUES], below[:, entries, columns + np.arange(new)]
        self.places = np.stack(both, axis=2).ravel()
        self.is_generator = 1.0 * (np.arange(columns + new) != VALUES)


class Layout:
    """What a bank keeps for life. A table has a row for each state, and each filter and sensor."""

    def __init__(self, n: int, p: int, filters: Numbers, load_limits: Matrix) -> None:
        self.n, self.p, self.poles = n, p, [0.0, *filters]
        self.rows, self.first_load = n + len(self.poles) * p, n - len(load_limits)
        halves = np.ptp(load_limits, axis=1) / 2
        self.middles: list[float] = load_limits.mean(axis=1).tolist()
        self.halves: list[float] = halves.tolist()
        above = np.where(TRACKS_LOADS[:, None], _OVERGROWN * halves, -1.0)
        self.forgotten_above: list[list[float]] = above.tolist()
        self.kept = max(_KEPT_GENERATORS, 4 * n)
        self.room = GENERATORS + self.kept + n + max(128, 8 * (n + p))
        fading = np.append(np.zeros(n), np.repeat(self.poles, p))
        self.fading = fading[:, None] * np.eye(self.rows, self.rows + n + p)
        self._frames: dict[tuple[bytes, tuple[bool, ...], tuple[bool, ...]], Frame] = {}

    def frame(self, output: Matrix, read: tuple[bool, ...], forgotten: tuple[bool, ...]) -> "Frame":
        if (found := self._frames.get(key := (output.tobytes(), read, forgotten))) is None:
            if len(self._frames) >= _KEPT_FRAMES:
                self._frames.clear()
            found = self._frames[key] = Frame(self, output, read, forgotten)
        return found


class Moves:
    """By observer, what one transition makes of a table's rows, with those of a sample below them.

    `error` takes the error to `s`. The whole gives the `innovations`, and goes `onward` by a
    sample if there is no correction.
    """

    def __init__(
        self, transition: Matrix, error: Matrix, innovations: Matrix, onward: Matrix
    ) -> None:
        self.transition = transition
        self.error, self.error_transposed = error, error.transpose(0, 2, 1).copy()
        self.innovations, self.onward = innovations, onward


class Frame:
    """The constant parts of a step in which these sensors are read, and these loads forgotten.

    `forgotten` is by observer and load. Such a load starts again from its limits.
    """

    def __init__(
        self, layout: Layout, output: Matrix, read: tuple[bool, ...], forgotten: tuple[bool, ...]
    ) -> None:
        n, p, first = layout.n, layout.p, layout.first_load
        self._n, self._first_load, self._read, self._forgotten = n, first, read, forgotten
        self._middles, self._halves = layout.middles, layout.halves
        self.read, self.is_all_read = np.array(read, dtype=bool), all(read)
        self.forgotten = np.array(forgotten, dtype=bool).reshape(COUNT, n - first)
        self.output, self.h = output, np.hstack([output, np.eye(p)]) * self.read[:, None]
        self.h_transposed = np.ascontiguousarray(self.h.T)
        self.floor = np.diag(~self.read + 1e-300)
        self._update = np.vstack([np.eye(n, n + p)] + [self.h] * len(layout.poles))
        self._to_s = np.tile(np.eye(n + p, layout.rows + n + p, layout.rows), (COUNT, 1, 1))
        self.speeds = np.ones((COUNT, n + p))
        self.speeds[:, :n] = _SPEEDS[:, None]
        self.speeds[:, first:n][self.forgotten & TRACKS_LOADS[:, None]] = 1.0
        self._fading = layout.fading
        self._moves: dict[bytes, Moves] = {}

    def given(
        self, shift: list[float], error: list[float], readings: list[float], noise: list[float]
    ) -> list[float]:
        """By observer and entry of `s`: what a step adds to its value, and then to its bound."""
        given, first, loads = [], self._first_load, len(self._halves)
        for observer in range(COUNT):
            for index in range(self._n):
                if index >= first and self._forgotten[observer * loads + index - first]:
                    given.append(-self._middles[index - first])
                    given.append(self._halves[index - first])
                else:
                    given.append(-shift[index])
                    given.append(error[index])
            for index in range(len(readings)):
                given.append(readings[index] if self._read[index] else 0.0)
                given.append(noise[index])
        return given

    def suits(self, output: Matrix, read: tuple[bool, ...], forgotten: tuple[bool, ...]) -> bool:
        """A quick test, which a mere copy of its `output` fails."""
        return output is self.output and read == self._read and forgotten == self._forgotten

    def moves(self, transition: Matrix) -> Moves:
        if (found := self._moves.get(key := transition.tobytes())) is None:
            if len(self._moves) >= _KEPT_FRAMES:
                self._moves.clear()
            n, to_s = self._n, self._to_s.copy()
            to_s[:, :n, :n] = transition
            to_s[:, self._first_load : n, :n][self.forgotten] = 0.0
            error, onward = to_s[:, :, :n].copy(), self._update @ to_s + self._fading
            found = self._moves[key] = Moves(transition, error, self.h @ to_s, onward)
        return found


@lru_cache(maxsize=4096)
def width_of(rows: int, columns: int, new: int) -> Width:
    """One for all banks that are alike."""
    return Width(rows, columns, new)
