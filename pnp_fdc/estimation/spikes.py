"""Setting wild readings aside."""

from typing import Final

from pnp_fdc.estimation.observer import Observers, Step

# How many samples back a spike is looked for that passed for a good reading.
_MEMORY: Final = 6
# By sensor.
Flags = list[bool]


class _Past:
    """A recent sample: the `observers` before it, its `step`, and the readings set `aside`."""

    def __init__(self, observers: Observers, step: Step, aside: Flags) -> None:
        self.observers, self.step, self.aside = observers, step, aside


class SpikeFilter:
    """A reading is wild if it takes a residual past its threshold. `spikes` in a row are dropped.

    A small spike passes that test, and makes the good readings after it look wild. So before one
    more is let through, the recent past is run again without each stretch of readings in turn.
    """

    def __init__(self, spikes: int, in_a_row: list[int], past: list[_Past]) -> None:
        self.spikes, self.in_a_row, self.past = spikes, in_a_row, past

    def advanced(self, observers: Observers, step: Step) -> tuple["SpikeFilter", Observers]:
        after = observers.advanced(step)
        if not self.spikes:
            return self, after
        read, past = after.summary.read, self.past
        wild = [ratio > 1 for ratio in after.summary.ratios]
        exhausted = [is_wild and run >= self.spikes for is_wild, run in zip(wild, self.in_a_row)]
        dropped = [is_wild and not is_spent for is_wild, is_spent in zip(wild, exhausted)]
        mended = self._without_earlier(step, exhausted, dropped) if any(exhausted) else None
        if mended is not None:
            past, observers, after = mended
        elif any(dropped):
            after = observers.advanced(step.without(dropped))
        in_a_row = [
            (run + 1 if is_dropped else 0) if is_read else run
            for run, is_dropped, is_read in zip(self.in_a_row, dropped, read)
        ]
        past = [*past[1 - 2 * self.spikes - _MEMORY :], _Past(observers, step, dropped)]
        return SpikeFilter(self.spikes, in_a_row, past), after

    def _without_earlier(
        self, step: Step, exhausted: Flags, dropped: Flags
    ) -> tuple[list[_Past], Observers, Observers] | None:
        """The past, and the observers before and after `step`, if an earlier spike explains it."""
        past, run = self.past, len(self.past) - self.spikes
        for end in range(run, max(run - _MEMORY, 0), -1):
            for blamed in range(len(dropped)):
                first = max(end - self.spikes, 0)
                observers, again = past[first].observers, past[:first]
                for index in range(first, len(past)):
                    aside = past[index].aside.copy()
                    aside[blamed] = aside[blamed] or index < end
                    if index >= run:
                        aside = [a and not b for a, b in zip(aside, exhausted)]
                    again.append(_Past(observers, past[index].step, aside))
                    observers = observers.advanced(past[index].step.without(aside))
                    if observers.summary.misfits:
                        break
                else:
                    after = observers.advanced(step.without(dropped))
                    if not after.summary.misfits:
                        return again, observers, after
        return None
