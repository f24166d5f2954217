"""What a prediction over one sample starts from."""

import math
from typing import Final

# The length of an uneven sample is rounded to so many steps an octave, so that predictors are few.
_STRETCHES: Final = 12.0


def stretched(stretch: int) -> float:
    """A sample's length, as a share of the sample time."""
    return math.pow(2.0, stretch / _STRETCHES)


def nearest_stretch(share: float) -> int:
    return round(math.log2(max(share, 0.01)) * _STRETCHES)


class Start:
    """The box that holds the state as a sample starts, and the signals held during it.

    Until `settled` seconds have passed, the inputs may be off by `spread`, which `held_radius`
    includes. Their means over the sample are off by at most `mean_error`, if that is given. The
    time to predict is `stretched(stretch)` samples, give or take `jitter` seconds. Outputs read
    the signals as the sample ends: within `final_radius` of `final`, if those are given.
    """

    def __init__(
        self, state: list[float], radius: list[float], held: list[float], held_radius: list[float]
    ) -> None:
        self.state, self.radius, self.held, self.held_radius = state, radius, held, held_radius
        self.spread: list[float] | None = None
        self.mean_error: list[float] | None = None
        self.settled = self.jitter = 0.0
        self.stretch = 0
        self.final: list[float] | None = None
        self.final_radius: list[float] | None = None

    def at_end(self) -> tuple[list[float], list[float]]:
        return self.final or self.held, self.final_radius or self.held_radius

    def in_box(self, state: list[float], radius: list[float]) -> "Start":
        """The same signals, from another box."""
        other = Start(state, radius, self.held, self.held_radius)
        other.spread, other.settled, other.jitter = self.spread, self.settled, self.jitter
        other.mean_error, other.stretch = self.mean_error, self.stretch
        other.final, other.final_radius = self.final, self.final_radius
        return other


class Parents:
    """Each port's value at the two ends of the sample, and how far it strayed from their line."""

    def __init__(self, before: list[float], after: list[float], intersample: list[float]) -> None:
        self.before, self.after, self.intersample = before, after, intersample

    def within(self, outer: "Parents") -> bool:
        """Whether every motion that these allow is one that `outer` allows."""
        for slot, most in enumerate(outer.intersample):
            room = most - self.intersample[slot]
            first, last = (
                self.before[slot] - outer.before[slot],
                self.after[slot] - outer.after[slot],
            )
            if not (abs(first) <= room and abs(last) <= room):
                return False
        return True


def box_of(start: Start, parents: Parents) -> tuple[list[float], list[float]]:
    """The centre and the radii of `v`: the states at the start, and all else throughout."""
    centre, radii = start.state + start.held, start.radius + start.held_radius
    for a, b, more in zip(parents.before, parents.after, parents.intersample):
        centre.append((a + b) / 2)
        radii.append(abs(b - a) / 2 + more)
    return centre, radii
