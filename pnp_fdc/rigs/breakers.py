"""Real breakers: orders out, positions back, and when one may be in motion."""

from collections.abc import Mapping

from pnp_fdc.model.links import closed_parents
from pnp_fdc.plant.switchboard import Switchboard
from pnp_fdc.rigs.readings import Readout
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
        """A plant that is only watched takes no orders to switch."""
        switches = order.plugged != self.plugged.get(order.subsystem) or order.recovering
        if not (self.scenario.monitor_only and switches):
            super().order(order)

    def lose(self, name: str) -> None:
        """Unplug it at this sample, unless the supervisor has just ordered so."""
        order = self._orders.get(name)
        if order is None or order.plugged or order.recovering:
            self.order(Order(name, False, "lost", self.since[name]))

    def follow(self, name: str, readout: Readout) -> None:
        """Take over a switch that the rig made itself, so that a trip is never closed again."""
        if "plugged" not in readout.windows:
            return
        closed = readout.value("plugged") > 0.5
        tripped = name in self._seen_closed and self.plugged[name] and not closed
        if tripped or (self.scenario.monitor_only and closed != self.plugged[name]):
            super().order(Order(name, closed, "operator", self.since[name]))

    def disputed(self, readouts: Mapping[str, Readout], moving: set[str]) -> set[str]:
        """The subsystems whose breaker was, in some reading, not where it should be."""
        found = set()
        for name, readout in readouts.items():
            positions = {reading.value > 0.5 for reading in readout.windows.get("plugged", ())}
            if positions - {self.plugged[name]}:
                found.add(name)
            if positions == {True} and self.plugged[name] and name not in moving:
                self._seen_closed.add(name)
        self._seen_closed = {name for name in self._seen_closed if self.plugged[name]}
        return found

    def closed_parents(self, name: str) -> tuple[str, ...]:
        """The parents that act on a rig's subsystem. Without a breaker, a link stays closed."""
        return closed_parents(
            self.scenario, name, lambda x: self.plugged[x] or x not in self._switchable
        )
