"""Where a subsystem can settle: whether it is without offset, and whether a load may jump there.

Under a constant disturbance the linear law settles in a zonotope, round which noise moves it.
The feasible region is convex, so the corners decide.
"""

import itertools
import math

import numpy as np

from pnp_fdc.model.algebra import ZERO, combine, derivative, nonlinear_part
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.flow import powers
from pnp_fdc.signals import Matrix, Numbers, Vector
from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.gains import decay_rate
from pnp_fdc.synthesis.nominal import free_entries
from pnp_fdc.synthesis.planner import Planner
from pnp_fdc.synthesis.terms import LASTING
from pnp_fdc.synthesis.uncertainty import load_readings

_MOST_GENERATORS = 8
_MOST_CORNERS = 4096
_LONGEST_RESPONSE = 20_000


def takes_load_steps(found: Candidate, planner: Planner) -> bool:
    """Whether any one load may jump within its limits. False also where it cannot be shown."""
    levels, n = _load_levels(found), len(found.nominal.hold)
    if all(len(values) == 1 for values in levels):
        return True
    corners = _settled_corners(found, planner, noisy=True)
    if corners is None or not _is_monotone(found):
        return False
    if len(corners) * math.prod(map(len, levels)) * sum(len(x) - 1 for x in levels) > _MOST_CORNERS:
        return False
    for loads in itertools.product(*levels):
        if not _all_settle(planner, loads, corners):
            return False
        states = planner.target_state + corners[:, :n]
        inputs = planner.target_input + corners[:, n:-n]
        for index, values in enumerate(levels):
            for value in set(values) - {loads[index]}:
                planner.aim([*loads[:index], value, *loads[index + 1 :]])
                for state, held in zip(states, inputs, strict=True):
                    if not planner.feasible(state - planner.target_state, _held(planner, held)):
                        return False
    return True


def offset_obstacle(found: Candidate, planner: Planner) -> str:
    """Why a constant error may leave a given state off its set-point; nothing if it cannot."""
    nominal, model = found.nominal, found.nominal.model
    moved = np.zeros(len(nominal.scale))
    for term in found.terms:
        if term.cause.startswith(LASTING):
            moved += np.abs(nominal.adjust @ term.direction) * (
                term.radius.max() + abs(term.centre)
            )
    free = free_entries(model)
    for index, state in enumerate(model.states):
        if not free[index] and moved[index] > 1e-3 * nominal.scale[index]:
            return f"the inputs cannot hold {state.name} too. Write 'auto' for what may give"
        if not free[index] and not state.measured:
            return f"{state.name} has no sensor"
    corners, levels = _settled_corners(found, planner, noisy=False), _load_levels(found)
    if corners is None or len(corners) * math.prod(map(len, levels)) > _MOST_CORNERS:
        return "it has too many states and loads to check"
    if not all(_all_settle(planner, loads, corners) for loads in itertools.product(*levels)):
        return "under the largest errors, its limits leave no room to hold it"
    return ""


def _load_levels(found: Candidate) -> list[list[float]]:
    """The ends of each load's readings; and the middle, if the target is not affine in them."""
    parts = found.nominal.split
    curved = any(nonlinear_part(expr) != ZERO for expr in (*parts.target, *parts.offset))
    ranges = load_readings(found.nominal.model).values()
    return [sorted({low, high, (low + high) / 2 if curved else low}) for low, high in ranges]


def _is_monotone(found: Candidate) -> bool:
    """Whether each entry of the target is monotone in each load."""
    nominal, box = found.nominal, load_readings(found.nominal.model)
    for entry, weights, size in zip(
        nominal.split.target, nominal.adjust, nominal.scale, strict=True
    ):
        target = combine([(1, entry), *zip(weights, nominal.split.offset, strict=True)])
        for name, (low, high) in box.items():
            least, most = enclose(derivative(target, name), box)
            if low < high and not min(-least, most) * (high - low) <= 1e-4 * size:
                return False
    return True


def _all_settle(planner: Planner, loads: Numbers, corners: Matrix) -> bool:
    planner.aim(loads)
    n = len(planner.target_state)
    return all(
        _settles(planner, planner.target_state + x[:n], planner.target_input + x[n:-n], x[-n:])
        for x in corners
    )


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
    return bool(planner.law.observer_gain) and np.allclose(
        planner.move(z, eta), desired, atol=1e-5 * np.abs(planner.move_by_eta).max()
    )


def _settled_corners(found: Candidate, planner: Planner, *, noisy: bool) -> Matrix | None:
    """Rows of (reading, input, drift), less the target, in the user's units.

    Under a constant `w` the loop rests at `z = (I - A - B K)^-1 (A^d + B F) w` and
    `v = K z + F w`.
    The rows are the corners of that map of `W`, widened by the response to `e` if `noisy`.
    """
    nominal, law, present = found.nominal, planner.law, found.present
    n, scale = len(law.hold), nominal.z_scale
    drifts = (np.column_stack([present.centre, present.generators]) * scale[:, None])[:n]
    closed = law.transition + law.effect @ planner.move_by_state
    steps = powers(law.transition, nominal.actuation.delay + 1)
    ahead, unseen = steps[-1][:, :n], steps[:-1].sum(axis=0)[:n, :n]
    by_drift = planner.move_by_offsets[:, :n] * (law.observer_gain > 0)
    z = np.linalg.solve(np.eye(len(closed)) - closed, ahead + law.effect @ by_drift)
    settled = np.vstack([z[:n] + unseen, planner.move_by_state @ z + by_drift, np.eye(n)]) @ drifts
    # A reading is the error `e` plus the loop's answer to all earlier ones. A filtered
    # state can err by twice as much.
    count = min(int(12 / decay_rate(closed)) + 2, _LONGEST_RESPONSE)
    answers = powers(closed, count) @ law.effect @ planner.move_by_state @ ahead
    noise = noisy * (np.abs(present.noise).sum(axis=1) * scale)[:n]
    error = (1 + (law.observer_gain > 0)) * (np.abs(answers).sum(axis=0)[:n] + np.eye(n)) @ noise
    generators, sizes = settled[:, 1:], np.append(nominal.scale, np.full(n, np.inf))
    order = np.argsort(-np.abs(generators / sizes[:, None]).max(axis=0), kind="stable")
    keep = max(_MOST_GENERATORS - n, 0)
    box = np.diag(error + np.abs(generators[:n, order[keep:]]).sum(axis=1))
    box = np.pad(box[:, box.any(axis=0)], ((0, len(settled) - n), (0, 0)))
    generators = np.hstack([generators[:, order[:keep]], box])
    if 2 ** generators.shape[1] > _MOST_CORNERS:
        return None
    signs = np.array(list(itertools.product((-1.0, 1.0), repeat=generators.shape[1])))
    return np.asarray(settled[:, 0] + signs @ generators.T)
