"""The true motion of the simulated subsystems."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from pnp_fdc.model.algebra import ZERO, apply, substitute
from pnp_fdc.model.equations import PARENT, constants
from pnp_fdc.model.graph import connected_components
from pnp_fdc.plant.groups import Component, Group
from pnp_fdc.plant.layout import Layout
from pnp_fdc.plant.motion import DENSE_STATES, IntegrationError
from pnp_fdc.plant.vector_field import Term, VectorField, shapes_of
from pnp_fdc.scenario.description import Fault, Scenario, Subsystem
from pnp_fdc.scenario.expression import Expr
from pnp_fdc.signals import Vector

_ONE = np.ones(1)


class Physics:
    """The equations of the network for one set of closed links and faults.

    The subsystems in `moving` follow their equations. The states of all others are left as they
    are, though their children feel them drift. Those that no link joins share a solver only while
    all of them are easy, so one that is hard costs the others neither accuracy nor time.

    The flat array of values has the states, the loads, time, the inputs and 1.
    """

    def __init__(
        self,
        scenario: Scenario,
        moving: Collection[str],
        parents: Mapping[str, Sequence[str]],
        faults: Mapping[str, Fault],
    ) -> None:
        self._scenario, self._layout = scenario, Layout(scenario)
        states, loads, inputs = map(self._layout.variables, ("states", "loads", "inputs"))
        self._time = len(states) + len(loads)
        self._one = self._time + 1 + len(inputs)
        self._noise = np.zeros(self._one + 1)
        self._noise[: len(states)] = [state.noise for state in states]
        self._index: dict[str, dict[str, int]] = {name: {} for name in scenario.subsystems}
        for kind, first in (("states", 0), ("loads", len(states)), ("inputs", self._time + 1)):
            for name, places in self._index.items():
                start = first + getattr(self._layout, kind)[name].start
                places.update((x, i) for i, x in enumerate(self._layout.labels(name, kind), start))
        self._ramps = {self._time, *(i for i, v in enumerate(loads, len(states)) if not v.measured)}
        discrete, flowing = Component(), []
        for name, own in scenario.subsystems.items():
            if name not in moving:
                self._ramps.update(self._rows(name))
            elif own.model.discretization == "none":
                self._fill(discrete, own, parents[name], faults.get(name, Fault()))
            else:
                flowing.append(name)
        self._stepped = discrete.rows
        if self._stepped:
            self._next = VectorField(discrete.terms, len(states), self._one + 1)
        components = []
        for names in connected_components(parents, flowing):
            components.append(component := Component())
            for name in names:
                own = scenario.subsystems[name]
                self._fill(component, own, parents[name], faults.get(name, Fault()))
        self._groups = [self._group(batch) for batch in _batches(components)]

    def advance(
        self,
        state: Vector,
        inputs: Vector,
        loads: Vector,
        time: float,
        seconds: float,
        drift: Vector,
        changes: Sequence[tuple[float, Vector]] = (),
    ) -> Vector:
        """The state after `seconds`. Discrete equations take one step, at the end.

        `drift` is added to the states' equations, and then holds the loads' slopes. `changes` are
        the inputs that take over after so many seconds.
        """
        values, after = np.concatenate((state, loads, _ONE, inputs, _ONE)), state.copy()
        values[self._time] = time
        drift = np.concatenate((drift, _ONE))
        with np.errstate(all="ignore"):
            if self._stepped:
                after[self._stepped] = self._next(values)[self._stepped] + drift[self._stepped]
            for (start, _), (end, following) in pairwise(
                [(0.0, inputs), *changes, (seconds, None)]
            ):
                if end > start:
                    self._flow(values, drift, end - start, after)
                if following is not None:
                    ramps = list(self._ramps)
                    values[ramps] += drift[ramps] * (end - start)
                    values[self._time + 1 : self._one] = following
            if not math.isfinite(after.sum()):
                self._blame(state, after)
        return after

    def _flow(self, values: Vector, drift: Vector, seconds: float, after: Vector) -> None:
        index = 0
        while index < len(self._groups):
            group = self._groups[index]
            try:
                values[group.rows] = after[group.rows] = group.advance(values, drift, seconds)
                index += 1
            except IntegrationError as error:
                parts, half = group.components, len(group.components) // 2
                if not half:
                    raise IntegrationError(f"{_named(parts[0].names)}: {error}") from None
                self._groups[index : index + 1] = map(self._group, (parts[:half], parts[half:]))

    def _blame(self, before: Vector, after: Vector) -> None:
        lost = np.isfinite(before) & ~np.isfinite(after)
        if names := [name for name, place in self._layout.states.items() if lost[place].any()]:
            raise IntegrationError(
                f"{_named(names)}: a state has run away, or has left the domain of its equations"
            )

    def _group(self, components: Sequence[Component]) -> Group:
        return Group(components, self._ramps, self._noise, self._one)

    def _rows(self, name: str) -> range:
        return range(self._layout.states[name].start, self._layout.states[name].stop)

    def _fill(
        self, component: Component, own: Subsystem, parents: Sequence[str], fault: Fault
    ) -> None:
        def add(state: str, expr: Expr, given: Mapping[str, float], at: Mapping[str, int]) -> None:
            for factor, shape, names in _shapes(expr, tuple({**given, **fault.parameter}.items())):
                component.terms.append(
                    Term(at[state], factor, shape, tuple([at[x] for x in names]))
                )

        component.names.append(own.name)
        component.rows += self._rows(own.name)
        where = {"t": self._time, "1": self._one} | self._index[own.name]
        for state, equation in own.model.dynamics.items():
            add(state, apply("add", equation, fault.add.get(state, ZERO)), own.parameters, where)
        for parent in parents:
            linked = {**own.parameters, **self._scenario.incoming[own.name][parent].parameters}
            reach = where | {PARENT + key: at for key, at in self._index[parent].items()}
            for state, equation in own.model.coupling.items():
                add(state, equation, linked, reach)


@lru_cache(maxsize=4096)
def _shapes(
    expr: Expr, parameters: tuple[tuple[str, float], ...]
) -> list[tuple[float, Expr, list[str]]]:
    return shapes_of(substitute(expr, constants(dict(parameters))))


def _batches(components: Sequence[Component]) -> list[list[Component]]:
    """The smooth ones together, the linear ones in dense matrices, and each that jumps alone."""
    batches: dict[tuple[str, int], list[Component]] = {}
    linear_states = 0
    for number, component in enumerate(components):
        kind = component.kind
        linear_states += len(component.rows) * (kind == "linear")
        batch = {"smooth": 0, "linear": (linear_states - 1) // DENSE_STATES, "switched": number}
        batches.setdefault((kind, batch[kind]), []).append(component)
    return list(batches.values())


def _named(names: Sequence[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"in {', '.join(names[:3])}{more}"
