"""What happened, in a headline and a few sentences."""

from __future__ import annotations

from dataclasses import dataclass, field

from pnp_fdc.report.markup import Markup, join, tag, tiles
from pnp_fdc.report.record import Record, peak
from pnp_fdc.results.wording import counted, listed, percent, seconds, span
from pnp_fdc.signals import Event

_MAX_INCIDENTS = 6


@dataclass
class Incident:
    """One subsystem's story, from the first sign of trouble until it is plugged in again."""

    subsystem: str
    first: dict[str, Event] = field(default_factory=dict)  # by kind
    retuned: list[str] = field(default_factory=list)


def incidents_in(record: Record) -> list[Incident]:
    found: list[Incident] = []
    current: dict[str, Incident] = {}
    for event in record.events:
        name = event.subsystem
        if event.kind == "retune":
            for parent in record.scenario.incoming.get(name, ()):
                cause = current.get(parent)
                told = cause and cause.first.keys() & {"alarm", "lost", "unplug"}
                if cause and told and "repair" not in cause.first and name not in cause.retuned:
                    cause.retuned.append(name)
        elif event.kind in (
            "fault",
            "alarm",
            "lost",
            "unplug",
            "repair",
            "plug",
            "refused",
            "join",
        ):
            if name not in current or (event.kind == "fault" and "repair" in current[name].first):
                current[name] = Incident(name)
                found.append(current[name])
            current[name].first.setdefault(event.kind, event)
            if event.kind == "plug":
                del current[name]
    return found


def verdict(record: Record) -> Markup:
    incidents = incidents_in(record)
    alarms = [event for event in record.events if event.kind == "alarm"]
    missed = [i.subsystem for i in incidents if "fault" in i.first and "alarm" not in i.first]
    lost = [incident.subsystem for incident in incidents if "lost" in incident.first]
    accused = list(dict.fromkeys(event.subsystem for event in alarms))
    summary, judged = record.summary, max(map(peak, record.margins.values())) >= 0

    if len(accused) == 1:
        headline = f"{accused[0]} was accused at {seconds(alarms[0].time)}."
    elif accused:
        headline = f"{listed(accused)} were accused, the first at {seconds(alarms[0].time)}."
    else:
        headline = "No alarm." if judged else "No sample was diagnosed."
    if missed:
        names = listed(list(dict.fromkeys(missed)))
        headline += f" {'A fault' if len(missed) == 1 else 'Faults'} in {names} went undetected."
    if lost:
        headline += f" {listed(list(dict.fromkeys(lost)))} fell silent."

    figures = [("Alarms", len(alarms))]
    keys = ["false_alarms", "wrong_accusations", "missed_faults", "limit_violations"]
    keys += ["missed_deadlines", "fallbacks"] if record.controlled else []
    figures += [
        (key.replace("_", " ").capitalize(), summary[key]) for key in keys if key in summary
    ]
    troubled = any(count for _, count in figures) or lost or not judged
    grave = sorted(incidents, key=lambda i: not i.first.keys() & {"alarm", "fault", "lost"})
    lines = [_story(incident) for incident in grave[:_MAX_INCIDENTS]]
    if len(incidents) > _MAX_INCIDENTS:
        lines.append(tag("p", f"And {len(incidents) - _MAX_INCIDENTS:,} more: see the timeline."))
    lines += [tag("p", remark) for remark in _remarks(record, quiet=judged and not alarms)]
    cells = [(label, f"{count:,}", count > 0) for label, count in figures]
    if record.controlled and summary.get("eta"):
        cells.append(("Cost η", f"{summary['eta']:.4g}", False))
    mood = "alarmed" if alarms else "wary" if troubled else "calm"
    return tag("section", tag("h1", headline), *lines, tiles(cells), id="verdict", class_=mood)


def _story(incident: Incident) -> Markup:
    first, words = incident.first, []
    for kind, event in first.items():
        when = seconds(event.time)
        if kind == "alarm":
            on = f" on {event.variable}" if event.variable else ""
            delay = f", {span(event.time - first['fault'].time)} later" if "fault" in first else ""
            words.append(f"Alarm{on} at {when}{delay}.")
        elif kind == "unplug":
            retuned = f"; {listed(incident.retuned)} retuned" if incident.retuned else ""
            by = " by the operator" if event.reason == "operator" else ""
            words.append(f"Unplugged{by} at {when}{retuned}.")
        elif kind == "refused":
            words.append(f"Refused at {when}: {event.reason.rstrip('.')}.")
        else:
            verbs = {"lost": "Fell silent", "repair": "Repaired", "plug": "Plugged in"}
            verbs |= {"fault": "Fault", "join": "Joined"}
            words.append(f"{verbs[kind]} at {when}.")
    if "unplug" in first and "plug" not in first:
        words.append("Still unplugged at the end.")
    return tag("p", tag("b", incident.subsystem), join([" ", " ".join(words)]))


def _remarks(record: Record, *, quiet: bool) -> list[str]:
    remarks = []
    peaks = {name: peak(margin) for name, margin in record.margins.items()}
    if quiet:
        nearest = max(peaks, key=peaks.__getitem__)
        remarks.append(
            f"The largest residual was {percent(peaks[nearest])} of its threshold, in {nearest}."
        )
    unjudged = [name for name, value in peaks.items() if value < 0]
    if 0 < len(unjudged) < len(peaks):
        remarks.append(f"No sample of {listed(unjudged)} was diagnosed.")
    for key, deed in (("violations", "left the limits"), ("fallbacks", "sent a fallback command")):
        if counts := record.summary.get(f"{key}_by_subsystem"):
            names = listed(sorted(counts, key=counts.get, reverse=True))
            remarks.append(f"{names} {deed} in {counted(sum(counts.values()), 'sample')}.")
    gaps = {event.time for event in record.events if event.kind == "gap"}
    if gaps:
        remarks.append(f"The data has {counted(len(gaps), 'gap')}, in which nothing was judged.")
    steps, planned = record.summary.get("steps", 0), record.scenario.steps
    if record.controlled and planned is not None and steps < planned:
        reached, end = record.scenario.time_of(steps), record.scenario.time_of(planned)
        remarks.append(f"The record stops at {seconds(reached)} of {seconds(end)}.")
    return remarks
