"""Reading the `hosts` section."""

from __future__ import annotations

from pnp_fdc.scenario.network import NetworkBuilder
from pnp_fdc.scenario.node import Node

_CENTRAL = ("plant", "supervisor")


def read_hosts(node: Node, network: NetworkBuilder) -> dict[str, tuple[str, ...]]:
    """What each machine runs. The first one takes the plant and the supervisor by default."""
    hosts: dict[str, list[str]] = {}
    placed: dict[str, str] = {}
    for host, listing in node.entries().items():
        if not host:
            raise listing.error("a host needs a name. Give it one.")
        hosts[host] = []
        for entry in listing.items():
            for name in (entry.word(),) if entry.word() in _CENTRAL else network.members(entry):
                if name in placed:
                    raise entry.error(f"'{name}' is on '{placed[name]}' already. List it once.")
                placed[name] = host
                hosts[host].append(name)
    if not hosts:
        return {}
    for name in network.subsystems:
        if name not in placed:
            raise node.error(f"'{name}' is on no host. Add it to one of the lists.")
    next(iter(hosts.values())).extend(name for name in _CENTRAL if name not in placed)
    for host, listing in node.entries().items():
        if not hosts[host]:
            raise listing.error("this host runs nothing. List its subsystems, or remove it.")
    return {host: tuple(names) for host, names in hosts.items()}
