"""Each episode's causes: in words, as a table, and drawn against the readings."""

from pathlib import Path

import numpy as np

from pnp_fdc.isolation.words import fault_words
from pnp_fdc.model.network import Network
from pnp_fdc.report.cause_curves import Curves, curves_of, rows_around
from pnp_fdc.report.chart import Chart, TimeGrid, padded
from pnp_fdc.report.markup import Markup, legend, note, table, tag
from pnp_fdc.report.record import Record
from pnp_fdc.results.episodes import Episode, clock_of, episode_words
from pnp_fdc.results.wording import counted

_MOST_DRAWN, _MOST_LISTED, _MOST_CHARTS = 6, 100, 6
_KEYS = {
    "line measured": "readings",
    "line healthy": "the equations, if healthy",
    "line faulty": "with the likeliest cause",
    "moment fault": "its onset",
    "moment alarm": "alarm",
}


def causes(folder: Path, record: Record) -> list[Markup]:
    """Nothing if there is no episode."""
    episodes = [x for x in record.episodes if x["subsystem"] in record.scenario.subsystems]
    drawn = [x for x in episodes if x["causes"] and not _was_degraded(record, x)][:_MOST_DRAWN]
    network, pictures = Network(record.scenario), {}
    if drawn and record.series.rows:
        rows = rows_around(folder / "trace.csv", drawn, record.scenario.sample_time)
        pictures = {id(x): curves_of(network, x, own) for x, own in zip(drawn, rows, strict=True)}
    parts = []
    for episode in episodes[:_MOST_LISTED]:
        parts.append(tag("p", tag("b", episode["subsystem"]), f" was {episode_words(episode)}"))
        if len(episode["causes"]) > 1:
            parts.append(_ranking(episode))
        if (curves := pictures.get(id(episode))) is not None:
            parts.append(tag("div", *_charts(record, episode, curves), class_="charts"))
    if rest := len(episodes[_MOST_LISTED:]):
        parts.append(note(f"{counted(rest, 'other episode')} can be found in summary.json."))
    return [*parts, legend(_KEYS.items())] if any(pictures.values()) else parts


def _was_degraded(record: Record, episode: Episode) -> bool:
    """Then the trace does not say which model its causes add to."""
    periods = record.degraded(episode["subsystem"])
    return any(start <= episode["start"] <= end for start, end in periods)


def _ranking(episode: Episode) -> Markup:
    when = clock_of(episode)
    rows = (
        (
            str(rank),
            fault_words(cause),
            when(cause["since"]) + " or earlier" * ("or_earlier" in cause),
        )
        for rank, cause in enumerate(episode["causes"], 1)
    )
    return table(("Rank", "Possible cause", "Since"), rows)


def _charts(record: Record, episode: Episode, curves: Curves) -> list[Markup]:
    """Those of the sensors on which the cause shows most, beside their noise."""
    states, times = record.scenario.subsystems[episode["subsystem"]].observables, curves.times
    grid = TimeGrid(times, np.zeros(len(times), dtype=bool), float(times[0]), float(times[-1]))
    apart = np.fmax.reduce(np.abs(curves.faulty - curves.healthy), initial=0.0)
    read = [index for index, state in enumerate(states) if state.measured]
    ranked = sorted(read, key=lambda index: -apart[index] / (states[index].noise + 1e-12))
    charts = []
    for index in sorted(ranked[:_MOST_CHARTS]):
        readings, healthy, faulty = (
            x[:, index] for x in (curves.readings, curves.healthy, curves.faulty)
        )
        low, high = padded(readings, faulty)
        near = np.clip(healthy, low - 3 * (high - low), high + 3 * (high - low))
        chart = Chart(states[index].name, grid, padded(readings, faulty, near))
        chart.moments([episode["causes"][0]["since"]], "moment fault")
        chart.moments([episode["start"]], "moment alarm")
        for line, style in ((readings, "measured"), (healthy, "healthy"), (faulty, "faulty")):
            chart.line(line, line, f"line {style}")
        charts.append(chart.draw())
    return charts
