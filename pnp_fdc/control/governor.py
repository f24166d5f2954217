"""How the certified law follows references: it desires their course, and is anchored where it can.

A plan must end near an equilibrium, its *anchor*. That may be the target of any value of the
references, so one that was feasible can always be kept. See docs/method.md, "Moving references".
"""

from functools import lru_cache

import numpy as np

from pnp_fdc.control.feedforward import Feedforward, Preview, loads_ahead
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Matrix, Measurement, Vector
from pnp_fdc.synthesis.law import Law
from pnp_fdc.synthesis.leading import in_plan, leading_entries
from pnp_fdc.synthesis.planner import Planner
from pnp_fdc.synthesis.weights import natural_scale

# The shares of the way from the last anchor to the wanted one that are tried, before the last.
_STRIDES = (0.5, 0.125, 0.02)


class Wish:
    """The desired `(z, v)` of each stage, not less any target, and the `goal` to be anchored at.

    `error` is the `z` at which the new command acts, less the desired one.
    """

    def __init__(self, stages: Matrix, error: Vector, goal: list[float], *, moves: bool) -> None:
        self.stages, self.error, self.goal, self.moves = stages, error, goal, moves


class Governor:
    """For a subsystem with inputs and references. Call `wish` while `planner` aims at the loads."""

    def __init__(self, model: LocalModel, parts: Split, planner: Planner) -> None:
        n, remembered = len(model.states), planner.actuation.remembered
        self._model, self._planner = model, planner
        # From `(x, nu)` to `(z, v)`.
        self._lift = [*range(n), *(n + i for i in remembered), *range(n, n + len(model.inputs))]
        self._size, self._horizon = n + len(remembered), len(planner.law.stage_gains)
        self._targets = Tape([*parts.target, *parts.offset], names_of(model.loads), "arrays")
        preview, self._eta_by_plan, self._rest_by_drift = _prepared(
            model, planner.law, tuple(self._lift)
        )
        self._feedforward = Feedforward(preview)

    def is_moving(self, step: int) -> bool:
        return self._feedforward.is_moving(step)

    def wish(
        self,
        measurement: Measurement,
        loads: list[float],
        state: Vector,
        z: Vector,
        offsets: Vector | None,
    ) -> Wish:
        """To follow the references. `z` is where the new command acts, less their target."""
        first = self._planner.actuation.delay
        last = first + self._horizon
        rows = loads_ahead(self._model, loads, measurement.ahead, last + 1)
        targets = self._along(rows)
        deviation, n = np.zeros(self._size), len(state)
        deviation[:n] = state - targets[0, :n]
        if offsets is not None:  # the observer answers for where the drift lets it rest
            deviation[:n] -= self._rest_by_drift @ offsets[:n]
        desired = self._feedforward.follow(measurement.step, targets, deviation)
        error = z - (desired[first] - targets[0])[: self._size]
        return Wish(desired[first:last], error, rows[last].tolist(), moves=True)

    def resting_wish(self, loads: list[float], z: Vector) -> Wish:
        """To stay at the target."""
        return Wish(np.tile(self._target(), (self._horizon, 1)), z, loads, moves=False)

    def anchors(
        self, wish: Wish, loads: list[float], last: list[float] | None
    ) -> list[list[float]]:
        """The loads to try in turn. A resting wish's own goal has been tried."""
        found = [wish.goal]
        if last is not None:
            kept, goal = np.array(self.with_references(loads, last)), np.array(wish.goal)
            found += [(kept + stride * (goal - kept)).tolist() for stride in (*_STRIDES, 0.0)]
        found.append(loads)
        return [x for i, x in enumerate(found) if x not in found[:i] and (i or wish.moves)]

    def with_references(self, loads: list[float], source: list[float]) -> list[float]:
        triples = zip(self._model.loads, loads, source, strict=True)
        return [theirs if load.reference else own for load, own, theirs in triples]

    def desired_eta(self, wish: Wish, z: Vector) -> Vector:
        """That of the wish, from this `z` about the anchor that `planner` now aims at."""
        law, stages = self._planner.law, wish.stages - self._target()
        stages[0, : self._size] = start = z - wish.error
        plan = stages[:, self._size :] - stages[:, : self._size] @ law.gain.T
        eta: Vector = self._eta_by_plan @ (plan.ravel() - law.plan_by_state @ start)
        return eta

    def _target(self) -> Vector:
        return np.append(self._planner.target_state, self._planner.target_input)[self._lift]

    def _along(self, loads: Matrix) -> Matrix:
        """The target of each row of `loads`, as `(z, v)`."""
        adjust = self._planner.law.adjust
        values = np.empty((sum(adjust.shape), len(loads)))
        with np.errstate(all="ignore"):
            for row, value in enumerate(self._targets(loads.T)):
                values[row] = value
        targets: Matrix = values[: len(adjust)] + adjust @ values[len(adjust) :]
        return targets[self._lift].T


@lru_cache(maxsize=256)
def _prepared(model: LocalModel, law: Law, lift: tuple[int, ...]) -> tuple[Preview, Matrix, Matrix]:
    """What equal subsystems share: the preview law, `eta` by a plan, and the rest by a drift."""
    n = len(model.states)
    scale = natural_scale(model)
    rows = in_plan(model, scale, leading_entries(model), len(law.transition))
    preview = Preview(law.transition, law.effect, scale[list(lift)], rows)
    rest = law.adjust[:n] @ np.linalg.pinv(law.hold, rcond=1e-12)
    return preview, np.asarray(np.linalg.inv(law.plan_by_eta), dtype=float), rest
