"""From a scenario to the local models of its subsystems."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.model.algebra import ZERO, combine, nonlinear_part, substitute, terms
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.intervals import magnitude
from pnp_fdc.model.local import LocalModel, Port, mid_loads, names_of
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import Constraint, Link, Scenario, Subsystem, Variable
from pnp_fdc.scenario.expression import Expr, names_in, number, symbol

PARENT = "parent."


@dataclass(frozen=True)
class Wiring:
    """A local model, and for each of its ports the parent and the index of the state it reads."""

    model: LocalModel
    sources: tuple[tuple[str, int], ...]


class Network:
    """Builds local models on demand. Each costs work in its own neighbourhood alone."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._wirings: dict[tuple[str, tuple[str, ...]], Wiring] = {}
        self._ports: dict[tuple[str, str], Port] = {}

    def parents(self, name: str) -> tuple[str, ...]:
        return tuple(self.scenario.incoming[name])

    def neighbours(self, name: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.parents(name), *self.scenario.children[name])))

    def foreseen(self, name: str) -> list[tuple[str, ...]]:
        """The sets of parents to design for: those at the start, all, and each less one."""
        subsystems, everyone = self.scenario.subsystems, self.parents(name)
        start = tuple(parent for parent in everyone if subsystems[parent].plugged)
        fewer = [tuple(p for p in some if p != x) for some in (start, everyone) for x in some]
        return list(dict.fromkeys([start, everyone, *fewer]))

    def wiring(self, name: str, parents: tuple[str, ...]) -> Wiring:
        if (name, parents) not in self._wirings:
            self._wirings[name, parents] = self._wire(name, parents)
        return self._wirings[name, parents]

    def _wire(self, name: str, parents: tuple[str, ...]) -> Wiring:
        scenario, own = self.scenario, self.scenario.subsystems[name]
        values = constants(own.parameters)
        uncoupled = [substitute(own.model.dynamics[state.name], values) for state in own.states]
        parts = [[(1.0, equation)] for equation in uncoupled]
        ports: list[Port] = []
        sources = []
        for slot, parent in enumerate(parents):
            link = scenario.incoming[name][parent]
            bound = values | constants(link.parameters)
            for state in self._read_by(link):
                ports.append(replace(self._port(parent, state), name=f"parent {slot + 1}.{state}"))
                sources.append((parent, names_of(scenario.subsystems[parent].states).index(state)))
                bound[PARENT + state] = symbol(ports[-1].name)
            for row, variable in zip(parts, own.states, strict=True):
                row.append((1.0, substitute(own.model.coupling.get(variable.name, ZERO), bound)))
        equations = tuple(combine(row) for row in parts)
        _check_equations(own, equations)
        rig = scenario.rig_of.get(name)
        model = LocalModel(
            sample_time=scenario.sample_time,
            discrete=own.model.discretization == "none",
            states=bounded_states(own),
            inputs=own.inputs,
            loads=own.loads,
            ports=tuple(ports),
            equations=equations,
            uncoupled=tuple(uncoupled),
            setpoint=setpoint_of(own),
            constraints=own.constraints,
            watched=self._watched(name),
            probe=tuple(abs(own.probe.get(variable.name, 0.0)) for variable in own.inputs),
            weights=tuple(sorted(own.controller.weights.items())),
            horizon=own.controller.horizon,
            delay=rig.delay + rig.age + rig.period if rig else 0.0,
            complete=len(parents) == len(scenario.incoming[name]),
        )
        return Wiring(_shared(model), tuple(sources))

    def _read_by(self, link: Link) -> list[str]:
        coupling = self.scenario.subsystems[link.child].model.coupling
        used = {name for expr in coupling.values() for name in names_in(expr)}
        states = names_of(self.scenario.subsystems[link.parent].states)
        return [state for state in states if PARENT + state in used]

    def _port(self, parent: str, state: str) -> Port:
        if (parent, state) not in self._ports:
            owner = self.scenario.subsystems[parent]
            states = bounded_states(owner)
            index = names_of(states).index(state)
            speed = math.inf
            if self._speed_reads(owner, state) is not None:
                rate = substitute(owner.model.dynamics[state], constants(owner.parameters))
                box = {v.name: (v.low, v.high) for v in (*states, *owner.inputs, *owner.loads)}
                speed = magnitude(enclose(rate, box))
            rest = evaluate([setpoint_of(owner)[index]], mid_loads(owner.loads))[0]
            low, high, noise = states[index].low, states[index].high, states[index].noise
            self._ports[parent, state] = Port(state, low, high, noise, rest, speed)
        return self._ports[parent, state]

    @staticmethod
    def _speed_reads(owner: Subsystem, state: str) -> set[str] | None:
        """The states whose limits bound this state's speed, if there are such."""
        if state in owner.model.coupling or owner.model.discretization == "none":
            return None
        used = names_in(owner.model.dynamics[state])
        read = [variable for variable in bounded_states(owner) if variable.name in used]
        return {v.name for v in read} if all(math.isfinite(v.high - v.low) for v in read) else None

    def _watched(self, name: str) -> tuple[str, ...]:
        scenario, watched = self.scenario, set()
        for child in scenario.children[name]:
            for state in self._read_by(scenario.incoming[child][name]):
                watched |= {state} | (self._speed_reads(scenario.subsystems[name], state) or set())
        return tuple(sorted(watched))


@lru_cache(maxsize=4096)
def _shared(model: LocalModel) -> LocalModel:
    """One object for all equal models."""
    return model


def constants(parameters: Mapping[str, float]) -> dict[str, Expr]:
    return {name: number(value) for name, value in parameters.items()}


def setpoint_of(subsystem: Subsystem) -> tuple[Expr, ...]:
    """The states, then the inputs, in terms of the loads."""
    values = constants(subsystem.parameters)
    return tuple(
        substitute(subsystem.model.setpoint.get(variable.name, ZERO), values)
        for variable in (*subsystem.states, *subsystem.inputs)
    )


def bounded_states(subsystem: Subsystem) -> tuple[Variable, ...]:
    """The states, with limits narrowed to the box round the polytope of the constraints."""
    if not subsystem.constraints:
        return subsystem.states
    variables = (*subsystem.states, *subsystem.inputs)
    narrowed = _bounding_box(variables, subsystem.constraints)
    if narrowed is None:
        raise InputError(f"{subsystem.name}: no state satisfies all its limits and constraints.")
    return narrowed[: len(subsystem.states)]


@lru_cache(maxsize=1024)
def _bounding_box(
    variables: tuple[Variable, ...], constraints: tuple[Constraint, ...]
) -> tuple[Variable, ...] | None:
    from scipy.optimize import linprog  # slow to import, and rarely needed

    rows = np.array([[dict(c.coefficients).get(v.name, 0) for v in variables] for c in constraints])
    bounds = np.array([constraint.bound for constraint in constraints])
    narrowed = []
    for variable, axis in zip(variables, np.eye(len(variables)), strict=True):
        ends = []
        for sign in (1.0, -1.0):
            result = linprog(sign * axis, rows, bounds, bounds=[(v.low, v.high) for v in variables])
            if result.status == 2:
                return None
            ends.append(sign * result.fun if result.status == 0 else -sign * math.inf)
        narrowed.append(replace(variable, low=ends[0], high=ends[1]))
    return tuple(narrowed)


def _check_equations(subsystem: Subsystem, equations: tuple[Expr, ...]) -> None:
    for state, equation in zip(subsystem.states, equations, strict=True):
        where = f"{subsystem.name}: the equation of {state.name}"
        if not all(math.isfinite(value) for value in terms(equation).values()):
            raise InputError(f"{where} is undefined with these parameters. Is a divisor zero?")
        if subsystem.model.discretization == "exact" and nonlinear_part(equation) != ZERO:
            raise InputError(
                f"{where} is not linear, so 'discretization: exact' cannot be used. Write 'euler'."
            )
