"""What happened, in a headline and a few sentences."""

from __future__ import annotations

from dataclasses import dataclass, field

from pnp_fdc.isolation.words import fault_words
from pnp_fdc.report.markup import Markup, join, tag, tiles, verdict_section
from pnp_fdc.report.record import Record, peak
from pnp_fdc.results.caveats import outside_limits, under_guarantee
from pnp_fdc.results.scoring import score
from pnp_fdc.results.wording import counted, listed, percent, seconds, span
from pnp_fdc.signals import Event

_MAX_INCIDENTS = 6
# After one of these, a fault or an alarm begins another incident.
_ANSWERS = {"repair", "acknowledge", "accommodate"}
# Of the summary's counts.
LABELS = {
    "false_alarms": "False alarms",
    "wrong_accusations": "Wrong accusations",
    "missed_faults": "Missed faults",
    "limit_violations": "Limit violations",
    "missed_deadlines": "Missed deadlines",
    "fallbacks": "Fallback commands",
    "healthy_fallbacks": "Fallbacks while healthy",
}
_VERBS = {
    "fault": "Fault",
    "alarm": "Alarm",
    "accommodate": "Accommodated",
    "lost": "Lost",
    "unplug": "Unplugged",
    "acknowledge": "Acknowledged",
    "recover": "Recovering",
    "repair": "Repaired",
    "plug": "Plugged in",
    "refused": "Refused",
    "join": "Joined",
}


@dataclass
class Incident:
    """One subsystem's events, from the first sign of trouble until it is plugged in again."""

    subsystem: str
    first: dict[str, Event] = field(default_factory=dict)  # by kind
    retuned: list[str] = field(default_factory=list)
    continued: bool = False  # by a later one, before any plug-in


def incidents_in(record: Record) -> list[Incident]:
    found: list[Incident] = []
    current: dict[str, Incident] = {}
    for event in record.events:
        name = event.subsystem
        if event.kind == "retune":
            for parent in record.scenario.incoming.get(name, ()):
                cause = current.get(parent)
                switched = cause and cause.first.keys() & {"alarm", "lost", "unplug"}
                if cause and switched and "repair" not in cause.first and name not in cause.retuned:
                    cause.retuned.append(name)
        elif event.kind in _VERBS:
            ended = name in current and current[name].first.keys() & _ANSWERS
            over = ended and event.kind in ("fault", "alarm")
            if over:
                current[name].continued = True
            if name not in current or over:
                current[name] = Incident(name)
                found.append(current[name])
            current[name].first.setdefault(event.kind, event)
            if event.kind == "plug":
                del current[name]
    return found


def verdict(record: Record) -> Markup:
    incidents, summary = incidents_in(record), record.summary
    alarms = [event for event in record.events if event.kind == "alarm"]
    judged = max(map(peak, record.threshold_ratios.values())) >= 0
    figures = _figures(record, len(alarms))
    flagged = any(bad for *_, bad in figures) or bool(record.caveats or record.never_guaranteed)
    flagged = flagged or not judged or any("lost" in incident.first for incident in incidents)
    ranked = sorted(incidents, key=lambda i: not i.first.keys() & {"alarm", "fault", "lost"})
    lines = [_described(incident) for incident in ranked[:_MAX_INCIDENTS]]
    if len(incidents) > _MAX_INCIDENTS:
        lines.append(tag("p", f"And {len(incidents) - _MAX_INCIDENTS:,} more: see the timeline."))
    lines += [tag("p", remark) for remark in _remarks(record, no_alarm=judged and not alarms)]
    headline = tag("h1", _headline(record, incidents, alarms, judged=judged))
    parts = headline, caveat_list(record.caveats), *lines, tiles(figures)
    return verdict_section(*parts, severe=bool(alarms or summary.get("failures")), warning=flagged)


def caveat_list(caveats: list[str]) -> Markup:
    return tag("ul", *(tag("li", x) for x in caveats), class_="caveats") if caveats else Markup()


def _headline(
    record: Record, incidents: list[Incident], alarms: list[Event], *, judged: bool
) -> str:
    summary, accused = record.summary, list(dict.fromkeys(event.subsystem for event in alarms))
    words = ["The run failed."] if summary.get("failures") else []
    if len(accused) == 1:
        words.append(f"{accused[0]} was accused at {seconds(alarms[0].time)}.")
        if len(record.episodes) == 1 and (causes := record.episodes[0]["causes"]):
            words.append(
                f"{'Most likely' if causes[1:] else 'The cause'}: {fault_words(causes[0])}."
            )
    elif accused:
        words.append(f"{listed(accused)} were accused, the first at {seconds(alarms[0].time)}.")
    elif not judged:
        words.append("No sample was judged.")
    else:
        words.append("No alarm, but not all was judged." if record.gaps else "No alarm.")
    mistakes = score(record.events, record.scenario)["mistakes"]
    if missed := [x["subsystem"] for x in mistakes if x["kind"] == "missed_fault"]:
        names = listed(list(dict.fromkeys(missed)))
        words.append(f"{'A fault' if len(missed) == 1 else 'Faults'} in {names} went undetected.")
    if lost := list(dict.fromkeys(i.subsystem for i in incidents if "lost" in i.first)):
        words.append(f"{listed(lost)} {'was' if len(lost) == 1 else 'were'} lost.")
    if summary.get("limit_violations"):
        words.append("Limits were broken.")
    if record.never_guaranteed:
        words.append(f"The limits of {listed(record.never_guaranteed)} were never guaranteed.")
    if not (summary.get("rate") or {}).get("on_time", True):
        words.append("The run fell behind.")
    if judged and summary.get("outcome") in ("stopped", "running"):
        words.append("The record is incomplete.")
    return " ".join(words)


def _figures(record: Record, alarms: int) -> list[tuple[str, str, bool]]:
    summary = record.summary
    keys = ["false_alarms", "wrong_accusations", "missed_faults", "limit_violations"]
    keys += ["missed_deadlines", "fallbacks"] if record.controlled else []
    counts = {LABELS[key]: summary[key] for key in keys if key in summary}
    if dropped := summary.get("dropped"):
        counts["Dropped or unsent"] = sum(dropped.values())
    figures = [(label, f"{n:,}", n > 0) for label, n in ({"Alarms": alarms} | counts).items()]
    if shares := [share for share in summary.get("judged", {}).values() if share is not None]:
        figures.append(("Least share judged", percent(min(shares)), min(shares) < 1))
    if rate := summary.get("rate"):
        label = f"Rate, of {rate['planned']:.4g} Hz planned"
        figures.append((label, f"{rate['held']:.4g} Hz", not rate["on_time"]))
    if record.controlled and summary.get("eta"):
        figures.append(("Mean cost η", f"{summary['eta']:.4g}", False))
    return figures


def _described(incident: Incident) -> Markup:
    first, words = incident.first, []
    for kind, event in first.items():
        verb, rest = _VERBS[kind], ""
        if kind == "alarm":
            verb += f" on {event.variable}" if event.variable else ""
            if "fault" in first and first["fault"].time <= event.time:
                rest = f", {span(event.time - first['fault'].time)} later"
        elif kind == "unplug":
            verb += " by the operator" if event.reason == "operator" else ""
            rest = f"; {listed(incident.retuned)} retuned" if incident.retuned else ""
        if event.reason and kind in (
            "alarm",
            "accommodate",
            "lost",
            "refused",
        ):  # the others' is just a cause
            rest += f": {event.reason.rstrip('.')}"
        words.append(f"{verb} at {seconds(event.time)}{rest}.")
    if "unplug" in first and "plug" not in first and not incident.continued:
        words.append("Still unplugged at the end.")
    return tag("p", tag("b", incident.subsystem), join([" ", " ".join(words)]))


def _remarks(record: Record, *, no_alarm: bool) -> list[str]:
    remarks = []
    if no_alarm:
        peaks = {name: peak(ratio) for name, ratio in record.threshold_ratios.items()}
        nearest = max(peaks, key=peaks.__getitem__)
        remarks.append(
            f"The largest residual was {percent(peaks[nearest])} of its threshold, in {nearest}."
        )
    if counts := record.summary.get("fallbacks_by_subsystem"):
        names = listed(sorted(counts, key=counts.get, reverse=True))
        samples = counted(sum(counts.values()), "sample")
        remarks.append(f"{names} sent a fallback command in {samples}.")
    remarks += [*outside_limits(record.summary), *under_guarantee(record.summary)]
    return [*remarks, *record.summary.get("log_notes", ())]
