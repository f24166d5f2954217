"""Small line charts over time, as SVG."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.report.markup import Markup, join, svg, tag
from pnp_fdc.signals import Vector

Range = tuple[float, float]


@dataclass(frozen=True)
class TimeGrid:
    """The times of the points of all charts. `breaks` marks the points that follow a gap."""

    times: Vector
    breaks: NDArray[np.bool_]
    start: float
    end: float

    def stretches(self, chosen: NDArray[np.bool_]) -> list[list[int]]:
        """The chosen points, in runs without a gap."""
        found: list[list[int]] = []
        for point in np.flatnonzero(chosen).tolist():
            if not found or found[-1][-1] != point - 1 or self.breaks[point]:
                found.append([])
            found[-1].append(point)
        return found


def ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Round values within a range, with their labels."""
    rough = (high - low) / most
    power = 10.0 ** math.floor(math.log10(rough))
    stride = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
    first, last = math.ceil(low / stride - 1e-9), math.floor(high / stride + 1e-9)
    return [(n * stride, f"{n * stride:.12g}") for n in range(first, last + 1)]


def padded(*values: Vector | Sequence[float]) -> Range:
    """A range with some room around all finite values."""
    finite = np.concatenate([np.asarray(part, float) for part in values])
    finite = np.clip(finite[np.isfinite(finite)], -1e150, 1e150)
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    room = 0.08 * (high - low)
    if room <= max(1e-9 * abs(high), 1e-150):
        room = 0.1 * abs(high) if abs(high) > 1e-150 else 1.0
    return low - room, high + room


class TimeAxis:
    """Maps times to the pixels between `left` and `right`."""

    def __init__(self, grid: TimeGrid, left: float, right: float) -> None:
        self.grid, self.left, self.right = grid, left, right

    def x(self, time: float) -> float:
        share = (time - self.grid.start) / (self.grid.end - self.grid.start)
        return self.left + min(max(share, 0.0), 1.0) * (self.right - self.left)

    def xs(self, times: Vector) -> Vector:
        shares = (times - self.grid.start) / (self.grid.end - self.grid.start)
        return self.left + shares.clip(0.0, 1.0) * (self.right - self.left)

    def draw(self, top: float, bottom: float) -> Markup:
        # A wide chart shrinks on a narrow screen while its labels do not, so it gets few.
        room = max(46, 9 * len(f"{self.grid.end:.0f}") + 20, (self.right - self.left) / 7)
        marks = ticks(self.grid.start, self.grid.end, max(2, int((self.right - self.left) / room)))
        lines = "".join(f"M{self.x(time):.1f} {top}V{bottom}" for time, _ in marks)
        labels = [label for _, label in marks]
        labels[-1:] = [f"{label} s" for label in labels[-1:]]
        texts = (
            tag("text", label, x=self.x(time), y=bottom + 15, class_="middle")
            for (time, _), label in zip(marks, labels, strict=True)
        )
        return join([tag("path", d=lines, class_="grid"), *texts])


class Chart:
    """Add to it in the order of painting, then `draw`."""

    def __init__(
        self, title: str, grid: TimeGrid, extent: Range, width: int = 350, unit: str = ""
    ) -> None:
        self._title, self._extent, self._width = title, extent, width
        self._top, self._bottom = 6.0, 122.0
        self._ticks = [(value, label + unit) for value, label in ticks(*extent, 5)]
        left = 12 + 6 * max(5, *(len(label) for _, label in self._ticks))
        self._axis = TimeAxis(grid, left, width - 16)
        self._xs = [f"{x:.1f}" for x in self._axis.xs(grid.times).tolist()]
        self._parts: list[str] = []

    def shade(self, spans: Iterable[Range], style: str) -> None:
        x, top, bottom = self._axis.x, self._top, self._bottom
        boxes = (f"M{x(a):.1f} {top}H{x(b):.1f}V{bottom}H{x(a):.1f}z" for a, b in spans)
        self._path("".join(dict.fromkeys(boxes)), style)

    def moments(self, times: Iterable[float], style: str) -> None:
        lines = (f"M{self._axis.x(time):.1f} {self._top}V{self._bottom}" for time in times)
        self._path("".join(dict.fromkeys(lines)), style)

    def level(self, value: float, style: str) -> None:
        if self._extent[0] <= value <= self._extent[1]:
            [y] = self._ys(np.array([value]))
            self._path(f"M{self._axis.left} {y}H{self._axis.right}", style)

    def line(self, low: Vector, high: Vector, style: str, *, held: bool = False) -> None:
        """Through both extremes of each point. A held value lasts until the next point."""
        commands, xs, lows, highs = [], self._xs, self._ys(low), self._ys(high)
        for stretch in self._axis.grid.stretches(~np.isnan(low)):
            last = None
            for point in stretch:
                x, ends = xs[point], [lows[point], highs[point]]
                if last is None:
                    commands.append(f"M{x} {ends[0]}h0")
                else:
                    if abs(ends[1] - last) < abs(ends[0] - last):
                        ends.reverse()
                    commands.append(f"H{x}V{ends[0]}" if held else f"L{x} {ends[0]}")
                if ends[0] != ends[1]:
                    commands.append(f"V{ends[1]}")
                last = ends[1]
        self._path("".join(commands), style)

    def band(self, low: Vector, high: Vector, style: str) -> None:
        shapes, xs, lows, highs = [], self._xs, self._ys(low), self._ys(high)
        for stretch in self._axis.grid.stretches(~np.isnan(low) & ~np.isnan(high)):
            upper = [f"{xs[point]} {highs[point]}" for point in stretch]
            lower = [f"{xs[point]} {lows[point]}" for point in stretch]
            shapes.append(f"M{' '.join(upper + lower[::-1])}z")
        self._path("".join(shapes), style)

    def dots(self, values: Vector, style: str) -> None:
        points, ys = np.flatnonzero(~np.isnan(values)).tolist(), self._ys(values)
        self._path("".join(f"M{self._xs[p]} {ys[p]}h0" for p in points), style)

    def draw(self, remark: str = "") -> Markup:
        axis, ys = self._axis, self._ys(np.array([value for value, _ in self._ticks]))
        lines = "".join(f"M{axis.left} {y}H{axis.right}" for y in ys)
        labels = (
            tag("text", label, x=axis.left - 6, y=y + 3.5, class_="end")
            for y, (_, label) in zip(ys, self._ticks, strict=True)
        )
        frame = [tag("path", d=lines, class_="grid"), *labels, axis.draw(self._top, self._bottom)]
        picture = svg(self._title, self._width, self._bottom + 22, *frame, *self._parts)
        return tag("figure", tag("figcaption", self._title, tag("small", remark)), picture)

    def _path(self, commands: str, style: str) -> None:
        if commands:
            self._parts.append(tag("path", d=commands, class_=style))

    def _ys(self, values: Vector) -> list[float]:
        low, high = self._extent
        shares = (values.clip(low, high) - low) / (high - low)
        pixels: list[float] = (self._bottom - shares * (self._bottom - self._top)).round(1).tolist()
        return pixels
