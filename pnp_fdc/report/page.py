"""Puts the page together, and writes it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.report import panels
from pnp_fdc.report.campaign import campaign
from pnp_fdc.report.causes import causes
from pnp_fdc.report.graph import network
from pnp_fdc.report.markup import Markup, section, tag
from pnp_fdc.report.record import Record
from pnp_fdc.report.series import MAX_POINTS, read_around, read_series
from pnp_fdc.report.timeline import timeline
from pnp_fdc.report.timing import timing
from pnp_fdc.report.verdict import verdict
from pnp_fdc.results.folder import load_folder_scenario, read_summary
from pnp_fdc.results.wording import counted, seconds, span

# What a page may load and run: nothing from outside itself, and no script.
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_HEAD = Markup(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'
)
# The page is also read by people who have not seen the manual.
TERMS = {
    "Accused:": "an alarm names it as faulty. A residual, the filtered difference between a "
    "reading and its prediction, has passed its threshold, or the subsystem left certified limits.",
    "Cause:": "a single fault under which every residual stays within its threshold. If it is the "
    "true one, its size lies in the range that is given in brackets.",
    "Degraded:": "in service with a model that has taken a fault in.",
    "Judged:": "the sample was tested for a fault. Where it was not, a fault goes unnoticed.",
    "Lost:": "unplugged without an alarm, because a node, a sensor or the rig failed.",
    "Retuned:": "its controller changed to the design for the links that are closed.",
    "Under guarantee:": "the command came in time from the certified controller. A fallback "
    "command is one sent after that guarantee was lost.",
    "Units:": "each variable is in the unit that the scenario uses for it.",
}


def write_report(folder: Path, path: Path | None = None) -> Path:
    """Write the page of a run, a diagnosis or a campaign: by default to `folder/report.html`."""
    summary = read_summary(folder)
    name = str(summary.get("name") or folder.resolve().name)
    facts, body = campaign(folder, summary) if "runs" in summary else _run(folder, summary)
    return write_page(path or folder / "report.html", name, facts, body, TERMS)


def write_page(
    path: Path, name: str, facts: Iterable[str], body: Iterable[str], terms: Mapping[str, str]
) -> Path:
    """Write a `document` that stands alone."""
    policy = Markup(f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">')
    head = [policy, tag("title", f"{name}: pnp_fdc report")]
    try:
        path.write_bytes(document(head, name, facts, body, terms))
    except OSError as error:
        raise PnpFdcError(f"{path}: cannot be written: {error.strerror}.") from error
    return path


def document(
    head: Iterable[Markup],
    name: str,
    facts: Iterable[str],
    body: Iterable[str],
    terms: Mapping[str, str],
) -> bytes:
    """A page of these sections, between a header with the facts and a footer with the terms.

    `head` follows the stylesheet that all pages share.
    """
    style = Markup(Path(__file__).with_name("style.css").read_text(encoding="utf-8"))
    whole_head = tag("head", _HEAD, tag("style", style), *head)
    header = tag("header", tag("b", name), *(tag("span", fact) for fact in facts))
    footer = tag("footer", *(tag("p", tag("b", term), " ", text) for term, text in terms.items()))
    page = tag("html", whole_head, tag("body", header, tag("main", *body), footer), lang="en")
    return f"<!doctype html>\n{page}\n".encode(errors="replace")


def _run(folder: Path, summary: Mapping[str, Any]) -> tuple[list[str], list[Markup]]:
    scenario = load_folder_scenario(folder)
    record = Record(scenario, summary, read_series(folder / "trace.csv"))
    facts = [
        counted(len(scenario.subsystems), "subsystem"),
        f"{counted(record.series.rows, 'sample')} of {span(scenario.sample_time)}",
    ]
    graph = section("Network", *network(scenario, record.roles))
    body = [
        verdict(record),
        tag("div", graph, section("Timeline", *timeline(record)), class_="pair"),
    ]
    if named := causes(folder, record):
        body.insert(1, section("Causes", *named))
    if record.series.rows:
        facts.append(f"{record.grid.start:.12g} to {seconds(record.grid.end)}")
        body.append(section("Margins", *panels.overview(record)))
        body += _first_alarm(folder, record)
        body.append(section("Subsystems", *panels.subsystems(record)))
    if record.controlled:
        body.append(section("Timing", *timing(summary, scenario.sample_time)))
    return facts, body


def _first_alarm(folder: Path, record: Record) -> list[Markup]:
    """In a long run, the samples around an alarm would all fall on one point."""
    scenario = record.scenario
    accused = [name for name, role in record.roles.items() if role == "accused"]
    if record.series.rows <= MAX_POINTS or not accused:
        return []
    time = record.times_of(accused[0], "alarm")[0]
    series = read_around(folder / "trace.csv", record.series, time, scenario.sample_time)
    times, _ = series.extremes("time")
    events = [event for event in record.summary["events"] if times[0] <= event["time"] <= times[-1]]
    near = Record(scenario, {"events": events}, series)
    return [section("First alarm", *panels.close_up(near, accused[0]))]
