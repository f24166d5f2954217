"""From the causes that are still possible to one model that covers them all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

from pnp_fdc.model import intervals
from pnp_fdc.model.accommodation import Accommodation, Site
from pnp_fdc.model.intervals import Interval, hull
from pnp_fdc.scenario.description import Subsystem, Tolerance
from pnp_fdc.signals import Cause

# An input with no more than this share of its gain left is taken to do as it pleases.
_LEAST_GAIN = 0.02


def in_healthy_terms(cause: Cause, taken_in: Accommodation) -> Cause:
    """A cause that was found on a degraded model, as the healthy one would state it."""
    factor, offset = 1.0, 0.0
    if cause.fault in ("gain", "stuck"):
        factor = taken_in.middle("gain", cause.variable, 1.0)
    elif cause.fault != "parameter":
        offset = taken_in.middle(cause.fault, cause.variable)
    low, high = sorted(factor * end + offset for end in (cause.low, cause.high))
    return replace(cause, size=factor * cause.size + offset, low=low, high=high)


def covering(own: Subsystem, taken_in: Accommodation, causes: Sequence[Cause]) -> Accommodation:
    """Its ranges hold the faults `taken_in` together with any one of these causes.

    `own` is the healthy subsystem.
    """
    cases = [_with(own, taken_in.faults, cause) for cause in causes]
    sites = {site for case in cases for site in case}
    faults = {}
    for site in sites:
        if site[0] != "gain" or ("stuck", site[1]) not in sites:
            faults[site] = reduce(hull, (_range_at(own, case, site) for case in cases))
    for kind, variable in list(faults):
        low, high = faults[kind, variable]
        if kind == "gain" and low <= _LEAST_GAIN and high >= -_LEAST_GAIN:
            stuck = "stuck", variable
            faults[stuck] = _range_at(own, {(kind, variable): faults.pop((kind, variable))}, stuck)
    return Accommodation(own.name, faults)


def working_inputs(own: Subsystem, accommodation: Accommodation) -> list[str]:
    return [x.name for x in own.inputs if ("stuck", x.name) not in accommodation.faults]


def _with(own: Subsystem, faults: Mapping[Site, Interval], cause: Cause) -> dict[Site, Interval]:
    """An input has a gain, or is stuck."""
    replaced = ("gain", "stuck") if cause.fault in ("gain", "stuck") else ()
    kept = {x: ends for x, ends in faults.items() if x[1] != cause.variable or x[0] not in replaced}
    return kept | {(cause.fault, cause.variable): (cause.low, cause.high)}


def _range_at(own: Subsystem, faults: Mapping[Site, Interval], site: Site) -> Interval:
    """What these faults mean for one site, which may be healthy under them."""
    kind, variable = site
    if site in faults:
        return faults[site]
    if kind == "stuck":
        limits = next((x.low, x.high) for x in own.inputs if x.name == variable)
        return intervals.mul(faults.get(("gain", variable), (1.0, 1.0)), limits)
    if kind == "parameter":
        return own.tolerances.get(variable, Tolerance(0.0)).about(own.parameters[variable])
    return (1.0, 1.0) if kind == "gain" else (0.0, 0.0)
