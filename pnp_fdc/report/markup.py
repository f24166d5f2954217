"""HTML in which every plain string is text."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from pnp_fdc.results.wording import percent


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


def svg(label: str, width: float, height: float, *children: str, **attributes: str) -> Markup:
    box = f"0 0 {width:g} {height:g}"
    return tag("svg", *children, viewBox=box, role="img", aria_label=label, **attributes)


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


def bars(rows: Iterable[tuple[str, float, str]]) -> Markup:
    """A bar chart. Each row is a label, its bar's length from 0 to 1, and its value in words."""
    cells = (
        cell
        for label, length, value in rows
        for cell in (tag("span", label), tag("i", style=f"width:{length:.1%}"), tag("b", value))
    )
    return tag("div", *cells, class_="bars")


def meter(share: float, label: str = "") -> Markup:
    """A small bar, which is red once the share is above 1."""
    bar = tag("i", tag("i", style=f"width:{min(share, 1):.0%}"))
    style = "meter bad" if share > 1 else "meter"
    return tag("span", bar, tag("b", percent(share)), label, class_=style)


def verdict_section(*children: str, severe: bool, warning: bool) -> Markup:
    """The first section of a page, in red, amber or green."""
    severity = "severe" if severe else "warning" if warning else "clean"
    return tag("section", *children, id="verdict", class_=severity)


def tiles(figures: Iterable[tuple[str, str, bool]]) -> Markup:
    """Each figure is a label, a value, and whether it calls for attention."""
    cells = (
        tag("div", tag("dt", label), tag("dd", value), class_="bad" if bad else "")
        for label, value, bad in figures
    )
    return tag("dl", *cells, class_="tiles")
