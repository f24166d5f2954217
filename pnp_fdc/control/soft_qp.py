"""The QP of one Gauss-Newton step: hard limits on the inputs, soft ones on all else."""

import math

import daqp
import numpy as np

from pnp_fdc.control.horizon import Horizon
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.solvers import FAR

# The cost of a sample spent one unit of scale beyond a limit. The largest weight is 1.
_PENALTY = 1e3
# A limit has one slack in each stretch of stages that starts at one of these.
_STRETCHES = (0, 1, 3, 6, 11)
# Later stages keep this share of the distance from the set-point to a limit free.
_BACK_OFF = 0.02


class SoftQp:
    """`minimize |cost @ (moves, 1)|^2` over the moves, in the scaled units of `Linearization`."""

    def __init__(self, model: LocalModel, horizon: Horizon, origin: Vector, scale: Vector) -> None:
        n, self._horizon = len(model.states), horizon
        rows, low, high = _limits(model)
        sizes = np.abs(rows) @ scale
        self._rows = rows * scale / sizes[:, None]
        self._low, self._high = (low - rows @ origin) / sizes, (high - rows @ origin) / sizes
        self._mixed = self._rows[:, n:].any(axis=1)
        count = len(horizon.lengths)
        later = np.maximum(np.arange(count) - horizon.depth + 1, 0)
        self._ramp = np.minimum((later[:, None] + 1) / 4, 1.0)
        stretch = np.searchsorted(_STRETCHES, later, side="right") - 1
        member = stretch[:, None] == np.unique(stretch)
        self._slack = np.kron(member, np.eye(len(rows)))
        self._slack_cost = np.repeat(_PENALTY * horizon.lengths @ member, len(rows))

        probe, rate = np.array(model.probe), np.array([v.rate for v in model.inputs])
        ends = np.array([(v.low, v.high) for v in model.inputs]).T
        probe = np.minimum(probe, (ends[1] - ends[0]) / 2)
        self.least, self.most = (ends + np.outer([1, -1], probe) - origin[n:]) / scale[n:]
        self._stride = np.maximum(rate * model.sample_time - 2 * probe, 0.0) / scale[n:]
        paced = np.isfinite(rate)[horizon.input]
        paced[horizon.first] = False
        unit = np.eye(len(paced))
        self._changes = (unit - np.roll(unit, 1, axis=0))[paced]
        self._strides = (self._stride[horizon.input] * horizon.lengths[horizon.stage - 1])[paced]

    def solve(
        self,
        cost: Matrix,
        states: Matrix,
        inputs: Matrix,
        last: Vector,
        room: tuple[Vector, Vector],
    ) -> Vector | None:
        """The best moves, or None. `last` is the command in force.

        `states` (stages + 1, n, moves + 1) and `inputs` (stages, m, moves + 1) are affine in the
        moves. `room` is the target, and how far each state and input may be from its estimate.
        """
        horizon, n = self._horizon, states.shape[1]
        square = cost.T @ cost
        if not math.isfinite(square.sum()):
            return None
        hessian, gradient = square[:-1, :-1].copy(), square[-1, :-1]
        hessian.flat[:: len(hessian) + 1] *= 1 + 1e-10
        least, most = self.least[horizon.input], self.most[horizon.input]
        if len(self._strides):
            least[horizon.first] = np.clip(last - self._stride, self.least, self.most)
            most[horizon.first] = np.clip(last + self._stride, self.least, self.most)
        values = self._rows[:, :n] @ states[1:]
        if self._mixed.any():
            mixed = self._rows[self._mixed]
            values[:, self._mixed] = mixed[:, :n] @ states[:-1] + mixed[:, n:] @ inputs
        low, high = self._backed_off(*room)
        low, high = (low - values[:, :, -1]).ravel(), (high - values[:, :, -1]).ravel()
        rows = values[:, :, :-1].reshape(len(low), len(hessian))
        upper, lower = [most, self._strides, high], [least, -self._strides, low]
        moves = _solve(hessian, gradient, np.concatenate([self._changes, rows]), upper, lower)
        if moves is not None or not len(rows):
            return moves
        slacks, far = len(self._slack_cost), np.full(len(rows), FAR)
        wide = np.diag(np.concatenate([np.zeros(len(hessian)), self._slack_cost]))
        wide[:-slacks, :-slacks] = hessian
        unrelaxed = np.zeros((len(self._changes), slacks))
        rows = np.block([[self._changes, unrelaxed], [rows, -self._slack], [rows, self._slack]])
        upper = [most, far[:1].repeat(slacks), self._strides, high, far]
        lower = [least, np.zeros(slacks), -self._strides, -far, low]
        moves = _solve(wide, np.concatenate([gradient, np.zeros(slacks)]), rows, upper, lower)
        return None if moves is None else moves[:-slacks]

    def _backed_off(self, target: Vector, radius: Vector) -> tuple[Matrix, Matrix]:
        """Each limit by stage, moved in by `min(d / 2, r + ramp (2 r + 0.02 d))`.

        `d` is its distance from the target, and `r` the uncertainty of what it limits.
        """
        at, blur = self._rows @ target, np.abs(self._rows) @ radius
        ways = np.array([at - self._low, self._high - at]).clip(0.0, 2.0)[:, None]
        margins = np.minimum(ways / 2, blur + self._ramp * (2 * blur + _BACK_OFF * ways))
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
    found += [(dict(c.coefficients), -math.inf, c.bound) for c in model.constraints]
    rows = np.array([[row.get(name, 0.0) for name in names] for row, _, _ in found])
    low, high = np.array([ends for _, *ends in found]).reshape(-1, 2).T
    return rows.reshape(len(found), len(names)), low, high
