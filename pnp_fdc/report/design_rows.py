"""The limits, the sets and the starts of one value, drawn along a line."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pnp_fdc.geometry.tube import Room
from pnp_fdc.report.chart import Range, padded
from pnp_fdc.report.markup import Markup, tag
from pnp_fdc.report.plane import share
from pnp_fdc.results.wording import percent

# The limits are left out of view if the rest would fill less than this share of it.
_INVISIBLE = 0.02


@dataclass(frozen=True)
class Row:
    """The ranges of one value. Without a `room`, it shows the `setpoint` of the start."""

    label: str
    limits: Range | None = None
    region: Range | None = None
    feasible: Range | None = None
    room: Room | None = None
    setpoint: float = math.nan
    starts: Sequence[Range] = ()
    refused: Sequence[Range] = ()

    def draw(self, words: str = "") -> Markup:
        room, (low, high) = self.room, self.limits or (-math.inf, math.inf)
        is_astray = room is None and not low <= self.setpoint <= high
        is_over = room is not None and room.share >= 1
        setpoints = room.setpoints if room else (self.setpoint, self.setpoint)
        marks = [("astray" if is_astray else "setpoint", setpoints)]
        marks += [*(("start", x) for x in self.starts), *(("outside", x) for x in self.refused)]
        areas = {"limits": self.limits, "region": self.region, "feasible": self.feasible}
        if room:
            areas["excess"] = room.tube if is_over else None
            areas["tube"] = max(room.tube[0], room.usable[0]), min(room.tube[1], room.usable[1])
        window = self._window([end for _, ends in marks for end in ends])
        parts = [_span(f"area {y}", x, window) for y, x in areas.items() if x and x[0] <= x[1]]
        parts += [_span(f"mark {y}", x, window) for y, x in marks if x[0] <= x[1]]
        for end in (x for x in (low, high) if window[0] <= x <= window[1]):
            place = f"left:{share(end, window):.1%};translate:-{20 + 60 * share(end, window):.0f}%"
            parts.append(tag("small", _number(end, window), style=place))
        style = "words over" if is_over or is_astray else "words"
        remark = tag("span", words or self._words(window), class_=style)
        track = tag("div", *dict.fromkeys(parts), class_="track")
        return tag("div", tag("b", self.label), track, remark)

    def _window(self, marked: list[float]) -> Range:
        """It leaves out limits beside which the feasible region could not be seen."""
        limits = self.limits or (-math.inf, math.inf)
        inner = [*marked, *(self.feasible or limits), *(self.region or ())]
        inner += capped(self.room.tube, limits) if self.room else []
        near, whole = padded(inner), padded(inner, limits)
        return near if near[1] - near[0] < _INVISIBLE * (whole[1] - whole[0]) else whole

    def _words(self, window: Range) -> str:
        room, parts = self.room, []
        if room and math.isclose(room.below, room.above, rel_tol=0.02):
            parts.append(room_taken(room, f"tube ±{(room.below + room.above) / 2:.3g}"))
        elif room:
            parts.append(room_taken(room, f"tube {-room.below + 0:.3g} to {room.above:+.3g}"))
        elif math.isfinite(self.setpoint):
            parts.append(f"set-point {_number(self.setpoint, window)}")
        for name, ends in (("region", self.region), ("can start in", self.feasible)):
            if ends:
                parts.append(f"{name} {_number(ends[0], window)} to {_number(ends[1], window)}")
        return "; ".join(parts)


def room_taken(room: Room, tube: str = "the tube") -> str:
    if not room.exists:
        return "the set-point leaves no room"
    share = share_in_words(room.share)
    return f"{tube} takes {share} {'of ' * share.endswith('%')}the room"


def share_in_words(share: float) -> str:
    """As the certificate prints it, but never rounded to 100%."""
    return f"{share:.0%}" if share < 0.99 else percent(share)


def _number(value: float, window: Range) -> str:
    """With the digits that tell places in this window apart."""
    offset = max(abs(window[0]), abs(window[1])) / (window[1] - window[0])
    digits = 4 + int(math.log10(max(offset, 1)))
    return f"{float(f'{value:.{digits}g}'):.{digits + 2}g}"


def _span(style: str, ends: Range, window: Range) -> Markup:
    left, right = (share(end, window) for end in ends)
    place = f"left:{left:.2%};width:{right - left:.2%}"
    place += ";border-left:0" * (left == 0) + ";border-right:0" * (right == 1)
    return tag("i", class_=style, style=place)


def capped(values: Iterable[float], limits: Range) -> list[float]:
    """A tube that is many times too wide runs out of the picture."""
    low, high = limits
    return [min(max(x, low - (high - low)), high + (high - low)) for x in values]
