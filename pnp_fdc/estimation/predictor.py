"""Where a healthy subsystem must be one sample on, and how far it can stray on the way.

The linear part of the equations is integrated exactly, with the parents moving along the line
between their two readings. All else is a bounded push: the parents' sway off that line, the
actuators' and loads' errors, and the change of the nonlinear terms.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.estimation.nonlinear_terms import NonlinearTerms
from pnp_fdc.model.algebra import ZERO, combine, jacobian, nonlinear_part
from pnp_fdc.model.flow import Flow
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.expression import names_in, number, symbol
from pnp_fdc.signals import Matrix, Measurement, Vector

# Covers rounding, here and in a simulated plant, relative to the terms that are summed.
_ROUNDING = 1e-8


@dataclass(slots=True)
class Parents:
    """Each port's value at the two ends of the sample, and how far it strayed from their line."""

    before: list[float]
    after: list[float]
    sway: list[float]


@dataclass(slots=True)
class Prediction:
    """`error` leaves out `transition @ noise`, which the filters treat themselves."""

    state: list[float]
    error: list[float]
    sway: list[float]
    curved: list[float]


class Predictor:
    def __init__(self, model: LocalModel, noise: tuple[float, ...]) -> None:
        self.model, self.noise = model, np.array(noise)
        n, m, names = len(model.states), len(model.inputs), names_of(model.variables)
        slopes = np.nan_to_num(jacobian(model.equations, names, model.point), posinf=0, neginf=0)
        rests = [
            combine([(1, equation), *zip(-row, map(symbol, names), strict=True)])
            for equation, row in zip(model.equations, slopes, strict=True)
        ]
        rows = [row for row, rest in enumerate(rests) if nonlinear_part(rest) != ZERO]
        constant = np.array(
            evaluate(
                [number(0) if row in rows else rest for row, rest in enumerate(rests)], model.point
            )
        )
        curved = [rests[row] for row in rows]
        self._terms = NonlinearTerms(curved, names, n) if curved else None
        ports = set(names_of(model.ports))
        self.curved_in_parents = any(ports & names_in(rest) for rest in curved)
        self._own_count = len(names) - len(ports)
        self._doubts = [variable.noise for variable in (*model.inputs, *model.loads)]
        self._n, self._m = n, m
        self._assemble(slopes, constant, np.eye(n)[:, rows])

    def _assemble(self, slopes: Matrix, constant: Vector, spread: Matrix) -> None:
        """Two matrices do a whole prediction: `bounds = second @ abs(first @ x)`.

        `x` is: 1, states, inputs, loads, ports before, ports after, the doubts of inputs, loads
        and ports, then the nonlinear terms and their doubts.
        """
        model, n, eye = self.model, self._n, np.eye(self._n)
        ports, own = len(model.ports), len(self._doubts)
        a, direct, e = np.split(slopes, [n, n + own], axis=1)
        sizes = [1, n, own, ports, ports, own, ports, spread.shape[1], spread.shape[1]]
        one, x, held, before, after, doubt, sway, curved, curved_doubt = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        drive = np.outer(constant, one) + direct @ held + spread @ curved
        if model.discrete:
            self.transition, self.hold, mass = a, eye, eye
            state = a @ x + drive + e @ before
            rate, travel = state - x, 0 * before
        else:
            flow = Flow(a, model.sample_time)
            self.transition, self.hold, mass = flow.transition, flow.hold, flow.mass(eye)
            state = flow.transition @ x + flow.hold @ (drive + e @ before)
            state += flow.ramp @ e @ (after - before)
            rate, travel = a @ x + drive + e @ (before + after) / 2, (after - before) / 2
        self._first = np.vstack([state, rate, travel, np.eye(sum(sizes))])
        _, rates, travels, given = np.split(np.eye(len(self._first)), np.cumsum([n, n, ports]))
        push = (np.abs(direct) @ doubt + np.abs(e) @ sway + spread @ curved_doubt) @ given
        noise = np.outer(self.noise, one) @ given
        spans = np.nan_to_num([s.high - s.low for s in model.states], posinf=0)
        error = (
            mass @ push
            + _ROUNDING * (np.abs(state) + np.abs(x) + np.outer(spans / 100, one)) @ given
        )
        start, push = rates + np.abs(a) @ noise, push + np.abs(e) @ travels
        self.coupling = mass @ np.abs(e)
        if model.discrete:  # it holds its value, then jumps
            swaying, reach, speed = start + push + 2 * noise, noise, 0 * noise
            self.doubt_by_surprise, self._settled = 2 * eye, np.zeros((1, n, self._m))
        else:
            seconds, peak = model.sample_time, flow.peak(eye)
            by_start = np.minimum(seconds**2 / 8 * flow.peak(a), mass)
            by_push = seconds / 2 * eye + seconds**2 / 8 * (np.abs(a) + flow.mass(a @ a))
            by_push = np.minimum(by_push, 2 * mass)
            swaying = by_start @ start + by_push @ push + noise
            reach = noise + mass @ (start + push)
            speed = np.maximum(peak, peak @ peak) @ start
            speed += (eye + (eye + peak) @ flow.mass(a)) @ push
            self.doubt_by_surprise = 2 * (eye + by_push / seconds)
            cells = flow.cell_masses(eye) @ np.abs(direct[:, : self._m])
            self._settled = np.concatenate([0 * cells[:1], cells.cumsum(axis=0)])
        self._second = np.vstack([error, swaying + error * _ROUNDING, reach])
        self._speed = np.vstack([speed] * 3)
        self._by_sway: list[list[float]] = self.coupling.T.tolist()
        self._effects = self._second[:, len(self._first) - spread.shape[1] :].T.tolist()

    def predict(
        self,
        before: Measurement,
        after: Measurement,
        parents: Parents,
        curved: list[float] | None = None,
    ) -> Prediction | None:
        """None if the motion has no bound. `curved` is from a call with wider `parents`."""
        n, doubts, second = self._n, self._doubts, self._second
        if after.command_spread or after.load_spread:
            doubts = list(doubts)
            spreads = (*enumerate(after.command_spread), *enumerate(after.load_spread, self._m))
            for index, extra in spreads:
                doubts[index] += extra
        if jitter := before.skew + after.skew:
            second = second + jitter * self._speed
        own = [*before.state, *after.command, *before.loads]
        enclosing = self._terms if curved is None else None
        if enclosing:
            own += [(a + b) / 2 for a, b in zip(parents.before, parents.after)]
            curved = enclosing.at(own) + enclosing.unmoved
        known = own[: self._own_count]
        values = self._first.dot(
            [1.0, *known, *parents.before, *parents.after, *doubts, *parents.sway, *(curved or ())]
        )
        bounds = second.dot(np.abs(values)).tolist()
        if enclosing and curved:
            ends = zip(parents.before, parents.after, parents.sway)
            radii = doubts + [abs(b - a) / 2 + sway for a, b, sway in ends]
            effects = second[:, -enclosing.count :].T.tolist() if jitter else self._effects
            if (enclosed := enclosing.enclose(own, radii, curved, bounds, effects)) is None:
                return None
            curved, bounds = enclosed
        error = bounds[:n]
        if after.command_spread:  # once the delay is over, the command is certain
            share = max(1.0 - (after.delay + jitter) / self.model.sample_time, 0.0)
            certain = self._settled[int(share * (len(self._settled) - 1))]
            error = (error - certain.dot(after.command_spread)).tolist()
        return Prediction(values[:n].tolist(), error, bounds[n : 2 * n], curved or [])

    def narrow(self, prediction: Prediction, old: Parents, new: Parents) -> bool:
        """Lower the error for parents that swayed less than was thought, if that is all."""
        if old.before != new.before or old.after != new.after or self.curved_in_parents:
            return False
        error = prediction.error
        for wide, tight, effects in zip(old.sway, new.sway, self._by_sway):
            if tight > wide:
                return False
            error = [value - (wide - tight) * effect for value, effect in zip(error, effects)]
        prediction.error = error
        return True


@lru_cache(maxsize=1024)
def predictor_for(model: LocalModel, noise: tuple[float, ...] | None = None) -> Predictor:
    return Predictor(model, noise or tuple(state.noise for state in model.states))
