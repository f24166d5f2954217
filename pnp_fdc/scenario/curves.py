"""What a load or a reference can follow in time. `plant/following.py` samples these."""

from __future__ import annotations

from dataclasses import dataclass, field

from pnp_fdc.scenario.expression import Expr

# Seconds since the run began, and their value at the sample at which the curve was set.
TIME, START = "t", "t0"


@dataclass(frozen=True)
class Formula:
    """An expression in `TIME` and `START`, with the `text` that it was read from."""

    expression: Expr
    text: str = field(compare=False)


@dataclass(frozen=True)
class Waypoints:
    """Points to pass, at rising `times` in seconds after the sample at which they are set.

    Each of `points` is a position, and then its velocity and its acceleration as far as they are
    given. The curve starts from the present value, and stays at the last position. Without
    points it stays where it is.
    """

    times: tuple[float, ...]
    points: tuple[tuple[float, ...], ...]

    @property
    def text(self) -> str:
        if not self.times:
            return "it stops"
        count = f"{len(self.times)} point{'s' * (len(self.times) > 1)}"
        return f"a trajectory of {count}, to {self.points[-1][0]:g} in {self.times[-1]:g} s"


Curve = Formula | Waypoints
