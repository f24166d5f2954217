"""A bank of linear observers, each with a zonotope that holds its error.

With `e = x - estimate`, a disturbance `|w| <= error`, noise `|rho| <= noise` and any gain `L`:

    predict   e+ = A e + w
    correct   innovation = C e + rho,    e+ = e - L innovation
    filter    residual+ = lambda residual + innovation

All are linear in past `w` and `rho`, so each is a row of generators, and the sum of its absolute
values is its exact worst case. `L` is the Kalman gain for errors `speed` times the declared ones.
It only decides how tight the sets are. See docs/method.md, "The estimator".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pnp_fdc.estimation.observer_summary import Summary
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
# The columns of an observer's table. The first holds minus its estimate, and its residuals. The
# second bounds what reductions have left over in each filter. The generators follow.
_VALUES, _LEFT_OVER, _GENERATORS = 0, 1, 2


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
        self.is_generator = np.append(0.0, np.ones(self.room))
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
        self._rows = layout.rows
        self._moves: dict[bytes, tuple[Matrix, Matrix, Matrix]] = {}

    def moves(self, transition: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """By observer: from the error to `s`, its transpose, and from a table's rows to `s`."""
        if (found := self._moves.get(key := transition.tobytes())) is None:
            if len(self._moves) >= _KEPT_FRAMES:
                self._moves.clear()
            n, whole = len(transition), np.zeros((*self.speeds.shape, self._rows))
            whole[:, :n, :n] = transition * self.keeps[:, 1, :n, None]
            own = whole[:, :, :n].copy()
            found = self._moves[key] = own, own.transpose(0, 2, 1).copy(), whole
        return found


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
        self.output, self._covariance = output, np.tile(np.diag(radius**2), (_COUNT, 1, 1))
        self._table = np.zeros((_COUNT, layout.rows, _GENERATORS + n))
        self._table[:, :n, _VALUES], self._table[:, :n, _GENERATORS:] = -centre, np.diag(radius)
        self.gains = self._last_gains = np.zeros((_COUNT, n, p))
        bounds = np.append(radius, np.tile(first + np.zeros(p), len(layout.poles)))
        self._sizes = np.tile(bounds, (_COUNT, 1))
        self.summary = self._summarized(flags)

    def advanced(self, step: Step) -> "Observers":
        """With `s = (A e + w, rho)`, every row of a table moves on by one product:

            (e, residuals) <- W s + (0, lambda residuals),    W = ([I 0] - L H, H for each filter)

        So do the values, with `-estimate` for `e`, `-shift` for `w` and the readings for `rho`.
        Each bound on `w` and `rho` adds a generator. Radii and thresholds are the rows' sums.
        """
        layout, table = self._layout, self._table
        n, new = layout.n, layout.n + layout.p
        read = tuple(map(math.isfinite, step.readings.tolist()))
        frame = layout.frame(step.output, read, self.summary.wider(layout.forgotten_above))
        readings = step.readings if frame.is_all_read else np.where(frame.read, step.readings, 0.0)
        given = np.concatenate((step.shift, readings, step.error, step.noise)).reshape(2, new)
        given = given * frame.keeps + frame.replaced
        bounds = given[:, 1:]
        move, move_transposed, table_move = frame.moves(step.transition)
        covariance = move @ self._covariance @ move_transposed
        covariance.reshape(_COUNT, -1)[:, :: new + 1] += np.square(bounds[:, 0] * frame.speeds)
        gains = _kalman_gains(covariance, frame, n)
        update = frame.update.copy()
        update[:, :n] = corrected = frame.passed - gains @ frame.h
        if table.shape[2] + new > layout.room:
            table = _reduced_table(table, layout)
        table = np.concatenate(((update @ table_move + layout.fading) @ table, update * bounds), 2)
        table[:, :, :1] += update @ given[:, 0, :, None]

        after = object.__new__(Observers)
        after._layout, after._frame, after._table, after.output = layout, frame, table, step.output
        after._covariance = corrected @ covariance @ corrected.transpose(0, 2, 1)
        after._sizes = np.abs(table) @ layout.is_generator[: table.shape[2]]
        is_usual = frame.is_all_read or (any(read) and not self.gains.any())
        after.gains, after._last_gains = gains if is_usual else self.gains, gains
        after.summary = after._summarized(read)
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
        return errors - np.einsum("onp,...op->...on", self._last_gains, innovations), innovations

    def closed_loops(self, transition: Matrix) -> Matrix:
        """`A (I - L C)` of each observer, at its present gain."""
        loops: Matrix = transition - transition @ self.gains @ self.output
        loops[np.ix_(~_TRACKS_LOADS, self._layout.loads)] = 0.0
        return loops

    def _by_filter(self, rows: Matrix) -> Matrix:
        layout = self._layout
        return rows[:, layout.n :].reshape(_COUNT, len(layout.poles), layout.p)

    def _summarized(self, read: tuple[bool, ...]) -> Summary:
        values, layout = self._table[:, :, _VALUES].tolist(), self._layout
        return Summary(values, self._sizes.tolist(), layout.n, layout.poles, read)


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
