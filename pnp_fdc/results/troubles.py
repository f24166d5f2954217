"""What the diagnosis and the control of a run got wrong, in sentences that say who and when.

A summary of an earlier release has only the counts, and is told by those.
"""

from collections.abc import Mapping
from typing import Any

from pnp_fdc.results.episodes import cause_troubles
from pnp_fdc.results.scoring import MISTAKES
from pnp_fdc.results.wording import capped, counted, listed, seconds

# The counts that should be zero, each with its noun.
TROUBLES = {
    "false_alarms": "false alarm",
    "wrong_accusations": "wrong accusation",
    "missed_faults": "missed fault",
    "limit_violations": "limit violation",
    "healthy_fallbacks": "healthy subsystem's fallback",
}
STRANDED = "outside_after_wrong_unplugging"


def troubles(summary: Mapping[str, Any]) -> dict[str, list[str]]:
    """The sentences, by the key of the summary that they are about. Empty for a clean run."""
    found = {key: _mistakes(summary, key) for key in MISTAKES}
    found |= {"limit_violations": _violations(summary), STRANDED: _stranded(summary)}
    found["episodes"] = cause_troubles(summary)
    return {key: lines for key, lines in found.items() if lines}


def _mistakes(summary: Mapping[str, Any], key: str) -> list[str]:
    if not summary.get(key) or "mistakes" not in summary:
        return _by_count(summary, key)
    own = [mistake for mistake in summary["mistakes"] if mistake["kind"] == MISTAKES[key]]
    return capped([_told(mistake) for mistake in own], "mistakes")


def _told(mistake: Mapping[str, Any]) -> str:
    name, time = mistake["subsystem"], seconds(mistake["time"])
    if mistake["kind"] == "false_alarm":
        return f"False alarm: {name} was healthy when it was accused at {time}."
    if mistake["kind"] == "wrong_accusation":
        return (
            f"Wrong accusation: {name} was healthy when it was accused at {time}, "
            f"during a fault in {listed(mistake['faulty'])}."
        )
    end = "the end" if mistake["repair"] is None else f"its repair at {seconds(mistake['repair'])}"
    return f"Missed fault: {name} was faulty from {time} to {end}, and was not accused."


def _violations(summary: Mapping[str, Any]) -> list[str]:
    counts, times = summary.get("violations_by_subsystem"), summary.get("violation_times", {})
    if not counts:
        return _by_count(summary, "limit_violations")
    lines = [
        f"Limit violation: {name} broke its limits in {_samples(counts[name], times.get(name))}."
        for name in sorted(counts, key=counts.get, reverse=True)
    ]
    return capped(lines, "violations_by_subsystem")


def _stranded(summary: Mapping[str, Any]) -> list[str]:
    lines = [
        f"Unplugged by mistake, {name} left its limits in "
        f"{_samples(entry['samples'], entry['times'])}."
        for name, entry in summary.get(STRANDED, {}).items()
    ]
    return capped(lines, STRANDED)


def _by_count(summary: Mapping[str, Any], key: str) -> list[str]:
    return [f"The run had {counted(summary[key], TROUBLES[key])}."] if summary.get(key) else []


def _samples(count: int, times: list[float] | None) -> str:
    if times is None:
        return counted(count, "sample")
    first, last = map(seconds, times)
    when = f"at {first}" if count == 1 else f"from {first} to {last}"
    return f"{counted(count, 'sample')}, {when}"
