"""The charts: the whole network at a glance, single subsystems, and timing."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pnp_fdc.report.chart import Chart, Range, padded
from pnp_fdc.report.graph import ROLES
from pnp_fdc.report.markup import Markup, legend, note, svg, tag
from pnp_fdc.report.record import Record, peak, sensors_of
from pnp_fdc.results.wording import counted, listed, percent, span
from pnp_fdc.scenario import Variable
from pnp_fdc.signals import Vector

_MAX_CHARTS = 200
_MAX_SUBSYSTEMS = 30
_OPEN = 2


def overview(record: Record) -> list[Markup]:
    troubled = [name for name, role in record.roles.items() if role in ("accused", "missed")]
    charts = [
        _envelope(
            record, "Residual over threshold", "above 1 is an alarm", record.margins, troubled
        ),
        _envelope(record, "Use of state limits", "1 is at a limit", record.usages, troubled),
    ]
    keys = [("line troubled", listed(troubled))] if troubled else []
    keys.append(("line true", f"the largest of all {'other ' if troubled else ''}subsystems"))
    return [tag("div", *charts, class_="charts wide"), legend(keys)]


def _envelope(
    record: Record, title: str, meaning: str, values: Mapping[str, Vector], troubled: list[str]
) -> Markup:
    apart = set(troubled)
    groups = {
        "line true": [own for name, own in values.items() if name not in apart],
        "line troubled": [values[name] for name in troubled],
    }
    lines = {style: np.fmax.reduce(group) for style, group in groups.items() if group}
    highest = max(map(peak, lines.values()))
    if highest < 0:
        return Markup()
    chart = Chart(title, record.clock, (0, 1.08 * min(max(highest, 1.1), 3)), width=540)
    chart.level(1, "limit")
    for style, line in lines.items():
        chart.line(line, line, style)
        if peak(line) > 1:
            chart.dots(np.where(np.arange(len(line)) == np.nanargmax(line), line, math.nan), "dot")
    return chart.draw(f"{meaning}; peak {highest:.3g}")


def subsystems(record: Record) -> list[Markup]:
    """Those that something happened to, then those that came nearest to an alarm or a limit."""
    order = list(ROLES)
    ranked = sorted(
        record.scenario.subsystems,
        key=lambda name: (
            order.index(record.roles.get(name, "healthy")),
            -max(peak(record.margins[name]), peak(record.usages[name])),
        ),
    )
    panels: list[Markup] = []
    charts = 0
    for name in ranked[:_MAX_SUBSYSTEMS]:
        body, count = _groups(record, name)
        charts += count
        if panels and charts > _MAX_CHARTS:
            break
        role = record.roles.get(name, "healthy")
        opened = not panels or (len(panels) < _OPEN and role in ("accused", "missed"))
        panels.append(
            tag("details", _heading(record, name), *body, **({"open": ""} if opened else {}))
        )
    keys = {
        "line true": "true state, command or residual",
        "line measured": "measured",
        "line applied": "actuator, where it differs",
        "limit": "limit",
        "threshold": "within the threshold",
        "moment fault": "fault",
        "moment alarm": "alarm",
        "off": "unplugged",
    }
    used = "".join(panels)
    parts = [legend(key for key in keys.items() if f'class="{key[0]}"' in used), *panels]
    if 'class="threshold"' in used:
        parts.append(note("Each sample shows the filter nearest to an alarm, so thresholds jump."))
    if rest := len(ranked) - len(panels):
        parts.append(note(f"{counted(rest, 'quieter subsystem')} can be found in trace.csv."))
    return parts


def close_up(record: Record, name: str) -> list[Markup]:
    """One subsystem's charts over a short stretch of a long run."""
    return [note(f"{name}, sample by sample."), *_groups(record, name)[0]]


def _groups(record: Record, name: str) -> tuple[list[Markup], int]:
    """A subsystem's charts under their headings, and how many there are."""
    groups = {
        "States and inputs": _signal_charts(record, name),
        "Residuals": _residual_charts(record, name),
    }
    parts = []
    for title, charts in groups.items():
        if charts:
            parts += [tag("h3", title), tag("div", *charts, class_="charts")]
    return parts, sum(map(len, groups.values()))


def _heading(record: Record, name: str) -> Markup:
    role = record.roles.get(name)
    badge = [tag("span", ROLES[role], class_=f"kind {role}")] if role else []
    meters = []
    for label, values in (("of threshold", record.margins), ("of limits", record.usages)):
        if (share := peak(values[name])) >= 0:
            bar = tag("i", tag("i", style=f"width:{min(share, 1):.0%}"))
            style = "meter bad" if share > 1 else "meter"
            meters.append(tag("span", bar, tag("b", percent(share)), label, class_=style))
    return tag("summary", tag("span", tag("b", name), *badge, class_="who"), *meters)


def _chart(record: Record, name: str, title: str, extent: Range) -> Chart:
    chart = Chart(title, record.clock, extent)
    chart.shade(record.periods(name, plugged=False), "off")
    for kind in ("fault", "alarm"):
        chart.moments(record.times_of(name, kind), f"moment {kind}")
    return chart


def _signal_charts(record: Record, name: str) -> list[Markup]:
    own = record.scenario.subsystems[name]
    kinds = (
        ("state", own.states, {".measured": "line measured", "": "line true"}),
        ("input", own.inputs, {"": "line true", ".applied": "line applied"}),
        ("load", own.loads, {"": "line true"}),
    )
    charts = []
    for kind, variables, styles in kinds:
        for variable in variables:
            column = f"{name}.{variable.name}"
            lines = {
                style: record.series.extremes(column + suffix)
                for suffix, style in styles.items()
                if record.series.has(column + suffix)
            }
            if "line applied" in lines and "line true" in lines:
                lines["line applied"] = _departures(lines["line applied"], lines["line true"])
            if lines:
                charts.append(_signal_chart(record, name, kind, variable, lines))
    return charts


def _departures(line: tuple[Vector, Vector], other: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    """A held line where it leaves the other, and the point that ends each such stretch."""
    apart = np.nan_to_num(np.abs(line[0] - other[0]) + np.abs(line[1] - other[1])) > 0
    apart[1:] |= apart[:-1].copy()
    return np.where(apart, line[0], math.nan), np.where(apart, line[1], math.nan)


def _signal_chart(
    record: Record,
    name: str,
    kind: str,
    variable: Variable,
    lines: dict[str, tuple[Vector, Vector]],
) -> Markup:
    values = [extreme for line in lines.values() for extreme in line]
    limits = (variable.low, variable.high)
    (low, high), extent = padded(*values), padded(*values, limits)
    if high - low < 0.1 * (extent[1] - extent[0]):  # the limits would flatten the curve
        extent, kind = (low, high), f"{kind}; limits {variable.low:g} to {variable.high:g}"
    chart = _chart(record, name, variable.name, extent)
    for limit in limits:
        chart.level(limit, "limit")
    for style, line in lines.items():
        chart.line(*line, style, held=not kind.startswith("state"))
    return chart.draw(kind)


def _residual_charts(record: Record, name: str) -> list[Markup]:
    charts = []
    for sensor in sensors_of(record.scenario.subsystems[name]):
        column = f"{name}.{sensor}"
        residual, _ = record.series.extremes(f"{column}.residual")
        threshold, _ = record.series.extremes(f"{column}.threshold")
        judged = np.isfinite(threshold) & np.isfinite(residual)
        if judged.any():
            # It is wide after each start, and when a slow filter is the nearest: let that be cut.
            usual = 1.5 * np.median(threshold[judged])
            chart = _chart(record, name, sensor, padded(residual, [-usual, usual]))
            chart.band(threshold, "threshold")
            chart.line(residual, residual, "line true")
            margin = record.margin(column)
            chart.dots(np.where(margin > 1, residual, math.nan), "dot")
            charts.append(chart.draw(f"peak {percent(peak(margin))} of its threshold"))
    return charts


def timing(summary: Mapping[str, Any], sample_time: float) -> list[Markup]:
    """One controller's step beside the sample time, on a scale of decades."""
    steps = summary["controller_seconds"]
    rows = {
        "Controller step, median": steps["median"],
        "Controller step, 99th percentile": steps["p99"],
        "Sample time": sample_time,
    }
    low = math.ceil(math.log10(min(rows.values()))) - 2
    high = math.floor(math.log10(max(rows.values()))) + 1

    def x(value: float) -> float:
        return 200 + 820 * (math.log10(value) - low) / (high - low)

    parts = []
    for decade in (10.0**power for power in range(low, high + 1)):
        parts.append(tag("path", d=f"M{x(decade):.1f} 0V78", class_="grid"))
        parts.append(tag("text", span(decade), x=x(decade), y=93, class_="middle"))
    for row, (label, value) in enumerate(rows.items()):
        y, style = 6 + 24 * row, "bar plugged" if label == "Sample time" else "bar step"
        parts += [
            tag("text", label, x=190, y=y + 12, class_="name end"),
            tag("rect", x=200, y=y, width=x(value) - 200, height=16, class_=style),
            tag("text", span(value), x=x(value) + 6, y=y + 12, class_="name"),
        ]
    missed = summary.get("missed_deadlines") or 0
    late = f"{counted(missed, 'command')} came too late." if missed else "No command came too late."
    share = f"{100 * steps['p99'] / sample_time:.2g}"
    text = f"99 of 100 steps took at most {float(share):g}% of the sample time. {late}"
    return [tag("p", text), svg("Timing", 1080, 100, *parts)]
