"""The events: as lanes over time, and as a table."""

from __future__ import annotations

from collections.abc import Iterable

from pnp_fdc.report.chart import Range, TimeAxis
from pnp_fdc.report.markup import Markup, legend, note, svg, table, tag
from pnp_fdc.report.record import Record
from pnp_fdc.results.coverage import MAX_PERIODS
from pnp_fdc.results.wording import counted, seconds, shortened
from pnp_fdc.signals import Event

_WIDTH, _LANE = 620, 30
_MAX_LANES, _MAX_ROWS = 10, 300
# If there are too many events to list, these kinds give way first.
ROUTINE = ("retune", "gap", "set")
# These show as bars. Every other kind gets a mark.
_BARS = {"fault", "repair", "plug", "unplug"}
_COLOURED = {
    "alarm",
    "cause",
    "accommodate",
    "lost",
    "retune",
    "refused",
    "gap",
    "join",
    "failed",
    "recover",
    "acknowledge",
    "set",
}


def timeline(record: Record) -> list[Markup]:
    parts = lanes(record)
    cut = any(entry["period_count"] > len(entry["periods"]) for entry in record.guarantee.values())
    if cut or any(len(gaps) >= MAX_PERIODS for gaps in record.gaps.values()):
        parts.append(note("Of many periods or gaps, only the first ones and the last are drawn."))
    if record.events:
        return [*parts, *_table(record.events)]
    summary = record.summary
    if record.caveats or summary.get("limit_violations") or summary.get("fallbacks"):
        return [*parts, note("No event was recorded, but the run was not clean: see above.")]
    if "judged" not in summary:  # an earlier release did not count
        return [*parts, note("No event was recorded.")]
    return [*parts, note("Nothing happened: every sample was judged, with no fault or alarm.")]


def lanes(record: Record, most: int = _MAX_LANES) -> list[Markup]:
    """A lane for each of the subsystems that the most happened to."""
    partial = [name for name, entry in record.guarantee.items() if entry["share"] < 1]
    names = [*record.roles, *(event.subsystem for event in record.events), *record.gaps, *partial]
    names = [name for name in dict.fromkeys(names) if name in record.scenario.subsystems]
    parts = _lanes(record, names[:most]) if names else []
    if len(names) > most:
        parts.append(note(f"And {counted(len(names) - most, 'more subsystem')}."))
    return parts


def _lanes(record: Record, names: list[str]) -> list[Markup]:
    labels = [shortened(name, 18) for name in names]
    letters = max(map(len, labels))
    axis = TimeAxis(record.grid, 18 + 7 * letters, _WIDTH - 18)
    bottom = len(names) * _LANE + 6
    parts, used = [axis.draw(2, bottom)], {"bar plugged": "plugged in"}

    def bars(spans: list[Range], y: float, height: float, style: str, meaning: str) -> None:
        for left, right in dict.fromkeys((round(axis.x(a)), round(axis.x(b))) for a, b in spans):
            used[style] = meaning
            width = max(right - left, 2)
            parts.append(tag("rect", x=left, y=y, width=width, height=height, class_=style))

    for lane, (name, label) in enumerate(zip(names, labels, strict=True)):
        y = lane * _LANE + 21
        parts.append(tag("text", label, x=axis.left - 10, y=y + 4, class_="name end"))
        bars(record.periods(name, plugged=True), y - 4, 8, "bar plugged", "plugged in")
        bars(record.periods(name, plugged=False), y - 4, 8, "bar unplugged", "unplugged")
        bars(record.degraded(name), y - 4, 8, "bar degraded", "degraded")
        bars(record.faulty(name), y - 13, 5, "bar faulty", "faulty")
        bars(record.gaps.get(name, []), y - 4, 8, "bar gap", "not judged")
        covered = record.guarantee.get(name, {}).get("periods", [])
        bars(covered, y + 6, 3, "bar guaranteed", "under guarantee")
        marks = {(e.kind, round(axis.x(e.time) / 2)): e for e in record.events_of[name]}
        for event in sorted(marks.values(), key=lambda event: event.kind == "alarm"):
            if event.kind not in _BARS:
                style, about = f"mark {_colour(event)}", f"{event.kind} at {seconds(event.time)}"
                about += f": {_detail(event)}" if _detail(event) else ""
                used[style] = _colour(event)
                x = axis.x(event.time)
                parts.append(tag("circle", tag("title", about), cx=x, cy=y, r=5.5, class_=style))
    picture = svg("Timeline", _WIDTH, bottom + 22, *parts, style=f"--letters:{letters}")
    return [picture, legend(used.items())]


def _colour(event: Event) -> str:
    return event.kind if event.kind in _BARS | _COLOURED else "other"


def _detail(event: Event) -> str:
    variable = "" if event.kind == "cause" else event.variable
    return ": ".join(filter(None, (variable, event.reason)))


def event_table(events: Iterable[Event]) -> Markup:
    rows = [
        (
            seconds(event.time),
            tag("span", event.kind, class_=f"kind {_colour(event)}"),
            event.subsystem,
            _detail(event),
        )
        for event in events
    ]
    return table(("Time", "Event", "Subsystem", "Detail"), rows)


def _table(events: list[Event]) -> list[Markup]:
    kept = sorted(range(len(events)), key=lambda n: events[n].kind in ROUTINE)[:_MAX_ROWS]
    parts = [event_table(events[n] for n in sorted(kept))]
    if len(events) > _MAX_ROWS:
        parts.append(note(f"{_MAX_ROWS} of {len(events):,} events. summary.json has them all."))
    return parts
