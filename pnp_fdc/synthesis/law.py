"""The local QP, condensed so that a step costs a few small matrix products.

The plan is `v[j] = K z[j] + c[j]` up to the horizon, and `K z` from there on. Its cost includes
the terminal cost of `K`. Its rows run on past the horizon for as long as they can bind, which is
the terminal set. In the variable `eta`, which is zero at the unconstrained optimum, the QP is

    minimize |eta|^2  subject to  low <= anchor @ target + by_state @ z + by_plan @ eta <= high.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_discrete_lyapunov, solve_triangular

from pnp_fdc.signals import Mask, Matrix, Vector
from pnp_fdc.synthesis.disturbance import Disturbance
from pnp_fdc.synthesis.limits import Limit, room
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.tube import Tube

# Kept free of every limit, as a share of its size. A solver's answer may use up half of it.
MARGIN = 1e-6
# A terminal set of more stages is thinned out, at the cost of this share of what the tube leaves.
_LONG_TAIL, _THINNING_SHARE = 400, 0.01


@dataclass(frozen=True, eq=False)
class Law:
    """Everything that a controller needs at run time. `z` and `v` are in the user's units.

    The first `steered` rows depend on the plan. The next, up to `ahead`, are later states that no
    input reaches in time. The rest limit the present state. `stage` is -1 for present inputs.
    """

    by_state: Matrix
    by_plan: Matrix
    anchor: Matrix
    low: Vector
    high: Vector
    stage: Vector
    steered: int
    ahead: int
    adjust: Matrix
    transition: Matrix
    effect: Matrix
    gain: Matrix
    plan_by_state: Matrix
    plan_by_eta: Matrix
    response: Matrix
    innovation_bound: Vector


def condense(
    nominal: Nominal, tube: Tube, cost: Matrix, limits: list[Limit], disturbance: Disturbance
) -> Law:
    """`cost` weighs scaled states above scaled inputs."""
    horizon, m, n = tube.response.shape
    lift = np.vstack([np.eye(n), tube.gain])
    state, stages = np.eye(n, n + horizon * m), []
    for j in range(horizon):
        stages.append(lift @ state)
        stages[-1][n:, n + j * m : n + (j + 1) * m] += np.eye(m)
        state = np.hstack([tube.a, tube.b]) @ stages[-1]
    terminal = solve_discrete_lyapunov(tube.decay[1].T, lift.T @ cost @ lift)
    whole = sum(stage.T @ cost @ stage for stage in stages) + state.T @ terminal @ state
    whole /= np.abs(whole[n:, n:]).max()
    root = cholesky(whole[n:, n:] + 1e-12 * np.eye(horizon * m))
    plan_by_eta = solve_triangular(root, np.eye(horizon * m))
    plan_by_state = -plan_by_eta @ plan_by_eta.T @ whole[n:, :n]
    change = np.block([[np.eye(n), np.zeros((n, horizon * m))], [plan_by_state, plan_by_eta]])

    sizes = np.array([np.abs(limit.anchor) @ nominal.scale for limit in limits])
    rows = np.array([limit.row for limit in limits]) * nominal.scale / sizes[:, None]
    below, above = tube.tightening(rows, disturbance)
    rooms = np.array([room(nominal, limit) for limit in limits]).T / sizes
    spare = np.minimum(rooms[0] - below.max(axis=0), rooms[1] - above.max(axis=0)) - MARGIN
    ranges = np.array([limit.high - limit.low for limit in limits[:n]]) / nominal.state_scale
    later = rows @ lift @ tube.decay
    binding = np.abs(later) @ ranges > spare
    binding[0] = True
    if binding.any(axis=1).sum() > _LONG_TAIL:
        binding, extra = _thinned(binding, later, ranges, spare)
        for tightening in (below, above):
            _spread(tightening[horizon:], binding, extra)
    after, which = np.nonzero(binding)
    matrix = np.vstack([*(rows @ stage for stage in stages), later[after, which] @ state]) @ change
    stage = np.concatenate([np.repeat(np.arange(horizon), len(rows)), horizon + after])
    which = np.concatenate([np.tile(np.arange(len(rows)), horizon), which])

    steered = np.abs(matrix[:, n:]).max(axis=1) > 1e-9
    present = (stage == 0) & ~steered
    order = np.argsort(2 * present + ~steered, kind="stable")
    matrix, stage, which = matrix[order], stage[order], which[order]
    low, high = (np.array([getattr(x, side) for x in limits]) / sizes for side in ("low", "high"))
    on_inputs = np.array([not limit.anchor[:n].any() for limit in limits])
    x_scale, plan_scale = nominal.state_scale, np.tile(nominal.input_scale, horizon)[:, None]
    disturbed = np.abs(disturbance.centre) + np.abs(disturbance.generators).sum(axis=1)
    return Law(
        by_state=matrix[:, :n] / x_scale,
        by_plan=np.ascontiguousarray(matrix[: steered.sum(), n:]),
        anchor=(np.array([limit.anchor for limit in limits]) / sizes[:, None])[which],
        low=low[which] + below[stage, which] + MARGIN,
        high=high[which] - above[stage, which] - MARGIN,
        stage=np.where(on_inputs[which] & (stage == 0), -1, stage),
        steered=int(steered.sum()),
        ahead=int((~present).sum()),
        adjust=nominal.adjust,
        transition=tube.a * x_scale[:, None] / x_scale,
        effect=tube.b * x_scale[:, None] / nominal.input_scale,
        gain=tube.gain * nominal.input_scale[:, None] / x_scale,
        plan_by_state=plan_by_state * plan_scale / x_scale,
        plan_by_eta=plan_by_eta * plan_scale,
        response=tube.response.reshape(-1, n) * plan_scale / x_scale,
        innovation_bound=(disturbed + disturbance.noise + np.abs(tube.a) @ disturbance.noise + 1e-9)
        * x_scale,
    )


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
