"""The charts of one subsystem: its signals, estimates and residuals."""

from __future__ import annotations

import math

import numpy as np

from pnp_fdc.report.chart import Chart, Range, padded
from pnp_fdc.report.markup import Markup, tag
from pnp_fdc.report.record import Record, peak, sensors_of
from pnp_fdc.report.series import nearness
from pnp_fdc.results.wording import percent
from pnp_fdc.scenario import Variable
from pnp_fdc.scenario.expression import Expr, symbol
from pnp_fdc.signals import Vector

_SAMPLED = ("state", "output")


def charts_of(record: Record, name: str) -> tuple[list[Markup], int]:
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


def _chart(record: Record, name: str, title: str, extent: Range) -> Chart:
    chart = Chart(title, record.grid, extent)
    chart.shade(record.periods(name, plugged=False), "off")
    chart.shade(record.gaps.get(name, ()), "unjudged")
    for kind in ("fault", "alarm"):
        chart.moments(record.times_of(name, kind), f"moment {kind}")
    return chart


def _signal_charts(record: Record, name: str) -> list[Markup]:
    own = record.scenario.subsystems[name]
    kinds = (
        ("state", own.states, {".measured": "line measured", "": "line true"}),
        ("output", own.outputs, {".measured": "line measured", "": "line true"}),
        ("input", own.inputs, {"": "line true", ".applied": "line applied"}),
        ("load", [v for v in own.loads if not v.reference], {"": "line true"}),
        ("reference", [v for v in own.loads if v.reference], {"": "line reference"}),
    )
    references: dict[Expr | None, str] = {
        symbol(v.name): f"{name}.{v.name}" for v in own.loads if v.reference
    }
    charts = []
    for kind, variables, styles in kinds:
        for variable in variables:
            column = f"{name}.{variable.name}"
            lines = {
                style: record.series.extremes(column + suffix)
                for suffix, style in ({".estimate": "line estimate"} | styles).items()
                if record.series.has(column + suffix)
            }
            if "line applied" in lines and "line true" in lines:
                lines["line applied"] = _departures(lines["line applied"], lines["line true"])
            if kind in _SAMPLED and (wanted := own.model.setpoint.get(variable.name)) in references:
                lines = {"line reference": record.series.extremes(references[wanted])} | lines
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
    limits, stepwise = (variable.low, variable.high), kind not in _SAMPLED and variable.measured
    kind = kind if variable.measured else f"unmeasured {kind}"
    if "line estimate" in lines:
        radius = record.series.extremes(f"{name}.{variable.name}.radius")[1]
        bounds = lines["line estimate"][0] - radius, lines["line estimate"][1] + radius
        # It starts as wide as the limits: let that be cut.
        usual = radius <= 2 * np.median(np.append(radius[np.isfinite(radius)], 0.0))
        values += [bound[usual] for bound in bounds]
    (low, high), extent = padded(*values), padded(*values, limits)
    if high - low < 0.1 * (extent[1] - extent[0]):  # the limits would flatten the curve
        extent, kind = (low, high), f"{kind}; limits {variable.low:g} to {variable.high:g}"
    chart = _chart(record, name, variable.name, extent)
    if "line estimate" in lines:
        chart.band(*bounds, "bounds")
    for limit in limits:
        chart.level(limit, "limit")
    for style, line in lines.items():
        chart.line(*line, style, held=stepwise or style == "line reference")
    return chart.draw(kind)


def _residual_charts(record: Record, name: str) -> list[Markup]:
    charts = []
    for sensor in sensors_of(record.scenario.subsystems[name]):
        residual, threshold = record.residual_and_threshold(name, sensor)
        judged = np.isfinite(threshold) & np.isfinite(residual)
        if judged.any():
            # It is wide after each start, and when a slow filter is the nearest: let that be cut.
            usual = 1.5 * np.median(threshold[judged])
            chart = _chart(record, name, sensor, padded(residual, [-usual, usual]))
            chart.band(-threshold, threshold, "threshold")
            chart.line(residual, residual, "line true")
            ratio = nearness(residual, threshold)
            chart.dots(np.where(ratio > 1, residual, math.nan), "dot")
            charts.append(chart.draw(f"peak {percent(peak(ratio))} of its threshold"))
    return charts
