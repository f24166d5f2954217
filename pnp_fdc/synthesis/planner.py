"""The QP of one design at run time."""

from functools import cached_property

import numpy as np

from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Numbers, Vector
from pnp_fdc.synthesis.law import MARGIN, Law
from pnp_fdc.synthesis.solvers import FAR, Solver

_SLACK_WEIGHT = 100.0


class Planner:
    """Call `aim` when the loads change, then `plan` with the state less `target_state`."""

    def __init__(self, model: LocalModel, parts: Split, law: Law, solver: str = "daqp") -> None:
        self.law, self._solver_name = law, solver
        self._targets = Tape([*parts.target, *parts.offset], names_of(model.loads))
        self._by_state = np.ascontiguousarray(law.by_state[: law.ahead])
        self.free_plan = np.zeros(law.by_plan.shape[1])
        m = len(model.inputs)
        self.move_by_state = law.gain + law.plan_by_state[:m]
        self.move_by_eta = np.ascontiguousarray(law.plan_by_eta[:m])
        self.loads: list[float] | None = None

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.law.by_plan, self._solver_name)

    def aim(self, loads: Numbers) -> None:
        law, self.loads = self.law, list(loads)
        values = np.array(self._targets(loads))
        size, n = law.adjust.shape
        target = values[:size] + law.adjust @ values[size:]
        self.target_state, self.target_input = target[:n], target[n:]
        anchored = law.anchor @ target
        self._low = np.maximum(law.low - anchored, -FAR)
        self._high = np.minimum(law.high - anchored, FAR)
        self._ahead = self._low[: law.ahead], self._high[: law.ahead]

    def plan(self, z: Vector) -> Vector | None:
        """The optimal `eta`, or None. It is `free_plan`, with no solve, if no limit binds."""
        values = self._by_state.dot(z)
        low, high = self._ahead[0] - values, self._ahead[1] - values
        if high[high.argmin()] >= 0.0 >= low[low.argmax()]:
            return self.free_plan
        steered = self.law.steered
        if steered < len(values):
            fixed_low, fixed_high = low[steered:], high[steered:]
            if not fixed_high.min() >= -MARGIN / 2 <= -fixed_low.max():
                return None
            low, high = low[:steered], high[:steered]
        return self.solver.solve(low, high)

    def feasible(self, z: Vector) -> bool:
        """Whether the guarantee can start from this state."""
        present = slice(self.law.ahead, None)
        values = self.law.by_state[present] @ z
        inside = ((self._low[present] <= values) & (values <= self._high[present])).all()
        return bool(inside) and self.plan(z) is not None

    def reach(self, z: Vector) -> float:
        """The share of the way from the target to `z` that is feasible."""
        if self.feasible(z):
            return 1.0
        share = 0.0
        for halving in range(1, 13):
            if self.feasible((share + 0.5**halving) * z):
                share += 0.5**halving
        return share

    def best_effort(self, z: Vector) -> Vector:
        """The move of the plan that breaks the limits least; failing that, of the free plan."""
        steered = self.law.steered
        values = self._by_state[:steered] @ z
        low, high = self._low[:steered] - values, self._high[:steered] - values
        bounds = np.concatenate([high, -low])
        eta = self._relaxed.solve(np.full(len(bounds), -FAR), bounds)
        if eta is not None:
            move: Vector = self.move_by_state @ z + self.move_by_eta @ eta[: len(self.free_plan)]
            return move
        now = self.law.stage[:steered] < 0
        ends = np.where(values > 0, self._high[:steered], self._low[:steered])
        shares = np.divide(ends, values, out=np.ones(steered), where=now & (values != 0))
        return self.move_by_state @ z * float(np.clip(shares.min(), 0.0, 1.0))

    @cached_property
    def _relaxed(self) -> Solver:
        """Near, middle and far stages each get a slack. The present inputs get none."""
        stage = self.law.stage[: self.law.steered]
        group = np.digitize(stage, [0, 2, 6])
        slack = (group[:, None] == [1, 2, 3]) / np.array([_SLACK_WEIGHT, _SLACK_WEIGHT / 3, 3.0])
        rows = np.block([[self.law.by_plan, -slack], [-self.law.by_plan, -slack]])
        return Solver(rows, self._solver_name)
