"""Real breakers: orders out, positions back, and when one may be in motion."""

from collections.abc import Mapping, Sequence

from pnp_fdc.plant.switchboard import Switchboard
from pnp_fdc.rigs.readings import Reading
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Order


class RigSwitchboard(Switchboard):
    """A switchboard that knows its breakers may be slow, may trip, or may not exist."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._switchable = {
            channel.label.removesuffix(".plugged")
            for rig in scenario.rigs
            for channel in (rig.read if scenario.monitor_only else rig.write)
            if channel.label.endswith(".plugged")
        }
        self._seen_closed: set[str] = set()

    def order(self, order: Order) -> None:
        """A plant that is only watched takes no orders."""
        if not self.scenario.monitor_only:
            super().order(order)

    def follow(self, name: str, reading: Reading) -> None:
        """Take over a switch that the rig made itself, so that a trip is never closed again."""
        closed = _closed(reading)
        if closed is None:
            return
        tripped = name in self._seen_closed and self.plugged[name] and not closed
        if tripped or (self.scenario.monitor_only and closed != self.plugged[name]):
            super().order(Order(name, closed, "operator", self.since[name]))

    def disputed(self, windows: Mapping[str, Sequence[Reading]], moving: set[str]) -> set[str]:
        """The subsystems whose breaker was, in some reading, not where it should be."""
        found = set()
        for name, window in windows.items():
            positions = {_closed(reading) for reading in window}
            if positions - {None, self.plugged[name]}:
                found.add(name)
            if positions == {True} and self.plugged[name] and name not in moving:
                self._seen_closed.add(name)
        self._seen_closed = {name for name in self._seen_closed if self.plugged[name]}
        return found

    def closed_parents(self, name: str) -> tuple[str, ...]:
        """The parents that act on a rig's subsystem. One without a breaker never stops."""
        if not self.plugged[name]:
            return ()
        parents = self.scenario.incoming[name]
        return tuple(p for p in parents if self.plugged[p] or p not in self._switchable)


def _closed(reading: Reading) -> bool | None:
    return reading.values["plugged"] > 0.5 if "plugged" in reading.values else None
