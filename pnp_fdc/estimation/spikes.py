"""Setting wild readings aside."""

from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.estimation.observer import Observers, Step
from pnp_fdc.signals import Mask, Vector

# How many samples back a spike is looked for that passed for a good reading.
_MEMORY = 6
# Recent samples: the observers before each, its step, and the readings that were set aside.
_Past = tuple[tuple[Observers, Step, Mask], ...]


@dataclass(frozen=True)
class SpikeFilter:
    """A reading is wild if it takes a residual past its threshold. `spikes` in a row are dropped.

    A small spike passes that test, and makes the good readings after it look wild. So before one
    more is let through, the recent past is run again without each stretch of readings in turn.
    """

    spikes: int
    in_a_row: Vector
    past: _Past = ()

    def advanced(self, observers: Observers, step: Step) -> tuple["SpikeFilter", Observers]:
        if not self.spikes:
            return self, observers.advanced(step)
        after, wild = _tried(observers, step, np.zeros(len(step.readings), dtype=bool))
        exhausted = wild & (self.in_a_row >= self.spikes)
        dropped, past = wild & ~exhausted, self.past
        if exhausted.any() and (mended := self._without_earlier(step, exhausted, dropped)):
            past, observers, after = mended
        elif dropped.any():
            after, _ = _tried(observers, step, dropped)
        in_a_row = np.where(
            np.isfinite(step.readings), (self.in_a_row + 1) * dropped, self.in_a_row
        )
        past = (*past, (observers, step, dropped))[-(2 * self.spikes + _MEMORY) :]
        return SpikeFilter(self.spikes, in_a_row, past), after

    def _without_earlier(
        self, step: Step, exhausted: Mask, dropped: Mask
    ) -> tuple[_Past, Observers, Observers] | None:
        """The past, and the observers before and after `step`, if an earlier spike explains it."""
        past, run = self.past, len(self.past) - self.spikes
        for end in range(run, max(run - _MEMORY, 0), -1):
            for blamed in np.eye(len(dropped), dtype=bool):
                first = max(end - self.spikes, 0)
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
                        return (*past[:first], *again), observers, after
        return None


def _tried(observers: Observers, step: Step, aside: Mask) -> tuple[Observers, Mask]:
    """The observers after the step without these readings, and which of the others are wild."""
    after = observers.advanced(replace(step, readings=np.where(aside, np.nan, step.readings)))
    return after, after.ratios.max(axis=(0, 1)) > 1
