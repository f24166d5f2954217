"""The breakers: which subsystems are plugged in, and what is about to change."""

from pnp_fdc.model.links import closed_children, closed_parents, newcomers
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event, Order, PlantState


class Switchboard:
    """The authority on plug states.

    A subsystem that is `recovering` is unplugged, and yet driven by its controller. `changes`
    counts every change of either.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.plugged: dict[str, bool] = {}
        self.since: dict[str, int] = {}
        self.causes: dict[str, str] = {}
        self.requests: dict[str, str] = {}
        self.commanded: dict[str, int] = {}
        self.parents: dict[str, tuple[str, ...]] = {}
        self.children: dict[str, tuple[str, ...]] = {}
        self.recovering: set[str] = set()
        self.acknowledged: dict[str, int] = {}
        self.changes = 0
        self._orders: dict[str, Order] = {}
        self.extend(scenario)

    def extend(self, scenario: Scenario) -> None:
        """Take in the subsystems that are new in this scenario."""
        self.scenario = scenario
        new, _ = newcomers(scenario, self.plugged)
        for name in new:
            self.plugged[name] = scenario.subsystems[name].plugged
            self.since[name] = self.commanded[name] = -1
            self.causes[name] = self.requests[name] = ""
        self._rewire_around(new)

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
            kinds = self._carry_out(order)
            if kinds:
                self.since[name], self.causes[name] = step, order.cause
                self.changes += 1
                self._rewire_around([name])
            elif order.cause == "acknowledge" and (order.plugged or self.causes[name] == "fault"):
                self._acknowledge(name, step)
                kinds = ["acknowledge"]
            time = self.scenario.time_of(step)
            reason = "" if kinds == ["acknowledge"] else order.cause
            events += [Event(step, time, kind, name, "", reason) for kind in kinds]
        self._orders.clear()
        return events

    def is_driven(self, name: str) -> bool:
        """Whether the subsystem takes its controller's commands."""
        return self.plugged[name] or name in self.recovering

    def state(self, step: int) -> PlantState:
        return PlantState(
            step,
            tuple(self.plugged),
            list(self.plugged.values()),
            list(self.since.values()),
            list(self.causes.values()),
            list(self.requests.values()),
            list(self.commanded.values()),
            recovering=sorted(self.recovering),
        )

    def _carry_out(self, order: Order) -> list[str]:
        """The kinds of event that it makes. The end of a recovery is an `unplug`."""
        name, recovering = order.subsystem, order.recovering and not order.plugged
        was_plugged, was_recovering = self.plugged[name], name in self.recovering
        self.plugged[name] = order.plugged
        (self.recovering.add if recovering else self.recovering.discard)(name)
        if order.plugged:
            return [] if was_plugged else ["plug"]
        stops = was_plugged or (was_recovering and not recovering)
        return ["unplug"] * stops + ["recover"] * (recovering and not was_recovering)

    def _acknowledge(self, name: str, step: int) -> None:
        """Every diagnoser with a sensor on this subsystem is to drop its accusation."""
        subsystems = self.scenario.subsystems
        for other in (name, *self.scenario.children[name]):
            if other == name or any(share.owner == name for share in subsystems[other].shares):
                self.acknowledged[other] = step
        if self.plugged[name]:
            self.since[name] = step
        else:
            self.causes[name] = "operator"

    def _rewire_around(self, names: list[str]) -> None:
        scenario = self.scenario
        around = (x for n in names for x in (n, *scenario.children[n], *scenario.incoming[n]))
        for other in dict.fromkeys(around):
            self.parents[other] = closed_parents(scenario, other, self.plugged.get)
            self.children[other] = closed_children(scenario, other, self.plugged.get)
