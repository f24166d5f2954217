"""What a summary says in words, for the terminal and the report alike.

Summaries of earlier releases lack some keys, so each is optional here.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pnp_fdc.results.wording import counted, listed, percent, seconds

# The counts that should be zero, each with its noun.
TROUBLES = {
    "false_alarms": "false alarm",
    "wrong_accusations": "wrong accusation",
    "missed_faults": "missed fault",
    "limit_violations": "limit violation",
    "healthy_fallbacks": "healthy subsystem's fallback",
}
_MAX_LINES, _MAX_PERIODS = 5, 3


def caveats(summary: Mapping[str, Any]) -> list[str]:
    """All that was unfinished, late, lost, not judged or not sent. Empty for a clean run."""
    parts = _ending, _lateness, _lost, _not_judged, _dropped
    return [line for part in parts for line in part(summary)]


def campaign_caveats(total: Mapping[str, Any], runs: Sequence[Mapping[str, Any]]) -> list[str]:
    lines = [f"Seed {run['seed']}: {' '.join(run['caveats'])}" for run in runs if run["caveats"]]
    lines = _capped(lines, "seeds_with")
    if total["runs"] < total["planned_runs"]:
        lines.insert(0, f"Only {total['runs']:,} of {total['planned_runs']:,} runs were made.")
    return lines


def campaign_remarks(total: Mapping[str, Any]) -> list[str]:
    """The seeds that had each trouble, and the least time under guarantee."""
    lines = []
    for key, noun in TROUBLES.items():
        if seeds := [str(seed) for seed in total.get("seeds_with", {}).get(key, ())]:
            lines.append(f"Seeds with a {noun}: {listed(seeds, 10)}.")
    stories = defaultdict(list)
    for name, share in sorted(total.get("least_under_guarantee", {}).items(), key=lambda x: x[1]):
        stories[percent(share)].append(name)
    shares = [
        f"Under guarantee in the worst run: {listed(names)}, {share} of the time in service."
        for share, names in stories.items()
    ]
    return lines + _capped(shares, "least_under_guarantee")


def under_guarantee(summary: Mapping[str, Any]) -> list[str]:
    """When each subsystem was under guarantee. Those with the same story share a sentence."""
    shares, stories = summary.get("guarantee") or {}, defaultdict(list)
    for name in sorted(shares, key=lambda name: shares[name]["share"]):
        stories[_guarantee_story(shares[name], summary["end_time"])].append(name)
    if len(stories) == 1 and len(shares) > 1:
        [story] = stories
        whole = "no subsystem, at any time" if story == "never" else f"every subsystem, {story}"
        return [f"Under guarantee: {whole}."]
    lines = [f"Under guarantee: {listed(names)}, {story}." for story, names in stories.items()]
    return _capped(lines, "guarantee")


def outside_limits(summary: Mapping[str, Any]) -> list[str]:
    """The breaches that count as no violation, since nothing was promised."""
    counts = summary.get("outside_while_faulty_or_unplugged")
    if not counts:
        return []
    names = listed(sorted(counts, key=counts.get, reverse=True))
    samples = counted(sum(counts.values()), "sample")
    return [f"While faulty or unplugged, {names} left the limits in {samples}."]


def _ending(summary: Mapping[str, Any]) -> Iterator[str]:
    outcome, planned = summary.get("outcome"), summary.get("planned_steps")
    for reason in summary.get("failures", ()):
        yield f"The run failed: {reason.rstrip('.')}."
    if outcome == "running":
        yield "The run was killed, or has not ended yet."
    if not summary.get("steps"):
        yield "No sample was recorded."
    elif planned:
        period = summary["sample_time"]
        reached = round(summary["end_time"] / period)
        if reached < planned:
            end = seconds(planned * period)
            yield f"The record stops at {seconds(summary['end_time'])} of {end}."
        if reached > summary["steps"]:
            yield f"The record lacks {counted(reached - summary['steps'], 'sample')}."
    elif outcome == "stopped":
        yield f"The work was stopped at {seconds(summary['end_time'])}, before its end."


def _lateness(summary: Mapping[str, Any]) -> Iterator[str]:
    if (rate := summary.get("rate")) and not rate["on_time"]:
        yield (
            f"The run fell behind: it held {rate['held']:.4g} of {rate['planned']:.4g} Hz, "
            f"and took {rate['elapsed']:.4g} s for {seconds(summary['end_time'])}."
        )
    if missed := summary.get("missed_deadlines"):
        yield f"{counted(missed, 'command')} came too late, or never."


def _lost(summary: Mapping[str, Any]) -> Iterator[str]:
    """No sample is due of a subsystem that is unplugged as lost, so `judged` does not show it."""
    lost = [event["subsystem"] for event in summary.get("events", ()) if event["kind"] == "lost"]
    if names := list(dict.fromkeys(lost)):
        times = f", {len(lost):,} times in all" * (len(lost) > len(names))
        yield f"{listed(names)} {'was' if len(names) == 1 else 'were'} lost{times}."


def _not_judged(summary: Mapping[str, Any]) -> list[str]:
    if summary.get("steps") and set(summary.get("judged", {}).values()) == {None}:
        return ["No sample was judged: no subsystem was in service for two in a row."]
    shares = {x: s for x, s in summary.get("judged", {}).items() if s is not None and s < 1}
    last = {gap["subsystem"]: gap["start"] for gap in summary.get("gaps", ()) if gap["to_end"]}
    stories = defaultdict(list)
    for name in sorted(shares, key=shares.__getitem__):
        story = f"Only {percent(shares[name])} of the samples of {{}} were judged"
        if name in last:
            story += f"; a gap lasts from {seconds(last[name])} to the end"
        stories[story if shares[name] else "No sample of {} was judged"].append(name)
    return _capped(
        [story.format(listed(names)) + "." for story, names in stories.items()], "judged"
    )


def _dropped(summary: Mapping[str, Any]) -> Iterator[str]:
    if dropped := summary.get("dropped"):
        counts = ", ".join(f"{kind} ({count:,})" for kind, count in dropped.items())
        yield f"Data was dropped, refused or not sent: {counts}."


def _guarantee_story(entry: Mapping[str, Any], end: float) -> str:
    if entry["share"] == 1:
        return "all the time in service"
    if not entry["periods"]:
        return "never"
    periods = entry["periods"]
    spans = [
        f"from {seconds(start)} on" if stop >= end else f"{start:.12g} to {seconds(stop)}"
        for start, stop in (periods if len(periods) <= _MAX_PERIODS else periods[-1:])
    ]
    many = f"in {entry['period_count']:,} periods, the last " if len(periods) > len(spans) else ""
    return f"{many}{listed(spans)} ({percent(entry['share'])} of the time in service)"


def _capped(lines: list[str], key: str) -> list[str]:
    if len(lines) <= _MAX_LINES + 1:
        return lines
    return [*lines[:_MAX_LINES], f"The others are under '{key}' in summary.json."]
