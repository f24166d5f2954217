"""One try at Algorithm 1: a given cancellation, against a given set of uncertainties."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.intervals import Interval
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.between import limits_throughout
from pnp_fdc.synthesis.disturbance import Disturbance, accumulate
from pnp_fdc.synthesis.gains import Tuning, decay_rate, default_tunings, regulator, regulators
from pnp_fdc.synthesis.limits import (
    WORKING_RANGE,
    Limit,
    constraint_limits,
    input_limits,
    natural_size,
    rate_limits,
    room,
    scaled_rows,
    state_limits,
)
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.terms import DisturbanceTerm, find_terms, reading_box
from pnp_fdc.synthesis.tube import Tube
from pnp_fdc.synthesis.tube_program import shrink

# A tube that takes less than this share of every limit is not worth a linear program.
_SMALL_SHARE = 0.3
# Nor can a linear program save one that takes this much.
_HOPELESS_SHARE = 10.0
# With less room than this share of its size, an input may better be left out of the tube.
_CRAMPED = 0.05
# A gain that asks this many times an input's room, with the states at their limits, leaves a
# small terminal set. Gains with these factors on the input weights are then tried.
_SATURATING, _GENTLER = 4.0, (1.0, 10.0, 100.0, 1e3, 1e4)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`taken` is what the tube takes of `rooms`, the space below and above each limit's target.

    `present` is the disturbance of one sample, and `disturbance` that of the predicted state.
    `tuning` gives the plan's cost, which need not be that of the tube's gain.
    """

    nominal: Nominal
    covers: tuple[str, ...]
    limits: list[Limit]
    terms: list[DisturbanceTerm]
    present: Disturbance
    disturbance: Disturbance
    tuning: Tuning
    tube: Tube
    rooms: Matrix
    taken: Matrix

    @property
    def shares(self) -> Vector:
        """By limit, `taken / room` on its worse side."""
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


def attempt(nominal: Nominal, covers: tuple[str, ...], *, quick: bool = False) -> Candidate:
    """The smallest tube that could be found; it may not fit.

    `quick` leaves out the linear program. Where the set-point has no room, the share is vast.
    """
    model = nominal.model
    readings = reading_box(nominal, covers)
    inputs = input_limits(nominal, readings)
    terms = find_terms(nominal, covers, inputs)
    present = accumulate(nominal, terms, covers, nominal.error(covers))
    disturbance = present.predicted(nominal.a, nominal.actuation.delay)
    if nominal.flow is not None and "sampling" in covers:
        limits = limits_throughout(nominal, nominal.flow, inputs, terms)
    else:
        limits = state_limits(nominal, WORKING_RANGE * nominal.state_scale)
    limits += inputs + rate_limits(nominal) + constraint_limits(nominal, readings)
    least = 1e-9 * np.array([natural_size(nominal, limit) for limit in limits])
    rooms = np.fmax(np.array([room(nominal, limit) for limit in limits]).T, least)
    rows = scaled_rows(nominal, limits)

    def candidate(tuning: Tuning, tube: Tube) -> Candidate:
        taken = np.array(tube.tightening(rows, disturbance)).max(axis=1)
        taken = np.where(rooms > least, taken, np.maximum(taken, 1e3 * least))
        return Candidate(
            nominal, covers, limits, terms, present, disturbance, tuning, tube, rooms, taken
        )

    cramped = np.array([min(room(nominal, x)) for x in inputs]) < _CRAMPED * nominal.input_scale
    plain = [candidate(tuning, tube) for tuning, tube in regulators(nominal, cramped)]
    best = smallest = min(plain, key=lambda found: found.share)
    allowed = max(1.25 * best.share, _SMALL_SHARE)
    if plain[0].share <= allowed and (plain[0].share < 1 or not quick):
        best = plain[0]
    if model.weights or any(entry.wrap for entry in model.entries):
        best = replace(best, tuning=plain[0].tuning)
    if quick:
        return best
    settling = decay_rate(plain[0].tube.decay[1])
    for tuning in default_tunings(nominal, _GENTLER):
        if best.share > 1 or _saturation(best, rows) <= _SATURATING:
            break
        with contextlib.suppress(DesignRefusedError):
            gentler = candidate(best.tuning, regulator(nominal, tuning))
            if (
                gentler.share <= min(allowed, max(best.share, 0.8))
                and len(gentler.tube.response) * settling >= 2
                and _saturation(gentler, rows) < _saturation(best, rows)
            ):
                best = gentler
    if not _SMALL_SHARE < best.share < _HOPELESS_SHARE:
        return best
    chosen = _worth_optimizing(best)
    sizes = np.abs(rows[chosen]).sum(axis=1)
    smaller = shrink(
        best.tube, rows[chosen] / sizes[:, None], rooms[:, chosen] / sizes, disturbance
    )
    best = min(best, candidate(best.tuning, smaller), key=lambda found: found.share)
    if model.weights and smallest.share < 1 <= best.share:  # weights must cost no certificate
        return replace(smallest, tuning=best.tuning)
    return best


def _saturation(found: Candidate, rows: Matrix) -> float:
    """What the gain asks of the inputs' room when the states that have limits are at them."""
    limited = [limit.kind == "state" for limit in found.limits[: len(found.nominal.state_scale)]]
    size, inputs = len(found.tube.a), [x.kind in ("input", "rate") for x in found.limits]
    asked = np.abs(rows[:, size:] @ found.tube.gain)[:, np.flatnonzero(limited)].sum(axis=1)
    return float((asked / found.rooms.mean(axis=0))[inputs].max(initial=0.0))


def _worth_optimizing(found: Candidate) -> list[int]:
    """Limits that take a share to speak of, with two of each state's instants between samples."""
    chosen = [
        index
        for index, limit in enumerate(found.limits)
        if limit.kind in ("input", "rate")
        or (limit.kind != "between" and found.shares[index] > 0.03)
    ]
    for label in dict.fromkeys(limit.label for limit in found.limits):
        inner = [i for i, x in enumerate(found.limits) if x.kind == "between" and x.label == label]
        chosen += inner[len(inner) // 2 - 1 :: max(len(inner) // 2, 1)]
    return chosen
