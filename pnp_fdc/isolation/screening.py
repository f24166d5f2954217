"""Setting wild readings aside before any cause is tested.

The diagnoser judges a reading against a healthy model, which a fault makes useless. Here each is
set against its neighbours alone. To drop a good reading rules out no cause, so in doubt it goes.
"""

from collections import deque
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from pnp_fdc.diagnosis.trail import Record
from pnp_fdc.isolation.hypothesis import Sample
from pnp_fdc.scenario.description import Subsystem

Screened = tuple[Record, Sample]

# A good reading is within so many times the scatter of its neighbours, beside its noise.
_USUAL = 3.0


class Screen:
    """It hands each record on once it has seen enough of those that follow."""

    def __init__(self, own: Subsystem) -> None:
        self._reach = 2 * own.diagnoser.spikes
        self._declared = [sensor.noise for sensor in own.observables]
        self._noise = np.array(self._declared)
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
        if not self._reach:
            return record, sample
        self._earlier.append(readings)
        noise = np.array(
            [
                _error_bound([row[index] for row in rows], place, declared)
                for index, declared in enumerate(self._declared)
            ]
        )
        is_wild = np.isinf(noise)
        sample.sensed.readings = np.where(is_wild, np.nan, readings).tolist()
        return record, replace(sample, noise=np.where(is_wild, self._noise, noise))


def _error_bound(values: list[float], place: int, noise: float) -> float:
    """How far the value at `place` can be from the truth, wild or not. Infinite if it looks wild.

    That is its distance from the line that most of the values lie on, and as much as those scatter
    round the line: by their noise, or as the signal bends.
    """
    read = [(at - place, value) for at, value in enumerate(values) if np.isfinite(value)]
    if len(read) < 3 or not np.isfinite(values[place]):
        return 2 * noise
    slope = median((b - a) / (j - i) for (i, a), (j, b) in pairwise(read))
    level = median(value - slope * at for at, value in read)
    scatter = median(abs(value - slope * at - level) for at, value in read)
    distance = abs(values[place] - level)
    if distance > noise + _USUAL * scatter + 1e-9 * abs(level):
        return np.inf
    return max(distance, noise) + max(scatter, noise)
