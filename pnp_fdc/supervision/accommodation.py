"""From the findings on an accused subsystem to a model that has taken its fault in."""

from collections.abc import Generator
from enum import Enum, auto

from pnp_fdc.errors import DesignRefusedError, InputError
from pnp_fdc.isolation.candidates import candidates_of
from pnp_fdc.isolation.cover import covering, working_inputs
from pnp_fdc.isolation.words import NONE_FITS, accommodation_words
from pnp_fdc.model.accommodation import Accommodation, with_accommodation
from pnp_fdc.model.links import closed_children, closed_parents
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Cause, Finding
from pnp_fdc.supervision.state import ACCOMMODATE, Procedure, SupervisorState
from pnp_fdc.synthesis.at_rest import slopes_at_rest
from pnp_fdc.synthesis.checks import check_stabilizable

# A single cause is known at once if its range is within this share of its size. A bias must be
# known better: its error stays as an offset, which no controller can see. After the wait for one
# cause, all that remain are taken as they are.
_PRECISE, _PRECISE_BIAS = 0.4, 0.2
# Causes have settled when their ranges keep this share of their widths from finding to finding.
_SETTLED = 0.75
# Samples after the alarm for which it waits: for all causes but one to be ruled out, and for
# ranges that are narrow enough for a certificate.
_FOR_ONE_CAUSE, _FOR_A_CERTIFICATE = 64, 256
_AMBIGUOUS = (
    "it goes on without a guarantee, since the data cannot rule out a fault that leaves it out of "
    "control. Move its set-point, give it an `alarm_probe`, or narrow its bounds"
)


class _Knowledge(Enum):
    NARROWING = auto()
    PRECISE = auto()
    SETTLED = auto()


def follow_causes(state: SupervisorState, name: str) -> Procedure:
    """It ends when the subsystem's alarm does, or with the order to accommodate or to unplug."""
    alarm, previous = state.accused[name], None
    while state.accused.get(name) == alarm:
        finding = state.findings.get(name)
        is_new = finding is not previous and name not in state.orders
        if finding is not None and is_new and not finding.ended and finding.step >= alarm:
            if (yield from _answer(state, finding, previous)):
                return
            previous = finding
        yield True


def _answer(
    state: SupervisorState, finding: Finding, previous: Finding | None
) -> Generator[bool, None, bool]:
    """Returns whether it has given an order."""
    name, scenario = finding.subsystem, state.network.scenario
    own, alarm = scenario.subsystems[name], state.accused[name]
    if not finding.causes:
        return state.give_up_on(name, NONE_FITS)
    knowledge = _knowledge(own, finding, previous)
    if knowledge is _Knowledge.NARROWING:
        return False
    taken_in = state.taken_in(name)
    cover = covering(own, taken_in, finding.causes)
    if not scenario.monitor_only and _is_out_of_control(state, cover):
        each = (covering(own, taken_in, [cause]) for cause in finding.causes)
        if not all(_is_out_of_control(state, one) for one in each):
            if previous and previous.step - alarm < _FOR_A_CERTIFICATE <= finding.step - alarm:
                state.tell("notice", name, state.step, reason=_AMBIGUOUS)
            return False  # once its commands move, they tell these causes apart
        words = accommodation_words(covering(own, taken_in, finding.causes[:1]), scenario)
        return state.give_up_on(name, f"it cannot be controlled while {words}")
    lacking = {} if scenario.monitor_only else (yield from _lost_certificates(state, cover))
    if state.accused.get(name) != alarm or name in state.orders:
        return False
    is_final = knowledge is _Knowledge.SETTLED and len(finding.causes) == 1 and not own.alarm_probe
    if lacking and not is_final and finding.step - alarm < _FOR_A_CERTIFICATE:
        return False
    if spared := [x for x in lacking if x != name and not scenario.incoming[x][name].permanent]:
        return state.give_up_on(name, f"{spared[0]} would go on {lacking[spared[0]]}")
    for other, how in lacking.items():
        state.tell("notice", other, state.step, reason=f"it goes on {how}")
    state.order(name, plugged=True, cause=ACCOMMODATE, taking_in=cover.text)
    return True


def _knowledge(own: Subsystem, finding: Finding, previous: Finding | None) -> _Knowledge:
    widths = {(x.fault, x.variable): x.high - x.low for x in finding.causes}
    before = {(x.fault, x.variable): x.high - x.low for x in previous.causes} if previous else {}
    is_late = finding.step - finding.alarm >= _FOR_ONE_CAUSE
    if not (is_late or len(widths) == 1):
        return _Knowledge.NARROWING
    if widths.keys() == before.keys() and all(widths[x] >= _SETTLED * before[x] for x in widths):
        return _Knowledge.SETTLED
    is_precise = is_late or _is_narrow(own, finding.causes[0])
    return _Knowledge.PRECISE if is_precise else _Knowledge.NARROWING


def _is_narrow(own: Subsystem, cause: Cause) -> bool:
    site = cause.fault, cause.variable
    candidate = next(x for x in candidates_of(own) if (x.kind, x.variable) == site)
    healthy = candidate.converted(candidate.healthy)
    share = _PRECISE_BIAS if cause.fault == "bias" else _PRECISE
    return cause.high - cause.low <= share * abs(cause.size - healthy)


def _is_out_of_control(state: SupervisorState, accommodation: Accommodation) -> bool:
    """Whether no input is left, or those that are cannot hold a motion that does not die out."""
    name, network = accommodation.subsystem, state.network
    own = network.scenario.subsystems[name]
    if len(working := working_inputs(own, accommodation)) == len(own.inputs):
        return False
    try:
        degraded = network.accommodating(with_accommodation(state.accommodations, accommodation))
        model = degraded.wiring(name, network.parents(name)).model
        check_stabilizable(model, *slopes_at_rest(model))
    except (DesignRefusedError, InputError):
        return True
    return not working


def _lost_certificates(
    state: SupervisorState, accommodation: Accommodation
) -> Generator[bool, None, dict[str, str]]:
    """Have the subsystem and its children designed again. Returns what any certificate loses."""
    name, scenario, plugged = accommodation.subsystem, state.network.scenario, state.plugged.get
    asked = filter(plugged, (name, *closed_children(scenario, name, plugged)))
    links = {x: closed_parents(scenario, x, plugged) for x in asked}
    answers = yield from state.ask(links, with_accommodation(state.accommodations, accommodation))
    return {
        other: f"{'with a weaker' if x.admissible else 'without a'} certificate: {x.reason}"
        for other, x in answers.items()
        if x.reason
    }
