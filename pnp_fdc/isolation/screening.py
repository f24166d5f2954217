"""Setting wild readings aside before any cause is tested.

The diagnoser judges a reading against a healthy model, which a fault makes useless. Here each is
set against its neighbours alone. To drop a good reading rules out no cause, so in doubt it goes.
"""

from collections import deque
from itertools import pairwise
from statistics import median

import numpy as np

from pnp_fdc.diagnosis.trail import Record
from pnp_fdc.isolation.hypothesis import Sample
from pnp_fdc.scenario.description import Subsystem

Screened = tuple[Record, Sample]


class Screen:
    """It hands each record on once it has seen enough of those that follow."""

    def __init__(self, own: Subsystem) -> None:
        self._reach = 2 * own.diagnoser.spikes
        self._declared = [state.noise for state in own.states]
        # A reading that is kept is within its noise of a median, which is within that of the truth.
        self._noise = np.array(self._declared) * (2 if self._reach else 1)
        self._earlier: deque[list[float]] = deque(maxlen=self._reach)
        self._waiting: deque[Screened] = deque()
        self._step = -1

    def add(self, record: Record) -> list[Screened]:
        sensed, acted = record.unpacked()
        if record.step != self._step + 1:  # records were lost
            acted = None
        self._step = record.step
        sample = Sample(record.step, record.links, record.moved, sensed, acted, self._noise)
        self._waiting.append((record, sample))
        return [self._next()] if len(self._waiting) > self._reach else []

    def drain(self) -> list[Screened]:
        """No more will follow."""
        return [self._next() for _ in range(len(self._waiting))]

    def _next(self) -> Screened:
        rows = [*self._earlier, *(sample.sensed.readings for _, sample in self._waiting)]
        record, sample = self._waiting.popleft()
        place, readings = len(self._earlier), sample.sensed.readings
        if self._reach:
            self._earlier.append(readings)
            sample.sensed.readings = [
                np.nan if _is_wild([row[index] for row in rows], place, noise) else readings[index]
                for index, noise in enumerate(self._declared)
            ]
        return record, sample


def _is_wild(values: list[float], place: int, noise: float) -> bool:
    """Whether the value at `place` is off the line that most of the others lie on."""
    read = [(at - place, value) for at, value in enumerate(values) if np.isfinite(value)]
    if len(read) < 3:
        return False
    slope = median((b - a) / (j - i) for (i, a), (j, b) in pairwise(read))
    level = median(value - slope * at for at, value in read)
    return abs(values[place] - level) > noise + 1e-9 * abs(level)
