"""The breakers: which subsystems are plugged in, and what is about to change."""

from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event, Order, PlantState


class Switchboard:
    """The authority on plug states. A link is closed while both its ends are plugged in."""

    def __init__(self, scenario: Scenario) -> None:
        self.plugged: dict[str, bool] = {}
        self.since: dict[str, int] = {}
        self.causes: dict[str, str] = {}
        self.requests: dict[str, str] = {}
        self.commanded: dict[str, int] = {}
        self.parents: dict[str, tuple[str, ...]] = {}
        self.children: dict[str, tuple[str, ...]] = {}
        self._orders: dict[str, Order] = {}
        self.extend(scenario)

    def extend(self, scenario: Scenario) -> None:
        """Take in the subsystems that are new in this scenario."""
        self.scenario = scenario
        new = [name for name in scenario.subsystems if name not in self.plugged]
        for name in new:
            self.plugged[name] = scenario.subsystems[name].plugged
            self.since[name] = self.commanded[name] = -1
            self.causes[name] = self.requests[name] = ""
        for name in new:
            self._rewire(name)

    def order(self, order: Order) -> None:
        """Note an order for the next sample. One that is out of date, or repeated, does nothing."""
        if self.since.get(order.subsystem) == order.since:
            self._orders[order.subsystem] = order

    def switch(self, step: int) -> list[Event]:
        """Carry out the orders that have come."""
        events = []
        for name, order in sorted(self._orders.items()):
            if order.plugged == self.plugged[name] or order.cause not in ("fault", "lost"):
                self.requests[name] = ""
            if order.plugged != self.plugged[name]:
                self.plugged[name], self.since[name] = order.plugged, step
                self.causes[name] = order.cause
                for affected in (
                    name,
                    *self.scenario.children[name],
                    *self.scenario.incoming[name],
                ):
                    self._rewire(affected)
                kind = "plug" if order.plugged else "unplug"
                events.append(Event(step, self.scenario.time_of(step), kind, name, "", order.cause))
        self._orders.clear()
        return events

    def state(self, step: int) -> PlantState:
        return PlantState(
            step,
            tuple(self.plugged),
            list(self.plugged.values()),
            list(self.since.values()),
            list(self.causes.values()),
            list(self.requests.values()),
            list(self.commanded.values()),
        )

    def _rewire(self, name: str) -> None:
        scenario, plugged = self.scenario, self.plugged
        self.parents[name] = tuple(
            p for p in scenario.incoming[name] if plugged[name] and plugged[p]
        )
        self.children[name] = tuple(
            c for c in scenario.children[name] if plugged[name] and plugged[c]
        )
