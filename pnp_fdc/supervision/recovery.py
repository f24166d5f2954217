"""Bringing a subsystem, with its links open, to where it may be plugged in."""

import math
from collections.abc import Callable

from pnp_fdc.supervision.admission import Admission
from pnp_fdc.supervision.state import Procedure, SupervisorState

ASK_EVERY_SAMPLES = 5
# It gets nowhere if its least distance so far shrinks by under this share in the longer of these.
_PROGRESS = 1e-3
_PATIENCE_SAMPLES = 100
_PATIENCE_SECONDS = 30.0


def check_start(state: SupervisorState, admission: Admission, name: str) -> Procedure:
    """A rig starts wherever it is, so it meets the same test as a subsystem that rejoins.

    Where no breaker can open any of its links, being plugged in and recovering are the same.
    """
    scenario = state.network.scenario
    outgoing = (scenario.incoming[child][name] for child in scenario.children[name])
    links = (*scenario.incoming[name].values(), *outgoing)
    if not admission.can_recover(name) or all(link.permanent for link in links):
        return
    parents = state.network.foreseen(name)[0]
    answer = (yield from state.ask({name: parents}))[name]
    untouched = state.plugged[name] and state.since[name] < 0 and name not in state.orders
    if not answer.admissible and answer.distance > 0 and untouched and name not in state.problems:
        state.tell("refused", name, state.step, reason=f"{name}: {answer.reason}")
        state.order(name, plugged=False, cause="start", recovering=True)


def follow_recovery(
    state: SupervisorState, admission: Admission, name: str, rejoin: Callable[[], object]
) -> Procedure:
    """Call `rejoin` whenever it could be admitted, and make it safe if it gets nowhere."""
    scenario, since = state.network.scenario, state.since[name]
    delay = max(variable.delay for variable in scenario.subsystems[name].inputs)
    patience = max(_PATIENCE_SAMPLES, scenario.step_at(_PATIENCE_SECONDS)) + scenario.step_at(delay)
    least, improved = math.inf, state.step
    while True:
        due = state.step + ASK_EVERY_SAMPLES
        while state.step < due and state.since[name] == since:
            yield True
        if state.since[name] != since:
            return
        answer = (yield from state.ask({name: admission.links_after(name, True)[name]}))[name]
        if state.since[name] != since or name in state.orders:
            continue
        if answer.admissible:
            least, improved = math.inf, state.step
            if state.step - since >= state.dwell:
                rejoin()
        elif 0 < answer.distance < least * (1 - _PROGRESS):
            least, improved = answer.distance, state.step
        elif state.step - improved >= patience:
            seconds = scenario.time_of(state.step - improved)
            reason = f"it has come no nearer in {seconds:g} s, and is made safe: {answer.reason}"
            state.tell("refused", name, state.step, reason=reason)
            state.order(name, plugged=False, cause="stalled")
