"""The charts: the whole network at a glance, and a panel for each subsystem."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pnp_fdc.report.chart import Chart
from pnp_fdc.report.graph import ROLES
from pnp_fdc.report.markup import Markup, legend, meter, note, tag
from pnp_fdc.report.record import Record, peak
from pnp_fdc.report.subsystem import charts_of
from pnp_fdc.results.wording import counted, listed, percent
from pnp_fdc.signals import Vector

_MAX_CHARTS = 200
_MAX_SUBSYSTEMS = 30
_OPEN = 2
FILTERS = (
    "Each sensor has several residual filters. The one nearest to an alarm is drawn, so the curves "
    "jump where another takes over."
)


def overview(record: Record) -> list[Markup]:
    flagged = [name for name, role in record.roles.items() if role in ("accused", "missed")]
    charts = [
        _envelope(
            record,
            "Residual over threshold",
            "an alarm is above 100%",
            record.threshold_ratios,
            flagged,
        ),
        _envelope(
            record,
            "Use of state limits",
            "mid-range is 0, a limit is 100%",
            record.limit_ratios,
            flagged,
        ),
    ]
    keys = [("line flagged", listed(flagged))] if flagged else []
    keys.append(("line true", f"the largest of all {'other ' if flagged else ''}subsystems"))
    return [tag("div", *charts, class_="charts wide"), legend(keys)]


def _envelope(
    record: Record, title: str, meaning: str, values: Mapping[str, Vector], flagged: list[str]
) -> Markup:
    apart = set(flagged)
    groups = {
        "line true": [own for name, own in values.items() if name not in apart],
        "line flagged": [values[name] for name in flagged],
    }
    lines = {style: np.fmax.reduce(group) for style, group in groups.items() if group}
    highest = max(map(peak, lines.values()))
    if highest < 0:
        return Markup()
    chart = Chart(title, record.grid, (0, 108 * min(max(highest, 1.1), 3)), width=540, unit="%")
    chart.level(100, "limit")
    for style, line in lines.items():
        chart.line(100 * line, 100 * line, style)
        if peak(line) > 1:
            at_peak = np.arange(len(line)) == np.nanargmax(line)
            chart.dots(np.where(at_peak, 100 * line, math.nan), "dot")
    return chart.draw(f"{meaning}; peak {percent(highest)}")


def subsystems(record: Record) -> list[Markup]:
    """Those that something happened to, then those that came nearest to an alarm or a limit."""
    order = list(ROLES)
    ranked = sorted(
        record.scenario.subsystems,
        key=lambda name: (
            order.index(record.roles.get(name, "healthy")),
            -max(peak(record.threshold_ratios[name]), peak(record.limit_ratios[name])),
        ),
    )
    panels: list[Markup] = []
    charts = 0
    for name in ranked[:_MAX_SUBSYSTEMS]:
        body, count = charts_of(record, name)
        charts += count
        if panels and charts > _MAX_CHARTS:
            break
        role = record.roles.get(name, "healthy")
        opened = not panels or (len(panels) < _OPEN and role in ("accused", "missed"))
        panels.append(
            tag("details", _heading(record, name), *body, **({"open": ""} if opened else {}))
        )
    parts = with_legend(panels)
    if rest := len(ranked) - len(panels):
        parts.append(note(f"{counted(rest, 'other subsystem')} can be found in trace.csv."))
    return parts


def with_legend(panels: list[Markup]) -> list[Markup]:
    """Subsystems' charts, after the meaning of each style that they use."""
    keys = {
        "line true": "true state, command or residual",
        "line measured": "measured",
        "line applied": "actuator, where it differs",
        "line estimate": "estimate",
        "bounds": "certain to hold the true value",
        "line reference": "reference",
        "limit": "limit",
        "threshold": "within the threshold",
        "moment fault": "fault",
        "moment alarm": "alarm",
        "off": "unplugged",
        "unjudged": "not judged",
    }
    used = "".join(panels)
    parts = [legend(key for key in keys.items() if f'class="{key[0]}"' in used), *panels]
    if 'class="threshold"' in used:
        parts.append(note(FILTERS))
    return parts


def close_up(record: Record, name: str) -> list[Markup]:
    """One subsystem's charts over a short stretch of a long run."""
    return [note(f"{name}, sample by sample."), *charts_of(record, name)[0]]


def _heading(record: Record, name: str) -> Markup:
    role = record.roles.get(name)
    badge = [tag("span", ROLES[role], class_=f"kind {role}")] if role else []
    if name in record.never_judged:
        badge.append(tag("span", "not judged", class_="kind missed"))
    meters = []
    for label, values in (
        ("of threshold", record.threshold_ratios),
        ("of limits", record.limit_ratios),
    ):
        if (share := peak(values[name])) >= 0:
            meters.append(meter(share, label))
    return tag("summary", tag("span", tag("b", name), *badge, class_="who"), *meters)
