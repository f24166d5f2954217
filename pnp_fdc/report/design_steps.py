"""How a subsystem answers a small step of its set-point, as charts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pnp_fdc.control.settling_report import linear_loop
from pnp_fdc.model.local import names_of
from pnp_fdc.report.chart import Chart, TimeGrid, padded
from pnp_fdc.report.markup import Markup, legend, note, tag
from pnp_fdc.results.wording import listed
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.regions import Regions
from pnp_fdc.synthesis.step_response import BAND

# A chart shows so many settling times, and at least so many samples.
_SHOWN, _FEWEST = 1.6, 8


@dataclass(frozen=True, eq=False)
class StepCurves:
    """`shares` has a column for each of the `leading` entries: how far it is in its step."""

    leading: list[str]
    times: Vector
    shares: Matrix


def step_curves(regions: Regions, name: str, settling: Mapping[str, Any]) -> StepCurves:
    """Of the linear loop whose `settling`, an entry of the design's report, is finite."""
    loop = linear_loop(regions, name)
    model, nominal, steps, response = loop.model, loop.nominal, loop.steps, loop.response
    left = np.diagonal(response.leading @ response.values, axis1=1, axis2=2)
    shares = 1 + left / np.maximum(np.diagonal(response.leading @ steps.ways), 1e-12)
    times = (response.times + nominal.actuation.delay) * model.sample_time
    if nominal.actuation.delay:
        times, shares = np.append(0.0, times), np.concatenate([shares[:1], shares])
    shown = times <= max(_SHOWN * settling["reached"], _FEWEST * model.sample_time)
    leading = [names_of(model.entries)[x] for x in steps.leading]
    return StepCurves(leading, times[shown], shares[shown])


def step_charts(regions: Regions, name: str, settling: Mapping[str, Any]) -> list[Markup]:
    if not regions.network.scenario.subsystems[name].inputs:
        return [note("It has no inputs, so there is no set-point to step.")]
    if not math.isfinite(settling["reached"]):
        return [note("None: it has no linear law that settles at another set-point.")]
    curves = step_curves(regions, name, settling)
    grid = TimeGrid(curves.times, np.zeros(len(curves.times), bool), 0.0, float(curves.times[-1]))
    charts = []
    for state, line in zip(curves.leading, 100 * curves.shares.T, strict=True):
        chart = Chart(f"A step in {state}", grid, padded(line, [0, 100]), unit="%")
        end = np.full(len(curves.times), 100.0)
        chart.band(end * (1 - BAND), end * (1 + BAND), "threshold")
        chart.moments([settling["reached"]], "moment other")
        chart.line(line, line, "line true")
        size = settling["steps"][state]
        charts.append(chart.draw(f"small up to {size:.2g}" * math.isfinite(size)))
    keys = [("line true", "share of the step"), ("threshold", f"within {BAND:.0%}")]
    alone = ", with the parents at rest" * bool(regions.network.parents(name))
    words = f"A small step settles in {settling['reached']:.3g} s{alone}."
    if bounds := [settling["bounded_by"][x] for x, y in settling["steps"].items() if y < math.inf]:
        words += f" A larger one meets the limit of {listed([*dict.fromkeys(bounds)])}."
    if settling["limit"]:
        words += f" Its settling_time of {settling['asked']:g} s is not reached."
        words += f" What limits it: {settling['limit']}."
    figures = tag("div", *charts, class_="charts")
    return [tag("p", words), legend([*keys, ("moment other", "settled")]), figures]
