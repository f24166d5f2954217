"""Solvers for `minimize |eta|^2 subject to low <= rows @ eta <= high`.

A solver's status is not proof, so every answer is checked against the rows.
"""

from typing import Protocol

import daqp
import numpy as np

from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.law import MARGIN

FAR = 1e30


class Backend(Protocol):
    def __call__(self, low: Vector, high: Vector) -> Vector | None: ...


class _Daqp:
    """A dual active-set method, started from the last active set."""

    def __init__(self, rows: Matrix) -> None:
        count, size = rows.shape
        self._rows, self._cold = rows, np.zeros(count, dtype=np.intc)
        self._model = daqp.Model()
        self._model.setup(np.eye(size), np.zeros(size), rows, np.ones(count), -np.ones(count))
        self._model.settings = {"primal_tol": MARGIN / 100, "iter_limit": 2000}
        self._warm = True

    def __call__(self, low: Vector, high: Vector) -> Vector | None:
        if self._warm:
            self._model.update(bupper=high, blower=low)
            eta, _, status, _ = self._model.solve()
            if status > 0:
                return eta  # type: ignore[no-any-return]
        self._model.update(bupper=high, blower=low, sense=self._cold.copy())
        eta, _, status, _ = self._model.solve()
        self._warm = status > 0
        return eta if self._warm else None


class _Osqp:
    """A first-order method finds the active set at a loose tolerance; least squares does the rest.

    Where that is not exact enough, it runs on at a tight one. OSQP's own polishing is not used,
    since it prints to the terminal.
    """

    def __init__(self, rows: Matrix) -> None:
        import osqp  # slow to import, and not the default
        from scipy import sparse

        count, size = rows.shape
        self._rows, self._solver = rows, osqp.OSQP()
        self._solver.setup(
            sparse.csc_matrix(sparse.eye(size)),
            np.zeros(size),
            sparse.csc_matrix(rows),
            -np.ones(count),
            np.ones(count),
            verbose=False,
            eps_rel=1e-12,
            max_iter=50_000,
            adaptive_rho_interval=25,
        )
        self._start = np.zeros(size), np.zeros(count)

    def __call__(self, low: Vector, high: Vector) -> Vector | None:
        if (low > high).any():
            return None
        self._solver.update(l=low, u=high)
        for tolerance in (1e-3, 1e-5, MARGIN / 4):
            self._solver.update_settings(eps_abs=tolerance)
            result = self._solver.solve(raise_error=False)
            if not result.info.status.startswith("solved"):
                break
            active = np.abs(result.y) > 1e-9
            touched = np.where(result.y > 0, high, low)[active]
            polished = np.linalg.lstsq(self._rows[active], touched, rcond=None)[0]
            near = np.abs(polished - result.x).max() < 0.01
            for eta in (polished, result.x)[not near :]:
                if _holds(self._rows, eta, low, high):
                    return np.array(eta)
        self._solver.warm_start(*self._start)
        return None


def _holds(rows: Matrix, eta: Vector, low: Vector, high: Vector) -> bool:
    values = rows.dot(eta)
    excess = np.maximum(values - high, low - values)
    return bool(excess[excess.argmax()] <= MARGIN / 2)


class Solver:
    def __init__(self, rows: Matrix, name: str) -> None:
        self._rows = rows
        self.backend: Backend = _Osqp(rows) if name == "osqp" else _Daqp(rows)

    def solve(self, low: Vector, high: Vector) -> Vector | None:
        """The answer, or None if there is none or it fails the check."""
        eta = self.backend(low, high)
        return eta if eta is not None and _holds(self._rows, eta, low, high) else None
