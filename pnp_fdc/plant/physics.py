"""The true motion of the simulated subsystems, integrated as one network."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from pnp_fdc.model.algebra import ONE, ZERO, apply, substitute, terms
from pnp_fdc.model.equations import PARENT, constants
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.tape import Tape
from pnp_fdc.plant.integration import integrate
from pnp_fdc.plant.layout import Layout
from pnp_fdc.scenario.description import Fault, Scenario
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Matrix, Vector

_DENSE_STATES = 300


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
        for kind in ("states", "loads", "inputs"):
            for name, subsystem in subsystems.items():
                for variable in getattr(subsystem, kind):
                    index[name][variable.name] = size
                    size += 1
        self._count = sum(len(subsystem.states) for subsystem in subsystems.values())
        self._states, loads = self._count, Layout(scenario).variables("loads")
        if any(not load.measured for load in loads):  # they move, so they are integrated too
            self._count += len(loads)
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
        self._holds: dict[float, Matrix] = {}
        self._noise = np.array([v.noise for s in subsystems.values() for v in s.states])
        self._noise = np.append(self._noise, np.zeros(self._count - self._states))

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
        self,
        state: Vector,
        inputs: Vector,
        loads: Vector,
        time: float,
        seconds: float,
        drift: Vector | None = None,
        changes: Sequence[tuple[float, Vector]] = (),
    ) -> Vector:
        """The state after `seconds`. Discrete equations take one step, at the end.

        `drift` is added to the states' equations, and then holds the loads' slopes. `changes` are
        the inputs that take over after so many seconds.
        """
        values = np.concatenate([state, loads, inputs, [1.0, time]])
        flowing, begin = ~self._discrete, time
        added = 0.0 if drift is None else drift[: self._count]

        def rates(elapsed: float, x: Vector) -> Vector:
            values[: self._count], values[self._time] = x, begin + elapsed
            total = self._linear @ values + added
            for tape, rows, factors, reads in self._curved:
                total += np.bincount(rows, factors * tape(values[reads])[0], self._count)
            result: Vector = total
            return result

        x, pieces = values[: self._count].copy(), [(0.0, inputs), *changes, (seconds, inputs)]
        with np.errstate(all="ignore"):
            stepped = rates(0.0, x)
            for (start, applied), (end, _) in pairwise(pieces):
                values[self._one - len(applied) : self._one], begin = applied, time + start
                if self._exact:
                    x = x + self._hold(end - start) @ (rates(0.0, x) if start else stepped)
                elif end > start:
                    x = integrate(lambda t, x: rates(t, x) * flowing, x, end - start, self._noise)
        return np.where(flowing, x, stepped)[: self._states]

    def _hold(self, seconds: float) -> Matrix:
        if seconds not in self._holds:
            if len(self._holds) > 16:
                self._holds.clear()
            flowing = ~self._discrete
            a = self._linear[:, : self._count] * flowing[:, None]
            self._holds[seconds] = integrals(a, seconds)[1] * flowing
        return self._holds[seconds]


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
