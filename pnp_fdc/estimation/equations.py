"""A subsystem's equations as the estimator sees them.

    x' = constant + linear @ v + g(v),    v = (states, inputs, loads, parameters, ports)

An unmeasured load with a `rate` is one more state, with no dynamics and that rate as its
disturbance. An uncertain parameter is one more signal, known to within its tolerance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pnp_fdc.estimation.nonlinear_terms import NonlinearTerms
from pnp_fdc.estimation.sensors import Sensors
from pnp_fdc.model.algebra import ONE, ZERO, derivative, nonlinear_part, terms
from pnp_fdc.model.floats import total
from pnp_fdc.model.intervals import Interval, mul
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Matrix, Numbers, Vector


def is_tracked(load: Variable, sample_time: float) -> bool:
    """Whether an unmeasured load is slow enough to be worth estimating."""
    return not load.measured and bool(2 * load.rate * sample_time < load.high - load.low)


def _roots(exprs: Sequence[Expr], names: list[str]) -> list[tuple[float, list[float]]]:
    """Each `(b, a)` such that a root or a logarithm needs `b + a @ x >= 0`, of the states `x`."""
    found, pending, states = [], list(exprs), [symbol(name) for name in names]
    while pending:
        expr = pending.pop()
        pending += expr.args
        fractional = expr.op == "pow" and expr.args[1].op == "number" and expr.args[1].value % 1
        if fractional or expr.op in ("sqrt", "log"):
            parts = terms(expr.args[0])
            if parts.keys() <= {ONE, *states}:
                found.append((parts.get(ONE, 0.0), [parts.get(state, 0.0) for state in states]))
    return found


def _at_rest(state: Variable, model: LocalModel) -> Expr:
    return symbol(state.name) if model.discrete else ZERO


@lru_cache(maxsize=1024)
def standing_still(model: LocalModel) -> LocalModel:
    """The model of a subsystem that does not move while it is unplugged."""
    equations = tuple(_at_rest(state, model) for state in model.states)
    states = tuple(replace(state, disturbance=0.0) for state in model.states)
    return replace(model, states=states, equations=equations, perturbed=equations)


class Equations:
    """`states` ends with the tracked loads, and `held` has the signals that are not ports."""

    def __init__(self, model: LocalModel) -> None:
        self.model, seconds = model, model.sample_time
        tracked = [load for load in model.loads if is_tracked(load, seconds)]
        per_step = seconds if model.discrete else 1.0
        self.states = (*model.states, *(replace(x, disturbance=x.rate * per_step) for x in tracked))
        self.held = (
            *model.inputs,
            *(x for x in model.loads if x not in tracked),
            *model.parameters,
        )
        names = names_of((*self.states, *self.held, *model.ports))
        exprs = [*(model.perturbed or model.equations)]
        exprs += [_at_rest(load, model) for load in tracked]
        found = [terms(expr) for expr in exprs]
        self.constant = np.array([row.get(ONE, 0.0) for row in found])
        self.linear = np.array([[row.get(symbol(name), 0.0) for name in names] for row in found])
        # The linear part of the rates of change. A discrete state's is its change in a sample.
        self._rates = self.linear - np.eye(*self.linear.shape) if model.discrete else self.linear
        parts = [nonlinear_part(expr) for expr in exprs]
        self.nonlinear_rows = [row for row, part in enumerate(parts) if part != ZERO]
        parts = [parts[row] for row in self.nonlinear_rows]
        self.terms = NonlinearTerms(parts, names, len(self.states)) if parts else None
        self.sensors = Sensors(model, self.states, self.held)
        self._roots = _roots([*parts, *self.sensors.parts], names[: len(self.states)])
        self.has_roots = bool(self._roots)
        self._parts = Tape(parts, names, "arrays")
        self.nonlinear_inputs = [
            index
            for index, name in enumerate(names_of(model.inputs))
            if any(name in names_in(derivative(part, name)) for part in parts)
        ]
        ports = set(names_of(model.ports))
        self.nonlinear_in_parents = bool(ports & names_in(*parts))
        # Whether a first bound on the parents' motion takes more than their limits.
        self.assumes_moves = self.nonlinear_in_parents or any(
            x.high - x.low == math.inf for x in model.ports
        )
        nominal = {v.name: (v.low + v.high) / 2 for v in model.parameters}
        self.point = [(model.point | nominal)[name] for name in names]
        # Whether the readings alone never make an estimate.
        is_read_whole = all(x.measured for x in self.states) and not model.outputs
        self.needs_observers = bool(model.spikes) or not is_read_whole
        # Whether a bound on the equations or on an output depends on how wide the state's box is.
        self.is_curved = self.terms is not None or bool(self.sensors.ranges.curved)
        self.is_parameter = [name in nominal for name in names]
        self.noise = [state.noise for state in model.states]
        self.spans = [state.high - state.low for state in self.states]

    def nonlinear_slopes(self, point: Numbers) -> list[float]:
        """`S`: the slopes of `g`, where it has one.

        Those in a parameter are left in `g`, where they are bounded afresh at each sample. So a
        tolerance costs in proportion to the term that it multiplies.
        """
        if self.terms is None:
            return []
        with np.errstate(all="ignore"):
            slopes = self.terms.slopes_at(np.array(point))
        return [
            0.0 if self.is_parameter[column] or not np.isfinite(slope) else float(slope)
            for (_, column), slope in zip(self.terms.pairs, slopes)
        ]

    def spread(self, nonlinear_slopes: Numbers) -> Matrix:
        """`S` as a matrix of the shape of `linear`."""
        matrix = np.zeros_like(self.linear)
        for (row, column), slope in zip(self.terms.pairs if self.terms else (), nonlinear_slopes):
            matrix[self.nonlinear_rows[row], column] = slope
        return matrix

    def within_domain(self, box: list[Interval]) -> list[Interval]:
        """The box, without those values of its unmeasured states at which a root cannot exist."""
        box = box.copy()
        for constant, factors in self._roots:
            most = [mul((a, a), side)[1] for a, side in zip(factors, box)]
            for index, (factor, (low, high)) in enumerate(zip(factors, box)):
                if factor and not self.states[index].measured:
                    edge = -(constant + total(most[:index] + most[index + 1 :])) / factor
                    ends = max(low, edge), max(high, edge)
                    box[index] = ends if factor > 0 else (min(low, edge), min(high, edge))
        return box

    def rates(self, points: Matrix) -> Matrix:
        """`x'`, or a sample's change if discrete, at each column of `points`, which holds `v`."""
        rates: Matrix = self.constant[:, None] + self._rates @ points
        with np.errstate(all="ignore"):
            for row, values in zip(self.nonlinear_rows, self._parts(points)):
                rates[row] += values
        return rates

    def changes(self, point: Numbers, column: int, offsets: Vector) -> Matrix:
        """How the right side changes as one of `v` moves by each of `offsets`: a column each."""
        moved = np.repeat(np.array(point)[:, None], len(offsets) + 1, axis=1)
        moved[column, 1:] += offsets
        rates = self.rates(moved)
        changes: Matrix = rates[:, 1:] - rates[:, :1]
        return changes

    def speeds(self, box: Sequence[Interval]) -> Vector:
        """A bound on each `|x'|` while the states are in `box`, and all else within its limits."""
        sides = [*box, *((x.low, x.high) for x in (*self.held, *self.model.ports))]
        with np.errstate(invalid="ignore"):
            ends = np.nan_to_num(
                self._rates[:, :, None] * np.array(sides), nan=0.0, posinf=np.inf, neginf=-np.inf
            )
            rates = np.sort(ends, axis=2).sum(axis=1) + self.constant[:, None]
            if self.terms:
                rates[self.nonlinear_rows] += self.terms.ranges(sides)
        speeds: Vector = np.abs(rates).max(axis=1) + [x.disturbance for x in self.states]
        return speeds

    def slopes(self, point: Numbers) -> Matrix:
        return self.linear + self.spread(self.nonlinear_slopes(point))


@lru_cache(maxsize=1024)
def equations_for(model: LocalModel) -> Equations:
    return Equations(model)
