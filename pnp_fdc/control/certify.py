"""The certificates of a whole network, before it starts."""

from collections.abc import Iterable
from dataclasses import replace

from pnp_fdc.control.admission import admission
from pnp_fdc.control.regulator import Regulator
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.accuracy import require_observable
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
    certificates, obstacles = {}, dict[tuple[LocalModel, LocalModel, str], str]()
    optional = network.scenario.certificate == "optional"
    for name, (parents, *_) in foreseen.items():
        wiring, subsystem = regions.wiring(name, parents), subsystems[name]
        certificate = certificates[name] = regions.certificate(name, parents)
        if optional and not certificate.certified:
            _require_observable(name, network.wiring(name, parents).model)
        if certificate.certified and subsystem.plugged:
            whole = network.wiring(name, network.parents(name)).model
            key = wiring.model, whole, repr(subsystem.initial)
            if key not in obstacles:
                regulator = Regulator(wiring, designs.get(wiring.model), "daqp", network)
                obstacles[key] = _start_obstacle(network, subsystem, regulator)
            if obstacles[key]:
                stands = optional or name in network.scenario.rig_of
                certificates[name] = replace(certificate, certified=stands, reason=obstacles[key])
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


def _start_obstacle(network: Network, subsystem: Subsystem, regulator: Regulator) -> str:
    """The feasible region is convex, so the corners of the starting box decide."""
    model = regulator.model
    spans = [subsystem.initial.get(load.name, (0.0, 0.0)) for load in model.loads]
    for noisy in (False, "noise" in regulator.certificate.covers):
        for loads in corners(spans, _CORNERS):
            rest = model.point_at(
                {v.name: value for v, value in zip(model.loads, loads, strict=True)}
            )
            resting = network.setpoint(subsystem.name, loads)[len(model.states) :]
            held = [
                min(max(x, v.low), v.high) for x, v in zip(resting, subsystem.inputs, strict=True)
            ]
            start, box = Measurement(subsystem.name, 0, True, (), (), (), loads, held), []
            for state in model.states:
                low, high = subsystem.initial.get(state.name, (rest[state.name],) * 2)
                error = noisy * state.measured * state.noise
                box.append((low - error, high + error))
            for corner in corners(box, _CORNERS):
                found = admission(
                    regulator,
                    regulator.certificate,
                    corner,
                    loads,
                    optional=False,
                    measurement=start,
                )
                if obstacle := found.reason:
                    return f"at the start, {'as its sensors may read it, ' * noisy}{obstacle}"
    return ""
