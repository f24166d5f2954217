"""Whether a subsystem does its part for the network's convergence, and the law that makes it so."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from pnp_fdc.model.algebra import ZERO, nonlinear_part
from pnp_fdc.model.local import names_of
from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.gains import Tuning, stage_gains
from pnp_fdc.synthesis.loop_gain import LARGEST_LOOP, LinearLaw, has_corner, loop_gain
from pnp_fdc.synthesis.offsets import ObserverGains, observer_gains
from pnp_fdc.synthesis.uncertainty import load_extremes

# Convergence is claimed up to this gain: the rest of the way to 1 allows for the finite number of
# frequencies and substeps. Weights that must give way aim lower, so that it is not too slow.
_CLAIMED_GAIN, _WANTED_GAIN = 0.95, 0.8
_RAISE, _HEAVIEST = 2.5, 1e3


@dataclass(frozen=True, eq=False)
class Convergence:
    """`found` with the tuning to use. `obstacle` is empty if convergence is claimed."""

    found: Candidate
    observer: ObserverGains
    gain: float = math.inf
    obstacle: str = ""
    raised: dict[str, float] = field(default_factory=dict)


def converging(found: Candidate) -> Convergence:
    """Convergence is claimed if `loop_gain <= 0.95`, at the middle and extremes of the loads."""
    nominal, model = found.nominal, found.nominal.model
    law = _law(found)
    if 3 * len(model.states) + nominal.actuation.delay * len(model.inputs) > LARGEST_LOOP:
        return Convergence(found, law.observer, obstacle="its delay is too long to check")
    if resting := [limit.label for limit in found.limits if limit.excess]:
        return Convergence(found, law.observer, obstacle=f"{resting[0]} can rest on its limit")
    cancels = nominal.split.cancelled_names & set(names_of(model.ports))
    if model.fed_back and cancels:
        return Convergence(found, law.observer, obstacle="it cancels readings of its parents")
    changed, law = _given_way(found) if model.fed_back and model.inputs else (found, law)
    curved = any(nonlinear_part(equation) != ZERO for equation in model.perturbed)
    points = [model.point, *map(model.point_at, load_extremes(model.loads) if curved else ())]
    gain, obstacle = max(loop_gain(law, point, robust=True) for point in points), ""
    # The filter acts only within the noise, so the loop must hold both with and without it.
    filtered = replace(law.observer, state=observer_gains(nominal, law.gain).state)
    if (filtered.state < 1).any():
        robust = gain <= _CLAIMED_GAIN
        other = max(loop_gain(replace(law, observer=filtered), x, robust=robust) for x in points)
        if other <= _CLAIMED_GAIN:
            law, gain = replace(law, observer=filtered), max(gain, other)
    if curved and any(has_corner(nominal, point) for point in points):
        obstacle = "its equations have a corner or a jump at the set-point"
    elif math.isinf(gain):
        obstacle = "its own loop may be unstable at some loads, parameters or parents' set-points"
    elif gain > _CLAIMED_GAIN:
        obstacle = f"its loop gain is {gain:.3g}, and must be under {_CLAIMED_GAIN}"
    elif not all(state.measured for state in model.states):
        obstacle = "its loop gain is low enough, but that check leaves out the estimator"
    elif model.delay:
        obstacle = "its loop gain is low enough, but that check leaves out the rig's delay"
    named = zip(model.entries, nominal.entry_scale, strict=True)
    raised = {
        variable.name: float(after / size**2)
        for (variable, size), before, after in zip(
            named, found.tuning.weights, changed.tuning.weights, strict=True
        )
        if after != before
    }
    return Convergence(changed, law.observer, gain, obstacle, raised)


def _law(found: Candidate) -> LinearLaw:
    gain = stage_gains(found.tube, found.tuning.cost(found.nominal))[0][0]
    drift = observer_gains(found.nominal, gain).drift
    return LinearLaw(found.nominal, gain, ObserverGains(drift, np.ones(len(found.nominal.hold))))


def _given_way(found: Candidate) -> tuple[Candidate, LinearLaw]:
    """The least change that brings the loop gain down: a slower observer, then heavier weights.

    Only the weights of what is fed back are raised. If nothing helps, nothing is changed.
    """
    model, weights = found.nominal.model, found.tuning.weights
    fed = np.isin(names_of(model.entries), model.fed_back)
    heaviest, tried = weights.max() or 1.0, list[tuple[float, Candidate, LinearLaw]]()
    floor, changed = max(weights[fed].min(), 1e-5 * heaviest), found
    while floor < _HEAVIEST * heaviest * _RAISE:
        law = _law(changed)
        for drift in dict.fromkeys(law.observer.drift / factor for factor in (1, 2, 4)):
            slower = replace(law, observer=replace(law.observer, drift=drift))
            tried.append((loop_gain(slower, model.point, robust=False), changed, slower))
            if tried[-1][0] <= (_CLAIMED_GAIN if changed is found else _WANTED_GAIN):
                return tried[-1][1:]
        floor *= _RAISE
        heavier = np.where(fed, np.maximum(weights, floor), weights)
        changed = replace(found, tuning=Tuning(heavier, found.tuning.smooth))
    return next((entry for entry in tried if entry[0] <= _CLAIMED_GAIN), tried[0])[1:]
