"""Where a healthy subsystem must be one sample on, and how far it can stray on the way.

The linear part of the equations is integrated exactly, with the parents moving along the line
between their two readings. All else is a bounded disturbance `w`: the parents' distance from that
line, the errors of actuators, loads and parameters, the declared disturbances, and the change of
the nonlinear terms. See docs/method.md, "Prediction".
"""

from functools import lru_cache
from typing import Final

import numpy as np

from pnp_fdc.estimation.equations import Equations, equations_for
from pnp_fdc.estimation.nonlinear_terms import Enclosure
from pnp_fdc.estimation.prediction import Parents, Prediction, Start, point_of
from pnp_fdc.estimation.sample_bounds import continuous_bounds, discrete_bounds
from pnp_fdc.model.floats import ListMatrix, added
from pnp_fdc.model.local import LocalModel
from pnp_fdc.signals import Matrix, Numbers, Vector

# Covers rounding, here and in a simulated plant, relative to the terms that are summed.
_ROUNDING: Final = 1e-8
# The share of an error above which a better bound on the nonlinear terms is worth its cost.
_NOTABLE: Final = 0.3


class Predictor:
    """Linearized at `point`, which has a value for each of `v`."""

    def __init__(self, equations: Equations, point: Numbers) -> None:
        self.equations, self.model = equations, equations.model
        n, self._terms = len(equations.states), equations.terms
        self._n, self._m = n, len(self.model.inputs)
        self._slopes = equations.nonlinear_slopes(point)
        self._nonlinear_in_parents = equations.nonlinear_in_parents
        taken = equations.spread(self._slopes)
        a, self.direct, e = np.split(equations.linear + taken, [n, n + len(equations.held)], axis=1)
        discrete, seconds = self.model.discrete, self.model.sample_time
        self.bounds = discrete_bounds(a) if discrete else continuous_bounds(a, seconds)
        self.transition, self.coupling = self.bounds.transition, self.bounds.mass @ np.abs(e)
        self.by_parent: list[list[float]] = self.coupling.T.tolist()
        self._certain = self.bounds.mass_until @ np.abs(self.direct[:, : self._m])
        self._assemble(a, e, taken)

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
        second = np.vstack([error, bend, radius + reach])
        self._second, self._speed = ListMatrix(second), ListMatrix(speed)
        first_move = len(magnitudes) - rows.shape[1]
        self._effects: list[list[float]] = second[:, first_move:].T.tolist()
        self._speed_effects: list[list[float]] = speed[:, first_move:].T.tolist()

    def predict(
        self, start: Start, parents: Parents, known: Enclosure | None = None
    ) -> Prediction | None:
        """None if the motion has no bound. `known` is from a call with wider `parents`."""
        n, jitter = self._n, start.jitter
        terms, found = self._terms if known is None else None, known
        if terms is not None:
            centre, radii = start.state + start.held, start.held_radius.copy()
            for a, b, more in zip(parents.before, parents.after, parents.intersample):
                centre.append((a + b) / 2)
                radii.append(abs(b - a) / 2 + more)
            found = Enclosure(terms.at(centre), terms.unmoved, centre, radii)
        given = [1.0, *start.state, *start.held, *parents.before, *parents.after]
        given += start.radius + start.held_radius + parents.intersample
        if found is not None:
            given += found.values + found.moves
        values = self._first.times(given)
        magnitudes = [abs(x) for x in values + given]
        bounds, effects = self._second.times(magnitudes), self._effects
        if jitter:  # in so much more or less time, all three bounds grow at the states' speed
            bounds = added(bounds, 3 * self._speed.times(magnitudes), jitter)
            effects = [added(a, 3 * b, jitter) for a, b in zip(effects, self._speed_effects)]
        if terms is not None and found is not None:
            if (moved := terms.enclose(found, self._slopes, bounds, effects)) is None:
                return None
            bounds = moved
        error = bounds[:n]
        if start.spread:  # once the delay is over, the command is certain
            share = max(1.0 - (start.settled + jitter) / self.model.sample_time, 0.0)
            certain = self._certain[int(share * (len(self._certain) - 1))]
            error = added(error, certain.dot(start.spread).tolist(), -1.0)
        return Prediction(values[:n], error, bounds[n : 2 * n], found, magnitudes)

    def predict_anywhere(
        self, start: Start, parents: Parents, known: Enclosure | None = None
    ) -> Prediction | None:
        """The same, also too far from the point of linearization for a bound to be found there.

        Then it is linearized at the start, and the change of `transition` goes into the error.
        """
        found = self.predict(start, parents, known)
        if found is not None or self._terms is None:
            return found
        if (point := point_of(start, parents)) is None:
            return None
        with np.errstate(all="ignore"):
            local = Predictor(self.equations, point)
            if (found := local.predict(start, parents)) is None:
                return None
        shift = np.abs(local.transition - self.transition) @ start.radius
        found.error, found.enclosure = added(found.error, shift.tolist()), None
        found.relinearized = True
        return found

    def tightened(self, start: Start, parents: Parents, prediction: Prediction) -> Prediction:
        """The same prediction with a closer look at the nonlinear terms, where they matter."""
        found = prediction.enclosure
        if not (self._terms and found and self._notable(found.moves, prediction)):
            return prediction
        self._terms.tighten(found, self._slopes)
        return self.predict(start, parents, found) or prediction

    def is_outdated(self, prediction: Prediction) -> bool:
        """Whether linearizing afresh, at this prediction's centre, would lower its error much."""
        found = prediction.enclosure
        if not (self._terms and found):
            return False
        avoidable = [0.0] * self._terms.count
        slopes = self.equations.nonlinear_slopes(found.centre)
        for (row, column), new, old in zip(self._terms.pairs, slopes, self._slopes):
            avoidable[row] += abs(new - old) * found.radii[column]
        return self._notable(avoidable, prediction)

    def _notable(self, moves: list[float], prediction: Prediction) -> bool:
        effect = self.bounds.mass[:, self.equations.nonlinear_rows] @ moves
        return bool((effect > _NOTABLE * np.array(prediction.error)).any())

    def speed(self, prediction: Prediction) -> Vector:
        """A bound on each state's rate of change during the sample."""
        if found := prediction.enclosure:
            prediction.magnitudes[-len(found.moves) :] = found.moves
        return np.array(self._speed.times(prediction.magnitudes))

    def narrow(self, prediction: Prediction, old: Parents, new: Parents) -> bool:
        """Lower the error for parents that strayed less than was thought, if that is all."""
        if self._nonlinear_in_parents or prediction.relinearized:
            return False
        if old.before != new.before or old.after != new.after:
            return False
        error = prediction.error
        for wide, tight, effects in zip(old.intersample, new.intersample, self.by_parent):
            if tight > wide:
                return False
            error = added(error, effects, tight - wide)
        prediction.error = error
        return True


@lru_cache(maxsize=1024)
def predictor_for(model: LocalModel) -> Predictor:
    """Linearized at the set-point."""
    equations = equations_for(model)
    return Predictor(equations, equations.point)
