"""The readings from which a certified law can start. It is the rule of `Planner.feasible`."""

import numpy as np

from pnp_fdc.geometry.halfspaces import Halfspaces
from pnp_fdc.geometry.projection import projection
from pnp_fdc.model.flow import powers
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.planner import Planner

# Every limit is drawn in by this share, so that rounding leaves no corner outside.
_ROUNDING = 1e-5


def feasible_region(planner: Planner) -> tuple[Halfspaces, float]:
    """At the loads that it is aimed at, with all past inputs at the target; and its gap."""
    by_state, by_plan, rooms = _rows(planner)
    rooms = np.maximum(rooms * (1 - _ROUNDING), 1e-12)[:, None]
    by_state, by_plan = by_state / rooms, by_plan / rooms
    alone = (np.count_nonzero(by_state, axis=1) == 1) & ~by_plan.any(axis=1)
    ends = by_state[alone]
    box = np.vstack([np.diag(ends.max(axis=0)), np.diag(ends.min(axis=0))])
    axes = np.diag(1 / ends.max(axis=0) - 1 / ends.min(axis=0))
    scale = np.array([x.sum() * max(planner.reach(x) + planner.reach(-x), 1e-4) / 2 for x in axes])
    found = projection(by_state * scale, by_plan, box * scale)
    region = Halfspaces(found.faces, np.ones(len(found.faces)), planner.target_state, scale)
    return region, found.gap


def _rows(planner: Planner) -> tuple[Matrix, Matrix, Vector]:
    """`by_state @ (x - target) + by_plan @ eta <= rooms`: while commands wait, and in the plan."""
    law, n = planner.law, len(planner.target_state)
    target = np.concatenate([planner.target_state, planner.target_input])
    *waiting, ahead = powers(law.transition, planner.actuation.delay + 1)[:, :, :n]
    size = len(law.transition)
    by_state = np.vstack([law.by_state @ ahead, *(law.waiting_rows[:, :size] @ x for x in waiting)])
    by_plan = np.pad(law.by_plan, ((0, len(by_state) - law.steered), (0, 0)))
    low, high = (
        np.append(planned - law.anchor @ target, waited - law.waiting_anchor @ target)
        for planned, waited in ((law.low, law.waiting_low), (law.high, law.waiting_high))
    )
    rooms = np.concatenate([high, -low])
    real = np.isfinite(rooms)
    return np.vstack([by_state, -by_state])[real], np.vstack([by_plan, -by_plan])[real], rooms[real]
