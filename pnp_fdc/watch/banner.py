"""The live page's first section: how the network stands now, or why that is not known."""

from collections import defaultdict

from pnp_fdc.report.markup import Markup, tag, verdict_section
from pnp_fdc.results.wording import counted, listed, seconds
from pnp_fdc.watch.story import Phase, Snapshot

_MOST_LINES = 5
_NEXT = "Below is what was last heard of it. This page follows the next one that starts."
_NOTICES = {
    Phase.STARTING: ("The network is starting.", "No sample has come yet."),
    Phase.BEGINNING: ("The network is starting.", "The supervisor has not yet told of a sample."),
    Phase.PAUSED: ("No samples are coming.", "The supervisor answers, but the plant stands still."),
    Phase.UNSUPERVISED: (
        "The supervisor is silent or inactive.",
        "Samples still come, but the states below are out of date.",
    ),
    Phase.ENDED: ("The run has ended.", _NEXT),
    Phase.GONE: ("The network has gone.", _NEXT),
}
_SEVERE = ("accused", "faulty")
# All that is worth a headline, the most severe first.
_TROUBLES = (
    *_SEVERE,
    "lost",
    "degraded",
    "recovering",
    "unplugged",
    "starting",
    "without sound readings",
    "not judged",
    "without guarantee",
)


def notice(headline: str, words: str) -> Markup:
    """A section that is neither good news nor bad."""
    return tag("section", tag("h1", headline), tag("p", words), id="verdict", class_="idle")


def banner(seen: Snapshot) -> tuple[str, Markup]:
    """The headline, and the section. It is green only while all is known to be well."""
    if failures := [event.reason for event in seen.events if event.kind == "failed"]:
        headline, since = "The run has failed.", _NOTICES.get(seen.phase, ())
        lines = (tag("p", text) for text in (*failures[:_MOST_LINES], " ".join(since)))
        return headline, verdict_section(tag("h1", headline), *lines, severe=True, warning=True)
    if seen.phase is Phase.RUNNING:
        return _running(seen)
    headline, words = _NOTICES[seen.phase]
    if seen.phase in (Phase.STARTING, Phase.BEGINNING, Phase.ENDED):
        return headline, notice(headline, words)
    parts = tag("h1", headline), tag("p", words)
    return headline, verdict_section(*parts, severe=False, warning=True)


def _running(seen: Snapshot) -> tuple[str, Markup]:
    troubled, lines = defaultdict(list), []
    unjudged = seen.excerpt.unjudged_now()
    for name, own in seen.standings.items():
        if own.state != "plugged":
            troubled[own.state].append(name)
        elif own.problem:
            troubled["without sound readings"].append(name)
        elif name in unjudged:
            troubled["not judged"].append(name)
        elif own.control not in ("", "certified"):
            troubled["without guarantee"].append(name)
        cause = "" if own.state == "plugged" else own.cause  # it lingers after a return
        lines += [tag("p", tag("b", f"{name}:"), text) for text in (cause, own.problem) if text]
    sentences = [
        f"{listed(names)} {'is' if len(names) == 1 else 'are'} {trouble}."
        for trouble in _TROUBLES
        if (names := troubled.get(trouble))
    ]
    headline = " ".join(sentences[:2]) or "No alarm stands."
    serving = ("plugged", "accused", "degraded")
    count = sum(own.state in serving for own in seen.standings.values())
    total = f"{count:,} of {counted(len(seen.standings), 'subsystem')} in service."
    facts = [*sentences[2:], total]
    if alarms := [event for event in seen.events if event.kind == "alarm"]:
        facts.append(f"The last alarm was on {alarms[-1].subsystem} at {seconds(alarms[-1].time)}.")
    parts = [tag("h1", headline), tag("p", " ".join(facts)), *lines[:_MOST_LINES]]
    severe = any(state in troubled for state in _SEVERE)
    return headline, verdict_section(*parts, severe=severe, warning=bool(troubled))
