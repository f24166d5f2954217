"""The search for the design that covers the most, from one subsystem's own model."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel, mid_loads
from pnp_fdc.model.split import Cancel, split
from pnp_fdc.synthesis.candidate import Candidate, attempt
from pnp_fdc.synthesis.certificate import COVERS, Certificate, Design
from pnp_fdc.synthesis.checks import check_model, check_stabilizable
from pnp_fdc.synthesis.convergence import converging
from pnp_fdc.synthesis.law import condense
from pnp_fdc.synthesis.limits import MARGIN
from pnp_fdc.synthesis.nominal import Nominal, nominal_system
from pnp_fdc.synthesis.obstacles import obstacle
from pnp_fdc.synthesis.planner import Planner
from pnp_fdc.synthesis.settling import offset_obstacle, takes_load_steps
from pnp_fdc.synthesis.uncertainty import declared, narrowing_time

# In order of preference: cancelling the coupling makes a controller wait for its parents' readings.
_CANCELS: tuple[Cancel, ...] = ("nonlinearity", "nothing", "coupling")
# A tube with this share leaves room enough to move, so the search ends there.
_GOOD_SHARE = 0.8
# Past this share no way to cancel counts as better than the first. Nor does a quick look go on to
# the coupling, which is slow to bound.
_HOPELESS_SHARE = 100.0
_FULL_SHARE = 1 - 1000 * MARGIN
# Shares of a state's size by which its estimate may err, if that adds this little to the share.
_LEAST_ERRORS, _LENIENCE = (0.03, 0.005), 0.15


class _Nominals:
    """The nominal system of each way to cancel. Each is made only if the search gets that far."""

    def __init__(self, model: LocalModel) -> None:
        check_model(model)
        parts = split(model, "nothing")
        assert parts is not None
        plain = nominal_system(model, parts)
        scale = plain.state_scale[:, None]
        check_stabilizable(model, parts.a * scale.T / scale, parts.b * plain.input_scale / scale)
        plain.error(COVERS)  # an estimate that does not narrow is refused once, not at each try
        self._model, self._made = model, dict[Cancel, Nominal | None](nothing=plain)
        self._cancels = _CANCELS if plain.actuation.immediate else ("nothing",)

    def get(self, cancel: Cancel) -> Nominal | None:
        """An input that waits, or has a rate limit, cannot follow what it would cancel."""
        if cancel not in self._made:
            self._made[cancel] = self._new(cancel) if cancel in self._cancels else None
        return self._made[cancel]

    def _new(self, cancel: Cancel) -> Nominal | None:
        parts = split(self._model, cancel)
        if parts is None or not parts.cancelled_names or not np.isfinite(parts.a).all():
            return None
        known = [(x.split.gain, x.split.matched) for x in self._made.values() if x]
        if (parts.gain, parts.matched) in known:
            return None
        try:
            return nominal_system(self._model, parts)
        except DesignRefusedError:
            return None


def design(model: LocalModel) -> Design:
    """Algorithm 1. A refusal is returned, in the certificate, and not raised."""
    try:
        return _widest(_Nominals(model))
    except DesignRefusedError as error:
        return Design(Certificate(certified=False, reason=str(error)), None)


@dataclass(frozen=True)
class Fit:
    """A tube fits if `share`, its part of the room at the tightest `limit`, is below 1.

    `needed` has the narrowest limits of each state and input that would hold it.
    """

    share: float
    limit: str
    needed: dict[str, Interval]


def fit(model: LocalModel, covers: tuple[str, ...] = COVERS) -> Fit:
    """A quick look, with no linear program and no law. `design` shapes the tube further.

    It raises `DesignRefusedError` where no tube can be formed at all.
    """
    _, best = _smallest(_Nominals(model), covers, quick=True)
    return Fit(best.share, best.limits[int(best.shares.argmax())].label, best.needed())


def tube_against(model: LocalModel, covers: tuple[str, ...]) -> Candidate:
    """The tube that `design` finds, even if it does not fit. It raises as `fit` does."""
    _, found = _smallest(_Nominals(model), covers)
    return _lenient(found) if found.share < _FULL_SHARE else found


def _widest(nominals: _Nominals) -> Design:
    """Where all three cannot be covered, coupling alone is tried next: without it nothing is."""
    try:
        return _finish(*_best(nominals, COVERS), {})
    except DesignRefusedError as error:
        obstacles = dict.fromkeys(("noise", "sampling"), str(error))
    least = _best(nominals, ("coupling",))
    for kept, dropped in (("noise", "sampling"), ("sampling", "noise")):
        try:
            return _finish(*_best(nominals, ("coupling", kept)), {dropped: obstacles[dropped]})
        except DesignRefusedError as error:
            obstacles[kept] = str(error)
    return _finish(*least, obstacles)


def _smallest(
    nominals: _Nominals, covers: tuple[str, ...], *, quick: bool = False
) -> tuple[Cancel, Candidate]:
    found: dict[Cancel, Candidate] = {}
    errors = []
    for cancel in _CANCELS:
        least = min((candidate.share for candidate in found.values()), default=1.0)
        if least <= _GOOD_SHARE or (quick and cancel == "coupling" and least > _HOPELESS_SHARE):
            break
        try:
            if nominal := nominals.get(cancel):
                found[cancel] = attempt(nominal, covers, quick=quick)
        except DesignRefusedError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return min(found.items(), key=lambda entry: min(entry[1].share, _HOPELESS_SHARE))


def _best(nominals: _Nominals, covers: tuple[str, ...]) -> tuple[Cancel, Candidate]:
    """The smallest tube. It is certified if every share is under `_FULL_SHARE`."""
    cancel, found = _smallest(nominals, covers)
    if not found.share < _FULL_SHARE:
        raise DesignRefusedError(obstacle(found))
    return cancel, _lenient(found)


def _lenient(found: Candidate) -> Candidate:
    """Where it costs little, a tube that accepts a wider estimate, and so takes over sooner."""
    for least in _LEAST_ERRORS:
        nominal = replace(found.nominal, least_error=least)
        if (nominal.error(found.covers) <= found.nominal.error(found.covers)).all():
            break
        with contextlib.suppress(DesignRefusedError):
            wider = attempt(nominal, found.covers)
            if wider.share <= min(found.share + _LENIENCE, _GOOD_SHARE):
                return wider
    return found


def _finish(cancel: Cancel, found: Candidate, not_covered: dict[str, str]) -> Design:
    convergence = converging(found)
    model, law = found.nominal.model, condense(convergence.found, convergence.observer)
    planner = Planner(model, found.nominal.split, law)
    load_steps = takes_load_steps(found, planner)
    offset = offset_obstacle(found, planner) if law.observer_gain else ""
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
        covers=[*found.covers, *declared(model)],
        not_covered=not_covered,
        cancels=cancel,
        horizon=len(found.tube.response),
        tube={
            limit.label: float(taken.mean())
            for limit, taken in zip(found.limits, found.taken.T, strict=True)
            if limit.kind in ("state", "working", "input", "rate")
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
        narrowing=narrowing_time(model),
        offset_free=law.observer_gain > 0 and not offset,
        offset_obstacle=offset,
        converges=not convergence.obstacle,
        convergence_obstacle=convergence.obstacle,
        loop_gain=convergence.gain,
        raised_weights=convergence.raised,
    )
    return Design(certificate, law)


def _probe_cost(model: LocalModel, planner: Planner, nominal: Nominal) -> float:
    """The stage cost of the steady to-and-fro that the probe causes."""
    law, probe = planner.law, np.array(model.probe)
    closed = law.transition + law.effect @ planner.move_by_state
    state = -np.linalg.solve(np.eye(len(closed)) + closed, law.effect @ probe)
    motion = np.concatenate([state[: len(model.states)], planner.move_by_state @ state + probe])
    named = zip((*model.states, *model.inputs), nominal.scale, strict=True)
    return float(motion**2 @ [dict(model.weights).get(v.name, size**-2) for v, size in named])
