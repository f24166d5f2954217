"""Setting wild readings aside."""

from collections import deque
from dataclasses import replace

import numpy as np

from pnp_fdc.estimation.observer import Observers, Step
from pnp_fdc.signals import Mask

# How many samples back a spike is looked for that passed for a good reading.
_MEMORY = 6


class SpikeFilter:
    """A reading is wild if it takes a residual past its threshold. So many in a row are dropped.

    A small spike passes that test, and makes the good readings after it look wild. So before one
    more is let through, the recent past is run again without each stretch of readings in turn.
    """

    def __init__(self, spikes: int, sensors: int) -> None:
        self._spikes, self._in_a_row = spikes, np.zeros(sensors, dtype=int)
        self._past: deque[tuple[Observers, Step, Mask]] = deque(maxlen=2 * spikes + _MEMORY)

    def advance(self, observers: Observers, step: Step) -> Observers:
        after, wild = _tried(observers, step, np.zeros(len(step.readings), dtype=bool))
        exhausted = wild & (self._in_a_row >= self._spikes)
        dropped = wild & ~exhausted
        if exhausted.any() and (mended := self._without_earlier(step, exhausted, dropped)):
            observers, after = mended
        elif dropped.any():
            after, _ = _tried(observers, step, dropped)
        read = np.isfinite(step.readings)
        self._in_a_row = np.where(read, (self._in_a_row + 1) * dropped, self._in_a_row)
        self._past.append((observers, step, dropped))
        return after

    def _without_earlier(
        self, step: Step, exhausted: Mask, dropped: Mask
    ) -> tuple[Observers, Observers] | None:
        """The observers before and after `step`, if an earlier spike explains the wild readings."""
        past, run = list(self._past), len(self._past) - self._spikes
        for end in range(run, max(run - _MEMORY, 0), -1):
            for blamed in np.eye(len(dropped), dtype=bool):
                first = max(end - self._spikes, 0)
                observers, again = past[first][0], []
                for index, (_, old, aside) in enumerate(past[first:], first):
                    aside = aside | blamed if index < end else aside
                    aside = aside & ~exhausted if index >= run else aside
                    again.append((observers, old, aside))
                    observers, wild = _tried(observers, old, aside)
                    if wild.any():
                        break
                else:
                    after, wild = _tried(observers, step, dropped)
                    if not wild.any():
                        self._past = deque(past[:first] + again, self._past.maxlen)
                        return observers, after
        return None


def _tried(observers: Observers, step: Step, aside: Mask) -> tuple[Observers, Mask]:
    """A copy that has taken the step without these readings, and which of the others are wild."""
    after = observers.copy()
    after.advance(replace(step, readings=np.where(aside, np.nan, step.readings)))
    return after, after.ratios.max(axis=(0, 1)) > 1
