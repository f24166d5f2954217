"""The local QP, condensed so that a step costs a few small matrix products.

The plan is `v[j] = K[j] z[j] + D[j] eta[j]` up to the horizon, and `K z` from there on. Its cost
includes the terminal cost of `K`. Its rows run on past the horizon for as long as they can bind,
which is the terminal set. `eta` is zero at the unconstrained optimum, so the QP is

    minimize |eta|^2  subject to  low <= anchor @ target + by_state @ z + by_plan @ eta <= high.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.model.flow import powers
from pnp_fdc.model.tape import evaluate
from pnp_fdc.signals import Mask, Matrix, Vector
from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.gains import stage_gains
from pnp_fdc.synthesis.limits import MARGIN, natural_size, scaled_rows
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.offsets import ObserverGains, steady_state
from pnp_fdc.synthesis.tube import Tube

Indices = NDArray[np.intp]
# A terminal set of more stages is thinned out, at the cost of this share of what the tube leaves.
_LONG_TAIL, _THINNING_SHARE = 400, 0.01


@dataclass(frozen=True, eq=False)
class Law:
    """Everything that a controller needs at run time. `z` and `v` are in the user's units.

    The first `steered` rows depend on the plan, and `first_inputs` among them limit its first
    move. The next, up to `ahead`, are later states that no input reaches in time. The rest limit
    the present state. `by_stage` gives each steered row again in the scaled `(z, v)` of its own
    `stage`, for a sparse solver, with the scaled `dynamics`, `stage_gains` and `stage_factors`.

    The `waiting` rows are the limits, stage by stage, until a new command acts. `plan_by_state`
    and `plan_by_eta` give the plan less `K z`. `radius` is the estimate's error that it covers.
    `weights` and `feedback` are for the nonlinear MPC: the cost of each entry, and the
    law where no limit binds. The last four fields are the disturbance observer's: see `offsets.py`.
    """

    by_state: Matrix
    by_plan: Matrix
    anchor: Matrix
    low: Vector
    high: Vector
    steered: int
    ahead: int
    first_inputs: Indices
    stage: Indices
    by_stage: Matrix
    dynamics: Matrix
    stage_gains: Matrix
    stage_factors: Matrix
    waiting_rows: Matrix
    waiting_anchor: Matrix
    waiting_low: Matrix
    waiting_high: Matrix
    adjust: Matrix
    hold: Matrix
    transition: Matrix
    effect: Matrix
    gain: Matrix
    plan_by_state: Matrix
    plan_by_eta: Matrix
    response: Matrix
    innovation_bound: Vector
    radius: Vector
    weights: Vector
    feedback: Matrix
    drift_bound: Vector
    steady: Matrix
    observer_gain: float
    filter_gain: Vector


def condense(found: Candidate, observer: ObserverGains | None = None) -> Law:
    """Each row `a` at each stage `j`, as `low + t_j + MARGIN <= a (x, nu) <= high - t_j - MARGIN`.

    `t_j` is that side's `Tube.tightening`, and rows are in units of their natural size. `by_state`
    has the shape (rows, n), and `by_plan` (steered, horizon * m). See docs/method.md, "The QP".
    """
    nominal, tube, limits = found.nominal, found.tube, found.limits
    horizon, m, n = tube.response.shape
    gains, factors, _ = stage_gains(tube, found.tuning.cost(nominal))
    stages, end = _course(tube, gains, factors)
    sizes = np.array([natural_size(nominal, limit) for limit in limits])
    rows = scaled_rows(nominal, limits) / sizes[:, None]
    below, above = tube.tightening(rows, found.disturbance)
    spare = (found.rooms - found.taken).min(axis=0) / sizes - MARGIN
    after, which, later = _terminal_rows(found, rows, spare, below[horizon:], above[horizon:])

    matrix = np.vstack([*(rows @ stage for stage in stages), later @ end])
    by_stage = np.vstack([*[rows] * horizon, np.pad(later, ((0, 0), (0, m)))])
    stage = np.concatenate([np.repeat(np.arange(horizon), len(rows)), horizon + after])
    which = np.concatenate([np.tile(np.arange(len(rows)), horizon), which])
    steered = np.abs(matrix[:, n:]).max(axis=1, initial=0.0) > 1e-9
    present = (stage == 0) & ~steered
    order = np.argsort(2 * present + ~steered, kind="stable")
    matrix, stage, which, count = matrix[order], stage[order], which[order], int(steered.sum())

    low, high = (np.array([getattr(x, side) for x in limits]) / sizes for side in ("low", "high"))
    kinds = np.array([limit.kind for limit in limits])
    anchor = np.array([limit.anchor for limit in limits]) / sizes[:, None]
    z_scale, v_scale = nominal.z_scale, nominal.input_scale
    plan = np.vstack([s[n:] - tube.gain @ s[:n] for s in stages])
    plan *= (plan_scale := np.tile(v_scale, horizon)[:, None])
    waits, (least, most) = kinds != "rate", _waiting_tightening(found, rows)
    # A waiting command counts without the probe, even if it had none.
    unprobed = np.zeros(len(limits))
    unprobed[kinds == "input"] = 2 * np.array(nominal.model.probe) / sizes[kinds == "input"]
    return Law(
        by_state=matrix[:, :n] / z_scale,
        by_plan=np.ascontiguousarray(matrix[:count, n:]),
        anchor=anchor[which],
        low=low[which] + below[stage, which] + MARGIN,
        high=high[which] - above[stage, which] - MARGIN,
        steered=count,
        ahead=int((~present).sum()),
        first_inputs=np.flatnonzero((kinds[which] == "input") & (stage == 0)),
        stage=np.minimum(stage[:count], horizon),
        by_stage=by_stage[order][:count],
        dynamics=np.hstack([tube.a, tube.b]),
        stage_gains=gains,
        stage_factors=factors,
        waiting_rows=rows[waits] / np.concatenate([z_scale, v_scale]),
        waiting_anchor=anchor[waits],
        waiting_low=(low + least - unprobed - 1e-12)[:, waits],
        waiting_high=(high - most + unprobed + 1e-12)[:, waits],
        adjust=nominal.adjust,
        hold=nominal.hold,
        transition=tube.a * z_scale[:, None] / z_scale,
        effect=tube.b * z_scale[:, None] / v_scale,
        gain=tube.gain * v_scale[:, None] / z_scale,
        plan_by_state=plan[:, :n] / z_scale,
        plan_by_eta=plan[:, n:],
        response=tube.response.reshape(-1, n) * plan_scale / z_scale,
        innovation_bound=(found.disturbance.innovation_bound(tube.a) + 1e-9) * z_scale,
        radius=nominal.error(("noise",)),
        weights=found.tuning.weights / nominal.entry_scale**2,
        feedback=_feedback(nominal, gains[0]),
        drift_bound=(found.present.innovation_bound(tube.a) * z_scale)[: len(nominal.hold)],
        steady=steady_state(nominal)
        * np.append(z_scale, v_scale)[:, None]
        / np.tile(nominal.state_scale, 2),
        observer_gain=observer.drift if observer else 0.0,
        filter_gain=observer.state if observer else np.ones(len(nominal.hold)),
    )


def _feedback(nominal: Nominal, gain: Matrix) -> Matrix:
    """The real inputs per unit of the states and of the last commands, all less their targets.

    The commands come input after input, `delay + 1` of each, the newest first. It has no rows if
    faster inputs are held back, since the law then has a memory of its own.
    """
    timing, model = nominal.actuation, nominal.model
    n, m = len(model.states), len(model.inputs)
    axes = np.eye(n + m * (timing.delay + 1))
    if len(set(timing.samples)) != 1:
        return axes[:0]
    sent = axes[n:].reshape(m, -1, len(axes)).swapaxes(0, 1) / nominal.input_scale[:, None]
    z = np.vstack([axes[:n] / nominal.state_scale[:, None], sent[-1][list(timing.remembered)]])
    for waiting in sent[-2::-1]:
        z = nominal.a @ z + nominal.b @ waiting
    virtual = nominal.input_scale[:, None] * ((gain - nominal.cancelled_slope) @ z)
    return np.asarray(virtual / np.array(evaluate(nominal.split.gain, model.point))[:, None])


def _course(tube: Tube, gains: Matrix, factors: Matrix) -> tuple[list[Matrix], Matrix]:
    """`(z[j], v[j])` for each stage, and the last `z`, as maps of `(z[0], eta)`."""
    horizon, m, n = tube.response.shape
    state, stages = np.eye(n, n + horizon * m), []
    for j in range(horizon):
        stages.append(np.vstack([state, gains[j] @ state]))
        stages[-1][n:, n + j * m : n + (j + 1) * m] += factors[j]
        state = np.hstack([tube.a, tube.b]) @ stages[-1]
    return stages, state


def _waiting_tightening(found: Candidate, rows: Matrix) -> tuple[Matrix, Matrix]:
    """`|row A^j e| + sum_{i<j} |row A^i w|`, below and above, for the samples before one acts."""
    a, present = found.tube.a, found.present
    seen = rows[:, : len(a)] @ powers(a, found.nominal.actuation.delay)
    added, shift = np.abs(seen @ present.generators).sum(axis=2), seen @ present.centre
    spread = np.abs(seen @ present.noise).sum(axis=2) + added.cumsum(axis=0) - added
    shift = shift.cumsum(axis=0) - shift
    return spread - shift, spread + shift


def _terminal_rows(
    found: Candidate, rows: Matrix, spare: Vector, below: Matrix, above: Matrix
) -> tuple[Indices, Indices, Matrix]:
    """The samples past the horizon and the limits that can bind there, with their rows in `z`.

    Row `a` is listed `s` samples on if `|a [I; K] (A + B K)^s| @ ranges > spare`, where `ranges`
    bounds `|z|` at the horizon, and `spare` is the room that the tube leaves.
    Where these are thinned out, `below` and `above` grow in place.
    """
    nominal, tube = found.nominal, found.tube
    inputs = [limit for limit in found.limits if limit.kind == "input"]
    bounding = [
        *found.limits[: len(nominal.hold)],
        *(inputs[i] for i in nominal.actuation.remembered),
    ]
    ranges = np.array([limit.high - limit.low for limit in bounding]) / nominal.z_scale
    later = rows @ np.vstack([np.eye(len(tube.a)), tube.gain]) @ tube.decay
    binding = np.abs(later) @ ranges > spare
    binding[0] = True
    if binding.any(axis=1).sum() > _LONG_TAIL:
        binding, extra = _thinned(binding, later, ranges, spare)
        for tightening in (below, above):
            _spread(tightening, binding, extra)
    after, which = np.nonzero(binding)
    return after, which, later[after, which]


def _thinned(binding: Mask, later: Matrix, ranges: Vector, spare: Vector) -> tuple[Mask, Matrix]:
    """A few stages of each row that stand for all, and how far the stages between can bulge.

    Over `L` stages, a sequence leaves its chord by at most `L / 4` of its total bending.
    """
    bends = np.abs(np.diff(later, n=2, axis=0)) @ ranges
    summed = np.vstack([np.zeros(len(spare)), bends.cumsum(axis=0)])
    kept, bulges = np.zeros_like(binding), np.zeros(binding.shape)
    for row, total in enumerate(summed.T):
        stage, last = 0, int(np.flatnonzero(binding[:, row])[-1])
        kept[0, row] = True
        while stage < last:
            lengths = np.minimum(2 ** np.arange(20), last - stage)
            bulge = lengths / 4 * (total[stage + lengths - 1] - total[stage])
            choice = max(int((bulge <= _THINNING_SHARE * spare[row]).sum()) - 1, 0)
            bulges[stage, row] = bulge[choice]
            stage += int(lengths[choice])
            kept[stage, row] = True
    return kept, bulges


def _spread(tightening: Matrix, kept: Mask, bulges: Matrix) -> None:
    """Give each kept stage, in place, the worst tightening of the stretches on both its sides."""
    for row in range(kept.shape[1]):
        marks = np.flatnonzero(kept[:, row])
        worst = np.maximum.reduceat(tightening[: marks[-1] + 1, row], marks) + bulges[marks, row]
        tightening[marks, row] = np.maximum(worst, np.concatenate([worst[:1], worst[:-1]]))
