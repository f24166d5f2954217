"""Linear MPC as one writes it by hand for a QP solver: the same horizon, weights and limits.

These have no tube, no terminal set and no check of the answer, and know nothing of parents.
"""

from collections.abc import Callable

import daqp
import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import solve_discrete_are

from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix, Numbers, Vector
from pnp_fdc.synthesis.weights import stage_weights

Step = Callable[[Numbers], Vector]


def _problem(model: LocalModel, horizon: int) -> tuple[Matrix, Matrix, Matrix, Vector, Vector]:
    """`A`, `B`, and the cost and limits of `(x[1] ... x[N], u[0] ... u[N-1])` about the origin."""
    n, steered = len(model.states), (*model.states, *model.inputs)
    a, b = np.split(jacobian(model.equations, names_of(steered), model.point), [n], axis=1)
    a, hold, _ = integrals(a, model.sample_time)
    b, (q, r) = hold @ b, (np.diag(part) for part in np.split(stage_weights(model), [n]))
    cost = sparse.block_diag([*[q] * (horizon - 1), solve_discrete_are(a, b, q, r), *[r] * horizon])
    variables = [*model.states * horizon, *model.inputs * horizon]
    low, high = np.clip([(v.low, v.high) for v in variables], -1e30, 1e30).T
    return a, b, cost.toarray(), low, high


def sparse_osqp(model: LocalModel, horizon: int) -> Step:
    """States and inputs as unknowns, at OSQP's default settings."""
    a, b, cost, low, high = _problem(model, horizon)
    (n, m), first = b.shape, horizon * len(a)
    shift = sparse.kron(sparse.eye(horizon, k=-1), a) - sparse.eye(first)
    dynamics = sparse.hstack([shift, sparse.kron(sparse.eye(horizon), b)])
    rows = sparse.vstack([dynamics, sparse.eye(len(low))]).tocsc()
    low, high = (np.concatenate([np.zeros(first), side]) for side in (low, high))
    solver = osqp.OSQP()
    solver.setup(sparse.csc_matrix(cost), np.zeros(len(cost)), rows, low, high, verbose=False)

    def step(state: Numbers) -> Vector:
        low[:n] = high[:n] = -a.dot(state)
        solver.update(l=low, u=high)
        return np.asarray(solver.solve(raise_error=False).x[first : first + m])

    return step


def condensed_daqp(model: LocalModel, horizon: int) -> Step:
    """Only the inputs as unknowns, factored once, and started from the last active set."""
    a, b, cost, low, high = _problem(model, horizon)
    (n, m), first = b.shape, horizon * len(a)
    spread = np.linalg.inv(np.eye(first) - np.kron(np.eye(horizon, k=-1), a))
    by_state, by_inputs = spread[:, :n] @ a, spread @ np.kron(np.eye(horizon), b)
    whole = np.vstack([by_inputs, np.eye(horizon * m)])
    slope = by_inputs.T @ cost[:first, :first] @ by_state
    limited = np.flatnonzero(high[:first] - low[:first] < 1e30)
    order = np.concatenate([np.arange(first, len(low)), limited])  # DAQP wants simple bounds first
    shift, low, high = np.pad(by_state, ((0, horizon * m), (0, 0)))[order], low[order], high[order]
    solver = daqp.Model()
    solver.setup(whole.T @ cost @ whole, np.zeros(horizon * m), by_inputs[limited], high, low)

    def step(state: Numbers) -> Vector:
        moved = shift.dot(state)
        solver.update(f=slope.dot(state), bupper=high - moved, blower=low - moved)
        return np.asarray(solver.solve()[0][:m])

    return step
