"""All that can be promised of each subsystem before a run."""

from dataclasses import asdict
from typing import Any

from pnp_fdc.control.certify import certify
from pnp_fdc.diagnosis.detectability import detectability
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.store import Designs


def design_report(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """By subsystem: its certificate, its detectable faults, and what a lost parent costs."""
    network, designs, found = Network(scenario), Designs(), {}
    for name, certificate in certify(network, designs).items():
        entry = found[name] = asdict(certificate) | {"detectable": {}, "weakened_without": {}}
        if not certificate.certified:
            continue
        parents = network.foreseen(name)[0]
        faults = detectability(network, name, parents)
        entry["detectable"] = {state: asdict(fault) for state, fault in faults.items()}
        for lost in (x for x in parents if not scenario.incoming[name][x].permanent):
            rest = tuple(parent for parent in parents if parent != lost)
            after = regions_of(network, designs).certificate(name, rest)
            if weakening := after.reason or after.weaker_than(certificate):
                entry["weakened_without"][lost] = weakening
    return found
