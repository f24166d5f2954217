"""The linear program that picks a tube's `response`, so that it takes the least of the limits.

The unknowns are the leftovers `L_0 ... L_N` of `tube.py`. The program only proposes, so it may
simplify: the shares that count are summed afresh by `Tube.tightening`.
"""

import itertools

import numpy as np
from scipy import sparse

from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.disturbance import Disturbance
from pnp_fdc.synthesis.tube import Tube

_TAIL_BLOCKS = 10
_LARGEST_PROGRAM = 4_000
_FEWEST_STAGES = 4


def shrink(tube: Tube, rows: Matrix, rooms: Matrix, disturbance: Disturbance) -> Tube:
    """The tube that takes the least of `rooms`, the space below and above each row."""
    _, m, n = tube.response.shape
    unseen = np.abs(rows[:, :n] @ disturbance.unseen).sum(axis=1)
    rooms = rooms - unseen - np.outer([-1, 1], rows[:, :n] @ disturbance.unseen_centre)
    if not m or not (rooms > 0).all():
        return tube
    generators = _weighty(_fewer(disturbance.generators, 4))
    noise = _weighty(disturbance.noise, np.abs(generators).sum(axis=1))
    # A large subsystem has only its first stages shaped.
    affordable = _LARGEST_PROGRAM // (len(rows) * (generators.shape[1] + noise.shape[1]) + n * n)
    horizon = min(len(tube.response), max(affordable - _TAIL_BLOCKS, _FEWEST_STAGES))
    sums, constants, owners, shift = _sums(
        tube, rows, horizon, generators, noise, disturbance.centre
    )
    solution = _least_share(*_recursion(tube, horizon), sums, constants, owners, shift, rooms)
    if solution is None:
        return tube
    found = solution.reshape(horizon + 1, n + m, n)[:horizon]
    response = np.zeros_like(tube.response)
    response[:horizon] = found[:, n:] - tube.gain @ found[:, :n]
    return Tube(tube.a, tube.b, tube.gain, response)


def _product(left: Matrix, right: Matrix) -> sparse.csr_matrix:
    """The map from `L` to `left @ L @ right`, both flattened."""
    return sparse.kron(sparse.coo_matrix(left), sparse.coo_matrix(right.T), format="csr")


def _recursion(tube: Tube, horizon: int) -> tuple[sparse.spmatrix, Vector]:
    """`Phi_0 = I`, `M_N = 0` and `Phi_(s+1) = [A B] L_s`, as equations in `L_0 ... L_N`."""
    n, m = tube.b.shape
    eye, stages = np.eye(n), np.eye(horizon + 1)
    states, dynamics = _product(np.eye(n, n + m), eye), _product(np.hstack([tube.a, tube.b]), eye)
    rows = [
        _by_stage(stages[:1], states),
        _by_stage(stages[-1:], _product(np.hstack([tube.gain, -np.eye(m)]), eye)),
        _by_stage(stages[1:], states) - _by_stage(stages[:-1], dynamics),
    ]
    return sparse.vstack(rows), np.concatenate([eye.ravel(), np.zeros(m * n + horizon * n * n)])


def _by_stage(stages: Matrix, block: sparse.spmatrix) -> sparse.csr_matrix:
    return sparse.kron(sparse.coo_matrix(stages), block, format="csr")


def _sums(
    tube: Tube, rows: Matrix, horizon: int, generators: Matrix, noise: Matrix, centre: Vector
) -> tuple[sparse.spmatrix, Vector, Vector, sparse.spmatrix]:
    """The terms of `tightening` as `sums @ L - constants`, the row that owns each, and the shift.

    Past the horizon, the stages are summed in a few blocks before the absolute value is taken.
    """
    (n, m), stages = tube.b.shape, np.eye(horizon + 1)
    later = (rows[:, :n] + rows[:, n:] @ tube.gain) @ tube.decay @ np.eye(n, n + m)
    ends = np.unique(np.geomspace(1, len(later) - 1, _TAIL_BLOCKS + 1).astype(int))
    tail = [np.zeros((0, (n + m) * n))]
    for i, j in itertools.pairwise(ends):
        now, before = later[i:j].sum(axis=0), later[i - 1 : j - 1].sum(axis=0)
        echo = np.kron(now, noise.T) - np.kron(before, (tube.a @ noise).T)
        tail += [np.kron(now, generators.T), echo]
    own = sparse.vstack([_product(rows, generators), _product(rows, noise)])
    carried = sparse.vstack([_product(rows, 0 * generators), _product(rows, tube.a @ noise)])
    head = _by_stage(stages, own) - _by_stage(np.eye(horizon + 1, k=-1), carried)
    sums = sparse.vstack([head, _by_stage(stages[-1:], sparse.coo_matrix(np.vstack(tail)))])
    constants = np.zeros(sums.shape[0])
    constants[len(rows) * generators.shape[1] : own.shape[0]] = (rows[:, :n] @ noise).ravel()
    owners = np.concatenate([np.arange(len(rows)).repeat(x.shape[1]) for x in (generators, noise)])
    lefts = [*[rows] * horizon, rows + later[1 : ends[-1]].sum(axis=0)]
    shift = sparse.csr_matrix(np.kron(np.hstack(lefts), centre))
    return sums, constants, np.tile(owners, horizon + len(ends)), shift


def _weighty(generators: Matrix, beside: Vector | float = 0.0) -> Matrix:
    """Without the generators that are too small to shape the tube for."""
    sizes = np.abs(generators).max(axis=0)
    return generators[:, sizes > 0.002 * max(sizes.max(initial=0.0), np.max(beside))]


def _fewer(generators: Matrix, count: int) -> Matrix:
    """A zonotope much like this one, with at most `count` generators beside the axes."""
    along_axis = np.count_nonzero(generators, axis=0) == 1
    box = np.diag(np.abs(generators[:, along_axis]).sum(axis=1))
    columns = list(generators[:, ~along_axis].T)
    while len(columns) > count:
        stack = np.array(columns)
        products, sizes = stack @ stack.T, np.linalg.norm(stack, axis=1)
        areas = np.outer(sizes, sizes) ** 2 - products**2
        loss = areas / np.add.outer(sizes, sizes) ** 2 + np.diag(np.full(len(sizes), np.inf))
        i, j = sorted(divmod(int(loss.argmin()), len(sizes)))
        columns[i] = columns[i] + np.copysign(1.0, products[i, j]) * columns.pop(j)
    return np.column_stack([*columns, box[:, box.any(axis=0)]])


def _least_share(
    fixed: sparse.spmatrix,
    fixed_values: Vector,
    sums: sparse.spmatrix,
    constants: Vector,
    owners: Vector,
    shift: sparse.spmatrix,
    rooms: Matrix,
) -> Vector | None:
    """Minimize the largest share `(sum |sums @ x - constants| -+ shift @ x) / room` of any row."""
    count, unknowns = sums.shape
    eye = sparse.eye(count)
    total = sparse.csr_matrix((np.ones(count), (owners, np.arange(count))), (shift.shape[0], count))
    shares = sparse.vstack(
        [
            sparse.diags(1 / room) @ sparse.hstack([sign * shift, total, total])
            for sign, room in zip((-1, 1), rooms, strict=True)
        ]
    )
    equalities = sparse.bmat([[fixed, None, None], [sums, -eye, eye]])
    from scipy.optimize import linprog  # slow to import, and a node has no use for it

    result = linprog(
        np.append(0.1 * np.asarray(shares.mean(axis=0)).ravel(), 1.0),
        sparse.hstack([shares, -np.ones((shares.shape[0], 1))]),
        np.zeros(shares.shape[0]),
        sparse.hstack([equalities, np.zeros((equalities.shape[0], 1))]),
        np.concatenate([fixed_values, constants]),
        [(None, None)] * unknowns + [(0, None)] * (2 * count + 1),
        method="highs-ipm",
        options={"maxiter": 20_000},
    )
    return None if result.x is None else np.array(result.x[:unknowns])
