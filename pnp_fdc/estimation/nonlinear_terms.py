"""How far the nonlinear terms can move within a sample, from their value at the readings.

Their slopes are bounded over a box round the readings. The box is grown until it holds all the
motion that those bounds allow, which proves that the state never left it.
"""

import math
from collections.abc import Sequence

from pnp_fdc.model.algebra import derivative
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr, names_in

_INFLATION = 1.1
_TRIES = 8


class NonlinearTerms:
    """`names` are the states, of which there are `states`, and then all other variables."""

    def __init__(self, terms: Sequence[Expr], names: Sequence[str], states: int) -> None:
        self.count, self.unmoved, self._states = len(terms), [0.0] * len(terms), states
        self._pairs = [
            (row, column)
            for row, term in enumerate(terms)
            for column, name in enumerate(names)
            if name in names_in(term)
        ]
        slopes = [derivative(terms[row], names[column]) for row, column in self._pairs]
        self.at = Tape(terms, names)
        self._over, self._slopes = Tape(terms, names, "intervals"), Tape(slopes, names, "intervals")
        self._read = sorted({column for _, column in self._pairs if column < states})

    def enclose(
        self,
        centre: list[float],
        others: list[float],
        curved: list[float],
        bounds: list[float],
        effects: list[list[float]],
    ) -> tuple[list[float], list[float]] | None:
        """The terms followed by their moves, and `bounds` with the `effects` of those moves.

        `others` are the radii of all but the states. `bounds` ends with how far each state gets.
        """
        n, values, moved = self._states, curved[: self.count], bounds
        for attempt in range(1, _TRIES + 1):
            inflation = _INFLATION**attempt
            radii = [reach * inflation for reach in moved[-n:]] + others
            box = [(middle - radius, middle + radius) for middle, radius in zip(centre, radii)]
            moves = [0.0] * self.count
            for (row, column), (low, high) in zip(self._pairs, self._slopes(box)):
                if radii[column]:
                    moves[row] += (high if high > -low else -low) * radii[column]
            if not sum(moves) < math.inf:  # a jump, or a root at zero: its range may still do
                spans = zip(self._over(box), values, moves, strict=True)
                moves = [min(max(high - at, at - low), move) for (low, high), at, move in spans]
            if not math.isfinite(sum(moves) + sum(values)):
                return None
            moved = bounds
            for move, by_move in zip(moves, effects):
                moved = [bound + move * effect for bound, effect in zip(moved, by_move)]
            for index in self._read:
                if not moved[index - n] <= radii[index]:
                    break
            else:
                return values + moves, moved
        return None
