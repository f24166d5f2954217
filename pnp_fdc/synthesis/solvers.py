"""Solvers for `minimize |eta|^2 subject to low <= rows @ eta <= high`.

A solver's status is not proof, so every answer is checked against the rows.
"""

import math
import time
from typing import Protocol

import daqp
import numpy as np

from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.limits import MARGIN

FAR = 1e30


class TimeLimit:
    """So many seconds of this thread's processor time, from each `start`.

    Time in which the thread does not run is not counted, so a busy machine changes no answer.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._end = seconds, math.inf

    def start(self) -> None:
        self._end = time.thread_time() + self._seconds

    def is_reached(self) -> bool:
        return time.thread_time() >= self._end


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


class _FirstStages:
    """DAQP on the first `count` rows, which depend on the first `size` entries of `eta` alone."""

    def __init__(self, rows: Matrix, count: int, size: int) -> None:
        self._daqp, self._count = _Daqp(np.ascontiguousarray(rows[:count, :size])), count
        self._size, self._length = size, rows.shape[1]

    def __call__(self, low: Vector, high: Vector) -> Vector | None:
        if (head := self._daqp(low[: self._count], high[: self._count])) is None:
            return None
        eta = np.zeros(self._length)
        eta[: self._size] = head
        return eta


def _holds(rows: Matrix, eta: Vector, low: Vector, high: Vector) -> bool:
    values = rows.dot(eta)
    excess = np.maximum(values - high, low - values)
    return bool(excess.item(excess.argmax()) <= MARGIN / 2)


class Solver:
    """DAQP, unless another `backend` is given.

    If no row past the `first` (rows, entries of `eta`) binds, they alone give the answer. They are
    tried first, unless the last answer reached further.
    """

    def __init__(
        self, rows: Matrix, backend: Backend | None = None, first: tuple[int, int] = (0, 0)
    ) -> None:
        self._rows, self.backend = np.asfortranarray(rows), backend or _Daqp(rows)
        self._size, self._far = first[1], False
        self._short = _FirstStages(rows, *first) if 0 < first[0] < len(rows) / 2 else None

    def solve(self, low: Vector, high: Vector) -> Vector | None:
        """The answer, or None if there is none or it breaks a row by more than `MARGIN / 2`."""
        if self._short and not self._far:
            eta = self._short(low, high)
            if eta is not None and _holds(self._rows, eta, low, high):
                return eta
        eta = self.backend(low, high)
        if eta is None or not _holds(self._rows, eta, low, high):
            return None
        self._far = self._short is not None and bool(np.count_nonzero(eta[self._size :]))
        return eta
