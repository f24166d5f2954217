"""What the supervisor knows of each subsystem, and what it has to tell plant and nodes."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

from pnp_fdc.model.network import Network
from pnp_fdc.signals import Assessment, Event, Order

# The cause of an order that clears an alarm and switches nothing.
ACKNOWLEDGE = "acknowledge"

# Yields True while it waits for the next sample, and False while it waits for a node.
Procedure = Iterator[bool]


@dataclass(eq=False)
class Question:
    """For a subsystem's controller. The driver fills in the answer."""

    subsystem: str
    parents: tuple[str, ...]
    step: int
    answer: Assessment | None = None


@dataclass(eq=False)
class Ticket:
    """A request to switch or to acknowledge. `accepted` is None until it is done or refused."""

    subsystem: str
    plugged: bool
    cause: str
    accepted: bool | None = None
    reason: str = ""


class SupervisorState:
    """`plugged`, `recovering`, `since`, `causes` and `problems` are as the plant last told them.

    The driver sends `orders` to the plant, drains `events` and `questions`, brings each subsystem's
    nodes to the state in `wanted`, and notes in `active` the state that they are known to be in.
    """

    def __init__(self, network: Network) -> None:
        scenario = network.scenario
        self.network = network
        self.dwell_time = scenario.dwell_time
        self.step = -1
        self.plugged: dict[str, bool] = {}
        self.recovering: set[str] = set()
        self.since: dict[str, int] = {}
        self.causes: dict[str, str] = {}
        self.problems: dict[str, str] = {}
        self.accused: dict[str, int] = {}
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
        self, links: dict[str, tuple[str, ...]]
    ) -> Generator[bool, None, dict[str, Assessment]]:
        """Each of these subsystems' controller's word on these parents."""
        questions = [Question(name, parents, self.step) for name, parents in links.items()]
        self.questions += questions
        while any(question.answer is None for question in questions):
            yield False
        return {question.subsystem: question.answer for question in questions if question.answer}

    def order(self, name: str, *, plugged: bool, cause: str, recovering: bool = False) -> None:
        if plugged == self.plugged[name] or not self.network.scenario.monitor_only:
            self.orders[name] = Order(name, plugged, cause, self.since[name], recovering)

    def tell(self, kind: str, name: str, step: int, variable: str = "", reason: str = "") -> None:
        time = self.network.scenario.time_of(step)
        self.events.append(Event(step, time, kind, name, variable, reason))
