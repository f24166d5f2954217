"""The breakers: which subsystems are plugged in, and what is about to change."""

from pnp_fdc.isolation.words import accommodation_words
from pnp_fdc.model.accommodation import (
    Accommodation,
    accommodation_of,
    parse_accommodation,
    with_accommodation,
)
from pnp_fdc.model.links import closed_children, closed_parents, newcomers, sensing
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import ISOLATE, Event, Order, PlantState
from pnp_fdc.supervision.state import ACCOMMODATE, ACKNOWLEDGE, FAULT


class Switchboard:
    """The authority on plug states, on the alarms that stand, and on the models in force.

    A subsystem that is `recovering` is unplugged, and yet driven by its controller. `changes`
    counts every change of either. `remodelled` has the step at which each one's model last changed.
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
        self.accused: dict[str, int] = {}
        self.accommodations: tuple[str, ...] = ()
        self.remodelled: dict[str, int] = {}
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
            if _dismisses(order, self.requests[name], self.plugged[name]):
                self.requests[name] = ""
            kinds, reason = self._carry_out(order), order.cause
            if order.alarm:
                self.accused[name] = order.alarm
            if kinds:
                self.since[name], self.causes[name] = step, order.cause
                self.changes += 1
                self._rewire_around([name])
                if self.is_driven(name) and name in self.accused:  # to ask for it back is to vouch
                    self.restore(name, step)
            elif order.cause == ACKNOWLEDGE and self._has_alarm(order):
                self._remodel(Accommodation(name, {}), step)
                self._acknowledge(name, step)
                kinds, reason = [ACKNOWLEDGE], ""
            elif order.cause == ACCOMMODATE and name in self.accused:
                self._remodel(taken_in := parse_accommodation(order.accommodation), step)
                self._acknowledge(name, step)
                kinds, reason = [ACCOMMODATE], accommodation_words(taken_in, self.scenario)
            time = self.scenario.time_of(step)
            events += [Event(step, time, kind, name, "", reason) for kind in kinds]
        self._orders.clear()
        return events

    def restore(self, name: str, step: int) -> None:
        """It has been repaired: no alarm stands against it, and its healthy model is in force."""
        was_degraded = self._remodel(Accommodation(name, {}), step)
        if was_degraded or (
            name in self.accused and self.since[name] < step and self.plugged[name]
        ):
            self._acknowledge(name, step)
        self.accused.pop(name, None)

    def isolate(self, name: str, child: str) -> None:
        """Ask for its unplugging, since it endangers this child."""
        is_faulty = name in self.accused or accommodation_of(name, self.accommodations).faults
        if is_faulty and self.plugged.get(name) and not self.requests[name]:
            self.requests[name] = f"{ISOLATE} {child}"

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
            accused=[self.accused.get(x, 0) for x in self.plugged] if self.accused else (),
            accommodations=self.accommodations,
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

    def _has_alarm(self, order: Order) -> bool:
        name = order.subsystem
        is_degraded = bool(accommodation_of(name, self.accommodations).faults)
        return order.plugged or is_degraded or self.causes[name] == FAULT

    def _remodel(self, accommodation: Accommodation, step: int) -> bool:
        """Returns whether that changes its subsystem's model."""
        name = accommodation.subsystem
        if accommodation == accommodation_of(name, self.accommodations):
            return False
        self.accommodations = with_accommodation(self.accommodations, accommodation)
        self.remodelled[name] = step
        return True

    def _acknowledge(self, name: str, step: int) -> None:
        """Every diagnoser with a sensor on this subsystem is to drop its accusation."""
        self.acknowledged |= dict.fromkeys(sensing(self.scenario, name), step)
        self.accused.pop(name, None)
        if self.plugged[name]:
            self.since[name] = step
            if self.requests[name].startswith(ISOLATE):
                self.requests[name] = ""
        else:
            self.causes[name] = "operator"

    def _rewire_around(self, names: list[str]) -> None:
        scenario = self.scenario
        around = (x for n in names for x in (n, *scenario.children[n], *scenario.incoming[n]))
        for other in dict.fromkeys(around):
            self.parents[other] = closed_parents(scenario, other, self.plugged.get)
            self.children[other] = closed_children(scenario, other, self.plugged.get)


def _dismisses(order: Order, request: str, is_plugged: bool) -> bool:
    """What the supervisor does of its own accord answers no operator's request."""
    if request.startswith(ISOLATE):
        return not order.plugged
    if order.cause in (FAULT, ACCOMMODATE):
        return False
    return order.plugged == is_plugged or order.cause != "lost"
