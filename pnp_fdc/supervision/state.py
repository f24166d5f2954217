"""What the supervisor knows of each subsystem, and what it has to tell plant and nodes."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

from pnp_fdc.isolation.words import accommodation_words, cause_event
from pnp_fdc.model.accommodation import Accommodation, accommodation_of
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Assessment, Event, Finding, Order

# The cause of an order that clears an alarm and switches nothing.
ACKNOWLEDGE = "acknowledge"
# That of an order which follows an alarm, and of one which gives a subsystem a degraded model.
FAULT, ACCOMMODATE = "fault", "accommodate"

# Yields True while it waits for the next sample, and False while it waits for a node.
Procedure = Iterator[bool]


@dataclass(eq=False)
class Question:
    """For a subsystem's controller. The driver fills in the answer.

    With `accommodations`, it is about the design for a network that has those, whatever the state.
    """

    subsystem: str
    parents: tuple[str, ...]
    step: int
    answer: Assessment | None = None
    accommodations: tuple[str, ...] = ()


@dataclass(eq=False)
class Ticket:
    """A request to switch or to acknowledge. `accepted` is None until it is done or refused."""

    subsystem: str
    plugged: bool
    cause: str
    accepted: bool | None = None
    reason: str = ""


class SupervisorState:
    """`plugged`, `recovering`, `since`, `causes`, `problems` and `accommodations` are as the plant
    last told them. `accused` has the step of each alarm that stands, and `findings` the newest.
    The `repaired` wait for their plug-in.

    The driver sends `orders` to the plant, drains `events` and `questions`, brings each subsystem's
    nodes to the state in `wanted`, and notes in `active` the state that they are known to be in.
    """

    def __init__(self, network: Network, *, gives_orders: bool = True) -> None:
        scenario = network.scenario
        self.network, self._gives_orders = network, gives_orders
        self.dwell_time = scenario.dwell_time
        self.step = -1
        self.plugged: dict[str, bool] = {}
        self.recovering: set[str] = set()
        self.repaired: set[str] = set()
        self.since: dict[str, int] = {}
        self.causes: dict[str, str] = {}
        self.problems: dict[str, str] = {}
        self.accused: dict[str, int] = {}
        self.findings: dict[str, Finding] = {}
        self.accommodations: tuple[str, ...] = ()
        self.orders: dict[str, Order] = {}
        self.events: list[Event] = []
        self.questions: list[Question] = []
        self.wanted = {
            name: own.plugged or scenario.monitor_only for name, own in scenario.subsystems.items()
        }
        self.active: dict[str, bool | None] = {}
        self._changes: set[str] = set()

    @property
    def dwell(self) -> int:
        """The dwell time in samples."""
        return self.network.scenario.step_at(self.dwell_time)

    def is_driven(self, name: str) -> bool:
        return self.plugged.get(name, False) or name in self.recovering

    def will_be_plugged(self, name: str) -> bool:
        order = self.orders.get(name)
        return order.plugged if order else self.plugged.get(name, False)

    def taken_in(self, name: str) -> Accommodation:
        return accommodation_of(name, self.accommodations)

    def condition(self, name: str) -> str:
        """The likely cause of its alarm, or else the faults that its model has taken in."""
        finding, scenario = self.findings.get(name), self.network.scenario
        if finding is not None and not finding.ended:
            return cause_event(finding, scenario).reason
        return accommodation_words(self.taken_in(name), scenario)

    def take_changes(self) -> set[str]:
        """The subsystems whose entry in `wanted` was set since the last call."""
        changes, self._changes = self._changes, set()
        return changes

    def want(self, name: str, *, active: bool) -> None:
        active |= self.network.scenario.monitor_only
        if self.wanted.get(name) != active:
            self.active[name] = None
        self.wanted[name] = active
        self._changes.add(name)

    def ask(
        self, links: dict[str, tuple[str, ...]], accommodations: tuple[str, ...] = ()
    ) -> Generator[bool, None, dict[str, Assessment]]:
        """Each of these subsystems' controller's word on these parents."""
        questions = [
            Question(name, parents, self.step, None, accommodations)
            for name, parents in links.items()
        ]
        self.questions += questions
        while any(question.answer is None for question in questions):
            yield False
        return {question.subsystem: question.answer for question in questions if question.answer}

    def order(
        self, name: str, *, plugged: bool, cause: str, recovering: bool = False, taking_in: str = ""
    ) -> None:
        may_switch = not self.network.scenario.monitor_only
        if self._gives_orders and (plugged == self.plugged[name] or may_switch):
            alarm = self.accused.get(name, 0) if cause == FAULT else 0
            self.orders[name] = Order(
                name, plugged, cause, self.since[name], recovering, alarm, taking_in
            )

    def give_up_on(self, name: str, reason: str) -> bool:
        """Unplug a faulty subsystem that was to stay in service. Returns whether it can be."""
        if self.network.scenario.monitor_only:
            return False
        self.tell("notice", name, self.step, reason=f"it is unplugged after all: {reason}")
        self.order(name, plugged=False, cause=FAULT)
        return True

    def tell(self, kind: str, name: str, step: int, variable: str = "", reason: str = "") -> None:
        time = self.network.scenario.time_of(step)
        self.events.append(Event(step, time, kind, name, variable, reason))
