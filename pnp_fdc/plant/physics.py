"""The true motion of the simulated subsystems, integrated as one network."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import sparse

from pnp_fdc.model.algebra import ONE, ZERO, apply, substitute, terms
from pnp_fdc.model.equations import PARENT, constants
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.tape import Tape
from pnp_fdc.plant.integration import integrate
from pnp_fdc.scenario.description import Fault, Scenario
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Matrix, Vector

_DENSE_STATES = 300


class Layout:
    """Where each subsystem's numbers lie in the flat arrays of the whole network."""

    def __init__(self, scenario: Scenario) -> None:
        self.states, self.inputs, self.loads, self.shares = (
            self._slices({name: len(getattr(s, kind)) for name, s in scenario.subsystems.items()})
            for kind in ("states", "inputs", "loads", "shares")
        )

    @staticmethod
    def _slices(sizes: Mapping[str, int]) -> dict[str, slice]:
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}


@dataclass
class _Batch:
    """All uses of one nonlinear term: the rows it adds to, its factors, and what it reads."""

    rows: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    reads: list[list[int]] = field(default_factory=list)


class Physics:
    """The equations of the network for one set of closed links and faults.

    The subsystems in `moving` follow their equations, and all others stand still. Inputs and loads
    are held during a call. States are flat arrays in the order of `Layout`.
    """

    def __init__(
        self,
        scenario: Scenario,
        moving: Collection[str],
        parents: Mapping[str, Sequence[str]],
        faults: Mapping[str, Fault],
    ) -> None:
        subsystems = scenario.subsystems
        index: dict[str, dict[str, int]] = {name: {} for name in subsystems}
        size = 0
        for kind in ("states", "inputs", "loads"):
            for name, subsystem in subsystems.items():
                for variable in getattr(subsystem, kind):
                    index[name][variable.name] = size
                    size += 1
        self._count = sum(len(subsystem.states) for subsystem in subsystems.values())
        self._one, self._time = size, size + 1
        self._entries: list[tuple[float, int, int]] = []
        self._batches: dict[Expr, _Batch] = {}
        self._discrete = np.zeros(self._count, dtype=bool)
        for name in (name for name in subsystems if name in moving):
            own, fault = subsystems[name], faults.get(name, Fault())
            where = {"t": self._time} | index[name]
            values = {**own.parameters, **fault.parameter}
            for state, equation in own.model.dynamics.items():
                self._discrete[where[state]] = own.model.discretization == "none"
                whole = apply("add", equation, fault.add.get(state, ZERO))
                self._add(where[state], whole, values, where)
            for parent in parents[name]:
                linked = {**values, **scenario.incoming[name][parent].parameters, **fault.parameter}
                reach = where | {PARENT + key: at for key, at in index[parent].items()}
                for state, equation in own.model.coupling.items():
                    self._add(where[state], equation, linked, reach)
        data, rows, columns = zip(*self._entries, (0.0, 0, 0), strict=True)
        linear = sparse.csr_matrix((data, (rows, columns)), shape=(self._count, size + 2))
        self._linear = linear.toarray() if self._count <= _DENSE_STATES else linear
        self._curved = [
            (
                Tape([term], sorted(names_in(term)), "arrays"),
                np.array(batch.rows),
                np.array(batch.factors),
                np.array(batch.reads).T,
            )
            for term, batch in self._batches.items()
        ]
        self._exact = self._count <= _DENSE_STATES and not self._curved
        self._exact = self._exact and not self._linear[:, self._time].any()
        self._hold: tuple[float, Matrix] | None = None
        self._noise = np.array([v.noise for s in subsystems.values() for v in s.states])

    def _add(
        self, row: int, expr: Expr, parameters: Mapping[str, float], where: Mapping[str, int]
    ) -> None:
        for term, factor, names in _sorted_terms(expr, tuple(parameters.items())):
            if term.args:
                batch = self._batches.setdefault(term, _Batch())
                batch.rows.append(row)
                batch.factors.append(factor)
                batch.reads.append([where[name] for name in names])
            else:
                self._entries.append((factor, row, self._one if term == ONE else where[names[0]]))

    def advance(
        self, state: Vector, inputs: Vector, loads: Vector, time: float, seconds: float
    ) -> Vector:
        """The state after `seconds`. Discrete equations take one step, at the end."""
        values = np.concatenate([state, inputs, loads, [1.0, time]])
        flowing = ~self._discrete

        def rates(elapsed: float, x: Vector) -> Vector:
            values[: self._count], values[self._time] = x, time + elapsed
            total = self._linear @ values
            for tape, rows, factors, reads in self._curved:
                total += np.bincount(rows, factors * tape(values[reads])[0], self._count)
            result: Vector = total
            return result

        with np.errstate(all="ignore"):
            start = rates(0.0, state)
            if not self._exact:
                after = integrate(lambda t, x: rates(t, x) * flowing, state, seconds, self._noise)
            else:
                if self._hold is None or self._hold[0] != seconds:
                    a = self._linear[:, : self._count] * flowing[:, None]
                    self._hold = seconds, integrals(a, seconds)[1] * flowing
                after = state + self._hold[1] @ start
        return np.where(flowing, after, start)


@lru_cache(maxsize=4096)
def _sorted_terms(
    expr: Expr, parameters: tuple[tuple[str, float], ...]
) -> list[tuple[Expr, float, list[str]]]:
    """Each term with its factor and the names that it reads, renamed so that like terms batch."""
    found = []
    for term, factor in terms(substitute(expr, constants(dict(parameters)))).items():
        names = sorted(names_in(term))
        renamed = substitute(term, {name: symbol(f"{i:06}") for i, name in enumerate(names)})
        found.append((renamed, factor, names))
    return found
