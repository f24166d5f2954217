"""A subsystem whose model has taken a fault in: each fault is a parameter with a tolerance."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

from pnp_fdc.errors import InputError
from pnp_fdc.model.algebra import apply, substitute
from pnp_fdc.model.equations import PARENT
from pnp_fdc.model.intervals import Interval
from pnp_fdc.scenario.description import Scenario, Share, Tolerance, Variable
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Measurement

# A kind of fault and its variable, as in a scenario's events.
Site = tuple[str, str]
Sensor = TypeVar("Sensor", Variable, Share)
_KINDS = ("gain", "stuck", "add", "parameter", "bias")


@dataclass(frozen=True)
class Accommodation:
    """By site, the range of each of one subsystem's `faults`.

    An input that is `stuck` does anything within its range, whatever it is commanded.
    """

    subsystem: str
    faults: Mapping[Site, Interval]

    @property
    def text(self) -> str:
        """As messages carry it."""
        faults = [[*site, *ends] for site, ends in sorted(self.faults.items())]
        return json.dumps({"subsystem": self.subsystem, "faults": faults}, ensure_ascii=False)

    def middle(self, kind: str, variable: str, otherwise: float = 0.0) -> float:
        return sum(self.faults.get((kind, variable), (otherwise, otherwise))) / 2


@lru_cache(maxsize=256)
def parse_accommodation(text: str) -> Accommodation:
    try:
        content = json.loads(text)
        faults = {(str(k), str(v)): (float(a), float(b)) for k, v, a, b in content["faults"]}
        name = str(content["subsystem"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{text[:80]!r} is no accommodation, as a run writes them.") from None
    for (kind, variable), (low, high) in faults.items():
        if kind not in _KINDS or not -math.inf < low <= high < math.inf:
            raise InputError(f"{name}: the accommodated fault of {variable} is damaged.")
    return Accommodation(name, faults)


def accommodation_of(name: str, texts: Iterable[str]) -> Accommodation:
    """That subsystem's among these. It has no faults if it is not degraded."""
    own = (x for x in map(parse_accommodation, texts) if x.subsystem == name)
    return next(own, Accommodation(name, {}))


def is_remodelled(before: Measurement, after: Measurement) -> bool:
    """Whether its own subsystem's model has changed from one measurement to the other."""
    if before.accommodations == after.accommodations:
        return False
    old, new = (accommodation_of(x.subsystem, x.accommodations) for x in (before, after))
    return old != new


def with_accommodation(texts: Iterable[str], new: Accommodation) -> tuple[str, ...]:
    """`new` replaces its subsystem's earlier one, and comes last, if it has any faults."""
    others = (text for text in texts if parse_accommodation(text).subsystem != new.subsystem)
    return (*others, new.text) if new.faults else tuple(others)


def degraded(scenario: Scenario, accommodation: Accommodation) -> Scenario:
    """The scenario with these faults in the equations. Its set-points are left as they were.

    A biased sensor is corrected before anyone reads it, so only its noise grows.
    """
    name = accommodation.subsystem
    _check(scenario, accommodation)
    own, subsystems = scenario.subsystems[name], dict(scenario.subsystems)
    ranges = {_named(site): x for site, x in accommodation.faults.items() if site[0] != "bias"}
    values = {key: (low + high) / 2 for key, (low, high) in ranges.items()}
    tolerances = {key: Tolerance((high - low) / 2) for key, (low, high) in ranges.items()}
    acting = _acting(accommodation)
    dynamics = {state: substitute(x, acting) for state, x in own.model.dynamics.items()}
    for kind, state in accommodation.faults:
        if kind == "add":
            dynamics[state] = apply("add", dynamics[state], symbol(_named((kind, state))))
    coupling = {state: substitute(x, acting) for state, x in own.model.coupling.items()}
    read = {output: substitute(x, acting) for output, x in own.model.values.items()}
    subsystems[name] = replace(
        own,
        model=replace(own.model, dynamics=dynamics, coupling=coupling, values=read),
        parameters={**own.parameters, **values},
        tolerances={**own.tolerances, **tolerances},
        states=tuple(_corrected(x, x.name, accommodation) for x in own.states),
        outputs=tuple(_corrected(x, x.name, accommodation) for x in own.outputs),
        loads=tuple(_corrected(x, x.name, accommodation) for x in own.loads),
        shares=tuple(_corrected(x, x.label, accommodation) for x in own.shares),
    )
    return _felt_by_children(replace(scenario, subsystems=subsystems), accommodation)


def _named(site: Site) -> str:
    """The parameter that stands for a fault. No name of the user's has a space in it."""
    return site[1] if site[0] == "parameter" else " ".join(site)


def _acting(accommodation: Accommodation) -> dict[str, Expr]:
    """What each faulty input does."""
    found = {}
    for kind, variable in accommodation.faults:
        fault, command = symbol(_named((kind, variable))), symbol(variable)
        if kind in ("gain", "stuck"):
            found[variable] = apply("mul", fault, command) if kind == "gain" else fault
    return found


def _corrected(sensor: Sensor, label: str, accommodation: Accommodation) -> Sensor:
    low, high = accommodation.faults.get(("bias", label), (0.0, 0.0))
    return replace(sensor, noise=sensor.noise + (high - low) / 2)


def _felt_by_children(scenario: Scenario, accommodation: Accommodation) -> Scenario:
    """A child that feels a faulty input gets `factor * parent.u + offset`, with each link's own."""
    name, subsystems, links = accommodation.subsystem, dict(scenario.subsystems), []
    inputs = {site: x for site, x in accommodation.faults.items() if site[0] in ("gain", "stuck")}
    for link in scenario.links:
        for (kind, variable), (low, high) in inputs.items() if link.parent == name else ():
            child, port = subsystems[link.child], symbol(PARENT + variable)
            if port.name not in names_in(*child.model.coupling.values()):
                continue
            factor, offset = (f"{part} {name} {variable}" for part in ("factor", "offset"))
            felt = apply("add", apply("mul", symbol(factor), port), symbol(offset))
            coupling = {
                x: substitute(e, {port.name: felt}) for x, e in child.model.coupling.items()
            }
            subsystems[link.child] = replace(
                child,
                model=replace(child.model, coupling=coupling),
                parameters={**child.parameters, factor: 1.0, offset: 0.0},
            )
            faulty = factor if kind == "gain" else offset
            link = replace(
                link,
                parameters={**link.parameters, factor: 0.0} | {faulty: (low + high) / 2},
                tolerances={**link.tolerances, faulty: Tolerance((high - low) / 2)},
            )
        links.append(link)
    return replace(scenario, subsystems=subsystems, links=tuple(links))


def _check(scenario: Scenario, accommodation: Accommodation) -> None:
    """A bag may be diagnosed with another scenario than the one that it was recorded with."""
    name = accommodation.subsystem
    if (own := scenario.subsystems.get(name)) is None:
        raise InputError(f"{name} is degraded, and this scenario has no such subsystem.")
    inputs = [x.name for x in own.inputs]
    sensors = [*(x.name for x in (*own.observables, *own.loads)), *(x.label for x in own.shares)]
    known = dict(
        zip(_KINDS, (inputs, inputs, own.model.dynamics, own.parameters, sensors), strict=True)
    )
    for kind, variable in accommodation.faults:
        if variable not in known[kind]:
            raise InputError(
                f"{name} has taken in a fault of '{variable}', which this scenario does not have. "
                "Start from the recorded scenario."
            )
