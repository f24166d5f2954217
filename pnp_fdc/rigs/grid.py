"""The sample instants on the rig's clock, against which readings are timed."""

import statistics
from collections import deque

_MEMORY = 15
# In shares of a sample. The estimator allows for a clock that is off by twice `_SLEW`.
_SLEW = 0.005
_DEAD_BAND = 0.02
_SLIP = 0.4
_FIRST_LAG = 0.1


class Grid:
    """Instants one sample apart, laid through the middle of the readings.

    It follows a drift by making samples longer or shorter, by `slew` seconds. When the ticks slip,
    the grid is laid anew. The sample across that has no known length, and cannot be judged.
    """

    def __init__(self, sample_time: float) -> None:
        self.instant = self.slew = 0.0
        self._sample_time = sample_time
        self._laid = False
        self._lag = _FIRST_LAG * sample_time
        self._offsets: deque[float] = deque(maxlen=_MEMORY)

    def tick(self, now: float, middle: float | None) -> bool:
        """Go to the next instant, and say whether it is one sample after the last.

        `middle` is the likeliest time of this sample's readings. Without any, the grid follows the
        ticks. The instant is never after `now`: what is sent from then on is the next sample's.
        """
        seconds = self._sample_time
        drift = statistics.median(self._offsets) if self._offsets else 0.0
        self.slew = _SLEW * seconds * (abs(drift) > _DEAD_BAND * seconds)
        self.instant += seconds + (self.slew if drift > 0 else -self.slew)
        middle = now - self._lag if middle is None else min(middle, now)
        self._lag = now - middle
        self._offsets.append(middle - self.instant)
        last_two = list(self._offsets)[-2:]
        slipped = sum(abs(offset) > _SLIP * seconds for offset in last_two) == 2
        if self._laid and not slipped and 0 <= now - self.instant <= 2 * seconds:
            return True
        self.instant, self._laid = middle, True
        self._offsets.clear()
        return False
