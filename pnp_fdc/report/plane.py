"""Sets in the plane of two states, as SVG."""

from collections.abc import Iterable, Sequence

import numpy as np

from pnp_fdc.report.chart import Range, ticks
from pnp_fdc.report.markup import Markup, svg, tag
from pnp_fdc.results.wording import shortened
from pnp_fdc.signals import Matrix

_WIDTH, _TOP, _BOTTOM = 350, 20.0, 230.0


class Plane:
    """The first state runs across, and the second up. Lines lie on top of all areas."""

    def __init__(self, names: Sequence[str], window: Sequence[Range]) -> None:
        self._names, self._window = names, window
        longest = max(len(label) for _, label in ticks(*window[0], 7))
        self._across = ticks(*window[0], 7 if longest < 7 else 4 if longest < 11 else 2)
        self._up = ticks(*window[1], 6)
        self._left = 12.0 + 6 * max(5, *(len(label) for _, label in self._up))
        self._right = _WIDTH - 16.0
        self._areas: list[str] = []
        self._parts: list[str] = []

    def area(self, corners: Matrix, style: str, *, edged: bool = True) -> None:
        """A convex polygon within the window. An edge that the window has cut gets no line."""
        if not len(corners):
            return
        points = [self._point(corner) for corner in corners]
        low, high = np.transpose(self._window)
        cut = np.abs(np.hstack([corners - low, corners - high])) < 1e-6 * np.tile(high - low, 2)
        path, last = "", None
        for before, now in enumerate(range(len(points)), -1):
            if not (cut[before] & cut[now]).any():
                path += f"M{points[before]}" * (points[before] != last) + f"L{points[now]}"
                last = points[now]
        self._areas.append(tag("path", d=f"M{' '.join(points)}z", class_=f"area {style}"))
        if path and edged:
            self._parts.append(tag("path", d=path, class_=f"edge {style}"))

    def marks(self, boxes: Iterable[Sequence[Range]], style: str) -> None:
        """Boxes, of which a tiny one is a dot. One whose middle is out of view is left out."""
        dots, frames = dict[str, None](), dict[str, None]()
        for (a, b), (c, d) in boxes:
            middle = (a + b) / 2, (c + d) / 2
            if all(low <= x <= high for x, (low, high) in zip(middle, self._window, strict=True)):
                left, right, bottom, top = self._x(a), self._x(b), self._y(c), self._y(d)
                if max(right - left, bottom - top) < 6:
                    dots[f"M{self._point(middle)}h0"] = None
                else:
                    frames[f"M{left} {top}H{right}V{bottom}H{left}z"] = None
        for kind, paths in (("spot", dots), ("frame", frames)):
            if paths:
                self._parts.append(tag("path", d="".join(paths), class_=f"{kind} {style}"))

    def draw(self, remark: str = "") -> Markup:
        (across, up), left, right = self._names, self._left, self._right
        lines = [f"M{left} {self._y(value)}H{right}" for value, _ in self._up]
        lines += [f"M{self._x(value)} {_TOP}V{_BOTTOM}" for value, _ in self._across]
        labels = [
            *(tag("text", x, x=left - 6, y=self._y(v) + 3.5, class_="end") for v, x in self._up),
            *(
                tag("text", x, x=self._x(v), y=_BOTTOM + 15, class_="middle")
                for v, x in self._across
            ),
            tag("text", f"↑ {shortened(up, 40)}", x=left, y=_TOP - 7, class_="name"),
            tag("text", f"{shortened(across, 40)} →", x=right, y=_BOTTOM + 30, class_="name end"),
        ]
        title, grid = f"{up} against {across}", tag("path", d="".join(lines), class_="grid")
        picture = svg(title, _WIDTH, _BOTTOM + 38, grid, *labels, *self._areas, *self._parts)
        return tag("figure", tag("figcaption", title, tag("small", remark)), picture)

    def _point(self, point: Iterable[float]) -> str:
        x, y = point
        return f"{self._x(x)} {self._y(y)}"

    def _x(self, value: float) -> float:
        return round(self._left + share(value, self._window[0]) * (self._right - self._left), 1)

    def _y(self, value: float) -> float:
        return round(_BOTTOM - share(value, self._window[1]) * (_BOTTOM - _TOP), 1)


def share(value: float, window: Range) -> float:
    """How far along the window a value lies, from 0 to 1."""
    low, high = window
    return (min(max(float(value), low), high) - low) / (high - low)
