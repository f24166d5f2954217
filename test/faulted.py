"""Random networks with one random fault of any kind."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from plants import scenario_of
from pnp_fdc.errors import PnpFdcError
from pnp_fdc.isolation.network import Investigators
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.signals import GUARANTEE_RENEWED
from switched import switched_network, watch

KINDS = ("gain", "stuck", "bias", "add", "parameter")


def with_fault(data, seed, onset):
    """The subsystem and its fault, as (kind, variable, size). The kinds take turns."""
    random, kind = np.random.default_rng([seed, 5]), KINDS[seed % len(KINDS)]
    name = str(random.choice(list(data["subsystems"])))
    own, seconds = scenario_of(data).subsystems[name], data["sample_time"]
    model, sign = data["models"][own.model.name], float(random.choice([-1, 1]))
    share = float(10 ** random.uniform(-1.3, -0.5))
    limited = [x for x in own.states if x.high - x.low < np.inf]
    if kind in ("gain", "stuck"):
        variable = own.inputs[random.integers(len(own.inputs))]
        middle, span = (variable.low + variable.high) / 2, variable.high - variable.low
        size = 1 - min(share * span / (abs(middle) + span / 20), 1.0)
        size = size if kind == "gain" else middle + sign * share * span / 2
    elif kind == "bias":
        sensors = [x for x in (*limited, *own.loads) if x.has_sensor] or [own.inputs[0]]
        variable = sensors[random.integers(len(sensors))]
        kind = "bias" if variable not in own.inputs else "gain"
        size = sign * share * (variable.high - variable.low)
    else:
        variable = limited[random.integers(len(limited))]
        step = 1 if model["discretization"] == "none" else seconds
        size = sign * share * (variable.high - variable.low) / (4 * step)
    if kind == "parameter":
        start = f"{variable.name} + " if model["discretization"] == "none" else ""
        motion = model["dynamics"][variable.name].removeprefix(start)
        model["dynamics"][variable.name] = f"{start}({motion})/mass"
        model.setdefault("parameters", {})["mass"], model["fault_modes"] = 1, {"wear": "mass"}
        label, size = "mass", float(2.5**sign)
    else:
        label = variable.name
    data["events"] = [{"at": onset * seconds, "subsystem": name, "fault": {kind: {label: size}}}]
    return name, (kind, label, float(size))


def investigated(seed, steps=90, onset=45):
    """The fault, and the findings on its subsystem. Its inputs jump about, with extreme noise."""
    data = switched_network(seed, steps)
    name, fault = with_fault(data, seed, onset)
    found = watch(scenario_of(data), seed, investigators=Investigators())
    return fault, [finding for finding in found.findings if finding.subsystem == name], found


def rank_of(fault, finding):
    """Its place among the causes, from 0, or None if it is ruled out."""
    kind, variable, size = fault
    for place, cause in enumerate(finding.causes):
        if (cause.fault, cause.variable) == (kind, variable) and cause.low <= size <= cause.high:
            return place
    return None


@dataclass
class Lived:
    """`broken` has each step and subsystem outside its limits after a guarantee for that step."""

    events: list = field(default_factory=list)
    broken: list = field(default_factory=list)
    guaranteed_while_degraded: int = 0


def accommodated(seed, steps=150, onset=30):
    """A closed loop with extreme noise, in which the faulty subsystem is to take its fault in."""
    data = switched_network(seed, steps) | {"on_alarm": "accommodate", "when_unplugged": "runs_on"}
    name, fault = with_fault(data, seed, onset)
    loop, found, promised = Loop(Network(scenario_of(data)), seed, "extreme"), Lived(), set()
    with contextlib.suppress(PnpFdcError):  # one that is unplugged may run away
        for step in loop:
            found.events += step.events
            for other in promised:
                own, state = loop.scenario.subsystems[other], step.record.state
                pairs = zip(own.states, state[loop.plant.layout.states[other]], strict=True)
                if not all(x.low <= value <= x.high for x, value in pairs):
                    found.broken.append((step.record.step, other))
            promised = {x.subsystem for x in step.commands if x.guarantee == GUARANTEE_RENEWED}
            if not loop.plant.switchboard.accommodations:
                promised -= {name} if step.record.step >= onset else set()
            found.guaranteed_while_degraded += name in promised and step.record.step >= onset
    return name, fault, found
