"""Outputs as a design sees them: their slopes, their sizes, and their limits as linear rows.

See docs/method.md, "Limits of outputs".
"""

import heapq
import math
from functools import lru_cache

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.algebra import combine, jacobian, nonlinear_names
from pnp_fdc.model.enclosure import Box, enclose
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape, evaluate
from pnp_fdc.scenario.description import Constraint
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.at_rest import at_rest

# A state without limits is kept within so many natural sizes, if a limited output is curved in it.
_WORKING_RANGE = 10.0
_SPLITS, _BISECTIONS = 400, 14
# One row is preferred to a box unless it leaves less than this share of the box's room.
_ROW_PREFERRED = 0.5


def output_slopes(model: LocalModel) -> Matrix:
    """In the states and the inputs, at the set-point. One that does not exist counts as zero."""
    slopes = jacobian(model.values, names_of((*model.states, *model.inputs)), model.point)
    return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


def entry_sizes(model: LocalModel, scale: Vector) -> Vector:
    """Of the *entries*: the states and the inputs, whose `scale` this is, and then the outputs."""
    if not model.outputs:
        return scale
    sizes = np.abs(output_slopes(model)) @ scale
    return np.append(scale, np.where(sizes > 0, sizes, 1.0))


def entry_rows(model: LocalModel, scale: Vector) -> Matrix:
    """Each entry's slopes in the states and inputs, all in units of their sizes."""
    rows = np.vstack([np.eye(len(scale)), output_slopes(model)])
    return np.asarray(rows * scale / entry_sizes(model, scale)[:, None])


def aimed_entries(model: LocalModel) -> list[int]:
    """The outputs that have a set-point."""
    return [names_of(model.entries).index(name) for name, _ in model.aims]


def state_noise(model: LocalModel) -> Vector:
    """By state, its sensor's noise or, without one, what the outputs' noise amounts to in it."""
    noise = np.array([state.noise for state in model.states])
    if model.outputs and (hidden := [i for i, x in enumerate(model.states) if not x.measured]):
        spans = np.array([model.states[i].high - model.states[i].low for i in hidden])
        by_output = np.linalg.pinv(output_slopes(model)[:, hidden] * spans)
        noise[hidden] = spans * (np.abs(by_output) @ [x.noise for x in model.outputs])
    return noise


def observable_sizes(model: LocalModel) -> Vector:
    """The natural size of each state and output: half its range, or what moves it."""
    sizes, box = at_rest(model).state_sizes.tolist(), model.box | _working_box(model)
    for output, value in zip(model.outputs, model.values, strict=True):
        low, high = enclose(value, box)
        half = min(output.high - output.low, high - low) / 2
        sizes.append(half if 0 < half < math.inf else 100 * output.noise or 1.0)
    return np.array(sizes)


@lru_cache(maxsize=256)
def output_constraints(model: LocalModel, *, certain: bool = True) -> tuple[Constraint, ...]:
    """Linear limits on the states and inputs that keep each output within its own.

    They hold for all loads and parameters, while the states keep their limits. Where those leave
    the set-point no room and need not be `certain`, the output's tangent there stands in.
    """
    found: list[Constraint] = []
    for index, output in enumerate(model.outputs):
        for sign, limit in ((1.0, output.high), (-1.0, output.low)):
            if math.isfinite(limit):
                text = f"{output.name} {'<=' if sign > 0 else '>='} {limit:g}"
                found += _Side(model, index, sign, sign * limit, text).constraints(certain)
    return tuple(found)


def _working_box(model: LocalModel, sizes: float = 1.0) -> dict[str, Interval]:
    """For the states that lack a limit: so many natural `sizes` beyond their set-points."""
    found, natural = {}, at_rest(model).state_sizes
    for state, entry, size in zip(model.states, model.setpoint, natural, strict=False):
        if not math.isfinite(state.high - state.low):
            low, high = enclose(entry, model.box)
            far = sizes * float(size)
            found[state.name] = max(low - far, state.low), min(high + far, state.high)
    return found


class _Side:
    """One limit of one output, as `value <= limit`. `row` is the value's slope at the set-point."""

    def __init__(self, model: LocalModel, index: int, sign: float, limit: float, text: str) -> None:
        self._model, self._limit, self._text = model, limit, text
        self._value = combine([(sign, model.perturbed_values[index])])
        self._at_rest = sign * evaluate([model.values[index]], model.point)[0]
        steered = names_of((*model.states, *model.inputs))
        self._entries = dict(zip(steered, model.setpoint, strict=True))
        slopes = zip(steered, (sign * output_slopes(model)[index]).tolist(), strict=True)
        self._row = {name: slope for name, slope in slopes if slope}
        working, curved = _working_box(model, _WORKING_RANGE), nonlinear_names([self._value])
        self._working = {name: ends for name, ends in working.items() if name in curved}
        self._box = model.true_box | self._working

    def constraints(self, certain: bool) -> list[Constraint]:
        if enclose(self._value, self._model.true_box)[1] <= self._limit:
            return []
        bound, row_room = self._row_bound(), -math.inf
        if self._row:
            rest = self._along({name: self._entries[name] for name in self._row})
            resting, most = enclose(rest, self._box)[1], enclose(self._along(), self._box)[1]
            row_room = (bound - resting) / min(max(most - resting, 1e-300), 1e300)
        share = self._box_share() if nonlinear_names([self._value]) & self._entries.keys() else 0.0
        if share > 0 and row_room < _ROW_PREFERRED * share:
            return self._within(self._shrunk(share))
        if not certain and not row_room > 0:
            at_rest = evaluate([self._along()], self._model.point)[0]
            bound = at_rest + self._limit - self._at_rest
            return [Constraint(self._text, tuple(self._row.items()), bound)] if self._row else []
        if not self._row:
            raise DesignRefusedError(
                f"{self._text} cannot be kept: at some loads or parameters the set-point itself "
                "breaks it. Widen that limit, or narrow those of the loads and references."
            )
        row = Constraint(self._text, tuple(self._row.items()), bound)
        return [row, *self._within(self._working)]

    def _along(self, values: dict[str, Expr] | None = None) -> Expr:
        """`row` times the states and inputs, or times these `values` of them."""
        return combine((x, (values or {}).get(name, symbol(name))) for name, x in self._row.items())

    def _row_bound(self) -> float:
        """A lower bound on `row @ (x, u)` wherever the limit is broken, by branch and bound.

        In a cell that is `limit - max (value - row @ (x, u))`, or the least of `row @ (x, u)`.
        """
        along = self._along()
        rest = combine([(1.0, self._value), (-1.0, along)])
        names = sorted(names_in(self._value) | names_in(along))
        over = Tape([self._value, along, rest], names, "intervals")
        whole = tuple(self._box[name] for name in names)
        curved = [i for i, name in enumerate(names) if name in nonlinear_names([rest])]
        axes = [i for i in curved if whole[i][0] < whole[i][1]]

        def least(cell: tuple[Interval, ...]) -> float:
            value, linear, others = over(cell)
            if value[1] <= self._limit:
                return math.inf
            return float(max(linear[0], self._limit - others[1]))

        queue = [(least(whole), whole)]
        for _ in range(_SPLITS if axes else 0):
            cell = heapq.heappop(queue)[1]
            axis = max(axes, key=lambda i: np.ptp(cell[i]) / np.ptp(whole[i]))
            (low, high), middle = cell[axis], sum(cell[axis]) / 2
            for half in ((low, middle), (middle, high)):
                part = (*cell[:axis], half, *cell[axis + 1 :])
                heapq.heappush(queue, (least(part), part))
        return min(max(queue[0][0], self._limit - enclose(rest, self._box)[1]), 1e300)

    def _shrunk(self, share: float) -> dict[str, Interval]:
        """The states and inputs that it reads, this `share` of the way from set-point to limit."""
        found = {}
        for name in sorted(names_in(self._value) & self._entries.keys()):
            (low, high), (least, most) = enclose(self._entries[name], self._box), self._box[name]
            found[name] = low + share * (least - low), high + share * (most - high)
        return found

    def _box_share(self) -> float:
        """The largest share for which the limit holds all over the shrunk box."""
        good, bad = 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (good + bad) / 2
            holds = enclose(self._value, self._box | self._shrunk(share))[1] <= self._limit
            good, bad = (share, bad) if holds else (good, share)
        return good

    def _within(self, box: Box) -> list[Constraint]:
        return [
            Constraint(self._text, ((name, sign),), sign * end)
            for name, ends in box.items()
            for sign, end in zip((-1.0, 1.0), ends, strict=True)
            if math.isfinite(end)
        ]
