"""The runs of `simulate --each-fault`: a scenario for each single fault, with its repair."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.network import Network
from pnp_fdc.offline.fault_schedule import Schedule, resting
from pnp_fdc.offline.scenario_text import with_entries
from pnp_fdc.offline.simulation import Run
from pnp_fdc.offline.single_faults import SingleFault, single_faults
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.scenario import Action, Fault, Scenario
from pnp_fdc.scenario.expression import number
from pnp_fdc.signals import Noise, Order

_NAME_LETTERS = 40


def fault_runs(network: Network, plan: Schedule, seeds: range, noise: Noise) -> list[Run]:
    """Each fault with each seed, at the times of `plan`. Those it leaves `outside` get none."""
    scenario = network.scenario
    names = [name for name in scenario.subsystems if name not in plan.outside]
    if not names:
        raise InputError("--each-fault: no subsystem is ever plugged in, so none can be tried.")
    rests = {name: resting(network, name, plan.prelude) for name in scenario.subsystems}
    faults = [
        _bearable(sizes, scenario, rests, plan.repair - plan.fault)
        for name in names
        for sizes in single_faults(network, name, rests[name])
    ]
    runs: list[Run] = []
    for fault in faults:
        text = _scenario_text(scenario, plan, fault, rests[fault.subsystem])
        for seed in seeds:
            place = len(runs) + 1
            folder = _folder(place, fault)
            folder += f"-seed-{seed}" if len(seeds) > 1 else ""
            how = f"# pnp-fdc simulate scenario.yaml --seed {seed} --noise {noise} --out DIR\n"
            runs.append(Run(folder, how + text, seed, fault, place))
    return runs


def _folder(place: int, fault: SingleFault) -> str:
    """The number keeps folders apart where names are cut short, or differ only in case."""
    names = (re.sub(r"\W", "_", x)[:_NAME_LETTERS] for x in (fault.subsystem, fault.variable))
    return "-".join(("fault", f"{place:03}", *names, fault.kind))


def _scenario_text(
    scenario: Scenario, plan: Schedule, fault: SingleFault, rest: Mapping[str, float]
) -> str:
    """A subsystem that stands still cannot recover, so its repair puts it on its set-point."""
    name, repair = fault.subsystem, {}
    if scenario.when_unplugged == "stands_still":
        repair["state"] = {x.name: rest[x.name] for x in scenario.subsystems[name].states}

    def event(at: float, subsystem: str, kind: str, body: object) -> dict[str, Any]:
        return {"at": at, "subsystem": subsystem, kind: body}

    injected = {fault.key: {fault.variable: fault.size}}
    events = [
        *(event(x.at, x.subsystem, x.kind, _body(x)) for x in plan.prelude),
        event(scenario.time_of(plan.fault), name, "fault", injected),
        event(scenario.time_of(plan.repair), name, "repair", repair),
    ]
    entries = {"name": scenario.name, "duration": scenario.time_of(plan.end), "events": events}
    return with_entries(scenario.text, entries)


def _body(action: Action) -> object:
    """Of an event of the prelude, as a file has it."""
    return {**action.values, **{name: x.text for name, x in action.curves.items()}} or True


def _bearable(
    sizes: Sequence[SingleFault],
    scenario: Scenario,
    rests: Mapping[str, Mapping[str, float]],
    samples: int,
) -> SingleFault:
    """The first size under which the equations stay defined, or else the preferred one.

    A bias reaches the plant only through its controller, so there is nothing to rehearse.
    """
    preferred = sizes[0]
    if len(sizes) == 1 or preferred.kind == "bias":
        return preferred
    subsystems = {
        name: replace(own, initial={key: (x, x) for key, x in rests[name].items()})
        for name, own in scenario.subsystems.items()
    }
    settled = replace(scenario, subsystems=subsystems, events=())
    return next((fault for fault in sizes if _bears(settled, fault, samples)), preferred)


def _bears(settled: Scenario, fault: SingleFault, samples: int) -> bool:
    """Rehearse the subsystem without a controller, in service and unplugged. Others stand still."""
    name = fault.subsystem
    stuck = Fault(stuck={fault.variable: fault.size})
    injected = stuck if fault.kind == "stuck" else Fault(add={fault.variable: number(fault.size)})
    for plugged in (True, False):
        plant = Plant(settled, noise="none", external=[x for x in settled.subsystems if x != name])
        plant.inject(Action(0.0, name, "fault", fault=injected))
        plant.switchboard.order(Order(name, plugged, "fault", plant.switchboard.since[name]))
        try:
            for _ in range(samples):
                plant.sample()
                plant.advance()
        except PnpFdcError:
            return False
    return True
