"""The summary's `episodes`: each stretch in which a subsystem was accused, with its causes."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from pnp_fdc.isolation.words import entry_of, in_seconds, told
from pnp_fdc.model.angles import nearest
from pnp_fdc.results.wording import capped
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Cause, Event, Finding

Episode = Mapping[str, Any]
# How an injected fault fared among the causes.
FIRST, LISTED, RULED_OUT, NO_CANDIDATE = "first", "listed", "ruled out", "no candidate"
# After these, no earlier fault is still to be named.
_FRESH_STARTS = ("repair", "accommodate")


class Episodes:
    """Each alarm's newest finding. `origin` is the date of the time 0, if a log has one.

    Causes were not `sought` in a recording that has no topic for them.
    """

    def __init__(self) -> None:
        self.origin: datetime | None = None
        self.sought = True
        self._findings: dict[tuple[int, str], Finding] = {}

    def add(self, finding: Finding) -> None:
        key = finding.alarm, finding.subsystem
        known = self._findings.get(key)
        if known is None or (finding.step, finding.is_last) >= (known.step, known.is_last):
            self._findings[key] = finding

    def is_complete(self, events: Sequence[Event]) -> bool:
        """Whether the last word has come on every alarm."""
        return all(x.is_last for x in self._findings.values()) and not any(self._unsought(events))

    def as_json(
        self, scenario: Scenario, events: Sequence[Event], *, scored: bool
    ) -> list[dict[str, Any]]:
        """With `scored`, the `events` have all the faults that there were."""
        episodes = []
        for finding in self._findings.values():
            episode = self._stretch(scenario, finding.subsystem, finding.alarm, finding.ended)
            episode["causes"] = [entry_of(cause, scenario) for cause in finding.causes]
            episodes.append(episode | (_verdict(finding, scenario, events) if scored else {}))
        for alarm in self._unsought(events) if self.sought else ():
            episode = self._stretch(scenario, alarm.subsystem, alarm.step, _answered(alarm, events))
            episodes.append(episode | {"causes": [], "unsought": True})
        return sorted(episodes, key=lambda episode: (episode["start"], episode["subsystem"]))

    def _stretch(self, scenario: Scenario, name: str, start: int, end: int) -> dict[str, Any]:
        times = {"start": scenario.time_of(start), "end": scenario.time_of(end) if end else None}
        if (origin := self.origin) is None:
            return {"subsystem": name, **times}
        dates = {
            f"{key}_date": None if x is None else date_at(origin, x) for key, x in times.items()
        }
        return {"subsystem": name, **times, **dates}

    def _unsought(self, events: Sequence[Event]) -> Iterator[Event]:
        """The alarms of which no finding has come."""
        for alarm in (event for event in events if event.kind == "alarm"):
            own = (x for x in self._findings.values() if x.subsystem == alarm.subsystem)
            until = _answered(alarm, events) or math.inf
            if not any(x.alarm < until and alarm.step < (x.ended or math.inf) for x in own):
                yield alarm


def _answered(alarm: Event, events: Sequence[Event]) -> int:
    answers = ("plug", "recover", "acknowledge", *_FRESH_STARTS)
    later = (x for x in events if x.subsystem == alarm.subsystem and x.step > alarm.step)
    return next((event.step for event in later if event.kind in answers), 0)


def _verdict(finding: Finding, scenario: Scenario, events: Sequence[Event]) -> dict[str, Any]:
    """The fault that was injected, and how it fared. Nothing if there was none."""
    injected: dict[str, float] = {}
    for event in events:
        if event.subsystem == finding.subsystem and event.step <= finding.step:
            if event.kind == "fault":
                injected |= zip(event.faults, event.sizes, strict=True)
            elif event.kind in _FRESH_STARTS and event.step <= finding.alarm:
                injected = {}
    if not injected:
        return {}
    (label, size), *others = injected.items()
    fault, _, variable = label.partition(" ")
    modes = scenario.subsystems[finding.subsystem].model.fault_modes.values()
    if others or math.isnan(size) or (fault == "parameter" and variable not in modes):
        return {"injected_was": NO_CANDIDATE}
    sensors = scenario.subsystems[finding.subsystem].observables
    wrap = next((x.wrap for x in sensors if (fault, variable) == ("bias", x.name)), 0.0)
    right = [_is(x, fault, variable, nearest(size, x.size, wrap)) for x in finding.causes]
    rank = FIRST if right[:1] == [True] else LISTED if any(right) else RULED_OUT
    return {"injected": {"fault": fault, "variable": variable, "size": size}, "injected_was": rank}


def _is(cause: Cause, fault: str, variable: str, size: float) -> bool:
    """An input that is stuck at zero is one with no gain."""
    kinds = {cause.fault, fault}
    is_same_kind = len(kinds) == 1 or (kinds == {"gain", "stuck"} and size == 0)
    return is_same_kind and cause.variable == variable and cause.low <= size <= cause.high


def date_at(origin: datetime, time: float) -> str:
    return (origin + timedelta(seconds=time)).isoformat(" ", "seconds")


def clock_of(episode: Episode) -> Callable[[float], str]:
    """What puts a time near this episode into words: as a date, if it has one."""
    if not (date := episode.get("start_date")):
        return in_seconds
    return lambda time: date_at(datetime.fromisoformat(date), time - episode["start"])


def episode_words(episode: Episode) -> str:
    """All but the subsystem's name."""
    when = clock_of(episode)
    end = "the end" if episode["end"] is None else when(episode["end"])
    cause = "its cause was not sought" if episode.get("unsought") else told(episode["causes"], when)
    remarks = {
        FIRST: " That is the injected fault.",
        LISTED: " The injected fault is among the others.",
        NO_CANDIDATE: " What was injected is not among the candidates.",
    }
    remark = remarks.get(episode.get("injected_was", ""), "")
    return f"accused from {when(episode['start'])} to {end}: {cause}.{remark}"


def episode_lines(summary: Mapping[str, Any]) -> list[str]:
    return [f"{x['subsystem']} was {episode_words(x)}" for x in summary.get("episodes", ())]


def cause_troubles(summary: Mapping[str, Any]) -> list[str]:
    """The alarms whose cause was not sought, or is wrong."""
    lines = []
    for episode in summary.get("episodes", ()):
        alarm = f"the alarm on {episode['subsystem']} at {in_seconds(episode['start'])}"
        if episode.get("unsought"):
            lines.append(f"No finding came on the cause of {alarm}.")
        elif episode.get("injected_was") == RULED_OUT:
            fault = episode["injected"]
            lines.append(
                f"Wrong cause: for {alarm}, the injected fault was ruled out "
                f"({fault['fault']} {fault['variable']}: {fault['size']:g})."
            )
    return capped(lines, "episodes")
