"""Whether a load may jump across its range, from anywhere that the subsystem can settle.

Under a constant disturbance the linear law settles in a zonotope, round which noise moves it.
The feasible region is convex, so the corners decide.
"""

import itertools

import numpy as np

from pnp_fdc.model.flow import powers
from pnp_fdc.model.local import mid_loads
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.gains import decay_rate
from pnp_fdc.synthesis.planner import Planner

_MOST_GENERATORS = 8
_MOST_CORNERS = 4096
_LONGEST_RESPONSE = 20_000


def takes_load_steps(found: Candidate, planner: Planner) -> bool:
    """False also where it cannot be shown."""
    model = found.nominal.model
    read = [load for load in model.loads if load.measured and load.low < load.high]
    if not read:
        return True
    corners = _settled_corners(found, planner)
    if corners is None or len(corners) * len(read) * 2 ** len(read) > _MOST_CORNERS:
        return False
    n, middle = len(model.states), mid_loads(model.loads)
    for ends in itertools.product((-1, 1), repeat=len(read)):
        levels = [
            {v.name: v.high + v.noise if end > 0 else v.low - v.noise for v, end in pairs}
            for pairs in (zip(read, way, strict=True) for way in (ends, np.negative(ends)))
        ]
        planner.aim(list((middle | levels[0]).values()))
        states = planner.target_state + corners[:, :n]
        inputs = planner.target_input + corners[:, n:-n]
        settled = zip(states, inputs, corners[:, -n:], strict=True)
        if not all(_settles(planner, *each) for each in settled):
            return False
        for load in read:
            planner.aim(list((middle | levels[0] | {load.name: levels[1][load.name]}).values()))
            for state, held in zip(states, inputs, strict=True):
                if not planner.feasible(state - planner.target_state, _held(planner, held)):
                    return False
    return True


def _held(planner: Planner, inputs: Vector) -> Matrix:
    return np.tile(inputs, (planner.actuation.delay + 1, 1))


def _settles(planner: Planner, state: Vector, inputs: Vector, drift: Vector) -> bool:
    """Whether the linear law does act there."""
    z = planner.course(state, _held(planner, inputs))[0][-1]
    offsets = np.append(drift, 0 * drift)
    eta = planner.plan(z, offsets if planner.law.observer_gain else None)
    if eta is None or planner.free:
        return eta is not None
    desired = planner.move_by_state @ z + planner.move_by_offsets @ offsets
    return bool(planner.law.observer_gain) and np.allclose(planner.move(z, eta), desired)


def _settled_corners(found: Candidate, planner: Planner) -> Matrix | None:
    """Rows of (reading, input, drift), less the target, in the user's units."""
    nominal, law, present = found.nominal, planner.law, found.present
    n, scale = len(law.hold), nominal.z_scale
    drifts = (np.column_stack([present.centre, present.generators]) * scale[:, None])[:n]
    closed = law.transition + law.effect @ planner.move_by_state
    steps = powers(law.transition, nominal.actuation.delay + 1)
    ahead, unseen = steps[-1][:, :n], steps[:-1].sum(axis=0)[:n, :n]
    pushed = planner.move_by_offsets[:, :n] * (law.observer_gain > 0)
    z = np.linalg.solve(np.eye(len(closed)) - closed, ahead + law.effect @ pushed)
    settled = np.vstack([z[:n] + unseen, planner.move_by_state @ z + pushed, np.eye(n)]) @ drifts
    # A reading is the error `e` plus the loop's answer to all earlier ones. A filtered
    # state can err by twice as much.
    count = min(int(12 / decay_rate(closed)) + 2, _LONGEST_RESPONSE)
    answers = powers(closed, count) @ law.effect @ planner.move_by_state @ ahead
    noise = (np.abs(present.noise).sum(axis=1) * scale)[:n]
    blur = (1 + (law.observer_gain > 0)) * (np.abs(answers).sum(axis=0)[:n] + np.eye(n)) @ noise
    generators, sizes = settled[:, 1:], np.append(nominal.scale, np.full(n, np.inf))
    order = np.argsort(-np.abs(generators / sizes[:, None]).max(axis=0), kind="stable")
    keep = max(_MOST_GENERATORS - n, 0)
    box = np.diag(blur + np.abs(generators[:n, order[keep:]]).sum(axis=1))
    box = np.pad(box[:, box.any(axis=0)], ((0, len(settled) - n), (0, 0)))
    generators = np.hstack([generators[:, order[:keep]], box])
    if 2 ** generators.shape[1] > _MOST_CORNERS:
        return None
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=generators.shape[1])))
    return np.asarray(settled[:, 0] + signs @ generators.T)
