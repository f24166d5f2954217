"""The sample instants on the rig's clock, against which readings are timed."""

import math
import statistics
from collections import deque

# In samples. The estimator allows for a clock that is off by twice `_SLEW`.
_SLEW = 0.005
_DEAD_BAND = 0.02
_SLIP = 0.4
_FIRST_LAG = 0.1
_LATEST_TICK = 2
_SLIP_MEMORY = 9
_TICK_MEMORY = 200


class SampleInstants:
    """Instants one sample apart, laid through the middle of the readings.

    It follows a drift by making samples longer or shorter, by `slew` seconds. When the ticks have
    slipped for good, it is laid anew. The sample across that has no known length, so it cannot be
    judged and restarts the estimators.
    """

    def __init__(self, sample_time: float) -> None:
        self.instant = self.slew = 0.0
        self._sample_time = sample_time
        self._lag = _FIRST_LAG * sample_time
        # Offsets from the grid as it was laid, which has since moved by `_moved`.
        self._readings: deque[float] = deque(maxlen=_SLIP_MEMORY)
        self._ticks: deque[float] = deque(maxlen=_TICK_MEMORY)
        self._moved = 0.0

    def tick(self, now: float, middle: float | None, clock_step: float = 0.0) -> bool:
        """Go to the next instant, and say whether it is one sample after the last.

        `middle` is the likeliest time of this sample's readings. Without any, the grid follows the
        ticks. The instant is never after `now`: what is sent from then on is the next sample's.
        It keeps a margin for early ticks, of which a simulated clock needs two of its steps.
        """
        seconds = self._sample_time
        band = min(_DEAD_BAND * seconds, 2 * clock_step or math.inf)
        middle = min(now - self._lag if middle is None else middle, now - band)
        self._lag = now - middle
        if self._ticks:
            shift = self._shift(band)
            self.instant += seconds + shift
            self.slew, self._moved = abs(shift), self._moved + shift
            self._note(now, middle)
            slips = sum(abs(x - self._moved) > _SLIP * seconds for x in self._readings)
            if slips < _SLIP_MEMORY and 0 <= now - self.instant <= _LATEST_TICK * seconds:
                return True
        self.instant, self.slew, self._moved = middle, 0.0, 0.0
        self._readings.clear()
        self._ticks.clear()
        self._note(now, middle)
        return False

    def _note(self, now: float, middle: float) -> None:
        self._readings.append(middle - self.instant + self._moved)
        self._ticks.append(now - self.instant + self._moved)

    def _shift(self, band: float) -> float:
        """Towards the readings, but never so far that an early tick would come before it."""
        most = _SLEW * self._sample_time
        way = min(statistics.median(self._readings), min(self._ticks) - band) - self._moved
        return 0.0 if -band < way < band else min(max(way, -most), most)
