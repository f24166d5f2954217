"""The page of a design: for each kind of subsystem its sets, its step response and its faults."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.control.certify import ADVICE
from pnp_fdc.errors import DesignRefusedError, InputError
from pnp_fdc.geometry.shapes import Shapes, shapes_of
from pnp_fdc.model.network import Network
from pnp_fdc.offline.design_report import design_report
from pnp_fdc.report.design_faults import caught, told_apart
from pnp_fdc.report.design_rows import room_taken, share_in_words
from pnp_fdc.report.design_sets import Box, Drawing
from pnp_fdc.report.design_steps import step_charts
from pnp_fdc.report.markup import Markup, note, tag, tiles, verdict_section
from pnp_fdc.report.page import write_page
from pnp_fdc.results.wording import counted, listed, span
from pnp_fdc.scenario.description import Scenario, Subsystem
from pnp_fdc.synthesis.regions import Regions, regions_of
from pnp_fdc.synthesis.store import Designs

Entry = Mapping[str, Any]

PAGE = "design.html"
# So many kinds are shown unfolded, and named with their reasons in the verdict.
_OPEN = 3
# With the same sets, subsystems that agree in these entries are of one kind.
_ALIKE = ("certified", "covers", "settling", "detectable", "lost_power", "causes")
_TERMS = {
    "Region:": "the part of the limits that is certified, where the whole is not.",
    "Tube:": "the room that each plan leaves for all that the certificate covers. The controller "
    "could keep its errors inside, and uses more room only where the limits allow. It is drawn "
    "round the set-point: in a plane as its shadow, and on a line for all loads.",
    "Feasible region:": "the readings from which the controller can start with a guarantee, at the "
    "loads of the start and with past inputs at the set-point. It is drawn, as the limits are, "
    "with the other states at the set-point.",
    "Start:": "where the scenario starts, as the sensors may read it.",
    "Room:": "the least distance from a set-point to a limit, over all loads.",
    "Faults:": "named as in a scenario's fault event. An input is stuck or has another gain, add "
    "is a term in a state's equation, and bias is a sensor's offset.",
    "Units:": "each variable is in the unit that the scenario uses for it.",
}


@dataclass(frozen=True)
class _Kind:
    """`entries` are its members' in the design's report."""

    shapes: Shapes
    entries: dict[str, Entry]

    @property
    def name(self) -> str:
        return next(iter(self.entries))

    @property
    def entry(self) -> Entry:
        return self.entries[self.name]

    @property
    def title(self) -> str:
        count = len(self.entries)
        return listed([*self.entries]) if count <= 4 else f"{self.name} and {count - 1} like it"

    @property
    def reason(self) -> str:
        """Where its members start differently, that of the first which has one."""
        reasons = {name: str(entry["reason"]) for name, entry in self.entries.items()}
        if not (name := next((x for x in reasons if reasons[x]), "")):
            return ""
        return f"for {name}, " * (len({*reasons.values()}) > 1) + reasons[name]


def drawn_report(scenario: Scenario, folder: Path) -> dict[str, dict[str, Any]]:
    """`design_report`, also drawn as this folder's page. So is a refusal that it raises."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write results to {folder}: {error.strerror}.") from error
    facts = ["design", counted(len(scenario.subsystems), "subsystem")]
    facts.append(f"samples of {span(scenario.sample_time)}")
    try:
        found = design_report(scenario)
    except DesignRefusedError as error:
        words = tag("h1", "The design is refused."), tag("p", str(error))
        verdict = verdict_section(*words, severe=True, warning=False)
        write_page(folder / PAGE, scenario.name, facts, [verdict], {})
        raise
    regions = regions_of(Network(scenario), Designs())
    kinds = _kinds(regions, found)
    sections = [_section(regions, kind, place) for place, kind in enumerate(kinds)]
    write_page(folder / PAGE, scenario.name, facts, [_verdict(scenario, kinds), *sections], _TERMS)
    return found


def _kinds(regions: Regions, found: Mapping[str, Entry]) -> list[_Kind]:
    """Those without a certificate come first, and among them those that fail by themselves."""
    kinds: dict[tuple[Shapes, str], _Kind] = {}
    for name, entry in found.items():
        shapes = shapes_of(regions, name)
        key = shapes, repr([entry[x] for x in _ALIKE])
        kinds.setdefault(key, _Kind(shapes, {})).entries[name] = entry

    def order(kind: _Kind) -> tuple[bool, bool]:
        has_law = regions.designs.get(kind.shapes.model).law is not None
        return kind.entry["certified"], has_law

    return sorted(kinds.values(), key=order)


def _verdict(scenario: Scenario, kinds: list[_Kind]) -> Markup:
    entries = {name: entry for kind in kinds for name, entry in kind.entries.items()}
    failed = [name for name, entry in entries.items() if not entry["certified"]]
    is_refused = bool(failed) and scenario.certificate == "required"
    headline = "Every subsystem is certified."
    if is_refused:
        headline = f"The design is refused for {listed(failed)}."
    elif failed:
        headline = f"There is no certificate, so no guarantee, for {listed(failed)}."
    elif outside := [name for name, entry in entries.items() if entry["reason"]]:
        headline += f" There is no guarantee at the start for {listed(outside)}."
    lines = []
    for place, kind in enumerate(kinds):
        if words := kind.reason or " ".join(_caveats(kind, reasons=False)):
            lines.append(
                tag("p", tag("b", tag("a", kind.title, href=f"#kind-{place}"), ":"), words)
            )
    is_doubtful = bool(lines)
    if len(lines) > _OPEN + 1:
        lines[_OPEN:] = [tag("p", f"{len(lines) - _OPEN} more kinds have remarks below.")]
    figures = [
        ("Certified", f"{len(entries) - len(failed)} of {len(entries)}", bool(failed)),
        ("Kinds", str(len(kinds)), False),
    ]
    if shares := [x.share for kind in kinds for x in kind.shapes.rooms.values() if x.exists]:
        most = share_in_words(max(shares))
        if max(shares) >= 1 or not failed:
            figures.append(("Most room that a tube takes", most, max(shares) >= 1))
    parts = [tag("h1", headline), *lines, *[note(ADVICE)] * is_refused, tiles(figures)]
    return verdict_section(*parts, severe=is_refused, warning=is_doubtful)


def _caveats(kind: _Kind, *, reasons: bool) -> Iterator[str]:
    for cover, why in kind.entry["not_covered"].items():
        yield f"Not certified against {cover}{f': {why}' if reasons else '.'}"
    for name, entry in kind.entries.items():
        if lost := entry["unsafe_without"]:
            others = sum(bool(x["unsafe_without"]) for x in kind.entries.values()) - 1
            more = f" The like holds for {others} more." * bool(others)
            yield f"If {' or '.join(lost)} is lost, {name} may not keep its limits.{more}"
            break


def _section(regions: Regions, kind: _Kind, place: int) -> Markup:
    scenario, entry, shapes = regions.network.scenario, kind.entry, kind.shapes
    own = scenario.subsystems[kind.name]
    status, style = "certified", "guaranteed"
    if not entry["certified"]:
        is_optional = scenario.certificate == "optional"
        status, style = ("no certificate", "missed") if is_optional else ("refused", "failed")
    who = tag("b", kind.title), tag("span", status, class_=f"kind {style}")
    head = [tag("h2", *who, class_="who"), tag("small", f"model {own.model.name}")]
    if shapes.rooms:
        head.append(tag("small", room_taken(max(shapes.rooms.values(), key=lambda x: x.share))))
    why = "It starts without a guarantee:" if entry["certified"] else f"{status.capitalize()}:"
    parts = [tag("p", tag("b", why), " ", kind.reason)] * bool(kind.reason)
    if shapes.certified:
        covers = regions.certificate(kind.name, regions.network.foreseen(kind.name)[0]).covers
        parts.append(tag("p", f"The tube covers {listed(covers, len(covers))}."))
    parts += [tag("p", words) for words in _caveats(kind, reasons=True)]
    parts += _sets(regions, kind)
    if entry["certified"] or scenario.certificate == "optional":
        columns = {
            "Step response": step_charts(regions, kind.name, entry["settling"]),
            "Smallest faults that it is certain to catch": caught(entry),
            "Faults that it tells apart": told_apart(entry["causes"]),
        }
        filled = (tag("div", tag("h3", title), *body) for title, body in columns.items() if body)
        parts.append(tag("div", *filled, class_="columns"))
    folded = tag(
        "details", tag("summary", *head), *parts, **({"open": ""} if place < _OPEN else {})
    )
    return tag("section", folded, id=f"kind-{place}", class_="design")


def _sets(regions: Regions, kind: _Kind) -> list[Markup]:
    subsystems, shapes = regions.network.scenario.subsystems, kind.shapes
    starts: dict[bool, list[Box]] = {False: [], True: []}
    for name, entry in kind.entries.items():
        is_outside = shapes.certified and bool(entry["reason"])
        if box := _start(subsystems[name], shapes, noisy="noise" in entry["covers"]):
            starts[is_outside].append(box)
    has_region = bool(regions.box(kind.name))
    drawing = Drawing(subsystems[kind.name], shapes, has_region, starts[False], starts[True])
    planes, lines = drawing.planes(), [drawing.intervals(), drawing.way_to_start()]
    lines += [note(words) for words in [" ".join(_remarks(shapes, kind.entry))] if words]
    pictures = [*[tag("div", *planes, class_="charts")] * bool(planes), tag("div", *lines)]
    return [drawing.legend(pictures), tag("div", *pictures, class_="beside" * (len(planes) == 1))]


def _start(own: Subsystem, shapes: Shapes, *, noisy: bool) -> Box:
    """None for one that starts unplugged, or at its set-point."""
    if not (own.plugged and any(x.name in own.initial for x in own.states)):
        return []
    spans = [own.initial.get(x.name, (shapes.point[x.name],) * 2) for x in own.states]
    errors = np.array([noisy * x.measured * x.noise for x in own.states])
    return [(low - x, high + x) for (low, high), x in zip(spans, errors, strict=True)]


def _remarks(shapes: Shapes, entry: Entry) -> Iterator[str]:
    if loads := [
        f"{x.name} = {shapes.point[x.name]:.4g}" for x in shapes.model.loads if x.measured
    ]:
        yield f"At the start, {listed(loads, len(loads))}."
    if working := [
        f"{x} within {a:.4g} to {b:.4g}" for x, (a, b) in entry["working_limits"].items()
    ]:
        yield f"For want of a limit, it keeps {listed(working, len(working))}."
    if shapes.cancels:
        yield "Net of cancelling, an input counts together with its gain and the terms it cancels."
    if not shapes.certified and shapes.rooms:
        yield "The tube is the smallest that was found, and promises nothing."
    elif not shapes.certified:
        yield "No tube can be formed."
    if math.isinf(shapes.gap):
        yield "The feasible region is larger than drawn: it has too many corners to find them all."
    elif shapes.gap >= 0.01:
        yield f"The feasible region may reach up to {shapes.gap:.0%} further than drawn."
