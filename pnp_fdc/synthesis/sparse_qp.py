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
from scipy.linalg.lapack import dposv

from pnp_fdc.signals import Vector
from pnp_fdc.synthesis.law import Law
from pnp_fdc.synthesis.limits import MARGIN

_STAGES = (4, 6, 10, 16)
# In units of `eta`. The first is mostly enough to find the active set.
_TOLERANCES = (3e-2, 1e-2, 1e-3, 1e-4, 1e-6, MARGIN / 100)
_ACCURATE, _CORRECTIONS = 1e-4, 4
_DYNAMICS_WEIGHT = 10.0


class Osqp:
    """A backend for `Solver`."""

    def __init__(self, law: Law) -> None:
        horizon = len(law.stage_gains)
        self._rows = law.by_plan
        self._qps = [_ShortQp(law, x) for x in (*(x for x in _STAGES if x < horizon), horizon)]
        self._first_in = np.zeros(law.steered, dtype=int)
        for index, qp in reversed(list(enumerate(self._qps))):
            self._first_in[qp.chosen] = index

    def __call__(self, low: Vector, high: Vector) -> Vector | None:
        index, broken = -1, (low > 0) | (high < 0)
        while (needed := int(self._first_in[broken].max(initial=0))) > index:
            if (eta := self._qps[index := needed].solve(low, high)) is None:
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
        self._allowed = self._weights * MARGIN / 2
        self._dense = law.by_plan[chosen] * self._weights[:, None]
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
        self._eta, cost = eta[:, kept].toarray(), (eta.T @ eta).tocsc()[kept, kept]
        self._low, self._high = np.zeros((2, matrix.shape[0]))
        self._low[: len(chosen)], self._high[: len(chosen)] = -1.0, 1.0
        self._solver, self._tolerance = osqp.OSQP(), _TOLERANCES[0]
        self._solver.setup(
            *(cost, np.zeros(cost.shape[0]), matrix, self._low, self._high),
            verbose=False,
            eps_abs=self._tolerance,
            eps_rel=1e-12,
            rho=0.5,
            scaling=0,
            max_iter=50_000,
            adaptive_rho_interval=200,
            check_termination=10,
            check_dualgap=False,
        )

    def solve(self, low: Vector, high: Vector) -> Vector | None:
        """OSQP finds the active set, and least squares does the rest. Failing that, it runs on.

        OSQP's own polishing is not used, since it prints to the terminal.
        """
        count = len(self.chosen)
        low = np.multiply(low[self.chosen], self._weights, out=self._low[:count])
        high = np.multiply(high[self.chosen], self._weights, out=self._high[:count])
        if (low > high).any():
            return None
        self._solver.update(l=self._low, u=self._high)
        for tolerance in _TOLERANCES:
            if tolerance != self._tolerance:
                self._solver.update_settings(eps_abs=tolerance)
                self._tolerance = tolerance
            result = self._solver.solve(raise_error=False)
            if not result.info.status.startswith("solved"):
                break
            eta = self._polished(result.y[:count], low, high)
            if eta is None and tolerance <= _ACCURATE:
                eta = self._eta.dot(result.x)
                eta = None if self._broken(eta, low, high) else eta
            if eta is not None:
                return eta
        self._solver.warm_start(np.zeros(self._eta.shape[1]), 0 * self._low)
        return None

    def _polished(self, pull: Vector, low: Vector, high: Vector) -> Vector | None:
        """The least `eta` that touches the rows with a multiplier, if that is the optimum.

        A few corrections are made: a row whose multiplier changes sign is let go, and else the
        row that is broken most is taken in.
        """
        active = {int(row): pull[row] > 0 for row in np.flatnonzero(np.abs(pull) > 1e-9)}
        for _ in range(_CORRECTIONS + len(active)):
            if not active:
                break
            rows = self._dense[list(active)]
            gram = rows.dot(rows.T)
            gram.flat[:: len(active) + 1] += 1e-11
            ends = [high[row] if upper else low[row] for row, upper in active.items()]
            _, forces, failed = dposv(gram, ends)
            if failed:
                break
            signed = zip(forces.tolist(), active.items(), strict=True)
            wrong, row = max((force if upper else -force, row) for force, (row, upper) in signed)
            if wrong > 0:
                del active[row]
                continue
            eta: Vector = forces.dot(rows)
            if (broken := self._broken(eta, low, high)) is None:
                return eta
            active[broken[0]] = broken[1]
        return None

    def _broken(self, eta: Vector, low: Vector, high: Vector) -> tuple[int, bool] | None:
        """The row that is broken most, and whether above."""
        values = self._dense.dot(eta)
        excess = np.maximum(values - high, low - values) - self._allowed
        row = int(excess.argmax())
        return None if excess[row] <= 0 else (row, values[row] > high[row])
