"""Which of a log's readings each sample takes."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

# A row keeps its place in the count of samples while it is within this share of a sample of it.
DRIFT = 0.75


class Reading(NamedTuple):
    """A sensor's value, taken within `age` seconds of `time`."""

    value: float
    time: float
    age: float


class Row(NamedTuple):
    """Readings that were logged together, by label."""

    time: float
    readings: dict[str, Reading]


class Queue:
    """Rows that wait for their samples, which are `seconds` apart.

    If there is about one a sample, they are taken `in_turn`, so that jitter loses none. Once their
    clock has drifted, a row is left out or a sample goes without one. Otherwise each sample takes
    the nearest.
    """

    def __init__(self, seconds: float, *, in_turn: bool) -> None:
        self._reach, self._in_turn = (DRIFT if in_turn else 0.5) * seconds, in_turn
        self.rows: deque[Row] = deque()

    @property
    def next_time(self) -> float:
        return self.rows[0].time if self.rows else math.inf

    def take(self, time: float) -> Row | None:
        """For the sample at this time. Every row within its reach must have been added."""
        rows = self.rows
        while rows and rows[0].time < time - self._reach:
            rows.popleft()
        if not rows or rows[0].time > time + self._reach:
            return None
        row = rows.popleft()
        while not self._in_turn and rows and abs(rows[0].time - time) < abs(row.time - time):
            row = rows.popleft()
        return row
