"""The QP of one Gauss-Newton step: hard limits on the inputs, soft ones on all else."""

import math

import daqp
import numpy as np

from pnp_fdc.control.horizon import Horizon
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.outputs import output_constraints
from pnp_fdc.synthesis.solvers import FAR

# The cost of a sample spent one unit of scale beyond a limit, where the largest weight is 1.
# A limit that is still kept is not given up to get back within one that is already broken.
_KEPT, _BROKEN = 1e5, 10.0
# A limit has one slack in each stretch of stages that starts at one of these.
_STRETCHES = (0, 1, 3, 6, 11)
# Later stages keep this share of the distance from the set-point to a limit free.
_BACK_OFF = 0.02


class SoftQp:
    """It minimizes over the moves of a `Horizon`, in the scaled units of `Linearization`."""

    def __init__(self, model: LocalModel, horizon: Horizon, origin: Vector, scale: Vector) -> None:
        n, self._horizon = len(model.states), horizon
        rows, low, high = _limits(model)
        sizes = np.abs(rows) @ scale
        self._rows = rows * scale / sizes[:, None]
        self._sizes = np.abs(self._rows[:, :n])
        self._low, self._high = (low - rows @ origin) / sizes, (high - rows @ origin) / sizes
        self._mixed = np.flatnonzero(self._rows[:, n:].any(axis=1))
        count = len(horizon.lengths)
        later = np.maximum(np.arange(count) - horizon.depth + 1, 0)
        self._ramp = np.minimum((later[:, None] + 1) / 4, 1.0)
        stretch = np.searchsorted(_STRETCHES, later, side="right") - 1
        member = stretch[:, None] == np.unique(stretch)
        self._slack = np.kron(member, np.eye(len(rows)))
        self._stretches = horizon.lengths @ member

        probe, rate = np.array(model.probe), np.array([v.rate for v in model.inputs])
        ends = np.array([(v.low, v.high) for v in model.inputs]).T
        probe = np.minimum(probe, (ends[1] - ends[0]) / 2)
        self._least, self._most = (ends + np.outer([1, -1], probe) - origin[n:]) / scale[n:]
        self._stride = np.maximum(rate * model.sample_time - 2 * probe, 0.0) / scale[n:]
        paced = np.isfinite(rate)[horizon.input]
        paced[horizon.first] = False
        unit = np.eye(len(paced))
        self._changes = (unit - np.roll(unit, 1, axis=0))[paced]
        self._strides = (self._stride[horizon.input] * horizon.lengths[horizon.stage - 1])[paced]

    def solve(
        self,
        cost: tuple[Matrix, Vector],
        states: Matrix,
        inputs: Matrix,
        last: Vector,
        bounds: tuple[Matrix, Matrix],
    ) -> Vector | None:
        """The best moves, or None. `last` is the command in force, and `bounds` are `backed_off`.

        `states` (stages + 1, n, moves + 1) and `inputs` (stages, m, moves + 1) are affine in the
        moves. The limits are hard if some plan keeps them all.
        """
        horizon, n, (hessian, gradient) = self._horizon, states.shape[1], cost
        if not math.isfinite(hessian.trace() + gradient.sum()):
            return None
        least, most = self._least[horizon.input], self._most[horizon.input]
        if len(self._strides):
            least[horizon.first] = np.clip(last - self._stride, self._least, self._most)
            most[horizon.first] = np.clip(last + self._stride, self._least, self._most)
        values = self._rows[:, :n] @ states[1:]
        if len(self._mixed):
            mixed = self._rows[self._mixed]
            values[:, self._mixed] = mixed[:, :n] @ states[:-1] + mixed[:, n:] @ inputs
        low, high = (bounds[0] - values[:, :, -1]).ravel(), (bounds[1] - values[:, :, -1]).ravel()
        rows = values[:, :, :-1].reshape(len(low), len(hessian))
        upper, lower = [most, self._strides, high], [least, -self._strides, low]
        moves = _solve(hessian, gradient, np.concatenate([self._changes, rows]), upper, lower)
        if moves is not None or not len(rows):
            return moves

        present = self._rows[:, :n] @ states[0, :, -1]
        broken = (present < self._low) | (present > self._high)
        broken[self._mixed] = False
        penalties = np.outer(self._stretches, np.where(broken, _BROKEN, _KEPT)).ravel()
        slacks, far = len(penalties), np.full(len(rows), FAR)
        wide = np.diag(np.concatenate([np.zeros(len(hessian)), penalties]))
        wide[:-slacks, :-slacks] = hessian
        unrelaxed = np.zeros((len(self._changes), slacks))
        rows = np.block([[self._changes, unrelaxed], [rows, -self._slack], [rows, self._slack]])
        upper = [most, np.full(slacks, FAR), self._strides, high, far]
        lower = [least, np.zeros(slacks), -self._strides, -far, low]
        moves = _solve(wide, np.concatenate([gradient, np.zeros(slacks)]), rows, upper, lower)
        return None if moves is None else moves[:-slacks]

    def is_saturated(self, move: Vector, last: Vector) -> bool:
        """Whether an input of this first move is on its limit, or on its rate limit."""
        rooms = [move - self._least, self._most - move, self._stride - np.abs(move - last)]
        return bool(np.min(rooms) < 1e-6)

    def backed_off(self, setpoint: Vector, radius: Vector) -> tuple[Matrix, Matrix]:
        """Each limit by stage, moved in by `min(d / 2, r + ramp (2 r + 0.02 d))`.

        `d` is its distance from the set-point, and `r` the uncertainty of what it limits, from
        the `radius` of each state.
        """
        at, error = self._rows @ setpoint, self._sizes @ np.minimum(radius, 1.0)
        ways = np.array([at - self._low, self._high - at]).clip(0.0, 2.0)[:, None]
        margins = np.minimum(ways / 2, error + self._ramp * (2 * error + _BACK_OFF * ways))
        return self._low + margins[0], self._high - margins[1]


def _solve(
    hessian: Matrix, gradient: Vector, rows: Matrix, upper: list[Vector], lower: list[Vector]
) -> Vector | None:
    """The bounds list those of the variables, then those of the rows."""
    high, low = np.minimum(np.concatenate(upper), FAR), np.maximum(np.concatenate(lower), -FAR)
    answer, _, status, _ = daqp.solve(hessian, gradient, rows, high, low, iter_limit=1000)
    return answer if status > 0 and math.isfinite(answer.sum()) else None


def _limits(model: LocalModel) -> tuple[Matrix, Vector, Vector]:
    """`low <= rows @ (x, u) <= high`: the states that have a limit, then the constraints."""
    names = names_of((*model.states, *model.inputs))
    found = [({v.name: 1.0}, v.low, v.high) for v in model.states if min(-v.low, v.high) < math.inf]
    constraints = (*model.constraints, *output_constraints(model, certain=False))
    found += [(dict(c.coefficients), -math.inf, c.bound) for c in constraints]
    rows = np.array([[row.get(name, 0.0) for name in names] for row, _, _ in found])
    low, high = np.array([ends for _, *ends in found]).reshape(-1, 2).T
    return rows.reshape(len(found), len(names)), low, high
