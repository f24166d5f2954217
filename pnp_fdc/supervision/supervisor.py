"""The supervisor: it unplugs who is accused or silent, and admits who is safe.

It keeps no state that the plant cannot tell it again, so a new one takes over where one died.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

from pnp_fdc.model.network import Network
from pnp_fdc.signals import Assessment, Event, Order, PlantState, Verdict

# Silent for this many samples is lost. The breakers open one sample later.
SILENT_SAMPLES = 3
# A supervisor that has been away gives the transport this long to bring each diagnoser's verdicts.
RECONNECTION_SECONDS = 5.0


@dataclass(eq=False)
class Question:
    """For a subsystem's controller. The driver fills in the answer."""

    subsystem: str
    parents: tuple[str, ...]
    step: int
    answer: Assessment | None = None


@dataclass(eq=False)
class Ticket:
    """A request to switch. `accepted` is None until it is done or refused."""

    subsystem: str
    plugged: bool
    cause: str
    accepted: bool | None = None
    reason: str = ""


# Yields True while it waits for the next sample, and False while it waits for a node.
Procedure = Iterator[bool]


class Supervisor:
    """Feed it with `observe`, `hear` and `request`, then call `work`.

    The driver sends `orders` to the plant, drains `events` and `questions`, brings each subsystem's
    nodes to the state in `wanted`, and notes in `active` the state that they are known to be in.
    """

    def __init__(self, network: Network, *, watch_silence: bool = True) -> None:
        self.network, self._watch_silence = network, watch_silence
        self.dwell_time = network.scenario.dwell_time
        self.step = -1
        self.plugged: dict[str, bool] = {}
        self.causes: dict[str, str] = {}
        self.accused: dict[str, int] = {}
        self.orders: dict[str, Order] = {}
        self.events: list[Event] = []
        self.questions: list[Question] = []
        self.wanted = {name: own.plugged for name, own in network.scenario.subsystems.items()}
        self.active: dict[str, bool | None] = {}
        self.settled = True
        self._since: dict[str, int] = {}
        self._heard: dict[str, int] = {}
        self._excused: dict[str, int] = {}
        self._unwatched: set[str] = set()
        self._state: PlantState | None = None
        self._procedures: list[Procedure] = []
        self._tickets: dict[str, Ticket] = {}
        self._locked: set[str] = set()
        self._changes: set[str] = set()
        self._refused: dict[str, int] = {}

    def observe(self, state: PlantState) -> None:
        if state.step <= self.step:
            return
        if state.step - self.step > SILENT_SAMPLES:  # the silence may be ours
            patience = self.network.scenario.step_at(RECONNECTION_SECONDS)
            self._excused = dict.fromkeys(state.subsystems, state.step + patience)
        self.step, self._state = state.step, state
        known = self.network.scenario.subsystems
        for name, plugged, since, cause in zip(
            state.subsystems, state.plugged, state.since, state.causes, strict=True
        ):
            if self._since.get(name) != since and name in known:
                switched = name in self._since
                self._since[name], self.plugged[name], self.causes[name] = since, plugged, cause
                self._want(name, active=plugged)
                self.orders.pop(name, None)
                self.accused.pop(name, None)
                self._refused.pop(name, None)
                if switched and not self.network.scenario.monitor_only:
                    self._procedures.append(self._retune(name))

    def hear(self, verdict: Verdict) -> None:
        if verdict.step > self._heard.get(verdict.subsystem, -1):
            self._heard[verdict.subsystem] = verdict.step
            self._unwatched.discard(verdict.subsystem)
            if verdict.step >= self.step:
                self._excused.pop(verdict.subsystem, None)
        for name, variable, step in zip(
            verdict.accused, verdict.variables, verdict.since, strict=False
        ):
            if self.plugged.get(name) and step >= self._since[name] and name not in self.accused:
                self.accused[name] = step
                self._event("alarm", name, step, variable=variable)
                self._order(name, plugged=False, cause="fault")

    def request(self, name: str, *, plugged: bool, cause: str = "operator") -> Ticket:
        ticket = Ticket(name, plugged, cause)
        if name not in self.plugged:
            ticket.accepted, ticket.reason = False, f"no subsystem {name!r} is running."
        elif name in self._tickets:
            ticket.accepted, ticket.reason = False, f"{name} is being switched already."
        else:
            self._tickets[name] = ticket
            self._procedures.append(self._switch(ticket))
        return ticket

    def take_changes(self) -> set[str]:
        """The subsystems whose entry in `wanted` was set since the last call."""
        changes, self._changes = self._changes, set()
        return changes

    def work(self) -> None:
        state, self._state = self._state, None
        if state is not None:
            self._review(state)
        self.settled, running, self._procedures = True, self._procedures, []
        for procedure in running:
            if (for_the_plant := next(procedure, None)) is not None:
                self._procedures.append(procedure)
                self.settled &= for_the_plant

    def _review(self, state: PlantState) -> None:
        for name, request, commanded in zip(
            state.subsystems, state.requests, state.commanded, strict=True
        ):
            plugged, order = self.plugged.get(name), self.orders.get(name)
            if order is not None and order.plugged == plugged and not request:
                del self.orders[name]
            if plugged is None or name in self.orders:
                continue
            if plugged and self._watch_silence and (silent := self._silent(name, commanded)):
                self._lose(name, silent)
                continue
            if name in self._tickets:
                continue
            if request:
                cause = "repair" if request == "repair" else "operator"
                self.request(name, plugged=request != "unplug", cause=cause)
            elif not plugged and self.causes[name] == "lost" and self.active.get(name) is False:
                waited = self.step - self._refused.get(name, self._since[name])
                if waited >= max(self._dwell(), 1):
                    self.request(name, plugged=True, cause="lost")

    def _silent(self, name: str, commanded: int) -> str:
        """Which of its nodes, if any."""
        heard = max(self._heard.get(name, -1), self._excused.get(name, -1))
        if self.network.scenario.monitor_only:
            commanded = self.step
        if self.step - max(min(heard, commanded), self._since[name]) <= SILENT_SAMPLES:
            return ""
        return "controller" if commanded <= heard else "diagnoser"

    def _lose(self, name: str, silent: str) -> None:
        if name not in self._unwatched:
            self._event("lost", name, self.step, reason=f"its {silent} is silent")
        if not self.network.scenario.monitor_only:
            self._order(name, plugged=False, cause="lost")
            return
        self._unwatched.add(name)
        if self.active.get(name):  # nothing can be switched, but its diagnoser can be brought back
            self.active[name] = None
            self._changes.add(name)

    def _want(self, name: str, *, active: bool) -> None:
        if self.wanted.get(name) != active:
            self.active[name] = None
        self.wanted[name] = active
        self._changes.add(name)

    def _dwell(self) -> int:
        return self.network.scenario.step_at(self.dwell_time)

    def _switch(self, ticket: Ticket) -> Procedure:
        """The admission test, then the switch. Two that overlap take turns."""
        name = ticket.subsystem
        touched = {name, *self.network.scenario.children[name]}
        while touched & self._locked:
            yield True
        self._locked |= touched
        reason, asked = self._objection(ticket), None
        while not reason and asked != (links := self._links_after(name, ticket.plugged)):
            asked, questions = links, self._ask(links)
            while any(question.answer is None for question in questions):
                yield False
            answers = [(q.subsystem, q.answer) for q in questions if q.answer]
            reason = " ".join(f"{who}: {a.reason}" for who, a in answers if not a.admissible)
            if ticket.plugged and not reason:
                reason = yield from self._activate(name)
            reason = reason or self._objection(ticket)
        if reason:
            self._refuse(ticket, reason)
        else:
            self._order(name, plugged=ticket.plugged, cause=ticket.cause)
            while name in self.orders:
                yield True
        self._locked -= touched
        del self._tickets[name]
        ticket.accepted, ticket.reason = not reason, reason

    def _objection(self, ticket: Ticket) -> str:
        name, scenario = ticket.subsystem, self.network.scenario
        if scenario.monitor_only:
            return "this network only monitors."
        if self._will_be_plugged(name) == ticket.plugged:
            return f"{name} is {'plugged in' if ticket.plugged else 'unplugged'} already."
        waited = self.step - self._since[name]
        if ticket.plugged and (
            self.plugged[name] or (self._since[name] >= 0 and waited < self._dwell())
        ):
            waited *= not self.plugged[name]
            return (
                f"the dwell time is {self.dwell_time:g} s, and {name} has been unplugged for "
                f"{scenario.time_of(waited):g} s."
            )
        return ""

    def _activate(self, name: str) -> Generator[bool, None, str]:
        self._want(name, active=True)
        patience = self.step + max(20, self.network.scenario.step_at(3.0))
        while self.active.get(name) is not True and self.step < patience:
            yield False
        return "" if self.active.get(name) else f"the nodes of {name} do not activate."

    def _refuse(self, ticket: Ticket, reason: str) -> None:
        name = ticket.subsystem
        self._want(name, active=self.plugged[name])
        needless = ticket.cause == "repair" and self._will_be_plugged(name)
        if not needless and not (ticket.cause == "lost" and name in self._refused):
            self._event("refused", name, self.step, reason=reason)
        self._refused[name] = self.step
        if name not in self.orders:
            self._order(name, plugged=self.plugged[name], cause=ticket.cause)

    def _retune(self, name: str) -> Procedure:
        """Tell those whose model or consensus has just changed, and report what they lose."""
        scenario, step = self.network.scenario, self.step
        owners = (share.owner for share in scenario.subsystems[name].shares)
        told = [
            n for n in dict.fromkeys((*scenario.children[name], *owners)) if self.plugged.get(n)
        ]
        questions = self._ask(
            {n: tuple(p for p in scenario.incoming[n] if self.plugged.get(p)) for n in told}
        )
        for question in questions:
            while question.answer is None:
                yield False
            lost = "" if question.answer.admissible else "no guarantee holds: "
            self._event("retune", question.subsystem, step, reason=lost + question.answer.reason)

    def _links_after(self, name: str, plugged: bool) -> dict[str, tuple[str, ...]]:
        """The parents of the subsystem and of its children, were it switched."""
        scenario = self.network.scenario

        def present(other: str) -> bool:
            return plugged if other == name else self._will_be_plugged(other)

        return {
            other: tuple(filter(present, scenario.incoming[other]))
            for other in filter(present, (name, *scenario.children[name]))
        }

    def _will_be_plugged(self, name: str) -> bool:
        order = self.orders.get(name)
        return order.plugged if order else self.plugged.get(name, False)

    def _ask(self, links: dict[str, tuple[str, ...]]) -> list[Question]:
        questions = [Question(name, parents, self.step) for name, parents in links.items()]
        self.questions += questions
        return questions

    def _order(self, name: str, *, plugged: bool, cause: str) -> None:
        if plugged == self.plugged[name] or not self.network.scenario.monitor_only:
            self.orders[name] = Order(name, plugged, cause, self._since[name])

    def _event(self, kind: str, name: str, step: int, variable: str = "", reason: str = "") -> None:
        time = self.network.scenario.time_of(step)
        self.events.append(Event(step, time, kind, name, variable, reason))
