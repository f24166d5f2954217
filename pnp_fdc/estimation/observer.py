"""A bank of linear observers, each with a zonotope that holds its error.

With `e = x - estimate`, a disturbance `|w| <= error`, noise `|rho| <= noise` and any gain `L`:

    predict   e+ = A e + w
    correct   innovation = C e + rho,    e+ = e - L innovation
    filter    residual+ = lambda residual + innovation

All are linear in past `w` and `rho`, so each is a row of generators, and the sum of its absolute
values is its exact worst case. `L` is the Kalman gain for errors `speed` times the declared ones.
It only decides how tight the sets are, so one that has settled is kept for some samples. See
docs/method.md, "The estimator".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pnp_fdc.estimation.observer_summary import Summary, are_near, flags_of
from pnp_fdc.estimation.zonotope import reduced
from pnp_fdc.signals import Mask, Matrix, Numbers, Vector

# A fast observer gives a narrow set under large disturbances, and a slow one absorbs little of a
# fault. The last takes each unmeasured load as anywhere within its limits, and so absorbs none.
_SPEEDS = np.array([10.0, 1.0, 0.1, 0.1])
_TRACKS_LOADS = np.array([True, True, True, False])
_COUNT = len(_SPEEDS)
_KEPT_GENERATORS = 40
# A tracked load is given up, and starts from its limits again, once it is this much wider. Its
# set overshoots those limits for a while as it is first learnt.
_OVERGROWN = 10.0
_KEPT_FRAMES = 64
# Gains that change by less than this share in a sample serve for 2 to the power of so many, while
# the equations stay the same and the bounds stay within that share.
_SETTLED, _HOLDING, _ALIKE = 0.02, 4, 0.5
# The columns of an observer's table. The first holds minus its estimate, and its residuals. The
# second bounds what reductions have left over in each filter. The generators follow.
_VALUES, _LEFT_OVER, _GENERATORS = 0, 1, 2
# By observer: from the error to `s`, its transpose, and from a table's rows to `s`.
_Moves = tuple[Matrix, Matrix, Matrix]


@dataclass(slots=True)
class Step:
    """`x+ = transition @ x + shift + w`, then `readings = output @ x+ + rho`, or NaN if unread.

    `|w| <= error` and `|rho| <= noise`. A sensor that reads any other function of the state comes
    linearized: with its slopes as a row of `output`, and the bound on the rest in its `noise`.
    """

    transition: Matrix
    shift: Vector
    error: Vector
    output: Matrix
    readings: Vector
    noise: Vector


class _Layout:
    """What a bank keeps for life. A table has a row for each state, and each filter and sensor."""

    def __init__(self, n: int, p: int, filters: Numbers, load_limits: Matrix) -> None:
        self.n, self.p, self.poles = n, p, [0.0, *filters]
        self.rows, self.loads = n + len(self.poles) * p, np.arange(n - len(load_limits), n)
        self.middles, self.halves = load_limits.mean(axis=1), np.ptp(load_limits, axis=1) / 2
        above = np.where(_TRACKS_LOADS[:, None], _OVERGROWN * self.halves, -1.0)
        self.forgotten_above: list[list[float]] = above.tolist()
        self.kept = max(_KEPT_GENERATORS, 4 * n)
        self.room = _GENERATORS + self.kept + n + max(128, 8 * (n + p))
        ones = np.append(0.0, np.ones(self.room))
        self.is_generator = [ones[:count] for count in range(self.room + 1)]
        self.fading = np.diag(np.append(np.zeros(n), np.repeat(self.poles, p)))
        self.frames: dict[tuple[bytes, tuple[bool, ...], tuple[bool, ...]], _Frame] = {}

    def frame(
        self, output: Matrix, read: tuple[bool, ...], forgotten: tuple[bool, ...]
    ) -> "_Frame":
        if (found := self.frames.get(key := (output.tobytes(), read, forgotten))) is None:
            if len(self.frames) >= _KEPT_FRAMES:
                self.frames.clear()
            found = self.frames[key] = _Frame(self, output, read, forgotten)
        return found


class _Frame:
    """The constant parts of a step in which these sensors are read, and these loads forgotten.

    They act on `s`, which stacks the predicted error and the noise, so that `innovation = H s`.
    A forgotten load starts again from its limits.
    """

    def __init__(
        self, layout: _Layout, output: Matrix, read: tuple[bool, ...], forgotten: tuple[bool, ...]
    ) -> None:
        n, p = layout.n, layout.p
        self.read, self.is_all_read = np.array(read, dtype=bool), all(read)
        self.forgotten = np.array(forgotten, dtype=bool).reshape(_COUNT, len(layout.loads))
        self.h = np.hstack([output, np.eye(p)]) * self.read[:, None]
        self.h_transposed = np.ascontiguousarray(self.h.T)
        self.floor = np.diag(~self.read + 1e-300)
        self.passed = np.eye(n, n + p)
        self.update = np.tile(
            np.vstack([self.passed, *[self.h] * len(layout.poles)]), (_COUNT, 1, 1)
        )
        # Of (values, bounds), each as long as `s`: a share is kept, and the rest is replaced.
        self.keeps = np.ones((_COUNT, 2, n + p))
        self.keeps[:, :, layout.loads] = ~self.forgotten[:, None]
        self.keeps[:, 0, :n] *= -1
        self.replaced = np.zeros_like(self.keeps)
        limits = np.array([-layout.middles, layout.halves])
        self.replaced[:, :, layout.loads] = self.forgotten[:, None] * limits
        speeds = np.ones((_COUNT, n + p))
        speeds[:, :n] = _SPEEDS[:, None]
        speeds[:, layout.loads] = np.where(
            self.forgotten & _TRACKS_LOADS[:, None], 1.0, _SPEEDS[:, None]
        )
        self.speeds = speeds
        self.fading = layout.fading
        self._moves: dict[bytes, _Moves] = {}

    def moves(self, transition: Matrix) -> _Moves:
        if (found := self._moves.get(key := transition.tobytes())) is None:
            if len(self._moves) >= _KEPT_FRAMES:
                self._moves.clear()
            n, whole = len(transition), np.zeros((*self.speeds.shape, len(self.fading)))
            whole[:, :n, :n] = transition * self.keeps[:, 1, :n, None]
            own = whole[:, :, :n].copy()
            found = self._moves[key] = own, own.transpose(0, 2, 1).copy(), whole
        return found


@dataclass(slots=True)
class _Gain:
    """The `matrix` L, which `lasts` so many samples of these `moves` and `bounds`.

    `update` is W, and `onward` takes a table's rows on by a sample. The error's covariance is
    `first` after one of those samples, and `last` after all.
    """

    matrix: Matrix
    update: Matrix
    onward: Matrix
    first: Matrix
    last: Matrix
    moves: _Moves | None
    bounds: list[float]
    lasts: int = 1

    def renewed(
        self, used: int, frame: _Frame, moves: _Moves, sizes: Matrix, bounds: list[float]
    ) -> "_Gain":
        """The Kalman gain after this one was `used` for so many samples.

        `sizes` are by observer, and bound what a sample adds to `s`.
        """
        before = self.last if 2 * used > self.lasts else self.first
        (move, move_transposed, table_move), n = moves, before.shape[1]
        variance, predicted = np.square(sizes * frame.speeds), move @ before @ move_transposed
        predicted.reshape(_COUNT, -1)[:, :: sizes.shape[1] + 1] += variance
        matrix, update = _kalman_gains(predicted, frame, n), frame.update.copy()
        update[:, :n] = corrected = frame.passed - matrix @ frame.h
        after = corrected @ predicted @ corrected.transpose(0, 2, 1)
        found = _Gain(
            matrix, update, update @ table_move + frame.fading, after, after, moves, bounds
        )
        if (
            used == self.lasts
            and self.suits(moves, bounds)
            and are_near(matrix.ravel().tolist(), self.matrix.ravel().tolist(), _SETTLED * used)
        ):
            loop = corrected @ move
            added = corrected * variance[:, None] @ corrected.transpose(0, 2, 1)
            for _ in range(_HOLDING):
                added, loop = added + loop @ added @ loop.transpose(0, 2, 1), loop @ loop
            found.last, found.lasts = loop @ before @ loop.transpose(0, 2, 1) + added, 2**_HOLDING
        return found

    def suits(self, moves: _Moves, bounds: list[float]) -> bool:
        return moves is self.moves and are_near(bounds, self.bounds, _ALIKE)


class Observers:
    """The bank at one sample. It is never changed: `advanced` returns that of the next.

    `load_limits` are those of the last states, if any. `residuals` and `thresholds` have the shape
    (observers, filters, sensors). The first filter is the innovation itself. At the start, the
    sensors that were `read` have no residual yet, under the thresholds `first`.
    """

    def __init__(
        self,
        centre: Vector,
        radius: Vector,
        output: Matrix,
        filters: Numbers,
        load_limits: Matrix,
        read: Sequence[bool] = (),
        first: Vector | float = 0.0,
    ) -> None:
        n, p = len(centre), len(output)
        layout = self._layout = _Layout(n, p, filters, load_limits)
        flags = tuple(read) or (False,) * p
        self._frame = layout.frame(output, flags, (False,) * (_COUNT * len(load_limits)))
        none, covariance = np.zeros((_COUNT, n, p)), np.tile(np.diag(radius**2), (_COUNT, 1, 1))
        self._gain, self._used = _Gain(none, none, none, covariance, covariance, None, []), 1
        self.output, self.gains = output, self._gain.matrix
        self._table = np.zeros((_COUNT, layout.rows, _GENERATORS + n))
        self._table[:, :n, _VALUES], self._table[:, :n, _GENERATORS:] = -centre, np.diag(radius)
        bounds = np.append(radius, np.tile(first + np.zeros(p), len(layout.poles)))
        self._sizes = np.tile(bounds, (_COUNT, 1))
        values = self._table[:, :, _VALUES].tolist()
        self.summary = Summary(values, self._sizes.tolist(), n, layout.poles, flags)

    def advanced(self, step: Step) -> "Observers":
        """With `s = (A e + w, rho)`, every row of a table moves on by one product:

            (e, residuals) <- W s + (0, lambda residuals),    W = ([I 0] - L H, H for each filter)

        So do the values, with `-estimate` for `e`, `-shift` for `w` and the readings for `rho`.
        Each bound on `w` and `rho` adds a generator. Radii and thresholds are the rows' sums.
        """
        layout, table, gain = self._layout, self._table, self._gain
        given = np.concatenate((step.shift, step.readings, step.error, step.noise))
        numbers, new = given.tolist(), layout.n + layout.p
        read = flags_of(numbers, layout.n, new)
        frame = layout.frame(step.output, read, self.summary.wider(layout.forgotten_above))
        if not frame.is_all_read:
            given[layout.n : new][~frame.read] = 0.0
        given = given.reshape(2, new) * frame.keeps + frame.replaced
        moves = frame.moves(step.transition)
        used, bounds = self._used, numbers[new:]
        if used == gain.lasts or not gain.suits(moves, bounds):
            gain, used = gain.renewed(used, frame, moves, given[:, 1], bounds), 0
        if table.shape[2] + new > layout.room:
            table = _reduced_table(table, layout)
        table = np.concatenate((gain.onward @ table, gain.update * given[:, 1:]), axis=2)
        values = table[:, :, _VALUES]
        values += np.einsum("ors,os->or", gain.update, given[:, 0])

        after = object.__new__(Observers)
        after._layout, after._frame, after._table, after.output = layout, frame, table, step.output
        after._sizes = sizes = np.abs(table) @ layout.is_generator[table.shape[2]]
        after._gain, after._used = gain, used + 1
        is_usual = frame.is_all_read or (any(read) and not self.gains.any())
        after.gains = gain.matrix if is_usual else self.gains
        after.summary = Summary(values.tolist(), sizes.tolist(), layout.n, layout.poles, read)
        return after

    @property
    def filters(self) -> Matrix:
        """Their poles, as a column."""
        return np.array(self._layout.poles)[:, None]

    @property
    def read(self) -> Mask:
        return self._frame.read

    @property
    def centres(self) -> Matrix:
        return -self._table[:, : self._layout.n, _VALUES]

    @property
    def radii(self) -> Matrix:
        return self._sizes[:, : self._layout.n]

    @property
    def residuals(self) -> Matrix:
        return self._by_filter(self._table[:, :, _VALUES])

    @property
    def thresholds(self) -> Matrix:
        return self._by_filter(self._sizes)

    @property
    def box(self) -> tuple[Vector, Vector]:
        """The lows and highs that all observers agree on; if there are none, the fastest one's."""
        return np.array(self.summary.lows), np.array(self.summary.highs)

    @property
    def ratios(self) -> Matrix:
        """Each residual as a share of its threshold, and 0 for a sensor that was not read."""
        ratios: Matrix = np.abs(self.residuals) / (self.thresholds + 1e-300) * self.read
        return ratios

    def carried(self, errors: Matrix, offsets: Matrix) -> tuple[Matrix, Matrix]:
        """What the last correction makes of known `errors` of its prediction.

        `errors` has the shape (..., observers, n), and `offsets`, which the readings had besides,
        (..., 1, sensors). Returns the errors after the correction, and the innovations.
        """
        if len(loads := self._layout.loads):
            errors = errors.copy()
            errors[..., loads] *= ~self._frame.forgotten
        innovations = (errors @ self.output.T + offsets) * self.read
        return errors - np.einsum("onp,...op->...on", self._gain.matrix, innovations), innovations

    def closed_loops(self, transition: Matrix) -> Matrix:
        """`A (I - L C)` of each observer, at its present gain."""
        loops: Matrix = transition - transition @ self.gains @ self.output
        loops[np.ix_(~_TRACKS_LOADS, self._layout.loads)] = 0.0
        return loops

    def _by_filter(self, rows: Matrix) -> Matrix:
        layout = self._layout
        return rows[:, layout.n :].reshape(_COUNT, len(layout.poles), layout.p)


def _kalman_gains(covariance: Matrix, frame: _Frame, n: int) -> Matrix:
    """`L = [I 0] S H' (H S H')^-1`, with `S` the covariance of `s`. An unread sensor gets none."""
    cross = covariance @ frame.h_transposed
    spread = frame.h @ cross + frame.floor
    if len(frame.h) == 1:
        gains: Matrix = cross[:, :n] / spread
        return gains
    spread.reshape(_COUNT, -1)[:, :: len(frame.h) + 1] *= 1 + 1e-12
    solved = np.linalg.solve(spread, cross[:, :n].transpose(0, 2, 1))
    return np.asarray(solved, dtype=np.float64).transpose(0, 2, 1)


def _reduced_table(table: Matrix, layout: _Layout) -> Matrix:
    """With fewer generators. What is left over is a box, and that of a filter fades with it."""
    merged, box = reduced(table[:, :, _GENERATORS:], layout.kept)
    sides = box[:, :, None] * np.eye(layout.rows, layout.n)
    table = np.concatenate((table[:, :, :_GENERATORS], merged, sides), axis=2)
    table[:, layout.n :, _LEFT_OVER] += box[:, layout.n :]
    return table
