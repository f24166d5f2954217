"""A logged value that holds until the next: a command, a load or a breaker."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple


class _Piece(NamedTuple):
    """From `start` to `end`, the value was between `low` and `high`. They are NaN if unknown."""

    start: float
    end: float
    low: float
    high: float


class Extent(NamedTuple):
    """Over some time, a value stayed between `low` and `high`. Its mean is within `error` of
    `mean`. All are NaN if the value is unknown for a part of that time."""

    mean: float
    low: float
    high: float
    error: float

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.mean)


_UNKNOWN = Extent(math.nan, math.nan, math.nan, math.nan)


class Held:
    """It has the value `first` before any entry. An entry `lasts` for so many seconds at most.

    Times that differ by less than `rounding` are the same.
    """

    def __init__(self, first: float, lasts: float = math.inf, rounding: float = 0.0) -> None:
        self._lasts, self._rounding = lasts, rounding
        self._pieces: deque[_Piece] = deque()
        # The times of two entries in a row that differ, and by how much.
        self._steps: deque[tuple[float, float, float]] = deque()
        self._value, self._since, self._until = first, -math.inf, math.inf

    def add(self, time: float, value: float, earliest: float) -> None:
        """An entry. If its value is new, that took over at some time from `earliest` on."""
        old = self._value
        if self._until < math.inf and abs(value - old) > 0:
            self._steps.append((self._until - self._lasts, time, abs(value - old)))
        if time > self._until + self._rounding:
            self._pieces.append(_Piece(self._since, self._until, old, old))
            self._pieces.append(_Piece(self._until, time, math.nan, math.nan))
            self._since = time
        elif value != old:
            change = time if math.isnan(value + old) else max(earliest, self._since)
            self._pieces.append(_Piece(self._since, change, old, old))
            if change < time:
                self._pieces.append(_Piece(change, time, min(old, value), max(old, value)))
            self._since = time
        self._value, self._until = value, time + self._lasts

    def forget(self, before: float) -> None:
        while self._pieces and self._pieces[0].end < before:
            self._pieces.popleft()
        while self._steps and self._steps[0][1] < before:
            self._steps.popleft()

    def unseen_change(self, start: float, end: float) -> float:
        """How far a signal that is only sampled may have moved between entries round this time."""
        rounding = self._rounding
        return sum(
            size for a, b, size in self._steps if a + rounding < end and start < b - rounding
        )

    def at(self, time: float) -> float:
        """The value from this time on. NaN if it is unknown."""
        time += self._rounding
        if time >= self._since:
            return self._value if time <= self._until else math.nan
        piece = next((x for x in self._pieces if x.start <= time < x.end), None)
        return math.nan if piece is None else (piece.low + piece.high) / 2

    def over(self, start: float, end: float) -> Extent:
        value, rounding = self._value, self._rounding
        if end - rounding > self._until:
            return _UNKNOWN
        if start + rounding >= self._since:
            return _UNKNOWN if math.isnan(value) else Extent(value, value, value, 0.0)
        total = area = error = 0.0
        low, high = math.inf, -math.inf
        for piece in (*self._pieces, _Piece(self._since, math.inf, value, value)):
            seconds = min(piece.end, end) - max(piece.start, start)
            if seconds > rounding:
                if math.isnan(piece.low):
                    return _UNKNOWN
                total, area = total + seconds, area + seconds * (piece.low + piece.high) / 2
                error += seconds * (piece.high - piece.low) / 2
                low, high = min(low, piece.low), max(high, piece.high)
        if not total:
            low = high = self.at(start)
        return Extent(low if not low < high else area / total, low, high, error and error / total)
