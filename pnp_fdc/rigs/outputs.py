"""What was sent to a rig, and what of it may have been in force when."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.packing import to_raw, to_value
from pnp_fdc.rigs.transport import BACKLOG, Receipt, Transport
from pnp_fdc.scenario.rig import SEQUENCE, WRAP, Rig
from pnp_fdc.signals import Vector


@dataclass(slots=True)
class _Frame:
    """`replaced` is a time by which a later frame had been handed over. NaN values are unknown."""

    sequence: int
    values: Vector
    replaced: float = math.inf


class Influence(NamedTuple):
    """By channel: the extremes of what may have acted, and until when any but `newest` could."""

    newest: Vector
    low: Vector
    high: Vector
    until: Vector


class Outputs:
    """The rig's `write` channels. Every frame carries all of them, so it mends any lost before.

    `confirmed` is the sequence number of the newest frame that is known to have reached the rig.
    """

    def __init__(self, rig: Rig, transport: Transport, clock: Clock) -> None:
        self.index = {channel.label: place for place, channel in enumerate(rig.write)}
        self.values: Vector = np.zeros(len(rig.write))
        self.sequence = self.confirmed = 0
        self.first_receipt = math.inf
        self._rig, self._transport, self._clock = rig, transport, clock
        self._unconfirmed: deque[tuple[int, float]] = deque(maxlen=BACKLOG)
        self._raw: list[float] = [0] * len(rig.write)
        breakers = [channel.label.endswith(".plugged") for channel in rig.write]
        self._lags = np.where(breakers, rig.breaker_delay, rig.delay)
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
        raw = to_raw(channel, value)
        if not low <= to_value(channel, raw) <= high:
            margin = channel.resolution * 1.01
            raw = to_raw(channel, min(max(value, low + margin), high - margin))
        self._raw[place], self.values[place] = raw, to_value(channel, raw)

    def send(self) -> None:
        if len(self._frames) >= BACKLOG:
            self.forget()
        self.sequence += 1
        self.set(SEQUENCE, self.sequence % WRAP)
        self._frames.append(_Frame(self.sequence, self.values.copy()))
        self._unconfirmed.append((self.sequence, self._clock.now()))
        self._transport.send(self.sequence, self._raw)

    def forget(self) -> None:
        """Know nothing of the actuators until a frame sent from now on has reached them."""
        self._frames = deque([_Frame(self.sequence, np.full(len(self.values), math.nan))])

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
        for frame in self._frames:
            if frame.sequence >= receipt.sequence:
                break
            frame.replaced = min(frame.replaced, receipt.time)

    def confirm_echo(self, echo: int, time: float) -> None:
        self.confirm(Receipt(self.sequence - (self.sequence - echo) % WRAP, time))

    def influence(self, since: float) -> Influence:
        """What may have acted from `since` until now. Older frames are let go."""
        longest = self._lags.max(initial=0.0)
        while self._frames[0].replaced + longest <= since:
            self._frames.popleft()
        values = np.array([frame.values for frame in self._frames])
        ends = np.array([frame.replaced for frame in self._frames])[:, None] + self._lags
        acting = np.where(ends > since, values, values[-1])
        until = np.where(acting != values[-1], ends, -math.inf).max(axis=0)
        return Influence(self.values.copy(), acting.min(axis=0), acting.max(axis=0), until)
