"""Sums of terms over one flat array, with all uses of a nonlinear term computed at once."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pnp_fdc.model.algebra import derivative, substitute, terms
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Matrix, Vector

_DENSE_ENTRIES = 30_000


class Term(NamedTuple):
    """`factor * shape(values[reads])`, added to `row`. A linear term's shape is a bare name."""

    row: int
    factor: float
    shape: Expr
    reads: tuple[int, ...]


@lru_cache(maxsize=4096)
def shapes_of(expr: Expr) -> list[tuple[float, Expr, list[str]]]:
    """Each term's factor, its shape with the names numbered, and those names.

    A constant reads the name "1".
    """
    found = []
    for term, factor in terms(expr).items():
        names = sorted(names_in(term))
        shape = substitute(term, {name: symbol(f"{i:06}") for i, name in enumerate(names)})
        found.append((factor, shape, names or ["1"]))
    return found


class VectorField:
    """`f(values) = W z`, where `z` is `values` followed by the nonlinear terms.

    `values` has shape (size,), or (size, points) for several points at once.
    """

    def __init__(self, parts: Iterable[Term], rows: int, size: int) -> None:
        batches: dict[Expr, list[Term]] = defaultdict(list)
        entries = [(0.0, 0, 0)]
        for term in parts:
            if term.shape.args:
                batches[term.shape].append(term)
            else:
                entries.append((term.factor, term.row, term.reads[0]))
        self._batches, self._shape = batches, (rows, size)
        curved = [term for batch in batches.values() for term in batch]
        entries += [(term.factor, term.row, place) for place, term in enumerate(curved, size)]
        data, at_row, at_column = zip(*entries, strict=True)
        weights = sparse.csr_array((data, (at_row, at_column)), shape=(rows, size + len(curved)))
        self.linear = weights[:, :size]
        self.weights = weights.toarray() if np.prod(weights.shape) <= _DENSE_ENTRIES else weights
        self.is_linear = not curved
        self._tapes, first = [], size
        for shape, uses in batches.items():
            tape = Tape([shape], sorted(names_in(shape)), "arrays")
            reads = list(np.array([term.reads for term in uses]).T.copy())
            self._tapes.append((tape, reads, slice(first, first + len(uses))))
            first += len(uses)

    def __call__(self, values: Vector) -> Vector:
        z = np.empty((self.weights.shape[1], *values.shape[1:]))
        z[: len(values)] = values
        total: Vector = self.weights @ self.fill(z)
        return total

    def fill(self, z: Vector) -> Vector:
        """Write the nonlinear terms behind the values that `z` starts with."""
        for tape, reads, place in self._tapes:
            z[place] = tape([z[read] for read in reads])[0]
        return z

    def jacobian(self, values: Vector) -> Matrix:
        """`df/dvalues`, of shape (rows, size). A slope that is not finite is left out."""
        if self.is_linear:
            return self._dense
        _, rows, columns = self._slopes
        places = rows * self._shape[1] + columns
        curved = np.bincount(places, self._slopes_at(values), self._dense.size)
        return self._dense + curved.reshape(self._shape)

    def sparse_jacobian(self, values: Vector) -> Any:
        _, rows, columns = self._slopes
        curved = sparse.csr_array((self._slopes_at(values), (rows, columns)), shape=self._shape)
        return self.linear + curved

    @cached_property
    def _dense(self) -> Matrix:
        return np.asarray(self.linear.toarray(), dtype=float)

    @cached_property
    def _slopes(self) -> tuple[list[tuple[Tape, Vector]], Any, Any]:
        tapes, places = [], []
        for shape, uses in self._batches.items():
            names = sorted(names_in(shape))
            tape = Tape([derivative(shape, name) for name in names], names, "arrays")
            tapes.append((tape, np.array([term.factor for term in uses])))
            places += [(term.row, term.reads[i]) for i in range(len(names)) for term in uses]
        rows, columns = np.array(places, dtype=int).reshape(-1, 2).T
        return tapes, rows, columns

    def _slopes_at(self, values: Vector) -> Vector:
        found = [
            factors * slope
            for (tape, factors), (_, reads, _) in zip(self._slopes[0], self._tapes, strict=True)
            for slope in tape([values[read] for read in reads])
        ]
        slopes = np.concatenate([np.zeros(0), *found])
        return np.where(np.isfinite(slopes), slopes, 0.0)
