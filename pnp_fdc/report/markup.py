"""HTML in which every plain string is text."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence


class Markup(str):
    """A string that is HTML already."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(p if isinstance(p, Markup) else html.escape(p) for p in parts))


def tag(name: str, /, *children: str, **attributes: str | float) -> Markup:
    """An element. `class_` gives `class`, `text_anchor` gives `text-anchor`; numbers are pixels."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{pairs}>{join(children)}</{name}>")


def _attribute(value: str | float) -> str:
    return html.escape(value) if isinstance(value, str) else f"{round(value, 1):g}"


def svg(label: str, width: float, height: float, *children: str) -> Markup:
    box = f"0 0 {width:g} {height:g}"
    return tag("svg", *children, viewBox=box, role="img", aria_label=label)


def section(title: str, *children: str) -> Markup:
    return tag("section", tag("h2", title), *children, id=title.lower().replace(" ", "-"))


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """Each entry is the style of a swatch, and its meaning."""
    keys = (tag("li", tag("i", class_=style), meaning) for style, meaning in entries)
    return tag("ul", *keys, class_="legend")


def table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", title) for title in titles)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def tiles(figures: Iterable[tuple[str, str, bool]]) -> Markup:
    """Each figure is a label, a value, and whether it calls for attention."""
    cells = (
        tag("div", tag("dt", label), tag("dd", value), class_="bad" if bad else "")
        for label, value, bad in figures
    )
    return tag("dl", *cells, class_="tiles")


def seconds(value: float) -> str:
    """A time of the run, with the digits that tell samples apart."""
    return f"{value:.12g} s"


def span(value: float) -> str:
    """A duration, in a unit that suits it."""
    for limit, scale, unit in ((1e-3, 1e6, "µs"), (0.1, 1e3, "ms")):
        if 0 < value < limit:
            return f"{float(f'{value * scale:.3g}'):g} {unit}"
    return f"{value:.6g} s"


def percent(share: float) -> str:
    """Rounded away from 100%, which then means exactly at the bound."""
    if share >= 10:
        return f"{share:.3g}×"
    return f"{math.ceil(100 * share) if share > 1 else math.floor(100 * share)}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def shortened(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 5]}…{name[-4:]}"
