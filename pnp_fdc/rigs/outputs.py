"""What was sent to a rig, and what of it may have been in force when."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.packing import to_raw, to_value
from pnp_fdc.rigs.transport import BACKLOG, Receipt, Transport
from pnp_fdc.scenario.rig import SEQUENCE, WRAP, Rig
from pnp_fdc.signals import Numbers


@dataclass(slots=True)
class _Frame:
    """`replaced` is a time by which a later frame had been handed over. NaN values are unknown."""

    sequence: int
    values: Numbers
    replaced: float = math.inf


class Influence(NamedTuple):
    """By channel: the extremes of what may have acted, and until when any but `newest` could."""

    newest: Numbers
    low: Numbers
    high: Numbers
    until: Numbers


class Outputs:
    """The rig's `write` channels. Each frame has all that are set, so it mends any lost before.

    `confirmed` is the sequence number of the newest frame that is known to have reached the rig.
    An input is `untouched` until it is first `set`. Frames leave it out where the protocol can,
    and else carry the value that it is assumed to have. What it does until then counts as unknown.
    """

    def __init__(self, rig: Rig, transport: Transport, clock: Clock) -> None:
        self.index = {channel.label: place for place, channel in enumerate(rig.write)}
        self.values = [0.0] * len(rig.write)
        self.untouched: set[int] = set()
        self.sequence = self.confirmed = 0
        self.first_receipt = math.inf
        self._rig, self._transport, self._clock = rig, transport, clock
        self._unconfirmed: deque[tuple[int, float]] = deque(maxlen=BACKLOG)
        self._raw: list[float] = [0] * len(rig.write)
        breakers = [channel.label.endswith(".plugged") for channel in rig.write]
        self._lags = [rig.breaker_delay if breaker else rig.delay for breaker in breakers]
        self._longest_lag = max(self._lags, default=0.0)
        self._memory = max((channel.period for channel in rig.read), default=0.0)
        self._frames: deque[_Frame] = deque()
        self.forget()

    @property
    def unconfirmed_since(self) -> float:
        """When the oldest frame was sent that is newer than `confirmed`."""
        return self._unconfirmed[0][1] if self._unconfirmed else math.inf

    def set(self, label: str, value: float, low: float = -math.inf, high: float = math.inf) -> None:
        """Set a channel, if the rig has it, as near to the value as the limits allow."""
        place = self.index.get(label)
        if place is None:
            return
        channel = self._rig.write[place]
        self.untouched.discard(place)
        raw = to_raw(channel, value)
        if not low <= to_value(channel, raw) <= high:
            margin = channel.resolution * 1.01
            raw = to_raw(channel, min(max(value, low + margin), high - margin))
        self._raw[place], self.values[place] = raw, to_value(channel, raw)

    def assume(self, label: str, value: float, low: float, high: float) -> None:
        """Take an input to stand at this value, and leave it untouched."""
        self.set(label, value, low, high)
        self.untouched.add(self.index[label])

    def send(self) -> None:
        if len(self._frames) >= BACKLOG:
            self._frames.popleft()
            self._frames[0].values = [math.nan] * len(self.values)
        self.sequence += 1
        self.set(SEQUENCE, self.sequence % WRAP)
        known = [math.nan if place in self.untouched else x for place, x in enumerate(self.values)]
        self._frames.append(_Frame(self.sequence, known))
        self._unconfirmed.append((self.sequence, self._clock.now()))
        self._transport.send(self.sequence, self._raw, frozenset(self.untouched))

    def forget(self) -> None:
        """Know nothing of the actuators until a frame sent from now on has reached them."""
        self._frames = deque([_Frame(self.sequence, [math.nan] * len(self.values))])

    def restart(self) -> None:
        """The clock has jumped back."""
        self.forget()
        self._unconfirmed.clear()

    def confirm(self, receipt: Receipt) -> None:
        self.confirmed = max(self.confirmed, receipt.sequence)
        while self._unconfirmed and self._unconfirmed[0][0] <= self.confirmed:
            self._unconfirmed.popleft()
        if receipt.sequence > 0:
            self.first_receipt = min(self.first_receipt, receipt.time)
        for frame in reversed(self._frames):
            if frame.replaced <= receipt.time:  # and so were all before it
                break
            if frame.sequence < receipt.sequence:
                frame.replaced = receipt.time

    def confirm_echo(self, echo: int, time: float) -> None:
        self.confirm(Receipt(self.sequence - (self.sequence - echo) % WRAP, time))

    def influence(self, since: float) -> Influence:
        """What may have acted from `since` until now.

        Frames are let go once no slow sensor's reading from then on can be as old as they are.
        """
        frames, lags = self._frames, self._lags
        while frames[0].replaced + self._longest_lag + self._memory <= since:
            frames.popleft()
        newest = frames[-1].values
        low, high, until = list(newest), list(newest), [-math.inf] * len(newest)
        for frame in reversed(frames):
            if frame.replaced + self._longest_lag <= since:
                break
            for place, value in enumerate(frame.values):
                if value != newest[place] and (end := frame.replaced + lags[place]) > since:
                    until[place] = max(until[place], end)
                    if math.isnan(value):
                        low[place] = high[place] = value
                    elif value < low[place]:
                        low[place] = value
                    elif value > high[place]:
                        high[place] = value
        return Influence(list(self.values), low, high, until)
