"""The `z` for which some `eta` has `by_state @ z + by_plan @ eta <= 1`, found from inside.

The set holds 0. It starts as a box. A corner that has no `eta` is cut off by the face of the true
set that lies on the way to it, drawn in towards 0 by a `gap`. Once every corner has an `eta`, all
of it has. This is repeated with smaller gaps, for as long as the work stays within bounds.
"""

import contextlib
import math
from dataclasses import dataclass

import daqp
import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection, QhullError

from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.solvers import FAR

_GAPS, _PLANE_GAPS = (0.1, 0.03, 0.01, 0.001), (0.1, 0.01, 0.0001)
# The work is counted and not timed, so that every machine finds the same set.
_MOST_FACES, _MOST_CORNERS, _WORK_BY_ENTRY = 1000, 15_000, 3 * 10**9
_LARGEST_SIZE, _RAYS = 8, 60
# The linear program is solved as a few QPs, each drawn this weakly to the last one's answer.
_PULL, _ROUNDS = 1e-6, 4
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Projection:
    """The `z` with `faces @ z <= 1`. Enlarged by the share `gap`, it holds the true set."""

    faces: Matrix
    gap: float


class _TooHardError(Exception):
    pass


def projection(by_state: Matrix, by_plan: Matrix, box: Matrix) -> Projection:
    """`box` has those of the rows that bound each entry of `z` by itself."""
    if not by_plan.any():
        return Projection(_cutting(by_state, box), 0.0)
    program, found = _Program(by_state, by_plan), None
    search, size = _Search(program, box), box.shape[1]
    with contextlib.suppress(_TooHardError, QhullError):
        for gap in (_PLANE_GAPS if size <= 2 else _GAPS) if size <= _LARGEST_SIZE else ():
            if program.work < _WORK_BY_ENTRY * size / 3:  # or else the rest would not be enough
                found = search.within(gap)
    return found or Projection(_cutting(_under_linear_plan(program), box), math.inf)


class _Program:
    """`minimize t subject to by_state @ z + by_plan @ eta <= t`. Then `z / t` is on the edge."""

    def __init__(self, by_state: Matrix, by_plan: Matrix) -> None:
        self.by_state, self.by_plan, self.work = by_state, by_plan, 0
        count, size = by_plan.shape
        self._rows = np.pad(by_plan, (0, 1))  # the last row gives `t` a floor
        self._rows[:, -1], ones = -1.0, np.ones(count + 1)
        self._model = daqp.Model()
        self._model.setup(np.eye(size + 1), np.zeros(size + 1), self._rows, ones, -FAR * ones)
        self._model.settings = {"primal_tol": _ROUNDING / 10, "iter_limit": 2000}

    def solve(self, z: Vector, floor: float = 0.0) -> tuple[float, Vector, Vector]:
        """`t` and `eta`; and if `t` is above the `floor`, the face of the true set at `z / t`.

        `t` is worked out afresh from `eta`, so a solver's mistake can only make it too large.
        """
        pushed, eta = self.by_state @ z, np.zeros(self.by_plan.shape[1])
        least, weights = float(pushed.max()), np.zeros(len(pushed))
        for _ in range(_ROUNDS):
            if least <= floor + _ROUNDING:
                break
            before = least
            eta, weights = self._round(np.append(-pushed, -floor), eta)
            least = float((pushed + self.by_plan @ eta).max())
            if least > (1 - 1e-5) * before:
                break
        return least, eta, weights @ self.by_state

    def _round(self, bounds: Vector, last: Vector) -> tuple[Vector, Vector]:
        """`eta` and the rows' multipliers. HiGHS takes over where DAQP fails."""
        self._model.update(f=np.append(-last, 1 / _PULL), bupper=bounds)
        answer, _, status, info = self._model.solve()
        self.work += (info["iterations"] + 10) * self._rows.size
        if status > 0:
            return answer[:-1], info["lam"][:-1]
        self._model.update(sense=np.zeros(len(bounds), dtype=np.intc))
        self.work += _WORK_BY_ENTRY // 20
        result = linprog(np.append(0 * last, 1), self._rows, bounds, bounds=(None, None))
        if result.status:
            raise _TooHardError
        return result.x[:-1], -result.ineqlin.marginals[:-1]


class _Search:
    def __init__(self, program: _Program, box: Matrix) -> None:
        self._program, self._box, self._cuts = program, box, box[:0]
        self._passed: set[bytes] = set()

    def within(self, gap: float) -> Projection:
        while True:
            faces, corners = _corners(np.vstack([self._box, (1 + gap) * self._cuts]))
            count = len(self._cuts)
            for corner in corners:
                if not ((1 + gap) * self._cuts[count:] @ corner > 1).any():
                    self._try(corner)
                if len(self._cuts) > 1.3 * count + 4:  # corners multiply with each face
                    break
            if len(self._cuts) == count:
                return Projection(faces, gap * bool(count))

    def _try(self, corner: Vector) -> None:
        if (key := corner.astype(np.float32).tobytes()) in self._passed:
            return
        if len(self._cuts) == _MOST_FACES or self._program.work > _WORK_BY_ENTRY * len(corner):
            raise _TooHardError
        least, _, face = self._program.solve(corner, floor=1.0)
        if least <= 1 + _ROUNDING:
            self._passed.add(key)
        else:
            self._cuts = np.vstack([self._cuts, face * least / (face @ corner)])


def _corners(faces: Matrix) -> tuple[Matrix, Matrix]:
    """The faces that are needed, and the corners, the farthest first."""
    if faces.shape[1] == 1:
        ends = faces[[faces.argmax(), faces.argmin()]]
        return ends, 1 / ends
    found = HalfspaceIntersection(np.column_stack([faces, -np.ones(len(faces))]), 0 * faces[0])
    if len(corners := found.intersections) > _MOST_CORNERS:
        raise _TooHardError
    used = sorted({index for facet in found.dual_facets for index in facet})
    return faces[used], corners[np.argsort(-np.linalg.norm(corners, axis=1), kind="stable")]


def _under_linear_plan(program: _Program) -> Matrix:
    """Where the corners are too many to list: the rows under an `eta` that is linear in `z`.

    That is fitted to the plans at points on the edge, of which those that it serves worst count
    more each time.
    """
    axes = np.eye(program.by_state.shape[1])
    rays = np.vstack([axes, -axes, np.random.default_rng(0).normal(size=(_RAYS, len(axes)))])
    try:
        solved = [program.solve(ray) for ray in rays]
    except _TooHardError:
        return program.by_state
    edge = rays / [[least] for least, _, _ in solved]
    plans = np.array([eta / least for least, eta, _ in solved])
    tried, weights = [program.by_state], np.ones((len(edge), 1))
    for _ in range(10):
        fitted = program.by_plan @ np.linalg.lstsq(weights * edge, weights * plans, None)[0].T
        tried += [program.by_state + share * fitted for share in (0.25, 0.5, 1.0)]
        weights *= (tried[-1] @ edge.T).max(axis=0)[:, None]
        weights /= weights.max()
    return min(tried, key=lambda faces: np.log((faces @ edge.T).max(axis=0)).sum())


def _cutting(faces: Matrix, box: Matrix) -> Matrix:
    """The box, and the faces that cut it."""
    high, low = 1 / box.max(axis=0), 1 / box.min(axis=0)
    farthest = np.maximum(faces * high, faces * low).sum(axis=1)
    return np.vstack([box, faces[farthest > 1 + _ROUNDING]])
