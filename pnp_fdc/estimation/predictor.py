"""Where a healthy subsystem must be one sample on, and how far it can stray on the way.

The linear part of the equations is integrated exactly, with the parents moving along the line
between their two readings. All else is a bounded disturbance `w`: the parents' distance from that
line, the errors of actuators, loads and parameters, the declared disturbances, and the change of
the nonlinear terms. See docs/method.md, "Prediction".
"""

from typing import Final

import numpy as np

from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.nonlinear_terms import Enclosure
from pnp_fdc.estimation.prediction import Parents, Start, box_of, stretched
from pnp_fdc.estimation.sample_bounds import continuous_bounds, discrete_bounds
from pnp_fdc.estimation.sensors import Rows
from pnp_fdc.model.floats import ListMatrix, added, all_finite, larger
from pnp_fdc.signals import Matrix, Vector

# Covers rounding, here and in a simulated plant, relative to the terms that are summed.
_ROUNDING: Final = 1e-8


class Prediction:
    """`|x(T) - state - predictor.transition @ (x(0) - start.state)| <= error`, for these `parents`.

    `carried` is `|transition| @ start.radius`. `intersample` bounds the state's distance from a
    line whose ends are off by `start.radius`. The bounds are linear in the sizes of `operands`.
    """

    def __init__(
        self,
        predictor: "Predictor",
        start: Start,
        parents: Parents,
        state: list[float],
        error: list[float],
        carried: list[float],
        intersample: list[float],
        enclosure: Enclosure | None,
        operands: list[float],
    ) -> None:
        self.predictor, self.start, self.parents = predictor, start, parents
        self.state, self.error, self.carried, self.intersample = state, error, carried, intersample
        self.enclosure, self.operands = enclosure, operands

    def with_error(self, error: list[float], parents: Parents | None = None) -> "Prediction":
        return Prediction(
            self.predictor,
            self.start,
            parents or self.parents,
            self.state,
            error,
            self.carried,
            self.intersample,
            self.enclosure,
            self.operands,
        )


class Predictor:
    """The equations with `slopes`, `S`, moved into their linear part. Any `S` is sound.

    It predicts over `seconds`, for starts of the same `stretch`.
    """

    def __init__(self, equations: Equations, slopes: list[float], stretch: int = 0) -> None:
        self.equations, self.model, self.slopes = equations, equations.model, slopes
        self.stretch, self.seconds = stretch, equations.model.sample_time * stretched(stretch)
        self._others: dict[int, Predictor] = {}
        n, self._terms = len(equations.states), equations.terms
        self._n, self._m = n, len(self.model.inputs)
        self._nonlinear_in_parents = equations.nonlinear_in_parents
        taken = equations.spread(slopes)
        a, self.direct, e = np.split(equations.linear + taken, [n, n + len(equations.held)], axis=1)
        discrete, seconds = self.model.discrete, self.seconds
        self.bounds = discrete_bounds(a) if discrete else continuous_bounds(a, seconds)
        self.transition, self.coupling = self.bounds.transition, self.bounds.mass @ np.abs(e)
        self.by_parent: list[list[float]] = self.coupling.T.tolist()
        self.unforced = ListMatrix(self.transition)
        by_input = np.abs(self.direct[:, : self._m])
        self._certain = self.bounds.mass_until @ by_input
        self._by_spread = ListMatrix(self._certain[-1])
        by_mean_and_spread = np.abs(self.bounds.hold) @ by_input, self.bounds.wobble @ by_input
        self._by_mean = ListMatrix(np.hstack(by_mean_and_spread))
        self._assemble(a, e, taken)
        # By state: what a unit of unexplained innovation adds to each inter-sample bound. It may
        # be a sensor's jump, or a disturbance of that mean over the sample. Each counts twice.
        by_mean = 0 * a if discrete else self.bounds.bend[1] / seconds
        self.by_innovation: list[list[float]] = (2 * (np.eye(n) + by_mean)).T.tolist()

    def lasting(self, stretch: int) -> "Predictor":
        """The same slopes, over a sample of another length."""
        if stretch == self.stretch:
            return self
        if (found := self._others.get(stretch)) is None:
            found = self._others[stretch] = Predictor(self.equations, self.slopes, stretch)
        return found

    def _assemble(self, a: Matrix, e: Matrix, taken: Matrix) -> None:
        """Write a prediction as two matrices: `bounds = second @ |first @ given, given|`.

        Each name below is the matrix that picks or forms that quantity from `given`. With `c` the
        start, `psi` the ports, `g` the nonlinear terms and `S = taken` their slopes:

            drive = constant + direct held + g(c) - S (c, held, mean psi)
            state = transition c + hold (drive + E psi_before) + ramp E (psi_after - psi_before)
            w     = disturbance + |direct| held_radius + |E| intersample + moves of g
            error = mass w + rounding
            start = |A c + drive + E mean psi| + |A| radius
        """
        equations, bounds, n = self.equations, self.bounds, self._n
        own, ports, rows = len(equations.held), e.shape[1], np.eye(n)[:, equations.nonlinear_rows]
        sizes = [1, n, own, ports, ports, n, own, ports, rows.shape[1], rows.shape[1]]
        picks = np.eye(np.sum(sizes))
        one, x, held, before, after, radius, held_radius, intersample, g, moves = np.split(
            picks, np.cumsum(sizes)[:-1]
        )
        after = before if self.model.discrete else after
        mean = (before + after) / 2
        drive = np.outer(equations.constant, one) + self.direct @ held + rows @ g
        drive -= taken @ np.vstack([x, held, mean])
        state = bounds.transition @ x + bounds.hold @ (drive + e @ before)
        state += bounds.ramp @ e @ (after - before)
        rate = state - x if self.model.discrete else a @ x + drive + e @ mean
        self._first = ListMatrix(np.vstack([state, rate, (after - before) / 2]))

        magnitudes = np.eye(2 * n + ports + len(picks))
        _, rates, travels, given = np.split(magnitudes, np.cumsum([n, n, ports]))
        w = np.outer([variable.disturbance for variable in equations.states], one)
        w += np.abs(self.direct) @ held_radius + np.abs(e) @ intersample + rows @ moves
        w, radius = w @ given, radius @ given
        spans = np.nan_to_num([s.high - s.low for s in equations.states], posinf=0)
        rounding = _ROUNDING * (np.abs(state) + np.abs(x) + np.outer(spans / 100, one)) @ given
        error = bounds.mass @ w + rounding
        start, w = rates + np.abs(a) @ radius, w + np.abs(e) @ travels
        bend, reach, speed = (
            by_start @ start + by_w @ w
            for by_start, by_w in (bounds.bend, bounds.reach, bounds.speed)
        )
        bend += (2 if self.model.discrete else 1) * radius + _ROUNDING * error
        second = np.vstack([error, np.abs(bounds.transition) @ radius, bend, radius + reach])
        self._second, self._speed = ListMatrix(second), ListMatrix(speed)
        first_move = len(magnitudes) - rows.shape[1]
        # By nonlinear term: what a unit of its move adds to each row of `second`.
        self.by_term: list[list[float]] = second[:, first_move:].T.tolist()
        self._speed_effects: list[list[float]] = speed[:, first_move:].T.tolist()

    def predict(
        self, start: Start, parents: Parents, known: Enclosure | None = None
    ) -> Prediction | None:
        """None if the motion has no bound. `known` is from a call with wider `parents`."""
        if start.stretch != self.stretch:
            return self.lasting(start.stretch).predict(start, parents, known)
        n, jitter = self._n, start.jitter
        terms, found = self._terms if known is None else None, known
        if terms is not None:
            centre, radii = box_of(start, parents)
            found = Enclosure(terms.at(centre), terms.unmoved, centre, radii[n:])
        given = [1.0, *start.state, *start.held, *parents.before, *parents.after]
        given += start.radius + start.held_radius + parents.intersample
        if found is not None:
            given += found.values + found.moves
        if not all_finite(given):
            return None
        values = self._first.times(given)
        operands = values + given
        bounds, effects = self._second.times_magnitudes(operands), self.by_term
        if jitter:
            bounds = _after_jitter(bounds, self._speed.times_magnitudes(operands), jitter)
            effects = [_after_jitter(a, b, jitter) for a, b in zip(effects, self._speed_effects)]
        if terms is not None and found is not None:
            if (enclosed := terms.enclose(found, self.slopes, bounds, effects)) is None:
                return None
            found, bounds = enclosed
        if not all_finite(bounds):
            return None
        error, carried, intersample = bounds[:n], bounds[n : 2 * n], bounds[2 * n : 3 * n]
        if start.spread:
            error = added(error, self._overcounted(start, start.spread), -1.0)
        return Prediction(
            self, start, parents, values[:n], error, carried, intersample, found, operands
        )

    def _overcounted(self, start: Start, spread: list[float]) -> list[float]:
        """How much less than `mass |B| spread` the inputs' deviations move the state.

        Once the delay is over, the command is certain. And a deviation whose mean is at most `m`
        moves the state by at most `|hold| |B| m + wobble |B| spread`.
        """
        share = max(1.0 - (start.settled + start.jitter) / self.seconds, 0.0)
        cells = int(share * (len(self._certain) - 1))
        certain: list[float] = self._certain[cells].dot(spread).tolist()
        if start.mean_error is None:
            return certain
        means = added(start.mean_error, spread, start.jitter / self.seconds)
        by_mean = added(self._by_spread.times(spread), self._by_mean.times(means + spread), -1.0)
        return larger(certain, by_mean)

    def speed(self, prediction: Prediction) -> Vector:
        """A bound on each state's rate of change during the sample."""
        operands = prediction.operands
        if found := prediction.enclosure:
            operands = operands[: -len(found.moves)] + found.moves
        return np.array(self._speed.times_magnitudes(operands))

    def moves(self, prediction: Prediction, seconds: float) -> list[float]:
        """How far each state can move in so much of the sample. Empty for no time at all."""
        found: list[float] = (seconds * self.speed(prediction)).tolist() if seconds else []
        return found

    def rows(self, prediction: Prediction, error: list[float], age: float) -> Rows:
        """The sensors, for a prediction with this `error` and readings up to `age` seconds old."""
        moves = self.moves(prediction, age)
        reach = added(prediction.carried, error) if self.model.outputs else error
        return self.equations.sensors.rows(prediction.state, reach, prediction.start, moves)

    def narrowed(self, prediction: Prediction, parents: Parents) -> Prediction | None:
        """A shortcut for parents that only strayed less than was thought, and None for others."""
        old, error = prediction.parents, prediction.error
        if self._nonlinear_in_parents or old.before != parents.before or old.after != parents.after:
            return None
        for wide, tight, effects in zip(old.intersample, parents.intersample, self.by_parent):
            if not tight <= wide:
                return None
            error = added(error, effects, tight - wide)
        return prediction.with_error(error, parents)


def _after_jitter(bounds: list[float], speeds: list[float], seconds: float) -> list[float]:
    """In so much more or less time, all bounds but `carried` grow at the states' speed."""
    n, grown = len(speeds), bounds.copy()
    for index, speed in enumerate(speeds):
        grown[index] += seconds * speed
        grown[2 * n + index] += seconds * speed
        grown[3 * n + index] += seconds * speed
    return grown
