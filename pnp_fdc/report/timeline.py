"""The events: as lanes over time, and as a table."""

from __future__ import annotations

from pnp_fdc.report.chart import Range, TimeAxis
from pnp_fdc.report.markup import Markup, legend, note, svg, table, tag
from pnp_fdc.report.record import Record
from pnp_fdc.results.wording import seconds, shortened
from pnp_fdc.signals import Event

_WIDTH, _LANE = 620, 30
_MAX_LANES, _MAX_ROWS = 10, 300
_MARKS = {"alarm", "lost", "retune", "refused", "fallback", "gap", "join"}


def timeline(record: Record) -> list[Markup]:
    if not record.events:
        return [note("Nothing happened: no fault, alarm, unplugging or gap.")]
    known = record.scenario.subsystems
    names = [*record.roles, *(e.subsystem for e in record.events if e.subsystem in known)]
    names = list(dict.fromkeys(names))
    parts = _lanes(record, names[:_MAX_LANES]) if names else []
    if len(names) > _MAX_LANES:
        parts.append(note(f"{len(names) - _MAX_LANES:,} more subsystems have events."))
    return [*parts, *_table(record.events)]


def _lanes(record: Record, names: list[str]) -> list[Markup]:
    labels = [shortened(name, 18) for name in names]
    axis = TimeAxis(record.clock, 18 + 7 * max(map(len, labels)), _WIDTH - 18)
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
        bars(record.faulty(name), y - 13, 5, "bar faulty", "faulty")
        marks = {(e.kind, round(axis.x(e.time) / 2)): e for e in record.events_of[name]}
        for event in sorted(marks.values(), key=lambda event: event.kind == "alarm"):
            if event.kind in _MARKS:
                style, about = f"mark {event.kind}", f"{event.kind} at {seconds(event.time)}"
                used[style] = event.kind
                x = axis.x(event.time)
                parts.append(tag("circle", tag("title", about), cx=x, cy=y, r=5.5, class_=style))
    return [svg("Timeline", _WIDTH, bottom + 22, *parts), legend(used.items())]


def _table(events: list[Event]) -> list[Markup]:
    # If there are too many, the routine kinds give way first.
    routine = ("retune", "fallback", "gap")
    kept = sorted(range(len(events)), key=lambda n: events[n].kind in routine)[:_MAX_ROWS]
    rows = [
        (
            seconds(event.time),
            tag("span", event.kind, class_=f"kind {event.kind}"),
            event.subsystem,
            ": ".join(filter(None, (event.variable, event.reason))),
        )
        for event in (events[n] for n in sorted(kept))
    ]
    parts = [table(("Time", "Event", "Subsystem", "Detail"), rows)]
    if len(events) > _MAX_ROWS:
        parts.append(note(f"{_MAX_ROWS} of {len(events):,} events. summary.json has them all."))
    return parts
