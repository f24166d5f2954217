"""The live page, drawn with the report's parts. Its script fetches it again and again."""

import base64
import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import urlencode

from pnp_fdc.report import page as report
from pnp_fdc.report.chart import Range
from pnp_fdc.report.graph import Key, network
from pnp_fdc.report.markup import Markup, meter, note, section, table, tag
from pnp_fdc.report.panels import with_legend
from pnp_fdc.report.record import Record
from pnp_fdc.report.series import MAX_POINTS
from pnp_fdc.report.subsystem import charts_of
from pnp_fdc.report.timeline import event_table, lanes
from pnp_fdc.results.summary import describe
from pnp_fdc.results.wording import counted, seconds, span
from pnp_fdc.watch.banner import banner, notice
from pnp_fdc.watch.story import MOST_EVENTS, Phase, Snapshot, Standing

_SCRIPT = Markup(Path(__file__).with_name("live.js").read_text(encoding="utf-8"))
_STYLE = Markup(Path(__file__).with_name("live.css").read_text(encoding="utf-8"))
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
POLICY = (
    f"{report.POLICY}; script-src 'sha256-{_SCRIPT_HASH}'; connect-src 'self'; "
    "frame-ancestors 'none'"
)
# The states of `pnp-fdc status`, the most severe first. The graph calls `plugged` healthy.
_STATES = {
    "accused": "accused, in service",
    "faulty": "faulty, unplugged",
    "lost": "lost",
    "degraded": "degraded",
    "recovering": "recovering",
    "unplugged": "unplugged",
    "starting": "starting",
    "healthy": "plugged in",
}
_OUT_OF_SERVICE = {"faulty", "lost", "recovering", "unplugged"}
_STALE = (Phase.PAUSED, Phase.UNSUPERVISED, Phase.ENDED, Phase.GONE)
_MOST_LANES = 5
_UNSERVED = tag(
    "section",
    tag("h1", "pnp-fdc watch does not answer."),
    tag("p", "What is shown below is out of date. This page goes on once it answers again."),
    id="unserved",
)

# From the name of a subsystem, and whether only its last samples are wanted, to what to show.
Look = Callable[..., Snapshot | str]


@dataclass
class _Recent(Record):
    """The window's events. A fault or an accommodation from before it may still stand."""

    whole: Record

    def degraded(self, name: str) -> list[Range]:
        return self._within(self.whole.degraded(name))

    def faulty(self, name: str) -> list[Range]:
        return self._within(self.whole.faulty(name))

    def _within(self, spans: list[Range]) -> list[Range]:
        return [(start, end) for start, end in spans if end > self.grid.start]


def draw(look: Look, query: Mapping[str, str]) -> bytes:
    """The page for the fields of an address."""
    asked, close_up = query.get("subsystem", ""), "close" in query
    seen = look(asked, close_up=close_up)
    if isinstance(seen, str):
        waiting = notice("Waiting for a network.", seen)
        return _document("Waiting", "pnp-fdc watch", [], [waiting])
    view = _View(seen, close_up)
    headline, top = banner(seen)
    style = "present stale" if seen.phase in _STALE else "present"
    body = [top, tag("div", *view.sections(), class_=style)]
    return _document(f"{headline} {seen.name}", seen.name, view.facts(), body)


def _document(title: str, name: str, facts: list[str], body: list[Markup]) -> bytes:
    head = [tag("title", f"{title}: pnp_fdc watch"), tag("style", _STYLE), tag("script", _SCRIPT)]
    return report.document(head, name, facts, [_UNSERVED, *body], report.TERMS if facts else {})


class _View:
    def __init__(self, seen: Snapshot, close_up: bool) -> None:
        self._seen, self._close_up, self._scenario = seen, close_up, seen.excerpt.scenario
        self._steps = seen.excerpt.steps

    @cached_property
    def _record(self) -> Record:
        series, events = self._seen.excerpt.series(), list(map(describe, self._seen.events))
        gaps = [
            {"subsystem": name, "start": start, "end": end}
            for name, spans in self._seen.excerpt.unjudged.items()
            for start, end in spans
        ]
        recent = [event for event in events if series.rows and event["step"] >= self._steps[0]]
        whole = Record(self._scenario, {"events": events}, series)
        return _Recent(self._scenario, {"events": recent, "gaps": gaps}, series, whole)

    def facts(self) -> list[str]:
        facts = [
            counted(len(self._scenario.subsystems), "subsystem"),
            f"a sample every {span(self._scenario.sample_time)}",
        ]
        if self._seen.is_replay:
            facts.insert(0, "replay")
        if len(self._steps):
            facts.append(f"at {seconds(self._scenario.time_of(self._steps[-1]))}")
        return facts

    def sections(self) -> list[Markup]:
        states = {name: self._standing(name).state for name in self._scenario.subsystems}
        roles = {name: state for name, state in states.items() if state in _STATES}
        graph = network(self._scenario, roles, Key(_STATES, _OUT_OF_SERVICE, self._address))
        return [
            tag("div", section("Network", *graph), self._timeline(), class_="pair"),
            self._charts(),
            section("Subsystems", self._table()),
        ]

    def _standing(self, name: str) -> Standing:
        return self._seen.standings.get(name, Standing("starting"))

    def _address(self, name: str, close_up: bool | None = None) -> str:
        is_close = self._close_up if close_up is None else close_up
        fields = {"subsystem": name, "close": "1"} if is_close else {"subsystem": name}
        return f"?{urlencode(fields)}#chosen"

    def _timeline(self) -> Markup:
        events = self._seen.events
        parts = [
            tag("div", *lanes(self._record, _MOST_LANES)),
            event_table(reversed(events)) if events else note("No event has been heard of."),
        ]
        if self._seen.dropped_events:
            parts.append(note(f"Only {MOST_EVENTS} events are kept here."))
        return section("Timeline", *parts)

    def _charts(self) -> Markup:
        name, excerpt = self._seen.chosen, self._seen.excerpt
        spans = {False: "The last minutes", True: f"The last {MAX_POINTS} samples"}
        choices = (
            tag("b", words)
            if close_up == self._close_up
            else tag("a", words, href=self._address(name, close_up))
            for close_up, words in spans.items()
        )
        parts = [tag("p", *choices, class_="choices")]
        if len(self._steps):
            parts += with_legend(charts_of(self._record, name)[0])
        else:
            parts.append(note("No sample has come yet."))
        if excerpt.missed:
            missed = counted(excerpt.missed, "sample")
            parts.append(note(f"{missed} did not reach this page. The curves have gaps there."))
        heading = tag("h2", name, " ", _badge(self._standing(name)))
        return tag("section", heading, *parts, id="chosen")

    def _table(self) -> Markup:
        rows, unjudged = [], self._seen.excerpt.unjudged_now()
        for name in self._scenario.subsystems:
            own = self._standing(name)
            link = tag("a", name, href=self._address(name))
            margin = "" if math.isnan(own.margin) else meter(own.margin)
            rows.append(
                (
                    tag("b", link) if name == self._seen.chosen else link,
                    _badge(own),
                    {"": "", "certified": "yes"}.get(own.control, f"no: {own.control}"),
                    "not judged" if name in unjudged else margin,
                    "; ".join(filter(None, (own.problem, own.cause))),
                )
            )
        return table(("Name", "State", "Guarantee", "Residual over threshold", "Detail"), rows)


def _badge(standing: Standing) -> Markup:
    return tag("span", standing.state, class_=f"kind {standing.state}")
