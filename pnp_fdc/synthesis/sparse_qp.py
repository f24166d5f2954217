"""The local QP for OSQP: sparse, with the states of every stage as unknowns.

The unknowns are the changes `(z[1] ... z[N], v[0] ... v[N-1])` to the desired plan, all scaled:

    minimize sum_j |D[j]^-1 (v[j] - K[j] z[j])|^2
    subject to  z[j+1] = A z[j] + B v[j],  z[0] = 0,  low <= by_stage @ (z[j], v[j]) <= high.

If no row past some stage binds, `eta` is zero from there on, so a shorter QP has the same answer.
The shortest that holds every broken row is tried first, and its answer is checked against all.
"""

import numpy as np
import osqp
from scipy import sparse
from scipy.optimize import nnls

from pnp_fdc.signals import Mask, Matrix, Vector
from pnp_fdc.synthesis.law import Law
from pnp_fdc.synthesis.limits import MARGIN
from pnp_fdc.synthesis.solvers import TimeLimit

_STAGES = (6, 36)
# A round is so many of OSQP's iterations, and then so many tries at the exact answer.
_ITERATIONS, _CORRECTIONS = 25, 4
_LEAST_PULL, _NO_RESIDUAL = 1e-9, 1e-13
_DYNAMICS_WEIGHT = 10.0


class Osqp:
    """A backend for `Solver`. It gives no answer once `limit` is reached."""

    def __init__(self, law: Law, limit: TimeLimit) -> None:
        horizon = len(law.stage_gains)
        self._rows, self._limit = law.by_plan, limit
        self._qps = [_ShortQp(law, x) for x in (*(x for x in _STAGES if x < horizon), horizon)]
        self._first_in = np.zeros(law.steered, dtype=int)
        for index, qp in reversed(list(enumerate(self._qps))):
            self._first_in[qp.chosen] = index

    def __call__(self, low: Vector, high: Vector) -> Vector | None:
        index, broken = -1, (low > 0) | (high < 0)
        while (needed := int(self._first_in[broken].max(initial=0))) > index:
            if (eta := self._qps[index := needed].solve(low, high, self._limit)) is None:
                return None
            values = self._rows.dot(eta)
            broken = np.maximum(values - high, low - values) > MARGIN / 2
        return eta


class _ShortQp:
    """The moves of the first `stages`, and the rows, `chosen`, that depend on no others."""

    def __init__(self, law: Law, stages: int) -> None:
        horizon, m, n = law.stage_gains.shape
        ends = (law.stage == stages) & ~law.by_stage[:, n:].any(axis=1)
        chosen = self.chosen = np.flatnonzero((law.stage < stages) | ends)
        self._weights = 1 / np.linalg.norm(law.by_plan[chosen], axis=1).clip(min=1e-4)
        # Each row's lower and then its upper side, as `sides @ eta >= ends`.
        dense = law.by_plan[chosen, : stages * m] * self._weights[:, None]
        self._sides, self._allowed = (
            np.vstack([dense, -dense]),
            np.tile(self._weights * MARGIN / 2, 2),
        )
        self._later_moves = np.zeros((horizon - stages) * m)
        # Lay (z[j], v[j]) side by side for j = 0 ... N, then drop z[0] and v[N].
        kept, width = slice(n, -m), n + m
        inverses = np.linalg.inv(law.stage_factors[:stages])
        blocks = np.concatenate([-inverses @ law.stage_gains[:stages], inverses], axis=2)
        eta = sparse.block_diag([*blocks, np.zeros(((horizon - stages) * m, width))]).tocsr()
        dynamics = sparse.kron(sparse.eye(stages, stages + 1), law.dynamics)
        dynamics -= sparse.kron(sparse.eye(stages, stages + 1, k=1), np.eye(n, width))
        row, column = np.nonzero(entries := law.by_stage[chosen] * self._weights[:, None])
        places = row, law.stage[chosen][row] * width + column
        rows = sparse.coo_matrix((entries[row, column], places), (len(chosen), eta.shape[1]))
        matrix = sparse.vstack([rows, _DYNAMICS_WEIGHT * dynamics]).tocsc()[:, kept]
        cost = (eta.T @ eta).tocsc()[kept, kept]
        self._unknowns = cost.shape[0]
        self._low, self._high = np.zeros((2, matrix.shape[0]))
        self._low[: len(chosen)], self._high[: len(chosen)] = -1.0, 1.0
        self._solver = osqp.OSQP()
        self._solver.setup(
            *(cost, np.zeros(cost.shape[0]), matrix, self._low, self._high),
            verbose=False,
            eps_abs=3e-2,
            eps_rel=1e-12,
            rho=0.5,
            scaling=0,
            max_iter=_ITERATIONS,
            adaptive_rho=False,
            check_termination=10,
            check_dualgap=False,
        )

    def solve(self, low: Vector, high: Vector, limit: TimeLimit) -> Vector | None:
        """OSQP finds the rows that matter, and least squares gives the exact answer on those.

        Rows that this answer breaks are taken in too. One that breaks none is the optimum. OSQP
        alone would need thousands of iterations for the accuracy of the tube, and its own
        polishing prints to the terminal.
        """
        count = len(self.chosen)
        low = np.multiply(low[self.chosen], self._weights, out=self._low[:count])
        high = np.multiply(high[self.chosen], self._weights, out=self._high[:count])
        if (low > high).any():
            return None
        self._solver.update(l=self._low, u=self._high)
        ends, taken = np.concatenate([low, -high]), np.zeros(2 * count, dtype=bool)
        for attempt in range(len(taken)):  # each takes in a row
            if limit.is_reached():
                return None
            if attempt % _CORRECTIONS == 0:
                taken |= self._pressed_sides()
            if (eta := _shortest(self._sides[taken], ends[taken])) is None:
                break
            broken = ends - self._sides.dot(eta) > self._allowed
            if not broken.any():
                return np.concatenate([eta, self._later_moves])
            if taken[broken].all():  # by rounding, which more rows cannot mend
                break
            taken |= broken
        self._solver.warm_start(np.zeros(self._unknowns), np.zeros(len(self._low)))
        return None

    def _pressed_sides(self) -> Mask:
        """Those with a multiplier, after one more round from where OSQP last stood."""
        pull = self._solver.solve(raise_error=False).y[: len(self.chosen)]
        return np.concatenate([pull < -_LEAST_PULL, pull > _LEAST_PULL])


def _shortest(rows: Matrix, ends: Vector) -> Vector | None:
    """The least `eta` with `rows @ eta >= ends`, or None if there is none.

    With `u >= 0` minimizing the length of `r = [rows'; ends'] u - (0, ..., 0, 1)`, it is
    `-r[:-1] / r[-1]`: least distance programming, by Lawson and Hanson. `ends` are scaled to 1.
    """
    if (scale := ends.max(initial=0.0)) <= 0:
        return np.zeros(rows.shape[1])
    matrix, target = np.vstack([rows.T, ends / scale]), np.zeros(rows.shape[1] + 1)
    target[-1] = 1.0
    try:
        residual: Vector = matrix.dot(nnls(matrix, target)[0]) - target
    except RuntimeError:  # it has reached its limit of iterations
        return None
    return residual[:-1] * (-scale / residual.item(-1)) if residual[-1] < -_NO_RESIDUAL else None
