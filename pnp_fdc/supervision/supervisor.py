"""The supervisor: it reacts to who is accused or silent, and admits who is safe.

It keeps no state that the plant cannot tell it again, so a new one takes over where one died.
"""

from collections.abc import Generator
from functools import partial
from itertools import chain, repeat

from pnp_fdc.isolation.words import cause_event
from pnp_fdc.model.network import Network
from pnp_fdc.signals import ISOLATE, Finding, Order, PlantState, Verdict
from pnp_fdc.supervision.accommodation import follow_causes
from pnp_fdc.supervision.admission import Admission
from pnp_fdc.supervision.liveness import SILENT_SAMPLES, Liveness
from pnp_fdc.supervision.recovery import ASK_EVERY_SAMPLES, check_start, follow_recovery
from pnp_fdc.supervision.state import (
    ACCOMMODATE,
    ACKNOWLEDGE,
    FAULT,
    Procedure,
    Question,
    SupervisorState,
    Ticket,
)

__all__ = ["Question", "Supervisor", "Ticket"]


class Supervisor(SupervisorState):
    """Feed it with `observe`, `hear`, `learn`, `request` and `acknowledge`, then call `work`."""

    def __init__(
        self, network: Network, *, watch_silence: bool = True, gives_orders: bool = True
    ) -> None:
        super().__init__(network, gives_orders=gives_orders)
        self.settled = True
        self._watch_silence = watch_silence
        self._admission, self._liveness = Admission(self), Liveness(self)
        self._unreviewed: PlantState | None = None
        self._procedures: list[Procedure] = []
        self._tickets: dict[str, Ticket] = {}
        self._unwatched: set[str] = set()
        self._problem_steps: dict[str, int] = {}
        self._awaits_operator: set[str] = set()
        self._marked: dict[str, int] = {}

    def observe(self, state: PlantState) -> None:
        if state.step <= self.step:
            return
        if state.step - self.step > SILENT_SAMPLES:  # the silence may be ours
            self._liveness.allow_reconnection(state.subsystems, state.step)
        self.step, self._unreviewed = state.step, state
        problems = zip(state.subsystems, state.problems, strict=False)
        self.problems = {name: problem for name, problem in problems if problem}
        self._problem_steps |= dict.fromkeys(self.problems, self.step)
        known = self.network.scenario.subsystems
        for name, plugged, since, cause in zip(
            state.subsystems, state.plugged, state.since, state.causes, strict=True
        ):
            if (self.since.get(name) != since or self.causes[name] != cause) and name in known:
                self._note_switch(name, plugged, since, cause, name in state.recovering)
        self.accommodations = state.accommodations
        self._marked = {
            x: step for x, step in zip(state.subsystems, state.accused, strict=False) if step
        }
        for name, step in self._marked.items():  # it may have been accused before we started
            if self._gives_orders and self.plugged.get(name) and name not in self.accused:
                self._accuse(name, step)

    def hear(self, verdict: Verdict) -> None:
        self._liveness.hear(verdict)
        reasons = chain(verdict.reasons, repeat(""))
        for name, variable, step, reason in zip(
            verdict.accused, verdict.variables, verdict.since, reasons, strict=False
        ):
            if not self.is_driven(name) or name in self.accused:
                continue
            # Its own diagnoser runs on through the start and the end of a recovery.
            stands = name == verdict.subsystem and verdict.step > self.since[name]
            if stands or step >= self.since[name]:
                self.tell("alarm", name, step, variable, reason)
                self._accuse(name, step)

    def learn(self, finding: Finding) -> None:
        self.findings[finding.subsystem] = finding
        if finding.is_news:
            self.events.append(cause_event(finding, self.network.scenario))

    def request(self, name: str, *, plugged: bool, cause: str = "operator") -> Ticket:
        """It is accepted once the subsystem is switched. One that must first recover is refused."""
        self._awaits_operator -= {name} if plugged else set()
        ticket = Ticket(name, plugged, cause)
        return self._start(ticket, self._admission.switch(ticket, by_itself=False))

    def acknowledge(self, name: str) -> Ticket:
        """Clear the subsystem's alarm and restore its healthy model. It switches nothing."""
        ticket = Ticket(name, self.plugged.get(name, False), ACKNOWLEDGE)
        return self._start(ticket, self._acknowledge(name))

    def work(self) -> None:
        state, self._unreviewed = self._unreviewed, None
        if state is not None:
            self._review(state)
        self.settled, running, self._procedures = True, self._procedures, []
        for procedure in running:
            if (for_the_plant := next(procedure, None)) is not None:
                self._procedures.append(procedure)
                self.settled &= for_the_plant

    def _accuse(self, name: str, step: int) -> None:
        """One that is only recovering is made safe, whatever its reaction."""
        scenario, reaction = self.network.scenario, self.network.scenario.reaction(name)
        stays = self.plugged[name] and (scenario.monitor_only or reaction != "unplug")
        self.accused[name] = step
        self._awaits_operator.add(name)
        self.order(name, plugged=stays, cause=FAULT)
        if stays and reaction == "accommodate" and self._gives_orders:
            self._procedures.append(follow_causes(self, name))

    def _note_switch(
        self, name: str, plugged: bool, since: int, cause: str, recovering: bool
    ) -> None:
        scenario, was_plugged = self.network.scenario, self.plugged.get(name)
        self.since[name], self.plugged[name], self.causes[name] = since, plugged, cause
        (self.recovering.add if recovering else self.recovering.discard)(name)
        self.want(name, active=plugged or recovering)
        for table in (self.orders, self.accused, self._admission.refused):
            table.pop(name, None)
        if recovering:
            rejoin = partial(self._rejoin, name, cause)
            self._procedures.append(follow_recovery(self, self._admission, name, rejoin))
        if was_plugged is None:
            if name in scenario.rig_of and plugged and self.step <= SILENT_SAMPLES:
                self._procedures.append(check_start(self, self._admission, name))
        elif (plugged or was_plugged) and not scenario.monitor_only:
            self._procedures.append(self._admission.retune(name))

    def _review(self, state: PlantState) -> None:
        for name, request, commanded in zip(
            state.subsystems, state.requests, state.commanded, strict=True
        ):
            plugged, order = self.plugged.get(name), self.orders.get(name)
            (self.repaired.add if request == "repair" else self.repaired.discard)(name)
            if order is not None and self._is_carried_out(order, request):
                del self.orders[name]
            if plugged is None or name in self.orders:
                continue
            if self._watch_silence and self.is_driven(name) and self._watch(name, commanded):
                continue
            if name in self._tickets:
                continue
            if request:
                self._take_up(name, request)
            elif not plugged and self._may_return(name):
                self._rejoin(name, "lost")

    def _is_carried_out(self, order: Order, request: str) -> bool:
        """For an order that switches nothing. It marks an alarm, or dismisses the `request`."""
        present = self.plugged[order.subsystem], order.subsystem in self.recovering
        if (order.plugged, order.recovering) != present or order.cause in (
            ACKNOWLEDGE,
            ACCOMMODATE,
        ):
            return False
        return order.subsystem in self._marked if order.cause == FAULT else not request

    def _take_up(self, name: str, request: str) -> None:
        """A repair that was refused stays with the plant, and is tried again."""
        kind, _, child = request.partition(" ")
        refused = self._admission.refused.get(name)
        if kind == ISOLATE:
            self.give_up_on(name, f"{child} would lose its guarantee")
        elif kind != "repair":
            self.request(name, plugged=kind == "plug")
        elif self.plugged[name] and name in self.accused:
            self.acknowledge(name)
        elif refused is None or self._is_retry_due(name, refused):
            self.request(name, plugged=True, cause="repair")

    def _is_retry_due(self, name: str, refused: int) -> bool:
        has_dwelt = refused < self.since[name] + self.dwell <= self.step
        return has_dwelt or self.step - refused >= ASK_EVERY_SAMPLES

    def _watch(self, name: str, commanded: int) -> bool:
        """Returns whether it is to be unplugged as lost."""
        silence = self._liveness.silent_node(name, commanded)
        if not (reason := silence or self._liveness.unjudged_reason(name)):
            self._unwatched.discard(name)
            return False
        if name not in self._unwatched:
            self.tell("lost", name, self.step, reason=reason)
        if not self.network.scenario.monitor_only:
            self.order(name, plugged=False, cause="lost")
            return True
        self._unwatched.add(name)
        if silence and self.active.get(name):  # nothing can be switched, but it can be brought back
            self.active[name] = None
            self.want(name, active=True)
        return False

    def _may_return(self, name: str) -> bool:
        """Whether it was lost, and has since been in order for the dwell time."""
        if self.causes[name] != "lost" or self.active.get(name) is not False:
            return False
        waits = (self._admission.refused, self._problem_steps, self.since)
        waited = self.step - max(table.get(name, -1) for table in waits)
        return waited >= max(self.dwell, 1) and name not in self._awaits_operator

    def _rejoin(self, name: str, cause: str) -> None:
        ticket = Ticket(name, True, cause)
        self._start(ticket, self._admission.switch(ticket, by_itself=True))

    def _start(self, ticket: Ticket, steps: Generator[bool, None, str]) -> Ticket:
        name = ticket.subsystem

        def procedure() -> Procedure:
            reason = yield from steps
            del self._tickets[name]
            ticket.accepted, ticket.reason = not reason, reason

        if name not in self.plugged:
            ticket.accepted, ticket.reason = False, f"no subsystem {name!r} is running."
        elif name in self._tickets:
            ticket.accepted, ticket.reason = False, f"{name} is being switched already."
        else:
            self._tickets[name] = ticket
            self._procedures.append(procedure())
        return ticket

    def _acknowledge(self, name: str) -> Generator[bool, None, str]:
        while name in self.orders:
            yield True
        if (
            name not in self.accused
            and self.causes[name] != FAULT
            and not self.taken_in(name).faults
        ):
            return f"{name} has no alarm."
        self.order(name, plugged=self.plugged[name], cause=ACKNOWLEDGE)
        while name in self.orders:
            yield True
        return ""
