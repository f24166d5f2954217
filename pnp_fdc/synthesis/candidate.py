"""One try at Algorithm 1: a given cancellation, against a given set of uncertainties."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.intervals import Interval
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.between import limits_throughout
from pnp_fdc.synthesis.disturbance import (
    Disturbance,
    DisturbanceTerm,
    accumulate,
    find_terms,
    reading_box,
)
from pnp_fdc.synthesis.law import MARGIN
from pnp_fdc.synthesis.limits import (
    WORKING_RANGE,
    Limit,
    constraint_limits,
    input_limits,
    room,
    state_limits,
)
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.tube import Tube, shrink

# A tube that takes less than this share of every limit is not worth a linear program.
_SMALL_SHARE = 0.3
# Nor can a linear program save one that takes this much.
_HOPELESS_SHARE = 10.0
FULL_SHARE = 1 - 1000 * MARGIN
# Factors on the input weights of the default cost, which give other terminal gains to try.
_THRIFTS = (1.0, 0.1, 10.0, 0.01, 100.0, 1e-4)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`taken` is what the tube takes of `rooms`, the space below and above each limit's target."""

    nominal: Nominal
    covers: tuple[str, ...]
    limits: list[Limit]
    terms: list[DisturbanceTerm]
    disturbance: Disturbance
    cost: Matrix
    tube: Tube
    rooms: Matrix
    taken: Matrix

    @property
    def shares(self) -> Vector:
        shares: Vector = (self.taken / self.rooms).max(axis=0)
        return shares

    @property
    def share(self) -> float:
        return float(self.shares.max())

    def needed(self) -> dict[str, Interval]:
        """The limits of each state and input, moved in or out by the room that is left."""
        model, found = self.nominal.model, dict[str, Interval]()
        for limit, below, above in zip(self.limits, *self.taken, strict=True):
            if limit.kind in ("state", "working", "between", "input"):
                lowest, highest = self.nominal.target_range(limit.anchor)
                low, high = lowest - below, highest + above
                given = model.box[limit.label]
                low += given[0] - limit.low if math.isfinite(given[0]) else 0.0
                high += given[1] - limit.high if math.isfinite(given[1]) else 0.0
                before = found.get(limit.label, (low, high))
                found[limit.label] = float(min(before[0], low)), float(max(before[1], high))
        return found

    def obstacle(self) -> str:
        """Which limit is in the way, by how much, and who does most to it."""
        side, index = divmod(int((self.taken / self.rooms).argmax()), len(self.limits))
        limit, nominal = self.limits[index], self.nominal
        row = (limit.row * nominal.scale)[None]
        silent = Disturbance(
            0 * nominal.state_scale, np.zeros((len(nominal.a), 0)), self.disturbance.noise
        )
        effects = {"noise": self.tube.tightening(row, silent)[side].max()}
        for cause in sorted({term.cause for term in self.terms}):
            own = accumulate(nominal, [p for p in self.terms if p.cause == cause], self.covers)
            alone = Disturbance(own.centre, own.generators, 0 * own.noise)
            effects[cause] = effects.get(cause, 0) + self.tube.tightening(row, alone)[side].max()
        cause = max(effects, key=lambda name: effects[name])
        need, have = self.taken[side, index], self.rooms[side, index]
        if limit.kind == "input":
            text = f"holding against {cause} takes {need:.3g} of {limit.label}"
        else:
            text = f"{cause} can push {limit.label} by {need:.3g}"
        advice = " or narrow theirs" if cause == "its parents" else ""
        if cause == "its nonlinear terms":
            advice = ", or narrow those of the states in them"
        return (
            f"no tube exists: {text}, and its limit leaves {have:.3g} from the set-point. "
            f"Widen that limit{advice}."
        )


def attempt(nominal: Nominal, covers: tuple[str, ...], *, quick: bool = False) -> Candidate:
    """The smallest tube that could be found; it may not fit. Without `covers`, `W` is zero.

    `quick` leaves out the linear program, and goes on where the set-point has no room.
    """
    model = nominal.model
    readings = reading_box(model, covers)
    inputs = input_limits(nominal, readings)
    terms = find_terms(nominal, covers, inputs) if covers else []
    if nominal.flow is not None and "sampling" in covers:
        limits = limits_throughout(nominal, nominal.flow, inputs, terms)
    else:
        limits = state_limits(nominal, WORKING_RANGE * nominal.state_scale)
    limits += inputs + constraint_limits(nominal, readings)
    rooms = np.array([room(nominal, limit) for limit in limits]).T
    if quick:
        rooms = np.maximum(rooms, 1e-9 * np.abs([x.anchor for x in limits]) @ nominal.scale)
    for index in np.flatnonzero(~(rooms > 0).all(axis=0))[:1]:
        raise DesignRefusedError(_no_room(nominal, limits[index], -rooms[:, index].min()))
    disturbance = accumulate(nominal, terms, covers)
    rows = np.array([limit.row for limit in limits]) * nominal.scale

    def candidate(cost: Matrix, tube: Tube) -> Candidate:
        taken = np.array(tube.tightening(rows, disturbance)).max(axis=1)
        return Candidate(nominal, covers, limits, terms, disturbance, cost, tube, rooms, taken)

    plain = [candidate(cost, tube) for cost, tube in _regulators(nominal)]
    best = min(plain, key=lambda found: found.share)
    if plain[0].share <= max(1.25 * best.share, _SMALL_SHARE):
        best = plain[0]
    if model.weights:
        best = candidate(plain[0].cost, best.tube)
    if quick or not _SMALL_SHARE < best.share < _HOPELESS_SHARE:
        return best
    chosen = _worth_optimizing(best)
    sizes = np.abs(rows[chosen]).sum(axis=1)
    smaller = shrink(
        best.tube, rows[chosen] / sizes[:, None], rooms[:, chosen] / sizes, disturbance
    )
    return min(best, candidate(best.cost, smaller), key=lambda found: found.share)


def _no_room(nominal: Nominal, limit: Limit, excess: float) -> str:
    if limit.kind == "input" and nominal.split.cancelled_names:
        why = "once the nonlinear terms are cancelled"
    elif limit.kind == "between":
        why = "between samples"
    else:
        why = "at some loads" if nominal.model.loads else "with these links"
    return (
        f"the set-point leaves {limit.label} no room {why}: it passes the limit by {excess:.3g}. "
        "Widen that limit."
    )


def _worth_optimizing(found: Candidate) -> list[int]:
    """Limits that take a share to speak of, with two of each state's instants between samples."""
    chosen = [
        index
        for index, limit in enumerate(found.limits)
        if limit.kind == "input" or (limit.kind != "between" and found.shares[index] > 0.03)
    ]
    for label in dict.fromkeys(limit.label for limit in found.limits):
        inner = [i for i, x in enumerate(found.limits) if x.kind == "between" and x.label == label]
        chosen += inner[len(inner) // 2 - 1 :: max(len(inner) // 2, 1)]
    return chosen


def _regulators(nominal: Nominal) -> Iterator[tuple[Matrix, Tube]]:
    """Costs with their linear-quadratic regulators, that of the user's weights first."""
    model, (n, m) = nominal.model, nominal.b.shape
    default = [1.0 if math.isfinite(s.low) or math.isfinite(s.high) else 0.1 for s in model.states]
    options = [np.array(default + [thrift] * m) for thrift in _THRIFTS]
    if given := dict(model.weights):
        named = zip((*model.states, *model.inputs), nominal.scale, options[0], strict=True)
        weights = np.array(
            [given.get(v.name, usual / size**2) * size**2 for v, size, usual in named]
        )
        options.insert(0, np.maximum(weights / (weights.max() or 1.0), 1e-9))
    real = np.block([[np.eye(n), np.zeros((n, m))], [-nominal.cancelled_slope, np.eye(m)]])
    failure, found = DesignRefusedError("not stabilizable at this sample_time. Shorten it."), False
    for weights in options:
        cost = real.T @ np.diag(weights) @ real
        try:
            yield cost, _regulator(nominal, (cost + cost.T) / 2)
            found = True
        except (np.linalg.LinAlgError, ValueError):
            continue
        except DesignRefusedError as error:
            failure = error
    if not found:
        raise failure


def _regulator(nominal: Nominal, cost: Matrix) -> Tube:
    a, b, (n, m) = nominal.a, nominal.b, nominal.b.shape
    value = solve_discrete_are(a, b, cost[:n, :n], cost[n:, n:], s=cost[:n, n:])
    gain = -np.linalg.solve(cost[n:, n:] + b.T @ value @ b, b.T @ value @ a + cost[n:, :n])
    slowest = np.clip(np.abs(np.linalg.eigvals(a + b @ gain)).max(), 1e-9, 1 - 1e-9)
    horizon = nominal.model.horizon or int(np.clip(-3 / math.log(slowest), 10, 30))
    tube = Tube(a, b, gain, np.zeros((horizon, m, n)))
    if not np.isfinite(tube.decay).all():
        raise ValueError("the regulator overflows")
    return tube
