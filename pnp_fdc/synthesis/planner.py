"""The QP of one design at run time."""

from functools import cached_property

import numpy as np

from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Matrix, Numbers, Vector
from pnp_fdc.synthesis.actuation import actuation_of
from pnp_fdc.synthesis.law import Law
from pnp_fdc.synthesis.limits import MARGIN
from pnp_fdc.synthesis.offsets import offset_gain
from pnp_fdc.synthesis.solvers import FAR, Solver, TimeLimit

_FIRST_STAGES = 7
# The share of a sample after which OSQP is stopped.
_SOLVING_SHARE = 0.5


class Planner:
    """Call `aim` when the loads change, then `plan` with the state less `target_state`.

    Where inputs wait or have rate limits, `course` gives the state to plan from. After `plan`,
    `inside` says whether that state is itself certain to be within the limits, and `free` whether
    the desired plan could be kept.
    """

    def __init__(self, model: LocalModel, parts: Split, law: Law, solver: str = "daqp") -> None:
        self.law, self.actuation = law, actuation_of(model)
        self._targets = Tape([*parts.target, *parts.offset], names_of(model.loads))
        # Each row's two sides as `slack = bound - by_state @ z >= 0`: those that the plan steers,
        # upper then lower, then those that it cannot reach in time, then the present ones.
        groups = np.split(np.arange(len(law.low)), [law.steered, law.ahead])
        rows = np.concatenate([np.tile(group, 2) for group in groups])
        signs = np.concatenate([np.repeat([1.0, -1.0], len(group)) for group in groups])
        self._bounds = np.minimum(np.where(signs > 0, law.high[rows], -law.low[rows]), FAR)
        self._anchor = law.anchor[rows] * signs[:, None]
        self._by_state = np.asfortranarray(law.by_state[rows] * signs[:, None])
        self.free_plan = np.zeros(law.by_plan.shape[1])
        m = len(model.inputs)
        self.move_by_state = law.gain + law.plan_by_state[:m]
        self.move_by_eta = np.ascontiguousarray(law.plan_by_eta[:m])
        self.move_by_offsets = offset_gain(law.steady, self.move_by_state)
        self._eta_by_offsets = np.linalg.solve(self.move_by_eta[:, :m], self.move_by_offsets)
        first = np.pad(law.by_plan[:, :m], ((0, len(law.low) - law.steered), (0, 0)))
        self._by_offsets = np.asfortranarray(first[rows] * signs[:, None] @ self._eta_by_offsets)
        self.loads: list[float] | None = None
        self.inside = self.free = False
        self._limit, self._osqp = TimeLimit(_SOLVING_SHARE * model.sample_time), None
        if solver == "osqp":  # now, since its setup takes longer than many a sample
            from pnp_fdc.synthesis.sparse_qp import Osqp  # slow to import, and not the default

            self._osqp = Solver(law.by_plan, Osqp(law, self._limit))

    @cached_property
    def _daqp(self) -> Solver:
        stages = min(_FIRST_STAGES, len(self.law.stage_gains))
        count = int((self.law.stage < stages).sum())
        return Solver(self.law.by_plan, first=(count, stages * len(self.move_by_eta)))

    @cached_property
    def offsets_by_detour(self) -> Matrix:
        """The observer's offsets under which it rests at another equilibrium, by that `(x, u)`.

        They add `v - K z` of that equilibrium to the desired move.
        """
        law, (n, m) = self.law, (len(self.law.hold), len(self.move_by_eta))
        axes = np.eye(n + m)
        z, v = axes[[*range(n), *(n + i for i in self.actuation.remembered)]], axes[n:]
        v = v + np.linalg.pinv(law.effect) @ (z - law.transition @ z - law.effect @ v)
        by_state = np.linalg.pinv(self.move_by_offsets[:, n:]) @ (v - self.move_by_state @ z)
        return np.vstack([np.zeros((n, n + m)), by_state])

    def _solver(self, *, timed: bool) -> Solver:
        """DAQP ends after finitely many steps, and answers whatever must not depend on time."""
        if self._osqp is None or not timed:
            return self._daqp
        self._limit.start()
        return self._osqp

    def aim(self, loads: Numbers) -> None:
        law, self.loads = self.law, list(loads)
        values = np.array(self._targets(loads))
        size, n = law.adjust.shape
        target = self._target = values[:size] + law.adjust @ values[size:]
        self.target_state, self.target_input = target[:n], target[n:]
        self._rooms = self._bounds - self._anchor.dot(target)

    def plan(
        self,
        z: Vector,
        offsets: Vector | None = None,
        desired: Vector | None = None,
        *,
        timed: bool = True,
    ) -> Vector | None:
        """The `eta` nearest to the desired one, or None.

        That is `desired`, or else the plan of least cost. Its first move is shifted for the
        observer's `offsets`.
        If no limit binds there is no solve, and without offsets the answer is `free_plan` itself.
        A `timed` solve that would take too much of a sample also gives None.
        """
        slack = self._rooms - self._by_state.dot(z)
        if offsets is not None:
            slack -= self._by_offsets.dot(offsets)
        if desired is not None:
            change = self.law.by_plan.dot(desired)
            slack[: 2 * len(change)] -= np.concatenate([change, -change])
        eta: Vector | None = self.free_plan
        self.inside = self.free = slack.item(worst := slack.argmin()) >= 0.0
        if not self.free:
            steering = int(worst) < 2 * self.law.steered
            eta = self._solve(self._solver(timed=timed), slack, offsets, steering=steering)
        if desired is not None and eta is not None:
            eta = eta + desired
        if offsets is None or eta is None:
            return eta
        eta = eta.copy()
        eta[: len(self._eta_by_offsets)] += self._eta_by_offsets.dot(offsets)
        return eta

    def _solve(
        self, solver: Solver, slack: Vector, offsets: Vector | None, *, steering: bool
    ) -> Vector | None:
        """`steering` says that a steered row is known to be broken."""
        law, steered = self.law, self.law.steered
        fixed = slack[2 * steered :]
        self.inside = fixed.item(fixed.argmin()) >= -MARGIN / 2
        if not self.inside and not slack[2 * steered : 2 * law.ahead].min(initial=0) >= -MARGIN / 2:
            return None
        if not steering and slack[: 2 * steered].min(initial=0.0) >= 0.0:
            self.free = True
            return self.free_plan
        low, high, first = -slack[steered : 2 * steered], slack[:steered], law.first_inputs
        if offsets is not None and (low[first] <= 0).all() and (high[first] >= 0).all():
            at_rest = self._by_state @ (law.steady[: len(law.transition)] @ offsets)
            if (at_rest + self._by_offsets @ offsets > self._rooms).any():
                # Later stages would bend the first move even at rest, and so leave an offset.
                least, most = low.copy(), high.copy()
                least[first], most[first] = -MARGIN / 10, MARGIN / 10
                if (eta := solver.solve(least, most)) is not None:
                    return eta
        return solver.solve(low, high)

    def move(self, z: Vector, eta: Vector) -> Vector:
        """The plan's first `v`."""
        move: Vector = self.move_by_state.dot(z)
        return move if eta is self.free_plan else move + self.move_by_eta.dot(eta)

    def course(self, state: Numbers | Vector, inputs: Matrix) -> tuple[Matrix, bool]:
        """`z` from now until a new command acts, and whether the limits hold on the way.

        `inputs` has a row for the past sample, and one for each that is already decided. The
        course follows `z+ = A z + B v`, has the shape (delay + 1, len(z)), and the user's units.
        """
        law, waiting = self.law, inputs[1:] - self.target_input
        last = (inputs[0] - self.target_input)[list(self.actuation.remembered)]
        course = np.vstack([np.append(state - self.target_state, last), waiting @ law.effect.T])
        if not len(waiting):
            return course, True
        for doubling, power in enumerate(self._doublings):
            course[2**doubling :] += course[: -(2**doubling)] @ power
        values = np.hstack([course[:-1], waiting]) @ law.waiting_rows.T
        values += law.waiting_anchor @ self._target
        return course, bool(((law.waiting_low <= values) & (values <= law.waiting_high)).all())

    @cached_property
    def _doublings(self) -> list[Matrix]:
        """`A'`, `A'^2`, `A'^4` and so on, which sum a course in a few steps."""
        found = [self.law.transition.T]
        while 2 ** len(found) <= self.actuation.delay:
            found.append(found[-1] @ found[-1])
        return found

    def feasible(self, z: Vector, inputs: Matrix | None = None) -> bool:
        """Whether the guarantee can start from the state `target_state + z`.

        `inputs` are as in `course`; by default they are at the target.
        """
        if not self.actuation.immediate:
            if inputs is None:
                inputs = np.tile(self.target_input, (self.actuation.delay + 1, 1))
            course, holds = self.course(self.target_state + z, inputs)
            if not holds:
                return False
            z = course[-1]
        return self.plan(z, timed=False) is not None and self.inside

    def reach(self, z: Vector, inputs: Matrix | None = None) -> float:
        """The share of the way from the target to `z` that is feasible."""
        if self.feasible(z, inputs):
            return 1.0
        share = 0.0
        for halving in range(1, 13):
            if self.feasible((share + 0.5**halving) * z, inputs):
                share += 0.5**halving
        return share
