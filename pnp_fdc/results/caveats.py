"""What a summary says in words, for the terminal and the report alike.

Summaries of earlier releases lack some keys, so each is optional here.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pnp_fdc.results.troubles import STRANDED, TROUBLES, troubles
from pnp_fdc.results.wording import capped, counted, listed, percent, seconds

_MAX_PERIODS = 3
_PARTIAL = ", but not against both noise and sampling (see `pnp-fdc design`)"
_NOUNS = TROUBLES | {
    STRANDED: "subsystem outside its limits after a wrong unplugging",
    "episodes": "wrong or missing cause",
}


def caveats(summary: Mapping[str, Any]) -> list[str]:
    """All that keeps a run from being clean: what its record lacks, and then what went wrong."""
    return [*_shortfalls(summary), *(x for lines in troubles(summary).values() for x in lines)]


def campaign_caveats(total: Mapping[str, Any], runs: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Each shortfall and each kind of trouble once, with the `runs` that had it, by their names."""
    by_shortfall: dict[str, list[str]] = defaultdict(list)
    by_trouble: dict[str, dict[str, str]] = {key: {} for key in _NOUNS}
    failed_first = sorted(runs.items(), key=lambda item: not item[1]["failures"])
    for name, run in failed_first:
        if found := _shortfalls(run):
            by_shortfall[" ".join(found)].append(name)
        for key, (first, *_) in troubles(run).items():
            by_trouble[key][name] = first
    lines = [_in_runs(names, words, "that") for words, names in by_shortfall.items()]
    lines = capped(lines, "caveats", "each run's summary.json")
    if total["runs"] < total["planned_runs"]:
        lines.insert(0, f"Only {total['runs']:,} of {total['planned_runs']:,} runs were made.")
    if untried := total.get("never_plugged"):
        lines.append(f"No fault was tried in {listed(untried)}, which the scenario never plugs in.")
    for key, told in by_trouble.items():
        if names := list(told):
            lines.append(_in_runs(names, told[names[0]], f"a {_NOUNS[key]}"))
    return lines


def _in_runs(names: Sequence[str], words: str, what: str) -> str:
    """The `words` of the first of these runs, and that the others had `what`."""
    first, *others = names
    return (
        f"{first}: {words} {listed(others, 3)} had {what} too." if others else f"{first}: {words}"
    )


def campaign_remarks(total: Mapping[str, Any]) -> list[str]:
    """The runs in which a healthy subsystem fell back, and the least time under guarantee."""
    if "faults" in total:
        what, found = "Runs", [row["run"] for row in total["faults"] if row["healthy_fallbacks"]]
    else:
        what, found = "Seeds", total.get("seeds_with", {}).get("healthy_fallbacks", [])
    numbers = listed([str(number) for number in found], 10)
    lines = [f"{what} with a {TROUBLES['healthy_fallbacks']}: {numbers}."] if found else []
    stories = defaultdict(list)
    for name, share in sorted(total.get("least_under_guarantee", {}).items(), key=lambda x: x[1]):
        stories[percent(share)].append(name)
    shares = [
        f"Under guarantee in the worst run: {listed(names)}, {share} of the time in service."
        for share, names in stories.items()
    ]
    return lines + capped(shares, "least_under_guarantee")


def under_guarantee(summary: Mapping[str, Any]) -> list[str]:
    """When each subsystem was under guarantee. Those with the same story share a sentence."""
    shares, stories = summary.get("guarantee") or {}, defaultdict(list)
    for name in sorted(shares, key=lambda name: shares[name]["share"]):
        story = _guarantee_story(shares[name], summary["end_time"])
        stories[story + _PARTIAL * shares[name].get("partial", False)].append(name)
    if len(stories) == 1 and len(shares) > 1:
        [story] = stories
        whole = "no subsystem, at any time" if story == "never" else f"every subsystem, {story}"
        return [f"Under guarantee: {whole}."]
    lines = [f"Under guarantee: {listed(names)}, {story}." for story, names in stories.items()]
    return capped(lines, "guarantee")


def outside_limits(summary: Mapping[str, Any]) -> list[str]:
    """The breaches that are no caveat, since nothing was promised."""
    stranded = {name: entry["samples"] for name, entry in summary.get(STRANDED, {}).items()}
    counts = Counter[str](summary.get("outside_while_faulty_or_unplugged")) - Counter(stranded)
    if not counts:
        return []
    names = listed([name for name, _ in counts.most_common()])
    samples = counted(sum(counts.values()), "sample")
    return [f"While faulty or unplugged, {names} left the limits in {samples}."]


def _shortfalls(summary: Mapping[str, Any]) -> list[str]:
    """All that was unfinished, late, lost, not judged or not sent."""
    parts = _ending, _lateness, _lost, _not_judged, _dropped
    return [line for part in parts for line in part(summary)]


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
        times = f", {len(lost):,} times in all" if len(lost) > len(names) else ""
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
    return capped([story.format(listed(names)) + "." for story, names in stories.items()], "judged")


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
