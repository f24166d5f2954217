"""From a scenario to the local models of its subsystems."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from pnp_fdc.errors import InputError
from pnp_fdc.model.accommodation import degraded, parse_accommodation
from pnp_fdc.model.algebra import ZERO, nonlinear_part, substitute, terms
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.equations import (
    PARENT,
    constants,
    equations_of,
    given_aims,
    given_setpoint,
    output_values,
    read_by,
)
from pnp_fdc.model.equilibrium import equilibrium, solved_setpoint
from pnp_fdc.model.graph import strong_components
from pnp_fdc.model.intervals import Interval, magnitude
from pnp_fdc.model.links import closed_parents, less_one
from pnp_fdc.model.local import LocalModel, Port, names_of
from pnp_fdc.model.periodicity import with_room_to_turn
from pnp_fdc.model.polytope import bounded_states
from pnp_fdc.model.rebalancing import rebalanced
from pnp_fdc.model.resting import resting_points
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import Scenario, Subsystem, Tolerance, Variable
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Numbers

# By subsystem, ranges that stand in for the limits of some of its states and inputs.
Boxes = Mapping[str, Mapping[str, Interval]]
_KEPT_VARIANTS = 32


@dataclass(frozen=True)
class Wiring:
    """A local model, and for each port the parent and an index into its states, then inputs."""

    model: LocalModel
    sources: tuple[tuple[str, int], ...]


class Network:
    """Builds local models on demand. Each costs work in its own neighbourhood alone.

    Its `scenario` has taken in the `accommodations`, of which the `healthy` network has none.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.healthy = scenario, self
        self.accommodations: tuple[str, ...] = ()
        self._variants: dict[tuple[str, ...], Network] = {}
        self._wirings: dict[tuple[str, tuple[str, ...]], Wiring] = {}
        self._ports: dict[tuple[str, int], Port] = {}
        self._rests: dict[str, dict[str, float]] = {}
        self._boxes: Boxes = {}
        self._cycles: dict[str, int] = {}

    def accommodating(self, texts: tuple[str, ...]) -> "Network":
        """The healthy network with these accommodations, one after the other."""
        if not texts:
            return self.healthy
        variants = self.healthy._variants
        if (found := variants.pop(texts, None)) is None:
            before, last = self.accommodating(texts[:-1]).scenario, parse_accommodation(texts[-1])
            found = Network(rebalanced(degraded(before, last), last.subsystem, before))
            found.healthy, found.accommodations = self.healthy, texts
        variants[texts] = found
        if len(variants) > _KEPT_VARIANTS:
            del variants[next(iter(variants))]
        return found

    def within(self, boxes: Boxes) -> "Network":
        """The same network and set-points, with these boxes in the place of the limits."""
        if not any(boxes.values()):
            return self
        narrowed = copy.copy(self)
        narrowed._wirings, narrowed._ports, narrowed._boxes = {}, {}, boxes
        return narrowed

    def parents(self, name: str) -> tuple[str, ...]:
        return tuple(self.scenario.incoming[name])

    def foreseen(self, name: str) -> list[tuple[str, ...]]:
        """The sets of parents to design for: those at the start, all, and each less one."""
        scenario, everyone = self.scenario, self.parents(name)
        start = closed_parents(
            scenario, name, lambda x: x == name or scenario.subsystems[x].plugged
        )
        fewer = [*less_one(scenario, name, start), *less_one(scenario, name, everyone)]
        return list(dict.fromkeys([start, everyone, *fewer]))

    def wiring(self, name: str, parents: tuple[str, ...]) -> Wiring:
        if (name, parents) not in self._wirings:
            self._wirings[name, parents] = self._wire(name, parents)
        return self._wirings[name, parents]

    def setpoint(self, name: str, loads: Numbers) -> list[float]:
        """A subsystem's resting states and inputs at these loads, with all its links closed."""
        own = self.scenario.subsystems[name]
        if own.model.auto:
            return equilibrium(self.wiring(name, self.parents(name)).model, loads)
        return evaluate(given_setpoint(own), dict(zip(names_of(own.loads), loads, strict=True)))

    def outputs_at(self, name: str, steered: Numbers, loads: Numbers) -> list[float]:
        """What its outputs read at these states and inputs, and loads."""
        model = self.wiring(name, ()).model
        point = dict(zip(names_of(model.variables), (*steered, *loads), strict=True))
        return evaluate(model.values, point)

    def _subsystem(self, name: str) -> Subsystem:
        own, box = self.scenario.subsystems[name], self._boxes.get(name)
        if not box:
            return own
        states, inputs = (
            tuple(
                replace(v, low=box[v.name][0], high=box[v.name][1]) if v.name in box else v
                for v in kind
            )
            for kind in (own.states, own.inputs)
        )
        return replace(own, states=states, inputs=inputs)

    def _acting(self, name: str) -> tuple[Variable, ...]:
        """The inputs as they act. An actuator's noise ends at its limits, not at a region."""
        inputs = self._subsystem(name).inputs, self.scenario.subsystems[name].inputs
        return tuple(
            replace(v, low=max(v.low - v.noise, whole.low), high=min(v.high + v.noise, whole.high))
            for v, whole in zip(*inputs, strict=True)
        )

    def _wire(self, name: str, parents: tuple[str, ...]) -> Wiring:
        """`dynamics + sum(coupling)` over these parents, with a port for each variable it reads."""
        scenario, own = self.scenario, self._subsystem(name)
        ports: list[Port] = []
        sources, parameters = [], list(_uncertain(own.parameters, own.tolerances, "").values())
        nominal, perturbed = [], []
        values = constants(own.parameters)
        unknown = values | {variable.name: symbol(variable.name) for variable in parameters}
        for slot, parent in enumerate(parents, 1):
            link, reads = scenario.incoming[name][parent], {}
            for index, variable in read_by(scenario, link):
                port = self._port(parent, index)
                ports.append(
                    replace(port, name=f"parent {slot}.{variable}", permanent=link.permanent)
                )
                sources.append((parent, index))
                reads[PARENT + variable] = symbol(ports[-1].name)
            varying = _uncertain(link.parameters, link.tolerances, f"link {slot}.")
            parameters += varying.values()
            nominal.append(constants(link.parameters) | reads)
            perturbed.append(nominal[-1] | {key: symbol(v.name) for key, v in varying.items()})
        equations = equations_of(own, values, nominal)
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
            uncoupled=tuple(substitute(own.model.dynamics[x.name], values) for x in own.states),
            setpoint=given_setpoint(own),
            constraints=own.constraints,
            watched=self._watched(name),
            probe=tuple(abs(own.probe.get(variable.name, 0.0)) for variable in own.inputs),
            weights=tuple(sorted(own.controller.weights.items())),
            horizon=own.controller.horizon,
            delay=rig.latency if rig else 0.0,
            complete=len(parents) == len(scenario.incoming[name]),
            parameters=tuple(parameters),
            perturbed=equations_of(own, unknown, perturbed) if parameters else equations,
            auto=own.model.auto,
            spikes=own.diagnoser.spikes,
            fed_back=self._fed_back(name),
            acting=self._acting(name),
            outputs=own.outputs,
            values=output_values(own, values),
            perturbed_values=output_values(own, unknown),
            aims=given_aims(own),
        )
        _check_outputs(name, model)
        if model.auto:
            model = replace(model, setpoint=solved_setpoint(model, self._resting(name)))
        if any(x.wrap for x in own.observables):
            model = with_room_to_turn(model)
        return Wiring(_shared(model), tuple(sources))

    def _resting(self, name: str) -> Mapping[str, float]:
        if name not in self._rests:
            self._rests.update(resting_points(self.scenario, name) | self._rests)
        return self._rests[name]

    def _port(self, parent: str, index: int) -> Port:
        if (parent, index) not in self._ports:
            owner = self._subsystem(parent)
            states, inputs = bounded_states(owner), self._acting(parent)
            variable, speed = (*states, *inputs)[index], math.inf
            if index < len(states) and self._speed_reads(owner, variable.name) is not None:
                uncertain = _uncertain(owner.parameters, owner.tolerances, "")
                known = {key: x for key, x in owner.parameters.items() if key not in uncertain}
                rate = substitute(owner.model.dynamics[variable.name], constants(known))
                free = (*states, *inputs, *owner.loads, *uncertain.values())
                speed = magnitude(enclose(rate, {v.name: (v.low, v.high) for v in free}))
            self._ports[parent, index] = Port(
                variable.name,
                variable.low,
                variable.high,
                variable.noise,
                variable.measured,
                rest=self._resting(parent)[variable.name],
                speed=speed + variable.disturbance,
                is_input=index >= len(states),
                moves=variable.name in owner.model.auto
                or bool(names_in(given_setpoint(owner)[index])),
                spikes=owner.diagnoser.spikes,
            )
        return self._ports[parent, index]

    @staticmethod
    def _speed_reads(owner: Subsystem, state: str) -> set[str] | None:
        """The states whose limits bound this state's speed, if there are such."""
        if state in owner.model.coupling or owner.model.discretization == "none":
            return None
        used = names_in(owner.model.dynamics[state])
        read = [variable for variable in bounded_states(owner) if variable.name in used]
        return {v.name for v in read} if all(math.isfinite(v.high - v.low) for v in read) else None

    def _watched(self, name: str) -> tuple[str, ...]:
        scenario, own, watched = self.scenario, self._subsystem(name), set()
        for child in scenario.children[name]:
            for index, state in read_by(scenario, scenario.incoming[child][name]):
                if index < len(own.states):
                    watched |= {state} | (self._speed_reads(own, state) or set())
        return tuple(sorted(watched))

    def _fed_back(self, name: str) -> tuple[str, ...]:
        scenario, cycles = self.scenario, self._cycles
        if not cycles:
            groups = strong_components(scenario.incoming)
            cycles |= {member: index for index, group in enumerate(groups) for member in group}
        links = [scenario.incoming[x][name] for x in scenario.children[name]]
        links = [link for link in links if cycles[link.child] == cycles[name]]
        return tuple(sorted({read for link in links for _, read in read_by(scenario, link)}))


@lru_cache(maxsize=4096)
def _shared(model: LocalModel) -> LocalModel:
    """One object for all equal models."""
    return model


def _uncertain(
    values: Mapping[str, float], tolerances: Mapping[str, Tolerance], prefix: str
) -> dict[str, Variable]:
    """The parameters that have a tolerance, each with its range as its limits."""
    spans = {name: tolerance.about(values[name]) for name, tolerance in tolerances.items()}
    return {name: Variable(prefix + name, a, b) for name, (a, b) in spans.items() if a < b}


def _check_outputs(name: str, model: LocalModel) -> None:
    for output, value in zip(model.outputs, model.values, strict=True):
        if not all(math.isfinite(factor) for factor in terms(value).values()):
            raise InputError(
                f"{name}: the output {output.name} is undefined with these parameters. "
                "Is a divisor zero?"
            )


def _check_equations(subsystem: Subsystem, equations: tuple[Expr, ...]) -> None:
    for state, equation in zip(subsystem.states, equations, strict=True):
        where = f"{subsystem.name}: the equation of {state.name}"
        if not all(math.isfinite(value) for value in terms(equation).values()):
            raise InputError(f"{where} is undefined with these parameters. Is a divisor zero?")
        if subsystem.model.discretization == "exact" and nonlinear_part(equation) != ZERO:
            raise InputError(
                f"{where} is not linear, so 'discretization: exact' cannot be used. Write 'euler'."
            )
