"""The sample instants on the rig's clock, against which readings are timed."""

import statistics
from collections import deque

_MEMORY = 15
_DRIFT = 0.1
_SLIP = 0.4
_FIRST_LAG = 0.05


class Grid:
    """Instants exactly one sample apart, laid through the middle of the readings.

    When the ticks slip, or the readings drift by a tenth of a sample, the grid is laid anew.
    The sample across such a move has no known length, and cannot be judged.
    """

    def __init__(self, sample_time: float) -> None:
        self.instant = 0.0
        self._sample_time = sample_time
        self._laid = False
        self._lag = _FIRST_LAG * sample_time
        self._offsets: deque[float] = deque(maxlen=_MEMORY)

    def tick(self, now: float, middle: float | None) -> bool:
        """Go to the next instant, and say whether it is one sample after the last.

        `middle` is the likeliest time of this sample's readings. Without any, the grid follows the
        ticks. The instant is never after `now`: what is sent from then on is the next sample's.
        """
        self.instant += self._sample_time
        middle = now - self._lag if middle is None else min(middle, now)
        self._lag = now - middle
        self._offsets.append(middle - self.instant)
        drift = statistics.median(self._offsets) if len(self._offsets) == _MEMORY else 0.0
        last_two = list(self._offsets)[-2:]
        slipped = sum(abs(offset) > _SLIP * self._sample_time for offset in last_two) == 2
        if slipped or not (self._laid and 0 <= now - self.instant <= 2 * self._sample_time):
            self.instant = middle
        elif abs(drift) > _DRIFT * self._sample_time:
            self.instant = min(self.instant + drift, now)
        else:
            return True
        self._laid = True
        self._offsets.clear()
        return False
