"""The page of a calibration: its findings, and curves to judge them by."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pnp_fdc.calibration.curves import Curve
from pnp_fdc.calibration.findings import EVIDENCE, Findings, Table
from pnp_fdc.calibration.procedure import Calibration
from pnp_fdc.calibration.records import Recording, samples_in
from pnp_fdc.calibration.trial import peak_of
from pnp_fdc.report.chart import Chart, TimeGrid, padded
from pnp_fdc.report.markup import Markup, legend, note, section, table, tag, tiles, verdict_section
from pnp_fdc.report.page import write_page
from pnp_fdc.report.panels import FILTERS
from pnp_fdc.report.series import MAX_POINTS, nearness
from pnp_fdc.results.wording import counted, percent, shortened, span
from pnp_fdc.signals import Matrix, Vector

_MOST_CHARTS = 60  # of each kind
# Else a good prediction would hide them.
_WIDE_READINGS = tag("style", "path.line.measured { stroke-width: 4.5; }")
_TERMS = {
    "Residual:": "the filtered difference between a reading and its prediction, given as a share "
    "of its threshold. Above 100% is an alarm.",
    "Validation:": "a first fit leaves out some data, and is tested on it. The final fit, which "
    "is the one written, then uses all the data.",
    "Units:": "noise, biases and errors are in the variable's own. Disturbances and added faults "
    "are in those of its equation: per second, unless the model is discrete.",
}


class _Points:
    """A recording's samples, gathered into as many points as a chart can show."""

    def __init__(self, recording: Recording, sample_time: float) -> None:
        steps = np.array(recording.steps)
        self._stride = math.ceil(len(steps) / MAX_POINTS)
        first = steps[:: self._stride]
        breaks = np.append(False, np.diff(first) > 2 * self._stride)
        self.grid = TimeGrid(
            first * sample_time, breaks, steps[0] * sample_time, (steps[-1] + 1) * sample_time
        )
        self.name = shortened(Path(recording.name).name, 32)

    def gathered(self, values: Vector) -> Matrix:
        return np.append(values, [np.nan] * (-len(values) % self._stride)).reshape(-1, self._stride)

    def extremes(self, values: Vector) -> tuple[Vector, Vector]:
        rows = self.gathered(values)
        return np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)


def write_calibration_page(path: Path, found: Calibration, findings: Findings) -> Path:
    scenario, samples = found.scenario, samples_in(found.recordings)
    facts = [
        "calibration",
        counted(len(found.recordings), "log"),
        f"{counted(samples, 'sample')} of {span(scenario.sample_time)}",
    ]
    numbers = [_section(x) for x in (findings.bounds, findings.parameters) if x.rows]
    about_faults = note(
        "These are worst cases: noise and disturbances at their bounds hide as much of the fault "
        "as they can. Smaller faults are often caught too."
    )
    body = [
        _verdict(found, findings),
        *numbers,
        _section(findings.faults, about_faults),
        *([_section(findings.actuators)] if findings.actuators.rows else []),
        section("Measured and predicted", *_predictions(found)),
        section("Residuals and thresholds", *_residuals(found)),
    ]
    if about := [
        note(f"{log.name}: {' '.join(log.notes)}") for log in found.recordings if log.notes
    ]:
        body.append(section("How the logs were read", *about))
    return write_page(path, scenario.name, facts, body, _TERMS)


def _section(found: Table, *more: str) -> Markup:
    return section(
        found.title, table([head.capitalize() for head in found.heads], found.rows), *more
    )


def _verdict(found: Calibration, findings: Findings) -> Markup:
    failed = bool(found.validation.alarms)
    figures = [
        ("Largest residual in the validation", percent(found.validation.peak), failed),
        ("Largest residual after the final fit", percent(found.trial.peak), False),
        ("Margin on the bounds", f"{found.margin:g}×", False),
    ]
    lines = [findings.validation, *findings.certificates, *findings.notes]
    return verdict_section(
        tag("h1", findings.headline),
        *(tag("p", line) for line in lines),
        *(tag("p", tag("b", "Warning"), line, class_="bad") for line in findings.warnings),
        tag("p", tag("b", EVIDENCE)),
        tiles(figures),
        severe=findings.is_poor,
        warning=bool(findings.warnings),
    )


def _grid(charts: Sequence[Markup], total: int) -> list[Markup]:
    rest = total - len(charts)
    more = [note(f"{counted(rest, 'chart')} with smaller errors left out.")] if rest else []
    return [tag("div", *charts, class_="charts"), *more]


def _predictions(found: Calibration) -> list[Markup]:
    ends = np.cumsum([0, *(len(recording.samples) for recording in found.fitted)]).tolist()
    pieces = [
        (f"{name}.{state}", recording, curve.part(slice(start, stop)))
        for (name, state), curve in found.curves.items()
        for recording, start, stop in zip(found.fitted, ends, ends[1:], strict=False)
        if np.isfinite(curve.measured[start:stop]).any()
    ]
    worst = np.argsort([-curve.error(curve.predicted) for *_, curve in pieces])[:_MOST_CHARTS]
    charts = [
        _prediction(found.scenario.sample_time, *pieces[index]) for index in sorted(worst.tolist())
    ]
    keys = [("line measured", "measured"), ("line true", "predicted")]
    keys += [("line applied", "predicted with your guesses")] * bool(found.estimates)
    horizons = sorted({curve.horizon for curve in found.curves.values()})
    every = "sample" if horizons == [1] else f"{' or '.join(map(str, horizons))} samples"
    about = note(
        "Predictions use the commands and loads alone, and restart from the best estimate of the "
        f"state every {every}."
    )
    return [_WIDE_READINGS, legend(keys), *_grid(charts, len(pieces)), about]


def _prediction(sample_time: float, title: str, recording: Recording, curve: Curve) -> Markup:
    points = _Points(recording, sample_time)
    low, high = padded(curve.measured)
    reach = np.clip(curve.predicted, 2 * low - high, 2 * high - low)
    low, high = padded(curve.measured, reach)
    chart = Chart(title, points.grid, (low, high))
    if not np.array_equal(curve.guessed, curve.predicted):
        shown = np.where((low < curve.guessed) & (curve.guessed < high), curve.guessed, np.nan)
        chart.line(*points.extremes(shown), "line applied")
    chart.line(*points.extremes(curve.measured), "line measured")
    chart.line(*points.extremes(curve.predicted), "line true")
    return chart.draw(f"{points.name}; RMS error {curve.error(curve.predicted):.2g}")


def _residuals(found: Calibration) -> list[Markup]:
    marks = defaultdict(list)
    for row in found.deciding.values():
        marks[row.sensor, row.number].append(row.time)
    pieces = [
        (f"{name}.{label}", log, marks[f"{name}.{label}", number], verdicts[name][:, :, column])
        for name, own in found.scenario.subsystems.items()
        for column, label in enumerate(
            (*(x.name for x in own.observables), *(x.label for x in own.shares))
        )
        for number, (log, verdicts) in enumerate(
            zip(found.recordings, found.trial.verdicts, strict=True)
        )
        if np.isfinite(verdicts[name][1, :, column]).any()
    ]
    worst = np.argsort([-peak_of(both) - bool(times) for *_, times, both in pieces])[:_MOST_CHARTS]
    charts = [
        _residual(found.scenario.sample_time, *pieces[index]) for index in sorted(worst.tolist())
    ]
    keys = legend(
        [
            ("line true", "residual, as a share of its threshold"),
            ("threshold", "no alarm"),
            ("moment fault", "sets a bound"),
        ]
    )
    about = note(
        f"{FILTERS} Just after a start, thresholds come from the limits of what is not measured, "
        "which have no margin."
    )
    return [keys, *_grid(charts, len(pieces)), about]


def _residual(
    sample_time: float, title: str, recording: Recording, marks: list[float], both: Matrix
) -> Markup:
    points = _Points(recording, sample_time)
    low, high = points.extremes(np.sign(both[0]) * nearness(both[0], both[1]))
    chart = Chart(title, points.grid, (-120, 120), unit="%")
    chart.band(0 * low - 100, 0 * low + 100, "threshold")
    chart.line(100 * low, 100 * high, "line true")
    chart.moments(marks, "moment fault")
    return chart.draw(f"{points.name}; peak {percent(peak_of(both))}")
