"""How far the nonlinear terms can move within a sample, from their value at the estimate.

For a term `g` with the slopes `S` taken out into the linear part, and a box of radius `r` about
the estimate `c`, the mean value theorem gives

    |g(v) - g(c) - S (v - c)| <= max_box |dg/dv - S| @ r.

The box is grown until it holds all the motion that those bounds allow, which proves that the state
never left it. See docs/method.md, "Prediction".
"""

import math
from collections.abc import Sequence
from typing import Final

from pnp_fdc.model.algebra import derivative
from pnp_fdc.model.floats import added, all_finite, is_finite
from pnp_fdc.model.intervals import EVERYTHING, Interval, box_about
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr, names_in

_INFLATION: Final = 1.1
_TRIES: Final = 8
_HALVINGS: Final = 4
# Cells can take no more than this share off the move of a term that is nearly straight.
_STRAIGHT: Final = 0.05
# A term is bent if the states' radii add more than this share to its other errors.
_BENT: Final = 0.25


class Enclosure:
    """Each term's value and its largest move, and the box over which that holds."""

    def __init__(
        self,
        values: list[float],
        moves: list[float],
        centre: list[float],
        radii: list[float],
        is_tightened: bool = False,
    ) -> None:
        self.values, self.moves, self.centre, self.radii = values, moves, centre, radii
        self.is_tightened = is_tightened


class NonlinearTerms:
    """`names` are the states, of which there are `states`, and then all other variables.

    `pairs` lists the (term, variable) that have a slope. `S` is a list in that order.
    """

    def __init__(self, terms: Sequence[Expr], names: Sequence[str], states: int) -> None:
        self.count, self.unmoved, self._states = len(terms), [0.0] * len(terms), states
        self.pairs = [
            (row, column)
            for row, term in enumerate(terms)
            for column, name in enumerate(names)
            if name in names_in(term)
        ]
        slopes = [derivative(terms[row], names[column]) for row, column in self.pairs]
        self.at = Tape(terms, names, clips_roots=True)
        self.slopes_at = Tape(slopes, names, "arrays")
        self._over = Tape(terms, names, "intervals", clips_roots=True)
        self._slopes = Tape(slopes, names, "intervals", clips_roots=True)
        self._read = sorted({column for _, column in self.pairs if column < states})

    def enclose(
        self,
        found: Enclosure,
        linear: list[float],
        bounds: list[float],
        effects: list[list[float]],
    ) -> tuple[Enclosure, list[float]] | None:
        """`found` with its moves, and `bounds` with their `effects`. None if there is no box.

        `linear` is `S`. `found.radii` comes with those of all but the states. `bounds` ends with
        how far each state gets from the centre.
        """
        n, centre, others, moved = self._states, found.centre, found.radii, bounds
        for attempt in range(1, _TRIES + 1):
            inflation = math.pow(_INFLATION, attempt)
            radii = [reach * inflation for reach in moved[-n:]] + others
            box = box_about(centre, radii)
            moves = self._by_slopes(box, radii, linear)
            if attempt > 1 or not all_finite(moves):  # at a jump or a root, ranges do better
                moves = self._by_ranges(box, found.values, radii, linear, moves)
            if not (all_finite(moves) and all_finite(found.values)):
                return None
            moved = bounds
            for move, by_move in zip(moves, effects):
                moved = added(moved, by_move, move)
            for index in self._read:
                if not moved[index - n] <= radii[index]:
                    break
            else:
                return Enclosure(found.values, moves, centre, radii), moved
        return None

    def over(
        self, centre: list[float], radii: list[float], linear: list[float], errors: list[float]
    ) -> tuple[Enclosure, bool]:
        """For a box that is known, and whether a term is bent on it, beside its other `errors`."""
        box = box_about(centre, radii)
        slopes, n = self._slope_ranges(box), self._states
        moves = self._moves(slopes, radii, linear)
        others = added(self._moves(slopes, [0.0] * n + radii[n:], linear), errors)
        found = Enclosure(self.at(centre), moves, centre, radii)
        if all(a + b - c <= _BENT * c < math.inf for a, b, c in zip(moves, errors, others)):
            return found, False
        found.moves = self._by_ranges(box, found.values, radii, linear, moves)
        is_bounded = all_finite(found.moves) and all_finite(found.values)
        return self.tightened(found, linear) if is_bounded else found, True

    def secants(self, centre: list[float], radii: list[float]) -> list[float]:
        """By pair, `(g(c + r e) - g(c - r e)) / 2r`: the mean slope across the box, or NaN."""
        rises: dict[int, list[float]] = {}
        for _, column in self.pairs:
            if radii[column] and column not in rises:
                low, high = centre.copy(), centre.copy()
                low[column] -= radii[column]
                high[column] += radii[column]
                rises[column] = added(self.at(high), self.at(low), -1.0)
        return [
            rises[column][row] / (2 * radii[column]) if radii[column] else math.nan
            for row, column in self.pairs
        ]

    def tightened(self, found: Enclosure, linear: list[float]) -> Enclosure:
        """Bound `g(v) - S (v - c)` cell by cell, and centre it. That pays where the box is wide."""
        whole = box_about(found.centre, found.radii)
        cells, radii = [whole], list(found.radii)
        widths, bends = [0.0] * len(radii), [0.0] * self.count
        for (row, column), (low, high) in zip(self.pairs, self._slope_ranges(whole)):
            if found.moves[row] and radii[column]:
                widths[column] += min((high - low) * radii[column] / found.moves[row], 4.0)
                bends[row] += (high - low) * radii[column] / found.moves[row]
        if all(bend < _STRAIGHT for bend in bends):
            return Enclosure(found.values, found.moves, found.centre, found.radii, True)
        for _ in range(_HALVINGS):
            axis = widths.index(max(widths))
            widths[axis], radii[axis] = widths[axis] / 4, radii[axis] / 2
            cells = [half for cell in cells for half in _halves(cell, axis)]
        outer, slack = self.ranges(whole), self._linear_moves(radii, linear)
        lows, highs = [math.inf] * self.count, [-math.inf] * self.count
        for cell in cells:
            middle = [(a + b) / 2 for a, b in cell]
            shifts = self._linear_shift([m - c for m, c in zip(middle, found.centre)], linear)
            parts = zip(self.at(middle), self._by_slopes(cell, radii, linear), self.ranges(cell))
            for row, (value, move, (low, high)) in enumerate(parts):
                low, high = (
                    max(low, outer[row][0]) - slack[row],
                    min(high, outer[row][1]) + slack[row],
                )
                if is_finite(value + move):
                    low, high = max(low, value - move), min(high, value + move)
                lows[row] = min(lows[row], low - shifts[row])
                highs[row] = max(highs[row], high - shifts[row])
        values, moves = found.values.copy(), found.moves.copy()
        for row, (value, move) in enumerate(zip(found.values, found.moves)):
            low, high = max(lows[row], value - move), min(highs[row], value + move)
            if low <= high:
                values[row], moves[row] = (low + high) / 2, (high - low) / 2
        return Enclosure(values, moves, found.centre, found.radii, True)

    def _by_slopes(
        self, box: list[Interval], radii: list[float], linear: list[float]
    ) -> list[float]:
        return self._moves(self._slope_ranges(box), radii, linear)

    def _by_ranges(
        self,
        box: list[Interval],
        values: list[float],
        radii: list[float],
        linear: list[float],
        moves: list[float],
    ) -> list[float]:
        """`moves`, or less where the term's range over the box allows no more."""
        spans = zip(self.ranges(box), values, self._linear_moves(radii, linear), moves)
        return [min(max(b - at, at - a) + more, move) for (a, b), at, more, move in spans]

    def _moves(
        self, slopes: list[Interval], radii: list[float], linear: list[float]
    ) -> list[float]:
        moves = [0.0] * self.count
        for (row, column), (low, high), slope in zip(self.pairs, slopes, linear):
            if radii[column]:
                high, low = high - slope, slope - low
                moves[row] += (high if high > low else low) * radii[column]
        return moves

    def _linear_moves(self, radii: list[float], linear: list[float]) -> list[float]:
        return self._linear_shift(radii, [abs(slope) for slope in linear])

    def _linear_shift(self, offsets: list[float], linear: list[float]) -> list[float]:
        shifts = [0.0] * self.count
        for (row, column), slope in zip(self.pairs, linear):
            shifts[row] += slope * offsets[column] if slope else 0.0
        return shifts

    def _slope_ranges(self, box: list[Interval]) -> list[Interval]:
        found = self._slopes(box)
        return found if type(found[0]) is tuple else [EVERYTHING] * len(found)

    def ranges(self, box: list[Interval]) -> list[Interval]:
        found = self._over(box)
        return found if type(found[0]) is tuple else [EVERYTHING] * len(found)


def rounded_slope(slope: float, steps: float) -> float:
    """To so many `steps` an octave."""
    return math.copysign(math.pow(2.0, round(math.log2(abs(slope)) * steps) / steps), slope)


def _halves(cell: list[Interval], axis: int) -> list[list[Interval]]:
    low, high = cell[axis]
    middle = (low + high) / 2
    return [[*cell[:axis], side, *cell[axis + 1 :]] for side in ((low, middle), (middle, high))]
