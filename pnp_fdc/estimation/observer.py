"""A bank of linear observers, each with a zonotope that holds its error.

With `e = x - estimate`, a disturbance `|w| <= error`, noise `|rho| <= noise` and any gain `L`:

    predict   e+ = A e + w
    correct   innovation = C e + rho,    e+ = e - L innovation
    filter    residual+ = lambda residual + innovation

All are linear in past `w` and `rho`, so each is a row of generators, and the sum of its absolute
values is its exact worst case. See docs/method.md, "The estimator".
"""

import math
from collections.abc import Sequence

import numpy as np

from pnp_fdc.estimation.observer_frames import (
    COUNT,
    GENERATORS,
    LEFT_OVER,
    TRACKS_LOADS,
    VALUES,
    Frame,
    Layout,
    width_of,
)
from pnp_fdc.estimation.observer_gain import Gain, no_gain
from pnp_fdc.estimation.observer_summary import Summary
from pnp_fdc.estimation.zonotope import reduced
from pnp_fdc.model.floats import is_finite
from pnp_fdc.signals import Mask, Matrix, Numbers, Vector


class Step:
    """`x+ = transition @ x + shift + w`, then `readings = output @ x+ + rho`, or NaN if unread.

    `|w| <= error` and `|rho| <= noise`. A sensor that reads any other function of the state comes
    linearized: with its slopes as a row of `output`, and the bound on the rest in its `noise`.
    """

    def __init__(
        self,
        transition: Matrix,
        shift: list[float],
        error: list[float],
        output: Matrix,
        readings: list[float],
        noise: list[float],
    ) -> None:
        self.transition, self.shift, self.error = transition, shift, error
        self.output, self.readings, self.noise = output, readings, noise

    def with_shift(self, shift: list[float]) -> "Step":
        return Step(self.transition, shift, self.error, self.output, self.readings, self.noise)

    def without(self, aside: list[bool]) -> "Step":
        """The same, with these sensors unread."""
        readings = [math.nan if is_aside else x for x, is_aside in zip(self.readings, aside)]
        return Step(self.transition, self.shift, self.error, self.output, readings, self.noise)

    def unread(self) -> "Step":
        return self.without([True] * len(self.readings))


class Observers:
    """The bank at one sample. It is never changed: `advanced` returns that of the next.

    `residuals` and `thresholds` have the shape (observers, filters, sensors). The first filter is
    the innovation itself. `gains` are the usual ones: those of the last sample that was read whole.
    """

    def __init__(
        self,
        layout: Layout,
        frame: Frame,
        gain: Gain,
        table: Matrix,
        sizes: Vector,
        summary: Summary,
    ) -> None:
        self._layout, self._frame, self._table, self._sizes = layout, frame, table, sizes
        self._gain, self._used, self.gains, self.summary = gain, 1, gain.matrix, summary

    def advanced(self, step: Step) -> "Observers":
        """With `s = (A e + w, rho)`, every row of a table moves on by one product:

            (e, residuals) <- W s + (0, lambda residuals),    W = ([I 0] - L H, H for each filter)

        So do the values, with `-estimate` for `e`, `-shift` for `w` and the readings for `rho`.
        Each bound on `w` and `rho` adds a generator. Radii and thresholds are the rows' sums.
        """
        layout, table, gain, used = self._layout, self._table, self._gain, self._used
        read = tuple([is_finite(value) for value in step.readings])
        forgotten, frame, moves = (
            self.summary.wider(layout.forgotten_above),
            self._frame,
            gain.moves,
        )
        if not frame.suits(step.output, read, forgotten):
            frame, moves = layout.frame(step.output, read, forgotten), None
        if moves is None or moves.transition is not step.transition:
            moves = frame.moves(step.transition)
        given = frame.given(step.shift, step.error, step.readings, step.noise)
        bounds = step.error + step.noise
        if used == gain.lasts or not gain.suits(moves, bounds):
            gain, used = gain.renewed(used, frame, moves, given[1::2], bounds), 0
        if table.shape[2] + len(bounds) > layout.room:
            table = _reduced_table(table, layout)
        width = width_of(layout.rows, table.shape[2], len(bounds))
        stacked = np.zeros(width.shape)
        stacked[width.corner] = table
        stacked.put(width.places, given)
        table = gain.onward @ stacked

        rows = table.reshape(COUNT * layout.rows, -1)
        sizes = np.abs(rows).dot(width.is_generator)
        summary = Summary(rows[:, VALUES].tolist(), sizes.tolist(), layout.n, layout.poles, read)
        after = Observers(layout, frame, gain, table, sizes, summary)
        after._used = used + 1
        if not (frame.is_all_read or (any(read) and not self.gains.any())):
            after.gains = self.gains
        return after

    @property
    def output(self) -> Matrix:
        return self._frame.output

    @property
    def filters(self) -> Matrix:
        """Their poles, as a column."""
        return np.array(self._layout.poles)[:, None]

    @property
    def read(self) -> Mask:
        return self._frame.read

    @property
    def centres(self) -> Matrix:
        return -self._table[:, : self._layout.n, VALUES]

    @property
    def radii(self) -> Matrix:
        return self._sizes.reshape(COUNT, -1)[:, : self._layout.n]

    @property
    def residuals(self) -> Matrix:
        return self._by_filter(self._table[:, :, VALUES])

    @property
    def thresholds(self) -> Matrix:
        return self._by_filter(self._sizes.reshape(COUNT, -1))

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
        if self._layout.halves:
            errors = errors.copy()
            errors[..., self._layout.first_load :] *= ~self._frame.forgotten
        innovations = (errors @ self.output.T + offsets) * self.read
        return errors - np.einsum("onp,...op->...on", self._gain.matrix, innovations), innovations

    def closed_loops(self, transition: Matrix) -> Matrix:
        """`A (I - L C)` of each observer, at its present gain."""
        loops: Matrix = transition - transition @ self.gains @ self.output
        loops[~TRACKS_LOADS, self._layout.first_load :] = 0.0
        return loops

    def _by_filter(self, rows: Matrix) -> Matrix:
        layout = self._layout
        return rows[:, layout.n :].reshape(COUNT, len(layout.poles), layout.p)


def first_observers(
    centre: Vector,
    radius: Vector,
    output: Matrix,
    filters: Numbers,
    load_limits: Matrix,
    read: Sequence[bool] = (),
    first: Vector | float = 0.0,
) -> Observers:
    """A bank that starts from this box. `load_limits` are those of the last states, if any.

    The sensors that were `read` have no residual yet, under the thresholds `first`.
    """
    n, p = len(centre), len(output)
    layout, flags = Layout(n, p, filters, load_limits), tuple(read) or (False,) * p
    frame = layout.frame(output, flags, (False,) * (COUNT * len(load_limits)))
    table = np.zeros((COUNT, layout.rows, GENERATORS + n))
    table[:, :n, VALUES], table[:, :n, GENERATORS:] = -centre, np.diag(radius)
    sizes = np.tile(np.append(radius, np.tile(first + np.zeros(p), len(layout.poles))), COUNT)
    summary = Summary(table[:, :, VALUES].ravel().tolist(), sizes.tolist(), n, layout.poles, flags)
    return Observers(layout, frame, no_gain(radius, p), table, sizes, summary)


def _reduced_table(table: Matrix, layout: Layout) -> Matrix:
    """With fewer generators. What is left over is a box, and that of a filter fades with it."""
    merged, box = reduced(table[:, :, GENERATORS:], layout.kept)
    sides = box[:, :, None] * np.eye(layout.rows, layout.n)
    table = np.concatenate((table[:, :, :GENERATORS], merged, sides), axis=2)
    table[:, layout.n :, LEFT_OVER] += box[:, layout.n :]
    return table
