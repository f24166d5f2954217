"""Causes in plain words, and as the summary lists them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pnp_fdc.model.accommodation import Accommodation
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Cause, Event, Finding

NONE_FITS = "no single fault of constant size explains the data"
_OTHERS_NAMED = 2
_MOST_DIGITS = 4

# An entry of a summary's `causes`.
Entry = Mapping[str, Any]


def entry_of(cause: Cause, scenario: Scenario) -> dict[str, Any]:
    entry = {
        "fault": cause.fault,
        "variable": cause.variable,
        "size": cause.size,
        "range": [cause.low, cause.high],
        "since": scenario.time_of(cause.since),
    }
    return entry | {key: value for key in ("or_earlier", "name") if (value := getattr(cause, key))}


def in_seconds(time: float) -> str:
    return f"{time:.12g} s"


def told(causes: Sequence[Entry], when: Callable[[float], str] = in_seconds) -> str:
    """The likeliest with its onset, and the others that the data cannot tell from it."""
    if not causes:
        return NONE_FITS
    first, *others = causes
    onset = when(first["since"])
    words = f"{fault_words(first)}, since "
    words += f"{onset} or earlier" if first.get("or_earlier") else f"about {onset}"
    if others:
        named = [fault_words(other) for other in others[:_OTHERS_NAMED]]
        words += f"; the data cannot rule out that {', or that '.join(named)}"
        if rest := len(others) - len(named):
            words += f", or {rest} more"
    return words


def fault_words(cause: Entry) -> str:
    """Such as "Q delivers 69 % (60 to 78) of its command"."""
    variable, size, (low, high) = cause["variable"], cause["size"], cause["range"]
    if cause["fault"] == "gain":
        share = _figures(100 * size, 100 * low, 100 * high, " %")
        return f"{variable} delivers {share} of its command"
    if cause["fault"] == "bias":
        if size < 0:
            return f"{variable} reads {_figures(-size, -high, -low)} too low"
        return f"{variable} reads {_figures(size, low, high)} too high"
    figures = _figures(size, low, high)
    if cause["fault"] == "stuck":
        return f"{variable} is stuck at {figures}"
    if cause["fault"] == "add":
        return f"the equation of {variable} has an extra term of {figures}"
    return f"{cause.get('name') or 'a fault'} has changed {variable} to {figures}"


def accommodation_words(accommodation: Accommodation, scenario: Scenario) -> str:
    modes = scenario.subsystems[accommodation.subsystem].model.fault_modes
    names = {parameter: name for name, parameter in modes.items()}
    return ", and ".join(
        fault_words(
            {
                "fault": kind,
                "variable": x,
                "size": sum(ends) / 2,
                "range": ends,
                "name": names.get(x),
            }
        )
        for (kind, x), ends in sorted(accommodation.faults.items())
    )


def cause_event(finding: Finding, scenario: Scenario) -> Event:
    causes = [entry_of(cause, scenario) for cause in finding.causes]
    variable, time = causes[0]["variable"] if causes else "", scenario.time_of(finding.step)
    return Event(finding.step, time, "cause", finding.subsystem, variable, told(causes))


def _figures(size: float, low: float, high: float, unit: str = "") -> str:
    """With the digits that tell the range's ends apart. Those are rounded outwards."""
    largest = max(abs(size), abs(low), abs(high)) or 1.0
    finest = math.floor(math.log10(largest)) - _MOST_DIGITS + 1
    width = min(high - low, abs(size) or math.inf) if high > low else 0.0
    place = max(math.floor(math.log10(width) - 0.5), finest) if width > 0 else finest
    step = 10.0**place
    counts = round(size / step), math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    middle, first, last = (f"{count * step + 0.0:.10g}" for count in counts)
    return f"{middle}{unit} ({first} to {last})"
