"""All that can be promised of each subsystem before a run."""

import contextlib
from dataclasses import asdict
from typing import Any

from pnp_fdc.control.certify import certify
from pnp_fdc.control.settling_report import Settling, settling_of
from pnp_fdc.control.stability import stability_of
from pnp_fdc.diagnosis.detectability import detectability
from pnp_fdc.diagnosis.lost_power import lost_power
from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.isolation.separability import Separability, separability
from pnp_fdc.model.network import Network
from pnp_fdc.offline.neighbour_loss import loss_of
from pnp_fdc.offline.safe_course import safe_warning
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.synthesis.regions import Regions, regions_of
from pnp_fdc.synthesis.store import Designs


def design_report(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """By subsystem: its certificate, its detectable faults, and what an unplugging costs."""
    network, designs, found = Network(scenario), Designs(), dict[str, dict[str, Any]]()
    regions = regions_of(network, designs)
    for name, certificate in certify(network, designs).items():
        entry = found[name] = asdict(certificate)
        entry |= {"detectable": {}, "lost_power": {}, "weakened_without": {}, "unsafe_without": []}
        entry["causes"] = asdict(Separability([], [], []))
        entry["converges"] &= certificate.certified
        entry |= {"safe_warning": safe_warning(network, name)}
        entry |= _stability(regions, name)
        parents = network.foreseen(name)[0]
        entry["settling"] = asdict(Settling())
        if certificate.certified or scenario.certificate == "optional":
            entry["settling"] = asdict(settling_of(regions, name))
            with contextlib.suppress(DesignRefusedError):
                faults = detectability(network, name, parents)
                entry["detectable"] = {state: asdict(fault) for state, fault in faults.items()}
                losses = lost_power(network, name, parents)
                entry["lost_power"] = {actuator: asdict(x) for actuator, x in losses.items()}
                entry["causes"] = asdict(separability(network, name, parents))
        for lost in parents if certificate.certified else ():
            loss = loss_of(regions, name, lost)
            if loss.cost:
                entry["weakened_without"][lost] = loss.cost
            entry["unsafe_without"] += [lost] * loss.unsafe
    _hold_convergence_against_parents(scenario, found)
    return found


def _stability(regions: Regions, name: str) -> dict[str, Any]:
    """Of a subsystem that is controlled without a certificate. For any other, `stable` is None."""
    network = regions.network
    is_certified = regions.certificate(name, network.foreseen(name)[0]).certified
    if is_certified or network.scenario.certificate != "optional":
        return {"stable": None, "stability_obstacle": "", "detuning": []}
    found = stability_of(regions, name)
    changes = found.detuning.changes(network.wiring(name, network.parents(name)).model)
    return {"stable": found.stable, "stability_obstacle": found.obstacle, "detuning": changes}


def _hold_convergence_against_parents(scenario: Scenario, found: dict[str, dict[str, Any]]) -> None:
    """A subsystem converges only if all that act on it do."""
    plugged = [name for name, own in scenario.subsystems.items() if own.plugged]
    doubtful = [name for name in plugged if not found[name]["converges"]]
    for parent in doubtful:
        for child in scenario.children[parent]:
            if found[child]["converges"]:
                why = f"it depends on {parent}, for which it is not guaranteed"
                found[child] |= {"converges": False, "convergence_obstacle": why}
                doubtful += [child] * scenario.subsystems[child].plugged
