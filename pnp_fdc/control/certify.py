"""The certificates of a whole network, before it starts."""

import math
from collections.abc import Iterable
from dataclasses import replace

from pnp_fdc.control.admission import admission
from pnp_fdc.control.regulator import Regulator
from pnp_fdc.control.short_way import ShortWay
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.accuracy import require_observable
from pnp_fdc.estimation.aliasing import require_countable
from pnp_fdc.model.floats import added
from pnp_fdc.model.holding import Values, given_values, remembers_inputs, starting_inputs
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network
from pnp_fdc.model.polytope import corners
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Measurement
from pnp_fdc.synthesis.certificate import Certificate
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.store import Designs

ADVICE = "With 'certificate: optional', a subsystem is controlled also where no guarantee holds."

_CORNERS = 256
_LISTED = 5


def certify(
    network: Network, designs: Designs, names: Iterable[str] | None = None
) -> dict[str, Certificate]:
    """Make every foreseen design, and check that each subsystem starts where it may.

    Where certificates are optional, one stands wherever the start is, and its reason tells. So
    it does on a rig, which is admitted by its first readings and not by what the file expects.
    """
    subsystems, regions = network.scenario.subsystems, regions_of(network, designs)
    foreseen = {name: network.foreseen(name) for name in (subsystems if names is None else names)}
    designs.prepare(regions.wiring(x, parents).model for x in foreseen for parents in foreseen[x])
    certificates, obstacles = {}, dict[tuple[LocalModel, LocalModel, str], tuple[str, bool]]()
    optional = network.scenario.certificate == "optional"
    for name, (parents, *_) in foreseen.items():
        wiring, subsystem = regions.wiring(name, parents), subsystems[name]
        require_countable(network, name)
        certificate = certificates[name] = regions.certificate(name, parents)
        if optional and not certificate.certified:
            _require_observable(name, network.wiring(name, parents).model)
        if certificate.certified and subsystem.plugged:
            whole = network.wiring(name, network.parents(name)).model
            around = {
                x: given_values(subsystems[x]) for x in parents if remembers_inputs(subsystem)
            }
            key = wiring.model, whole, repr((subsystem.initial, list(around.values())))
            if key not in obstacles:
                regulator = Regulator(wiring, designs.get(wiring.model), "daqp", network)
                obstacle = _start_obstacle(network, subsystem, regulator, around)
                # Inputs that are only inferred from the states never get a scenario refused.
                is_inferred = bool(obstacle) and not _start_obstacle(network, subsystem, regulator)
                obstacles[key] = obstacle, is_inferred
            obstacle, is_inferred = obstacles[key]
            if obstacle:
                stands = optional or is_inferred or name in network.scenario.rig_of
                certificates[name] = replace(certificate, certified=stands, reason=obstacle)
    return certificates


def require_certified(
    network: Network, designs: Designs, names: Iterable[str] | None = None
) -> None:
    """A subsystem that starts unplugged meets the admission test later."""
    refused = [
        f"{name}: {certificate.reason}"
        for name, certificate in certify(network, designs, names).items()
        if not certificate.certified and network.scenario.subsystems[name].plugged
    ]
    if len(refused) > _LISTED:
        refused[_LISTED:] = [f"... and {len(refused) - _LISTED} more subsystems."]
    if refused and network.scenario.certificate == "required":
        raise DesignRefusedError("\n".join([*refused, ADVICE]))


def _require_observable(name: str, model: LocalModel) -> None:
    """Without an estimate there is no controller at all, certified or not."""
    try:
        require_observable(model)
    except DesignRefusedError as error:
        raise DesignRefusedError(f"{name}: {error}") from None


def _start_obstacle(
    network: Network, subsystem: Subsystem, regulator: Regulator, parents: Values | None = None
) -> str:
    """The feasible region is convex, so the corners of the starting box decide.

    Inputs that `initial` does not give are as a simulated plant has them among these `parents`.
    Without `parents`, they are the set-point's.
    """
    model, name, count = regulator.model, subsystem.name, len(subsystem.states)
    spans = [subsystem.initial.get(load.name, (0.0, 0.0)) for load in model.loads]
    given = [v.name for v in (*model.states, *model.inputs) if v.name in subsystem.initial]
    short_way = ShortWay(network.wiring(name, network.parents(name)).model)
    for noisy in (False, "noise" in regulator.certificate.covers):
        for loads in corners(spans, _CORNERS):
            rest = model.point_at(
                {v.name: value for v, value in zip(model.loads, loads, strict=True)}
            )
            box = []
            for v in (*model.states, *model.inputs):
                low, high = subsystem.initial.get(v.name, (rest[v.name],) * 2)
                error = noisy * v.measured * v.noise * (v in model.states)
                box.append((low - error, high + error))
            for corner in corners(box, _CORNERS):
                named = zip((*model.states, *model.inputs), corner, strict=True)
                values = [x if v.name in given else math.nan for v, x in named]
                if parents is None:
                    values[:count] = [math.nan] * count
                held = starting_inputs(network, subsystem, {**(parents or {}), name: values}, loads)
                found = admission(
                    regulator,
                    regulator.certificate,
                    added(list(corner[:count]), short_way.shift(corner[:count], loads, held)),
                    loads,
                    optional=False,
                    measurement=Measurement(name, 0, True, (), (), (), loads, held),
                )
                if obstacle := found.reason:
                    return f"at the start, {'as its sensors may read it, ' * noisy}{obstacle}"
    return ""
