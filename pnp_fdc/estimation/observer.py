"""A bank of linear observers, each with a zonotope that holds its error.

With `e = x - estimate`, a disturbance `|w| <= error`, noise `|rho| <= noise` and any gain `L`:

    predict   e+ = A e + w
    correct   innovation = C e + rho,    e+ = e - L innovation
    filter    residual+ = lambda residual + innovation

All are linear in past `w` and `rho`, so each is a row of generators, and the sum of its absolute
values is its exact worst case. `L` is the Kalman gain for errors `speed` times the declared ones.
It only decides how tight the sets are. See docs/method.md, "The estimator".
"""

import copy
from dataclasses import dataclass

import numpy as np

from pnp_fdc.estimation.zonotope import reduced
from pnp_fdc.signals import Mask, Matrix, Numbers, Vector

# A fast observer gives a narrow set under large disturbances, and a slow one absorbs little of a
# fault. The last takes each unmeasured load as anywhere within its limits, and so absorbs none.
_SPEEDS = np.array([10.0, 1.0, 0.1, 0.1])
_TRACKS_LOADS = np.array([True, True, True, False])
_EACH = np.ones((len(_SPEEDS), 1))
_KEPT_GENERATORS = 40
# A tracked load is given up, and starts from its limits again, once it is this much wider. Its
# set overshoots those limits for a while as it is first learnt.
_OVERGROWN = 10.0


@dataclass(frozen=True, slots=True)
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


class Observers:
    """The bank at one sample. It is never changed: `advanced` returns that of the next.

    `load_limits` are those of the last states, if any. `residuals` and `thresholds` have the shape
    (observers, filters, sensors). The first filter is the innovation itself.
    """

    def __init__(
        self,
        centre: Vector,
        radius: Vector,
        output: Matrix,
        filters: Numbers,
        load_limits: Matrix,
    ) -> None:
        count, n, p = len(_SPEEDS), len(centre), len(output)
        self.output, self.filters = output, np.array([0.0, *filters])[:, None]
        self._n, self._loads = n, np.arange(n - len(load_limits), n)
        self._load_middle, self._load_half = (
            load_limits.mean(axis=1),
            np.ptp(load_limits, axis=1) / 2,
        )
        self.centres, self.radii = np.tile(centre, (count, 1)), np.tile(radius, (count, 1))
        self._forgotten_above = np.where(_TRACKS_LOADS[:, None], _OVERGROWN * self._load_half, -1.0)
        self._covariance = np.tile(np.diag(radius**2), (count, 1, 1))
        self._kept, self._eye = max(_KEPT_GENERATORS, 4 * n), np.eye(n)
        room = self._kept + max(128, 8 * (n + p))
        self._generators = np.zeros((count, n + len(self.filters) * p, room))
        self._generators[:, :n, :n], self._used = np.diag(radius), n
        self.residuals = np.zeros((count, len(self.filters), p))
        self.thresholds, self._merged = self.residuals.copy(), self.residuals.copy()
        self.gains = np.zeros((count, n, p))
        self.read = np.zeros(p, dtype=bool)
        self._last_gains, self._forgotten = self.gains, np.zeros((count, len(load_limits)), bool)

    def advanced(self, step: Step) -> "Observers":
        after = copy.copy(self)
        after._generators, after.output = self._generators.copy(), step.output
        after._predict(step)
        after._correct(step.readings, step.noise)
        return after

    @property
    def box(self) -> tuple[Vector, Vector]:
        """The lows and highs that all observers agree on; if there are none, the fastest one's."""
        low, high = (self.centres - self.radii).max(axis=0), (self.centres + self.radii).min(axis=0)
        if (low <= high).all():
            return low, high
        return self.centres[0] - self.radii[0], self.centres[0] + self.radii[0]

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
        if len(self._loads):
            errors = errors.copy()
            errors[..., self._loads] *= ~self._forgotten
        innovations = (errors @ self.output.T + offsets) * self.read
        return errors - np.einsum("onp,...op->...on", self._last_gains, innovations), innovations

    def closed_loops(self, transition: Matrix) -> Matrix:
        """`A (I - L C)` of each observer, at its present gain."""
        loops: Matrix = transition - transition @ self.gains @ self.output
        loops[np.ix_(~_TRACKS_LOADS, self._loads)] = 0.0
        return loops

    def _predict(self, step: Step) -> None:
        """`x <- A x + shift` and `G <- [A G, diag(error)]`, on the rows of the states.

        `G` has the shape (observers, n + filters * sensors, generators), in state units.
        """
        n, a, generators = self._n, step.transition, self._generators
        self.centres = self.centres @ a.T + step.shift
        generators[:, :n, : self._used] = a @ generators[:, :n, : self._used]
        error = step.error * _EACH
        variance = (_SPEEDS[:, None] * error) ** 2
        self._covariance = a @ self._covariance @ a.T
        if self._used + n + len(self.output) > generators.shape[2]:
            error += self._reduce()
        if len(self._loads):
            self._forget_loads(error, variance)
        self._covariance += variance[:, None] * self._eye
        generators[:, :n, self._used : self._used + n] = error[:, None] * self._eye
        self._used += n

    def _reduce(self) -> Matrix:
        """Returns the box that is left over for the states. That of a filter fades with it."""
        merged, box = reduced(self._generators[:, :, : self._used], self._kept)
        self._used = merged.shape[2]
        self._generators[:, :, : self._used], self._generators[:, :, self._used :] = merged, 0.0
        self._merged = self._merged + box[:, self._n :].reshape(self._merged.shape)
        return box[:, : self._n]

    def _forget_loads(self, error: Matrix, variance: Matrix) -> None:
        overgrown = self.radii[:, self._n - len(self._loads) :] > self._forgotten_above
        self._forgotten = overgrown
        for observer, which in zip(*(axis.tolist() for axis in overgrown.nonzero())):
            row, half = self._loads[which], self._load_half[which]
            self.centres[observer, row], error[observer, row] = self._load_middle[which], half
            self._generators[observer, row] = 0.0
            self._covariance[observer, row] = self._covariance[observer, :, row] = 0.0
            variance[observer, row] = (half * (_TRACKS_LOADS[observer] or _SPEEDS[observer])) ** 2

    def _correct(self, readings: Vector, noise: Vector) -> None:
        """With `nu = y - C x` and its generators `N = [C G, diag(noise)]`:

            x <- x + L nu,   G <- G - L N,   z <- lambda z + nu,   G_z <- lambda G_z + N

        Radii and thresholds are the row sums of `|G|` and `|G_z|`.
        """
        n, p = self._n, len(readings)
        read = self.read = np.isfinite(readings)
        self._used += p
        generators = self._generators[:, :, : self._used]
        innovation = np.where(read, readings - self.centres @ self.output.T, 0.0)
        sources = self.output @ generators[:, :n]
        sources[:, :, self._used - p :] = np.diag(noise)
        sources *= read[:, None]
        gains = self._last_gains = self._kalman_gains(noise**2, read)
        self.centres = self.centres + (gains @ innovation[:, :, None])[:, :, 0]
        generators[:, :n] -= gains @ sources
        filtered = generators[:, n:].reshape(*self.residuals.shape, self._used)
        filtered = self.filters[:, :, None] * filtered + sources[:, None]
        generators[:, n:] = filtered.reshape(len(sources), -1, self._used)
        self.residuals = self.filters * self.residuals + innovation[:, None]
        self._merged = self.filters * self._merged
        sizes = np.abs(generators).sum(axis=2)
        self.radii = sizes[:, :n]
        self.thresholds = sizes[:, n:].reshape(self._merged.shape) + self._merged

    def _kalman_gains(self, variance: Vector, read: Mask) -> Matrix:
        """`L = P C' (C P C' + R)^-1`, and `P` moves on to `(I - L C) P (I - L C)' + L R L'`."""
        covariance = self._covariance
        cross = self.output @ covariance * read[:, None]
        spread = cross @ self.output.T * read
        spread += (1e-12 * spread + (variance + ~read + 1e-300)) * self._eye[
            : len(read), : len(read)
        ]
        solved = cross / spread if len(read) == 1 else np.linalg.solve(spread, cross)
        gains: Matrix = np.asarray(solved, dtype=np.float64).transpose(0, 2, 1)
        kept = self._eye - gains @ self.output
        self._covariance = kept @ covariance @ kept.transpose(0, 2, 1)
        self._covariance += (gains * variance) @ gains.transpose(0, 2, 1)
        if read.all() or (read.any() and not self.gains.any()):
            self.gains = gains
        return gains
