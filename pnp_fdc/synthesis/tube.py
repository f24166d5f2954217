"""The robust control invariant tube, its law kappa, and what it takes off each limit.

A disturbance `w` is answered `s` samples later by the input `K z + response[s] @ w`, where `z` is
what is left of it. After the horizon the gain `K` acts alone. The tube is the sum of these
leftovers over all past disturbances, and kappa is the sum of the answers. One linear program picks
`response` so that the tube takes the smallest share of the limits. The program only proposes: the
shares that count are summed afresh by `tightening`.

Noise is no disturbance of its own. The controller sees it come at one sample and go at the next,
and the two answers largely cancel.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.flow import powers
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.disturbance import Disturbance

_FADED = 1e-6
# The most numbers in the list of powers: half a million samples for up to four states.
_LONGEST = 2**23
_TAIL_BLOCKS = 10
_LARGEST_PROGRAM = 4_000
_FEWEST_STAGES = 4


@dataclass(frozen=True, eq=False)
class Tube:
    """In the scaled units of the nominal system. `response` has one matrix a stage."""

    a: Matrix
    b: Matrix
    gain: Matrix
    response: Matrix

    @cached_property
    def decay(self) -> Matrix:
        """The powers of `A + BK`, until they have faded."""
        closed, count = self.a + self.b @ self.gain, 8
        with np.errstate(all="ignore"):
            while not np.abs(np.linalg.matrix_power(closed, count)).sum(axis=1).max() < _FADED:
                count += count // 2
                if count > (longest := _LONGEST // max(closed.size, 16)):
                    raise DesignRefusedError(
                        f"it takes more than {longest} samples to settle. Lengthen sample_time."
                    )
        return powers(closed, count + 1)

    @cached_property
    def leftovers(self) -> Matrix:
        """States above inputs, `s` samples after a unit disturbance."""
        state, head = np.eye(len(self.a)), []
        for answer in self.response:
            move = self.gain @ state + answer
            head.append(np.vstack([state, move]))
            state = self.a @ state + self.b @ move
        tail = np.vstack([np.eye(len(self.a)), self.gain]) @ self.decay @ state
        return np.concatenate([head, tail])

    def tightening(self, rows: Matrix, disturbance: Disturbance) -> tuple[Matrix, Matrix]:
        """How far below and above its nominal value each row can lie, stage by stage.

        The last stage holds for all that follow.
        """
        n, seen = len(self.a), rows @ self.leftovers
        carried = seen @ self.a
        echo = seen - np.concatenate([rows[None, :, :n], carried[:-1]])

        def size(maps: Matrix, generators: Matrix) -> Matrix:
            return np.asarray(np.abs(maps @ generators).sum(axis=-1))

        noise, now = disturbance.noise, rows[None, :, :n]
        spread = (size(seen, disturbance.generators) + size(echo, noise)).cumsum(axis=0)
        spread = np.concatenate([size(now, noise), spread + size(carried, noise)])
        spread += size(now, disturbance.unseen)
        shift = np.concatenate([0 * spread[:1], (seen @ disturbance.centre).cumsum(axis=0)])
        shift += now @ disturbance.unseen_centre
        # What follows the listed stages repeats the tail, smaller by _FADED each time.
        w = 2 * disturbance.innovation_bound(self.a)
        start = (np.abs(self.leftovers[len(self.response), :n]) @ w).max()
        reach = np.abs((rows[:, :n] + rows[:, n:] @ self.gain) @ self.decay).sum(axis=(0, 2))
        spread[-1] += reach * start * _FADED / (1 - _FADED)
        return spread - shift, spread + shift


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
    width = (n + m) * n
    pick = [sparse.eye(width, (horizon + 1) * width, k=s * width) for s in range(horizon + 1)]

    def times(left: Matrix, stage: int, right: Matrix) -> sparse.csr_matrix:
        """`left @ leftover[stage] @ right`, flattened, as a map of the unknowns."""
        return sparse.kron(sparse.csr_matrix(left), sparse.csr_matrix(right.T)) @ pick[stage]

    eye, states, dynamics = np.eye(n), np.eye(n, n + m), np.hstack([tube.a, tube.b])
    fixed = [times(states, 0, eye), times(np.hstack([tube.gain, -np.eye(m)]), horizon, eye)]
    fixed += [times(states, s + 1, eye) - times(dynamics, s, eye) for s in range(horizon)]
    fixed_values = np.concatenate([eye.ravel(), np.zeros(m * n + horizon * n * n)])

    later = (rows[:, :n] + rows[:, n:] @ tube.gain) @ tube.decay @ states
    ends = np.unique(np.geomspace(1, len(later) - 1, _TAIL_BLOCKS + 1).astype(int))
    stages = [(rows, s, rows, s - 1) for s in range(horizon + 1)]
    stages += [
        (later[i:j].sum(axis=0), horizon, later[i - 1 : j - 1].sum(axis=0), horizon)
        for i, j in itertools.pairwise(ends)
    ]
    sums, constants, owners = [], [], []
    for left, stage, before, previous in stages:
        echo, offset = times(left, stage, noise), np.zeros((len(rows), noise.shape[1]))
        if stage == 0:
            offset = rows[:, :n] @ noise
        else:
            echo = echo - times(before, previous, tube.a @ noise)
        sums += [times(left, stage, generators), echo]
        constants += [np.zeros(len(rows) * generators.shape[1]), offset.ravel()]
        owners += [np.repeat(np.arange(len(rows)), part.shape[1]) for part in (generators, noise)]
    shift = sum(times(left, stage, disturbance.centre[:, None]) for left, stage, _, _ in stages)
    solution = _least_share(
        sparse.vstack(fixed), fixed_values, sparse.vstack(sums), np.concatenate(constants),
        np.concatenate(owners), shift, rooms,
    )  # fmt: skip
    if solution is None:
        return tube
    found = solution.reshape(horizon + 1, n + m, n)[:horizon]
    response = np.zeros_like(tube.response)
    response[:horizon] = found[:, n:] - tube.gain @ found[:, :n]
    return Tube(tube.a, tube.b, tube.gain, response)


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
