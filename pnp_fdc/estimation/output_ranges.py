"""What the outputs can read over a box of states, and the part of a box that their readings leave.

This needs no slopes, so it serves while a box is too wide to linearize over.
"""

from collections.abc import Sequence
from typing import Final

from pnp_fdc.estimation.prediction import Start
from pnp_fdc.model.algebra import nonlinear_names
from pnp_fdc.model.angles import nearest
from pnp_fdc.model.floats import is_finite
from pnp_fdc.model.intervals import EVERYTHING, Interval, box_about
from pnp_fdc.model.local import names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import Expr, names_in

_BISECTIONS: Final = 6
_FIRST_PASSES: Final = 3
# An output that ranges over more turns than this at the start is taken as it was counted.
_MANY_TURNS: Final = 1.5
_ROUNDING: Final = 1e-8


class _Seen:
    """By output, `readings` that are known modulo `wraps`; and the ranges of the held `signals`.

    When they were taken, the states may have been off by `moves`, if those are given.
    """

    def __init__(self, readings: list[float], wraps: list[float], signals: list[Interval]) -> None:
        self.readings, self.wraps, self.signals = readings, wraps, signals
        self.moves: list[float] = []


class OutputRanges:
    """The `outputs` read `values`, in `states` and `held`. All readings here are by output.

    Nothing but the count tells the turn of those that `are_counted`. `curved` lists the states in
    which some output is not linear.
    """

    def __init__(
        self,
        outputs: Sequence[Variable],
        values: Sequence[Expr],
        states: Sequence[Variable],
        held: Sequence[Variable],
        are_counted: list[bool],
    ) -> None:
        self._are_counted = are_counted
        self._noise, self._wraps = [x.noise for x in outputs], [x.wrap for x in outputs]
        self._over = Tape(values, names_of((*states, *held)), "intervals", clips_roots=True)
        self._limits = [(x.low, x.high) for x in held]
        felt, curved = names_in(*values), nonlinear_names(values)
        self._felt = [index for index, state in enumerate(states) if state.name in felt]
        self.curved = [index for index, state in enumerate(states) if state.name in curved]

    def excess(self, box: list[Interval], start: Start, readings: list[float]) -> float:
        """The largest distance of a reading from its mid-range, as a share of half that range.

        Above 1, no state in the box explains them, as the sample of `start` ends.
        """
        return self._excess(box, self._seen(start, readings))

    def shaved(
        self, box: list[Interval], start: Start, readings: list[float], moves: list[float]
    ) -> list[Interval]:
        """Without the slabs at the ends of each curved state that cannot explain the readings.

        Those may be from a time at which each state was off by `moves`, if these are given.
        """
        seen = self._seen(start, readings)
        seen.moves = moves
        return self._shaved(box, seen, self.curved)

    def first_box(self, box: list[Interval], readings: list[float]) -> list[Interval] | None:
        """The same in every state that is read, with all else anywhere within its limits.

        None if nothing in the box explains the readings.
        """
        ranges = self._ranges(box, self._limits)
        wraps = [
            0.0 if is_counted and high - low > _MANY_TURNS * wrap else wrap
            for (low, high), wrap, is_counted in zip(ranges, self._wraps, self._are_counted)
        ]
        seen = _Seen(readings, wraps, self._limits)
        if self._excess(box, seen) > 1:
            return None
        for _ in range(_FIRST_PASSES):
            box = self._shaved(box, seen, self._felt)
        return box

    def _seen(self, start: Start, readings: list[float]) -> _Seen:
        held, radius = start.at_end()
        return _Seen(readings, self._wraps, box_about(held, radius))

    def _ranges(self, box: list[Interval], signals: list[Interval]) -> list[Interval]:
        found = self._over(box + signals)
        return found if type(found[0]) is tuple else [EVERYTHING] * len(found)

    def _excess(self, box: list[Interval], seen: _Seen) -> float:
        worst = 0.0
        if seen.moves:
            box = [(low - far, high + far) for (low, high), far in zip(box, seen.moves)]
        for row, (low, high) in enumerate(self._ranges(box, seen.signals)):
            reading, wrap = seen.readings[row], seen.wraps[row]
            noise = self._noise[row] + _ROUNDING * abs(reading) + 1e-300
            if is_finite(high - low):
                middle = (low + high) / 2
                share = abs(nearest(reading, middle, wrap) - middle) / ((high - low) / 2 + noise)
            else:
                is_outside = reading - noise > high or reading + noise < low
                share = 2.0 if is_outside and not wrap else 0.0
            worst = share if share > worst else worst
        return worst

    def _shaved(self, box: list[Interval], seen: _Seen, axes: list[int]) -> list[Interval]:
        """If nothing in the box explains the readings, it is left as it is."""
        if self._excess(box, seen) > 1:
            return box
        box = box.copy()
        for axis in axes:
            low, high = box[axis]
            if is_finite(high - low):
                low = self._edge(box, seen, axis, low, high)
                box[axis] = low, self._edge(box, seen, axis, high, low)
        return box

    def _edge(
        self, box: list[Interval], seen: _Seen, axis: int, outer: float, inner: float
    ) -> float:
        """How far from `outer` towards `inner` the readings rule that state out, by bisection."""
        slab = box.copy()
        for _ in range(_BISECTIONS):
            middle = (outer + inner) / 2
            slab[axis] = min(outer, middle), max(outer, middle)
            if self._excess(slab, seen) > 1:
                outer = middle
            else:
                inner = middle
        return outer
