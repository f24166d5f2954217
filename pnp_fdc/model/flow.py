"""What linear dynamics do within one sample: exact integrals, and sound bounds on the rest.

With `K(t) = exp(At)`, the sample is cut into cells of width `h`. Within the cell that starts at
`t`, `|C K(t + s)| <= |C K(t)| exp(Ms)`, where `M` is `A` with its off-diagonal entries made
positive. So the bounds hold between the grid points too.
"""

import numpy as np
from scipy.linalg import expm, matrix_balance

from pnp_fdc.signals import Matrix


def integrals(a: Matrix, seconds: float) -> tuple[Matrix, Matrix, Matrix]:
    """The response to the start, to a held input, and to one that rises from 0 to 1.

    `exp(A T)`, `integral_0^T exp(A t) dt` and `integral_0^T exp(A (T - t)) t / T dt`, each of
    shape (n, n). The last two are in seconds.
    """
    n = len(a)
    with np.errstate(invalid="ignore"):
        balanced, (scale, _) = matrix_balance(a * seconds, permute=False, separate=True)
    block = np.eye(3 * n, k=n)
    block[:n, :n] = balanced
    top = expm(block)[:n] * scale[:, None] / np.tile(scale, 3)
    return top[:, :n], top[:, n : 2 * n] * seconds, top[:, 2 * n :] * seconds


class Flow:
    """One sample of `x' = Ax + w(t)`."""

    def __init__(self, a: Matrix, sample_time: float) -> None:
        self.a = a
        self.transition, self.hold, self.ramp = integrals(a, sample_time)
        pace = np.abs(np.linalg.eigvals(np.abs(a))).max() * sample_time
        self.cells = int(2 ** np.clip(np.ceil(np.log2(16 * pace + 1)), 6, 12))
        self.width = sample_time / self.cells
        step, cell_hold, _ = integrals(a, self.width)
        majorant = np.abs(a)
        np.fill_diagonal(majorant, np.diag(a))
        self._cell_bound = np.abs(integrals(majorant, self.width)[1])
        self.kernel = powers(step, self.cells + 1)
        self.cell_holds = self.kernel[:-1] @ cell_hold

    def cell_masses(self, rows: Matrix) -> Matrix:
        """Bounds on the integral of `|rows K(t)|`, cell by cell."""
        masses: Matrix = np.abs(rows @ self.kernel[:-1]) @ self._cell_bound
        return masses

    def mass(self, rows: Matrix) -> Matrix:
        """A bound on the integral of `|rows K(t)|` over the sample."""
        total: Matrix = self.cell_masses(rows).sum(axis=0)
        return total

    def peak(self, rows: Matrix) -> Matrix:
        """A bound on `|rows K(t)|` over the sample."""
        bounds = np.abs(rows @ self.kernel[:-1]) + self.cell_masses(rows @ self.a)
        largest: Matrix = bounds.max(axis=0)
        return largest


def powers(matrix: Matrix, count: int) -> Matrix:
    """The first `count` powers, from the identity on, stacked."""
    stack: Matrix = np.eye(len(matrix))[None]
    while len(stack) < count:
        stack = np.concatenate([stack, stack @ (stack[-1] @ matrix)])
    return stack[:count]
