"""The search for the design that covers the most, from one subsystem's own model."""

from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, mid_loads
from pnp_fdc.model.split import Cancel, Split, split
from pnp_fdc.synthesis.candidate import FULL_SHARE, Candidate, attempt
from pnp_fdc.synthesis.certificate import Certificate, Design
from pnp_fdc.synthesis.checks import check_model, check_stabilizable
from pnp_fdc.synthesis.law import Law, condense
from pnp_fdc.synthesis.nominal import Nominal, nominal_system
from pnp_fdc.synthesis.planner import Planner

# In order of preference: cancelling the coupling makes a controller wait for its parents' readings.
_CANCELS: tuple[Cancel, ...] = ("nonlinearity", "nothing", "coupling")
# A tube with this share leaves room enough to move, so the search ends there.
_GOOD_SHARE = 0.8


def design(model: LocalModel) -> Design:
    """Algorithm 1. A refusal is returned, in the certificate, and not raised."""
    nominals: dict[Cancel, Nominal] = {}
    try:
        check_model(model)
        nominals = _nominal_systems(model)
        return _widest(nominals)
    except DesignRefusedError as error:
        return _without_guarantee(nominals, str(error))


@dataclass(frozen=True)
class Fit:
    """A tube fits if `share`, its part of the room at the tightest `limit`, is below 1.

    `needed` has the narrowest limits of each state and input that would hold it.
    """

    share: float
    limit: str
    needed: dict[str, Interval]


def fit(model: LocalModel, covers: tuple[str, ...] = ("coupling", "noise", "sampling")) -> Fit:
    """A quick look, with no linear program and no law. `design` finds a tube at least as small.

    It raises `DesignRefusedError` where no tube can be formed at all.
    """
    check_model(model)
    found, errors = [], []
    for nominal in _nominal_systems(model).values():
        try:
            found.append(attempt(nominal, covers, quick=True))
        except DesignRefusedError as error:
            errors.append(error)
            continue
        if found[-1].share <= _GOOD_SHARE:
            break
    if not found:
        raise errors[0]
    best = min(found, key=lambda candidate: candidate.share)
    return Fit(best.share, best.limits[int(best.shares.argmax())].label, best.needed())


def _widest(nominals: dict[Cancel, Nominal]) -> Design:
    """Where all three cannot be covered, coupling alone is tried next: without it nothing is."""
    try:
        return _finish(*_best(nominals, ("coupling", "noise", "sampling")), {})
    except DesignRefusedError as error:
        obstacles = dict.fromkeys(("noise", "sampling"), str(error))
    least = _best(nominals, ("coupling",))
    for kept, dropped in (("noise", "sampling"), ("sampling", "noise")):
        try:
            return _finish(*_best(nominals, ("coupling", kept)), {dropped: obstacles[dropped]})
        except DesignRefusedError as error:
            obstacles[kept] = str(error)
    return _finish(*least, obstacles)


def _nominal_systems(model: LocalModel) -> dict[Cancel, Nominal]:
    splits: dict[Cancel, Split] = {}
    for cancel in _CANCELS:
        parts = split(model, cancel)
        if parts is None or not np.isfinite(parts.a).all():
            continue
        if not parts.cancelled_names and cancel != "nothing":
            continue
        if all((parts.gain, parts.matched) != (x.gain, x.matched) for x in splits.values()):
            splits[cancel] = parts
    nominals = {cancel: nominal_system(model, parts) for cancel, parts in splits.items()}
    plain = nominals["nothing"]
    scale = plain.state_scale[:, None]
    if not np.isfinite(plain.a).all() or np.abs(plain.a).max() > 1e12:
        raise DesignRefusedError("it runs away within a single sample. Shorten sample_time.")
    check_stabilizable(
        model, plain.split.a * scale.T / scale, plain.split.b * plain.input_scale / scale
    )
    return nominals


def _best(nominals: dict[Cancel, Nominal], covers: tuple[str, ...]) -> tuple[Cancel, Candidate]:
    found: dict[Cancel, Candidate] = {}
    errors = []
    for cancel, nominal in nominals.items():
        try:
            found[cancel] = attempt(nominal, covers)
        except DesignRefusedError as error:
            errors.append(error)
            continue
        if found[cancel].share <= _GOOD_SHARE:
            break
    if not found:
        raise errors[0]
    cancel = min(found, key=lambda name: found[name].share)
    if not found[cancel].share < FULL_SHARE:
        raise DesignRefusedError(found[cancel].obstacle())
    return cancel, found[cancel]


def _law(found: Candidate) -> Law:
    return condense(found.nominal, found.tube, found.cost, found.limits, found.disturbance)


def _without_guarantee(nominals: dict[Cancel, Nominal], reason: str) -> Design:
    refusal = Certificate(certified=False, reason=reason)
    for cancel, nominal in nominals.items():
        try:
            return Design(replace(refusal, cancels=cancel), _law(attempt(nominal, ())))
        except DesignRefusedError:
            continue
    return Design(refusal, None)


def _finish(cancel: Cancel, found: Candidate, not_covered: dict[str, str]) -> Design:
    model, law = found.nominal.model, _law(found)
    planner = Planner(model, found.nominal.split, law)
    load_steps = _takes_load_steps(model, planner)
    planner.aim(list(mid_loads(model.loads).values()))
    reach, shares = {}, dict.fromkeys((limit.label for limit in found.limits), 0.0)
    for limit, axis, rest in zip(
        found.limits, np.eye(len(model.states)), planner.target_state, strict=False
    ):
        ways = (limit.low - rest, limit.high - rest)
        reach[limit.label] = [float(rest + way * planner.reach(way * axis)) for way in ways]
    for limit, share in zip(found.limits, found.shares, strict=True):
        shares[limit.label] = max(shares[limit.label], float(share))
    certificate = Certificate(
        certified=True,
        covers=list(found.covers),
        not_covered=not_covered,
        cancels=cancel,
        horizon=len(found.tube.response),
        tube={
            limit.label: float(taken.mean())
            for limit, taken in zip(found.limits, found.taken.T, strict=True)
            if limit.kind in ("state", "working", "input")
        },
        shares=shares,
        reach=reach,
        working_limits={
            limit.label: [float(limit.low), float(limit.high)]
            for limit, state in zip(found.limits, model.states, strict=False)
            if not np.isfinite(state.high - state.low)
        },
        load_steps=load_steps,
        probe_cost=_probe_cost(model, planner, found.nominal),
    )
    return Design(certificate, law)


def _takes_load_steps(model: LocalModel, planner: Planner) -> bool:
    middle = mid_loads(model.loads)
    for load in model.loads:
        for start, end in ((load.low, load.high), (load.high, load.low)):
            planner.aim(list((middle | {load.name: start}).values()))
            state = planner.target_state
            planner.aim(list((middle | {load.name: end}).values()))
            if not planner.feasible(state - planner.target_state):
                return False
    return True


def _probe_cost(model: LocalModel, planner: Planner, nominal: Nominal) -> float:
    """The stage cost of the steady to-and-fro that the probe causes."""
    law, probe = planner.law, np.array(model.probe)
    closed = law.transition + law.effect @ planner.move_by_state
    state = -np.linalg.solve(np.eye(len(closed)) + closed, law.effect @ probe)
    motion = np.concatenate([state, planner.move_by_state @ state + probe])
    named = zip((*model.states, *model.inputs), nominal.scale, strict=True)
    return float(motion**2 @ [dict(model.weights).get(v.name, size**-2) for v, size in named])
