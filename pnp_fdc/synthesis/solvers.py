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


def _holds(rows: Matrix, eta: Vector, low: Vector, high: Vector) -> bool:
    values = rows.dot(eta)
    excess = np.maximum(values - high, low - values)
    return bool(excess[excess.argmax()] <= MARGIN / 2)


class Solver:
    """DAQP, unless another `backend` is given."""

    def __init__(self, rows: Matrix, backend: Backend | None = None) -> None:
        self._rows, self.backend = rows, backend or _Daqp(rows)

    def solve(self, low: Vector, high: Vector) -> Vector | None:
        """The answer, or None if there is none or it fails the check."""
        eta = self.backend(low, high)
        return eta if eta is not None and _holds(self._rows, eta, low, high) else None
