"""The range of one state or input in a region. See docs/method.md, "Regions"."""

import math
from dataclasses import dataclass

from pnp_fdc.model.intervals import Interval

# Beside its tube, a range keeps at least these shares of its first radius and of the tube free.
_ROOM, _TUBE_ROOM = 0.1, 0.03
_NOISES = 4.0


@dataclass(frozen=True)
class Axis:
    """A variable's limits, its set-point's range over all loads, its natural size and its noise.

    `held` is `rest`, and whatever else its range must hold.
    Unless it is to `narrow`, its range is its limits. An input that no child reads is narrowed
    `by_root` of the scale: it must stay strong enough to keep the states in theirs.
    """

    limits: Interval
    rest: Interval
    held: Interval
    size: float
    noise: float
    narrow: bool
    by_root: bool

    def first(self, scale: float) -> Interval:
        """`held +- scale * size`, but wide enough for a reading to show that it is inside."""
        radius = max(scale ** (0.5 if self.by_root else 1.0) * self.size, _NOISES * self.noise)
        return self._round(self.held, radius) if self.narrow else self.limits

    def widened(self, present: Interval, needed: Interval, scale: float) -> Interval:
        """The `present` range, moved out if the tube, which takes `needed`, nearly fills it."""
        room = _ROOM * scale * self.size + _TUBE_ROOM * self.tube(needed)
        if not self.narrow or (present[0] <= needed[0] - room and needed[1] + room <= present[1]):
            return present
        low, high = self._round(needed, 2 * room)
        return min(low, present[0]), max(high, present[1])

    def tube(self, needed: Interval) -> float:
        return max(self.rest[0] - needed[0], needed[1] - self.rest[1], 0.0)

    def share(self, present: Interval, needed: Interval) -> float:
        """What the tube takes of the way from the set-point to a limit that the range touches."""
        sides = zip(self.limits, present, needed, self.rest, strict=True)
        ways = [(end - rest, limit - rest) for limit, side, end, rest in sides if side == limit]
        return max((taken / way if way else math.inf for taken, way in ways), default=0.0)

    def _round(self, inner: Interval, room: float) -> Interval:
        """`inner` and `room` to each side, within the limits.

        The ends are rounded outwards, so that they do not hang on a processor's last digits.
        """
        digits = -math.floor(math.log10(room / 3.1))
        low = math.floor((inner[0] - room) * 10.0**digits + 1e-3) / 10.0**digits
        high = math.ceil((inner[1] + room) * 10.0**digits - 1e-3) / 10.0**digits
        return max(round(low, digits), self.limits[0]), min(round(high, digits), self.limits[1])
