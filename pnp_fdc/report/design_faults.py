"""The faults that a subsystem is certain to catch, and those that it tells apart."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pnp_fdc.report.markup import Markup, join, note, table, tag
from pnp_fdc.results.wording import share_of, span


def caught(entry: Mapping[str, Any]) -> list[Markup]:
    """`entry` is the subsystem's in the design's report."""
    rows, warnings = [], []
    for name, lost in entry["lost_power"].items():
        warnings += [note(f"Warning: {lost['warning'].rstrip('.')}.")] if lost["warning"] else []
        size = share_of(lost["share"]) if math.isfinite(lost["share"]) else ""
        rows.append((f"{name} loses power", size and f"{size} within {span(lost['within'])}", ""))
    for name, sizes in entry["detectable"].items():
        slow, quick, bias = (_size(sizes[key]) for key in ("fault", "at_once", "bias"))
        slow = slow and f"{slow} within {span(sizes['within'])}"
        rows += [(f"add {name}", slow, quick)] * bool(slow or quick or not bias)
        rows += [(f"bias {name}", "", bias)] * bool(bias)
    if not rows:
        return [note("No size of a fault can be promised.")]
    if after := max((x["after"] for x in entry["detectable"].values()), default=0.0):
        warnings.append(note(f"These sizes hold from {span(after)} on."))
    cells = [(fault, slow or ("" if quick else "no promise"), quick) for fault, slow, quick in rows]
    return [table(("Fault", "In time", "At once"), cells), *warnings]


def told_apart(causes: Mapping[str, Any]) -> list[Markup]:
    """A frame for each group of faults that look alike."""
    return [tag("div", *_groups(causes), class_="groups")] if causes["faults"] else []


def _groups(causes: Mapping[str, Any]) -> Iterator[Markup]:
    confused = {fault for group in causes["alike"] for fault in group["faults"]}
    confused |= set(causes["unseen_at_rest"])
    if clear := [fault for fault in causes["faults"] if fault not in confused]:
        yield _group("clean", "Told apart from all others", "", clear)
    for group in causes["alike"]:
        if group["probe"]:
            remedy = f"A probe on {group['probe']} would separate them."
        elif group["sensors"]:
            remedy = f"A further sensor on {' or '.join(group['sensors'])} would help."
        else:
            remedy = "No sensor would help."
        if group["in_motion"]:
            yield _group("severe", "Alike, even in motion", remedy, group["faults"])
        else:
            yield _group("warning", "Alike at rest, apart in motion", remedy, group["faults"])
    if causes["unseen_at_rest"]:
        yield _group("warning", "Not seen at all at rest", "", causes["unseen_at_rest"])


def _group(severity: str, title: str, remedy: str, faults: Sequence[str]) -> Markup:
    chips = tag("ul", *(tag("li", fault) for fault in faults))
    return tag("div", join([tag("b", title), " ", tag("small", remedy)]), chips, class_=severity)


def _size(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else ""
