"""Why a tube does not fit: the limit in the way, the cause that does most, and what to change."""

import numpy as np

from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.disturbance import accumulate
from pnp_fdc.synthesis.limits import Limit, room, scaled_rows
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.terms import CURVATURE, LATENESS, MOTION, PARENTS, PROBING, ROUNDING

# By the first words of a cause.
_ADVICE = {
    PARENTS: "Narrow the limits of the parents' variables that it feels",
    CURVATURE: "Narrow the limits of the variables in those terms",
    MOTION: "Shorten sample_time",
    LATENESS: "Shorten the rig's delay, or lengthen sample_time",
    PROBING: "Probe less",
    "the noise of": "Declare less noise there, if that is true, or filter the signal",
    "noise": "Declare less noise, if that is true",
    "the disturbance of": "Declare a smaller disturbance, if that is true",
    "the tolerance of": "Narrow that tolerance; `pnp-fdc calibrate` can",
    "the unmeasured load": "Narrow that load's limits, or measure it",
    "the error in estimating": "Measure it, or declare less noise, disturbance or spikes",
    "the error in filtering": "Declare less noise, disturbance or spikes, if that is true",
}


def obstacle(found: Candidate) -> str:
    nominal = found.nominal
    for limit in found.limits:
        if not min(room(nominal, limit)) > 0:
            return _no_room(nominal, limit)
    for limit, share in zip(found.limits, found.shares, strict=True):
        if limit.excess and share >= 1:
            return (
                f"the set-point has {limit.label} on its limit, where it cannot hold against a "
                f"disturbance, and no tube exists without it. Move the set-point off that limit."
            )
    side, index = divmod(int((found.taken / found.rooms).argmax()), len(found.limits))
    limit, effects = found.limits[index], _effects(found, side, index)
    effects.pop(ROUNDING, None)
    cause = max(effects, key=lambda name: effects[name], default="noise")
    need, have = found.taken[side, index], found.rooms[side, index]
    advice = next(text for start, text in _ADVICE.items() if cause.startswith(start))
    if effects.get(cause, 0.0) < 0.75 * sum(effects.values()):
        cause += " and lesser causes"
    if limit.kind in ("input", "rate"):
        text = f"holding against {cause} takes {need:.3g} of {limit.label}"
        if limit.kind == "input" and found.rooms[1 - side, index] > 2 * need:
            advice += ", or move the set-point away from that limit"
    else:
        text = f"{cause} can push {limit.label} by {need:.3g}"
        advice += ", or widen that limit" if limit.kind != "working" else ", or give it limits"
    if nominal.actuation.delay:
        text += f", over a delay of {nominal.actuation.delay} samples"
    return f"no tube exists: {text}, and its limit leaves {have:.3g} from the set-point. {advice}."


def _effects(found: Candidate, side: int, index: int) -> dict[str, float]:
    """What each cause alone takes of one limit."""
    nominal, error = found.nominal, found.nominal.error(found.covers)
    row, effects = scaled_rows(nominal, [found.limits[index]]), dict[str, float]()
    causes = [
        (cause, [term for term in found.terms if term.cause == cause], 0 * error)
        for cause in sorted({term.cause for term in found.terms})
    ]
    for state, alone in zip(nominal.model.states, np.diag(error), strict=True):
        cause = "the error in estimating"
        if state.measured:
            cause = "the noise of" if alone.sum() <= 1.5 * state.noise else "the error in filtering"
        causes += [(f"{cause} {state.name}", [], alone)] if alone.any() else []
    for cause, terms, noise in causes:
        disturbance = accumulate(nominal, terms, found.covers, noise)
        disturbance = disturbance.predicted(nominal.a, nominal.actuation.delay)
        effects[cause] = float(found.tube.tightening(row, disturbance)[side].max())
    return effects


def _no_room(nominal: Nominal, limit: Limit) -> str:
    model, excess = nominal.model, -min(room(nominal, limit))
    noisy = ", ".join(load.name for load in model.loads if load.noise)
    moves = np.ptp(nominal.target_range(limit.anchor, noisy=False)) > 0
    given = model.box.get(limit.label, (limit.low, limit.high))
    lowest, highest = nominal.target_range(limit.anchor)
    if min(room(nominal, limit, noisy=False)) > 0:
        why = f"once the noise of {noisy} is allowed for"
        advice = f"Declare less noise for {noisy}, if that is true, or narrow its limits"
    elif given[0] < lowest and highest < given[1] and limit.kind == "input":
        why, advice = "once the nonlinear terms are cancelled", _ADVICE[CURVATURE]
        if not nominal.split.cancelled_names:
            why, advice = "beside the probe", _ADVICE[PROBING]
    elif given[0] < lowest and highest < given[1] and limit.kind != "constraint":
        why, advice = "between samples", "Shorten sample_time, or widen that limit"
    elif moves:
        why, advice = "at some loads", "Narrow the limits of the loads and references"
    else:
        why, advice = "with these links", "Move the set-point, or the parents'"
    return (
        f"the set-point leaves {limit.label} no room {why}: it passes the limit by {excess:.3g}. "
        f"{advice}."
    )
