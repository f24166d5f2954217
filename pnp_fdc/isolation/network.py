"""The investigators of several subsystems in one process."""

from collections.abc import Iterable, Mapping

from pnp_fdc.diagnosis.diagnoser import Diagnoser
from pnp_fdc.diagnosis.trail import Record
from pnp_fdc.isolation.investigator import Investigator
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Finding


class Investigators:
    """A subsystem gets one at its first alarm."""

    def __init__(self) -> None:
        self._by_name: dict[str, Investigator] = {}

    def take(self, network: Network, name: str, records: Iterable[Record]) -> list[Finding]:
        if name not in self._by_name:
            self._by_name[name] = Investigator(name)
        return self._by_name[name].take(network, records)

    def follow(self, network: Network, diagnosers: Mapping[str, Diagnoser]) -> list[Finding]:
        """Take what is due from each of these diagnosers, and tell them what is found."""
        due = [(name, x.trail.take()) for name, x in diagnosers.items() if x.trail.due]
        findings = [found for name, records in due for found in self.take(network, name, records)]
        for finding in findings:
            diagnosers[finding.subsystem].learn(finding)
        return findings

    def forget(self, name: str) -> None:
        """Its data starts again."""
        self._by_name.pop(name, None)

    def conclude(self) -> list[Finding]:
        """The data has ended."""
        return [found for one in self._by_name.values() for found in one.conclude()]
