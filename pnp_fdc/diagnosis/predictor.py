"""Where a healthy subsystem must be one sample on, and how far it can stray on the way.

The linear part of the equations is integrated exactly, with the parents moving along the line
between their two readings. All else is a bounded push: the parents' sway off that line, the
actuators' and loads' errors, and the change of the nonlinear terms. That change is bounded by
their slopes over a box round the readings, and the box is checked to hold the whole motion.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.model.algebra import ZERO, combine, derivative, jacobian, nonlinear_part
from pnp_fdc.model.flow import Flow
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape, evaluate
from pnp_fdc.scenario.expression import names_in, number, symbol
from pnp_fdc.signals import Matrix, Measurement, Numbers, Vector

# Covers rounding, here and in a simulated plant, relative to the terms that are summed.
_ROUNDING = 1e-8
_INFLATION = 1.1
_TRIES = 8


@dataclass(slots=True)
class Parents:
    """Each port's value at the two ends of the sample, and how far it strayed from their line."""

    before: list[float]
    after: list[float]
    sway: list[float]


@dataclass(slots=True)
class Prediction:
    """`error` leaves out `transition @ noise`, which the filters treat themselves."""

    state: Vector
    error: Vector
    sway: Vector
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
        self._pairs = [
            (row, column)
            for row, rest in enumerate(curved)
            for column, name in enumerate(names)
            if name in names_in(rest)
        ]
        self._at = Tape(curved, names) if curved else None
        self._over = Tape(curved, names, "intervals")
        self._slopes = Tape(
            [derivative(curved[r], names[c]) for r, c in self._pairs], names, "intervals"
        )
        self._read = sorted({column for _, column in self._pairs if column < n})
        self.curved_in_parents = any(c >= len(names) - len(model.ports) for _, c in self._pairs)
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
            swaying, reach, self._speed = start + push + 2 * noise, noise, 0 * noise
            self.doubt_by_surprise, self._settled = 2 * eye, np.zeros((1, n, self._m))
        else:
            seconds, peak = model.sample_time, flow.peak(eye)
            by_start = np.minimum(seconds**2 / 8 * flow.peak(a), mass)
            by_push = seconds / 2 * eye + seconds**2 / 8 * (np.abs(a) + flow.mass(a @ a))
            by_push = np.minimum(by_push, 2 * mass)
            swaying = by_start @ start + by_push @ push + noise
            reach = noise + mass @ (start + push)
            self._speed = np.maximum(peak, peak @ peak) @ start
            self._speed += (eye + (eye + peak) @ flow.mass(a)) @ push
            self.doubt_by_surprise = 2 * (eye + by_push / seconds)
            cells = flow.cell_masses(eye) @ np.abs(direct[:, : self._m])
            self._settled = np.concatenate([0 * cells[:1], cells.cumsum(axis=0)])
        self._second = np.vstack([error, swaying + error * _ROUNDING, reach])

    def predict(
        self,
        before: Measurement,
        after: Measurement,
        parents: Parents,
        curved: list[float] | None = None,
    ) -> Prediction | None:
        """None if the motion has no bound. `curved` is from a call with wider `parents`."""
        n, doubts = self._n, self._doubts
        if after.command_spread or after.load_spread:
            doubts = list(doubts)
            for index, extra in (
                *enumerate(after.command_spread),
                *enumerate(after.load_spread, self._m),
            ):
                doubts[index] += extra
        own = [*before.state, *after.command, *before.loads]
        known = [1.0, *own, *parents.before, *parents.after, *doubts, *parents.sway]
        jitter = before.skew + after.skew
        if self._at is not None and curved is None:
            curved = self._enclose(self._at, own, doubts, parents, known, jitter)
            if curved is None:
                return None
        values = self._first.dot(known + curved if curved else known)
        sizes = np.abs(values)
        bounds = self._second.dot(sizes)
        error, sway = bounds[:n], bounds[n : 2 * n]
        if after.command_spread:  # once the delay is over, the command is certain
            share = max(1.0 - (after.delay + jitter) / self.model.sample_time, 0.0)
            error -= self._settled[int(share * (len(self._settled) - 1))].dot(after.command_spread)
        if jitter:
            drift = self._speed.dot(sizes) * jitter
            error, sway = error + drift, sway + drift
        return Prediction(values[:n], error, sway, curved or [])

    def _enclose(
        self,
        at: Tape,
        own: list[float],
        doubts: Numbers,
        parents: Parents,
        known: list[float],
        jitter: float,
    ) -> list[float] | None:
        """The nonlinear terms at the readings, then how far they can move from there."""
        n, ends = self._n, list(zip(parents.before, parents.after, parents.sway, strict=False))
        centre = own + [(a + b) / 2 for a, b, _ in ends]
        others = [*doubts, *[abs(b - a) / 2 + sway for a, b, sway in ends]]
        values = at(centre)
        reaching = self._second[2 * n :] + jitter * self._speed if jitter else self._second[2 * n :]
        reach = reaching.dot(np.abs(self._first.dot(known + values + [0.0] * len(values)))).tolist()
        for attempt in range(_TRIES):
            radii = [radius * _INFLATION ** (1 + attempt) for radius in reach] + others
            box = [(c - r, c + r) for c, r in zip(centre, radii, strict=False)]
            moves = [0.0] * len(values)
            for (row, column), (low, high) in zip(self._pairs, self._slopes(box), strict=False):
                if radii[column]:
                    moves[row] += (high if high > -low else -low) * radii[column]
            if not sum(moves) < math.inf:
                spans = zip(self._over(box), values, moves, strict=True)
                moves = [min(max(high - v, v - low), move) for (low, high), v, move in spans]
            if not sum(moves) + sum(values) < math.inf:
                return None
            reach = reaching.dot(np.abs(self._first.dot(known + values + moves))).tolist()
            if all(reach[column] <= radii[column] for column in self._read):
                return values + moves
        return None


@lru_cache(maxsize=1024)
def predictor_for(model: LocalModel, noise: tuple[float, ...] | None = None) -> Predictor:
    return Predictor(model, noise or tuple(state.noise for state in model.states))
