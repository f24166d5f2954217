"""Sound ranges of an expression over a box, tightened by branch and bound."""

import heapq
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

from pnp_fdc.model.algebra import derivative, nonlinear_part
from pnp_fdc.model.intervals import EVERYTHING, Interval, magnitude
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr, names_in

Box = Mapping[str, Interval]

_SPLITS = 150
_ACCURACY = 0.004


def enclose(expr: Expr, box: Box) -> Interval:
    """A range that holds every value of `expr` on the box.

    Each cell has the tighter of its interval and `f(centre) +- max |slopes| @ radius`.
    """
    return _enclose(expr, tuple((name, box[name]) for name in sorted(names_in(expr))))


def steepness(expr: Expr, box: Box) -> dict[str, float]:
    """A Lipschitz constant for each variable."""
    return {
        name: magnitude(enclose(derivative(expr, name), box)) for name in sorted(names_in(expr))
    }


@lru_cache(maxsize=4096)
def _enclose(expr: Expr, box: tuple[tuple[str, Interval], ...]) -> Interval:
    names, sides = [name for name, _ in box], [side for _, side in box]
    if not nonlinear_part(expr).args or not all(math.isfinite(b - a) for a, b in sides):
        low, high = Tape([expr], names, "intervals")(sides)[0]
        return (low, high) if low <= high else EVERYTHING
    search = _Search(expr, names, sides)
    return search.least(1.0), -search.least(-1.0)


class _Search:
    def __init__(self, expr: Expr, names: Sequence[str], sides: Sequence[Interval]) -> None:
        self._over = Tape([expr, *(derivative(expr, name) for name in names)], names, "intervals")
        self._at = Tape([expr], names)
        self._whole = tuple(sides)
        self._seen = (math.inf, -math.inf)

    def least(self, sign: float) -> float:
        """A lower bound on `sign * expr`."""
        queue = [self._bound(self._whole, sign)]
        for _ in range(_SPLITS):
            bound, sides, axis = queue[0]
            reached = min(sign * value for value in self._seen)
            if axis < 0 or 0 <= reached - bound <= _ACCURACY * (self._seen[1] - self._seen[0]):
                break
            heapq.heappop(queue)
            low, high = sides[axis]
            for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
                heapq.heappush(queue, self._bound((*sides[:axis], half, *sides[axis + 1 :]), sign))
        return queue[0][0]

    def _bound(
        self, sides: tuple[Interval, ...], sign: float
    ) -> tuple[float, tuple[Interval, ...], int]:
        """The bound on one box, the face on which the least value lies, and where to split it."""
        (low, high), *slopes = self._over(sides)
        face = tuple(
            (side[(a >= 0) != (sign > 0)],) * 2 if a >= 0 or b <= 0 else side
            for side, (a, b) in zip(sides, slopes, strict=True)
        )
        if face != sides and math.isfinite(high - low):
            return self._bound(face, sign)
        centre = self._at([(a + b) / 2 for a, b in sides])[0]
        spreads = [
            magnitude(slope) * (b - a) / 2 if b > a else 0.0
            for (a, b), slope in zip(sides, slopes, strict=True)
        ]
        bound = low if sign > 0 else -high
        if math.isfinite(centre):
            self._seen = min(self._seen[0], centre), max(self._seen[1], centre)
        if math.isfinite(centre + sum(spreads) + high - low):
            bound = max(bound, sign * centre - sum(spreads))
        else:
            spreads = [
                (b - a) / (d - c) if b > a else 0.0
                for (a, b), (c, d) in zip(sides, self._whole, strict=True)
            ]
        axis = spreads.index(max(spreads)) if any(spreads) else -1
        return (-math.inf if math.isnan(bound) else bound), sides, axis
