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

from pnp_fdc.signals import Vector
from pnp_fdc.synthesis.law import MARGIN, Law

_STAGES = (4, 6, 10, 16)
# In units of `eta`. The limits are drawn in by a little more, so that a loose answer keeps them.
_LOOSE, _INSET = 2e-3, 3e-3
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
        index, exact = int(self._first_in[(low > 0) | (high < 0)].max(initial=0)), False
        while True:
            qp = self._qps[index]
            eta = qp.exactly(low, high) if exact else qp.loosely(low, high)
            needed = index
            if eta is not None:
                values = self._rows.dot(eta)
                broken = np.maximum(values - high, low - values) > MARGIN / 2
                if not broken[broken.argmax()]:
                    return eta
                needed = int(self._first_in[broken].max())
            if needed <= index and exact:
                return None
            index, exact = max(index, needed), exact or needed <= index


class _ShortQp:
    """The moves of the first `stages`, and the rows, `chosen`, that depend on no others."""

    def __init__(self, law: Law, stages: int) -> None:
        horizon, m, n = law.stage_gains.shape
        ends = (law.stage == stages) & ~law.by_stage[:, n:].any(axis=1)
        chosen = self.chosen = np.flatnonzero((law.stage < stages) | ends)
        self._dense = law.by_plan[chosen]
        self._weights = 1 / np.linalg.norm(self._dense, axis=1).clip(min=1e-4)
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
        self._loose, self._tight = osqp.OSQP(), osqp.OSQP()
        self._low[: len(chosen)], self._high[: len(chosen)] = -1.0, 1.0
        problem = cost, np.zeros(cost.shape[0]), matrix, self._low, self._high
        shared = {"verbose": False, "eps_rel": 1e-12, "rho": 0.5, "scaling": 0}
        shared |= {"check_dualgap": False, "check_termination": 10}
        self._loose.setup(*problem, eps_abs=_LOOSE, max_iter=1000, adaptive_rho=False, **shared)
        self._tight.setup(*problem, max_iter=50_000, adaptive_rho_interval=50, **shared)

    def loosely(self, low: Vector, high: Vector) -> Vector | None:
        if not self._bound(self._loose, low, high, _INSET):
            return None
        result = self._loose.solve(raise_error=False)
        if result.info.status_val == osqp.SolverStatus.OSQP_SOLVED:
            return np.asarray(self._eta.dot(result.x))
        self._loose.warm_start(np.zeros(self._eta.shape[1]), 0 * self._low)
        return None

    def exactly(self, low: Vector, high: Vector) -> Vector | None:
        """OSQP finds the active set, and least squares does the rest. Failing that, it runs on.

        OSQP's own polishing is not used, since it prints to the terminal.
        """
        if not self._bound(self._tight, low, high, 0.0):
            return None
        low, high = low[self.chosen], high[self.chosen]
        for tolerance in (1e-4, 1e-6, MARGIN / 100):
            self._tight.update_settings(eps_abs=tolerance)
            result = self._tight.solve(raise_error=False)
            if not result.info.status.startswith("solved"):
                break
            eta, pull = self._eta @ result.x, result.y[: len(low)]
            active = np.abs(pull) > 1e-9
            touched = np.where(pull > 0, high, low)[active]
            polished = np.linalg.lstsq(self._dense[active], touched, rcond=None)[0]
            for answer in (polished, eta)[int(np.abs(polished - eta).max() > 0.01) :]:
                values = self._dense @ answer
                if np.maximum(values - high, low - values).max() <= MARGIN / 2:
                    return np.asarray(answer)
        self._tight.warm_start(np.zeros(self._eta.shape[1]), 0 * self._low)
        return None

    def _bound(self, solver: osqp.OSQP, low: Vector, high: Vector, inset: float) -> bool:
        count = len(self.chosen)
        self._low[:count] = low[self.chosen] * self._weights + inset
        self._high[:count] = high[self.chosen] * self._weights - inset
        if (self._low > self._high).any():
            return False
        solver.update(l=self._low, u=self._high)
        return True
