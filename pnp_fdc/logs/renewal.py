"""Sensors that renew their reading only now and then, while a rig or a log repeats it."""

import math


class Renewals:
    """Picks the new readings among the messages of a sensor that renews at least every `period`.

    A changed number was taken since the message before it. An unchanged one is new too once a
    period has passed, but may have been taken at any time in that period. A sensor with a rate of
    its own, as on a topic, sends as it measures unless it is seen to repeat itself.
    """

    def __init__(self, period: float, *, own_rate: bool) -> None:
        self._period, self._own_rate = period, own_rate
        self.restart()

    def restart(self) -> None:
        self._raw, self._repeats = math.nan, not self._own_rate
        self._earliest = self._latest = self._renewed = -math.inf

    def taken_from(self, raw: float, earliest: float, latest: float) -> float | None:
        """The earliest time at which this number was measured, or None if it is an old one.

        `earliest` and `latest` are the times between which the rig held it.
        """
        before, unchanged = self._earliest, raw == self._raw
        sent_as_measured = self._own_rate and latest - self._latest > self._period / 2
        repeated = not sent_as_measured and (unchanged or self._repeats)
        self._raw, self._earliest, self._latest = raw, earliest, latest
        self._repeats = not self._own_rate or (repeated and unchanged)
        if repeated and unchanged and earliest < self._renewed + self._period:
            return None
        self._renewed = latest
        if not repeated:
            return earliest
        return earliest - self._period if unchanged else max(before, earliest - self._period)


class RepeatWatch:
    """Notices a state that is read in steps, though its channel has no `period`.

    A step is a number that stands for longer than `least` seconds, and then moves by more than
    `jump` raw units. A state that is read afresh cannot do that twice in a row. Then `period` is
    the time between the two moves, and until then 0.
    """

    def __init__(self, least: float, jump: float) -> None:
        self.period = 0.0
        self._least, self._jump = least, jump
        self._raw, self._since, self._last, self._stepped = math.nan, math.inf, math.inf, False

    def add(self, raw: float, time: float) -> None:
        if raw != self._raw:
            stepped = self._last - self._since > self._least and abs(raw - self._raw) > self._jump
            if stepped and self._stepped and not self.period:
                self.period = time - self._since
            self._raw, self._since, self._stepped = raw, time, stepped
        self._last = time

    def advice(self) -> str:
        seconds = f"{float(f'{self.period:.2g}'):g}"
        return (
            f"its reading repeats for about {seconds} s and then jumps, which can raise a false "
            f"alarm. If the sensor is that slow, give its channel `period: {seconds}`"
        )
