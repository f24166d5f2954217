"""The admission test, and the switch that follows it."""

from collections.abc import Generator

from pnp_fdc.model.links import closed_parents, switched_children
from pnp_fdc.supervision.state import Procedure, SupervisorState, Ticket

_NOT_READY = "its controller cannot tell yet."


class Admission:
    """`refused` holds the step of each subsystem's last refusal since it was last switched."""

    def __init__(self, state: SupervisorState) -> None:
        self.refused: dict[str, int] = {}
        self._state = state
        self._locked: set[str] = set()

    def switch(self, ticket: Ticket, *, by_itself: bool) -> Generator[bool, None, str]:
        """Returns the reason for a refusal. Two switches that overlap take turns.

        A subsystem that is refused for its own state starts to recover, if it can and may.
        """
        state, name = self._state, ticket.subsystem
        touched = {name, *state.network.scenario.children[name]}
        while touched & self._locked:
            yield True
        self._locked |= touched
        since, asked, drifted = state.since[name], None, False
        reason = self._objection(ticket, since)
        while not reason and asked != (links := self.links_after(name, ticket.plugged)):
            answers = yield from state.ask(asked := links)
            refusals = {x: a.reason or _NOT_READY for x, a in answers.items() if not a.admissible}
            reason = " ".join(f"{who}: {why}" for who, why in refusals.items())
            own = answers.get(name)
            drifted = own is not None and not own.admissible and own.distance > 0
            drifted &= self.can_recover(name) and (
                not by_itself or state.network.scenario.auto_recover or name in state.recovering
            )
            obstacle = ""
            if ticket.plugged and (drifted or not reason):
                obstacle = yield from self._activate(name)
            if obstacle := obstacle or self._objection(ticket, since):
                reason, drifted = obstacle, False
        if not reason:
            state.order(name, plugged=ticket.plugged, cause=ticket.cause)
        elif drifted:
            reason += " It is being brought back with its links open, and will then be plugged in."
            self._refuse(ticket, reason, quietly=by_itself, recovering=True)
        else:
            self._refuse(ticket, reason, quietly=by_itself, recovering=name in state.recovering)
        while name in state.orders and (drifted or not reason):
            yield True
        self._locked -= touched
        return reason

    def can_recover(self, name: str) -> bool:
        """A simulated subsystem that stands still while unplugged has not drifted."""
        scenario = self._state.network.scenario
        controlled = bool(scenario.subsystems[name].inputs) and not scenario.monitor_only
        return controlled and scenario.moves_unplugged(name)

    def links_after(self, name: str, plugged: bool) -> dict[str, tuple[str, ...]]:
        """The parents of the subsystem, and of those that would notice, were it switched.

        Those are its children. A newcomer's parents notice too, since it changes their designs.
        """
        state, scenario = self._state, self._state.network.scenario

        def present(other: str) -> bool:
            return plugged if other == name else state.will_be_plugged(other)

        asked = [name, *switched_children(scenario, name)]
        if plugged and scenario.additions and not scenario.subsystems[name].plugged:
            asked += scenario.incoming[name]
        return {x: closed_parents(scenario, x, present) for x in filter(present, asked)}

    def retune(self, name: str) -> Procedure:
        """Tell those whose model or consensus has just changed, and report what they lose."""
        state, scenario, step = self._state, self._state.network.scenario, self._state.step
        owners = (share.owner for share in scenario.subsystems[name].shares)
        told = filter(state.plugged.get, (*switched_children(scenario, name), *owners))
        answers = yield from state.ask(
            {x: closed_parents(scenario, x, state.plugged.get) for x in told}
        )
        for other, answer in answers.items():
            lost = "" if answer.admissible else "no guarantee holds: "
            state.tell("retune", other, step, reason=lost + answer.reason)

    def _objection(self, ticket: Ticket, since: int) -> str:
        state, name, scenario = self._state, ticket.subsystem, self._state.network.scenario
        if scenario.monitor_only:
            return "this network only monitors."
        calls_off = not ticket.plugged and (name in state.recovering or name in state.repaired)
        if state.will_be_plugged(name) == ticket.plugged and not calls_off:
            return f"{name} is {'plugged in' if ticket.plugged else 'unplugged'} already."
        order = state.orders.get(name)
        stopped = name in state.recovering and order and not (order.plugged or order.recovering)
        if stopped or state.since[name] != since:
            return f"{name} was switched meanwhile."
        if not ticket.plugged:
            return ""
        waited = (state.step - since) * (not state.plugged[name])
        if state.plugged[name] or (since >= 0 and waited < state.dwell):
            return (
                f"the dwell time is {state.dwell_time:g} s, and {name} has been unplugged for "
                f"{scenario.time_of(waited):g} s."
            )
        return f"{name}: {state.problems[name]}." if name in state.problems else ""

    def _activate(self, name: str) -> Generator[bool, None, str]:
        state = self._state
        state.want(name, active=True)
        patience = state.step + max(20, state.network.scenario.step_at(3.0))
        while state.active.get(name) is not True and state.step < patience:
            yield False
        return "" if state.active.get(name) else f"the nodes of {name} do not activate."

    def _refuse(self, ticket: Ticket, reason: str, *, quietly: bool, recovering: bool) -> None:
        """Its order dismisses the waiting request, unless that is a repair which can wait.

        `quietly`, and for such a repair, only a first refusal is told.
        """
        state, name = self._state, ticket.subsystem
        state.want(name, active=state.plugged[name] or recovering)
        is_repair = ticket.cause == "repair"
        needless = is_repair and state.will_be_plugged(name)
        waits = is_repair and name in state.repaired and not (needless or recovering)
        waits &= not state.network.scenario.monitor_only
        if not needless and not ((quietly or waits) and name in self.refused):
            reason += " It will be plugged in as soon as it can be." * waits
            state.tell("refused", name, state.step, reason=reason)
        self.refused[name] = state.step
        is_ordered = name in state.orders and not (recovering and name not in state.recovering)
        if not (waits or is_ordered):
            state.order(
                name, plugged=state.plugged[name], cause=ticket.cause, recovering=recovering
            )
