"""One subsystem with one set of closed links: all that a local design may read."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import Constraint, Variable
from pnp_fdc.scenario.expression import Expr


@dataclass(frozen=True)
class Port(Variable):
    """A parent's state or input as its child knows it: limits, set-point and top speed.

    On a `permanent` link the parent may be unplugged, and then anywhere. `moves` says that the
    parent can rest elsewhere than at `rest`, and `spikes` how many wild readings it may give.
    """

    rest: float = 0.0
    speed: float = float("inf")
    is_input: bool = False
    permanent: bool = False
    moves: bool = False
    spikes: int = 0


@dataclass(frozen=True, eq=False)
class LocalModel:
    """Equations in states, inputs, loads and ports, with every parameter replaced by its value.

    It holds no subsystem's name, so identical subsystems have the same `key` and share a design.
    `uncoupled` is `equations` without the links. `setpoint` has the states, then the inputs, in
    terms of the loads. `watched` names the states that children rely on between samples.
    `complete` says that all the links of the scenario are closed. `fed_back` names the states and
    inputs that a child reads which, through any chain of links, acts on this subsystem in turn.

    `perturbed` is `equations` with the uncertain `parameters` left as names; each of those has its
    tolerance as its limits. `auto` names the entries of `setpoint` that were solved for: they are
    exact with the loads in mid-range, and one Newton step from there at other loads.
    `acting` has the inputs with the range in which they act: noise can take one past its region.

    Each of `outputs` reads one of `values`, which are `perturbed_values` with the parameters left
    as names. `aims` has the set-point of each output that has one, in terms of the loads.
    """

    sample_time: float
    discrete: bool
    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    loads: tuple[Variable, ...]
    ports: tuple[Port, ...]
    equations: tuple[Expr, ...]
    uncoupled: tuple[Expr, ...]
    setpoint: tuple[Expr, ...]
    constraints: tuple[Constraint, ...]
    watched: tuple[str, ...]
    probe: tuple[float, ...]
    weights: tuple[tuple[str, float], ...]
    horizon: int | None
    delay: float
    complete: bool
    parameters: tuple[Variable, ...] = ()
    perturbed: tuple[Expr, ...] = ()
    auto: tuple[str, ...] = ()
    spikes: int = 0
    fed_back: tuple[str, ...] = ()
    acting: tuple[Variable, ...] = ()
    outputs: tuple[Variable, ...] = ()
    values: tuple[Expr, ...] = ()
    perturbed_values: tuple[Expr, ...] = ()
    aims: tuple[tuple[str, Expr], ...] = ()

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:32]

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LocalModel) and self.key == other.key

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return (*self.states, *self.inputs, *self.loads, *self.ports)

    @cached_property
    def observables(self) -> tuple[Variable, ...]:
        """What a measurement has a reading for."""
        return (*self.states, *self.outputs)

    @cached_property
    def entries(self) -> tuple[Variable, ...]:
        """What a set-point and the weights can name."""
        return (*self.states, *self.inputs, *self.outputs)

    @cached_property
    def misses(self) -> tuple[Expr, ...]:
        """For each of `aims`, its output less that."""
        values = dict(zip(names_of(self.outputs), self.values, strict=True))
        return tuple(Expr("sub", (values[name], aim)) for name, aim in self.aims)

    @cached_property
    def box(self) -> dict[str, Interval]:
        return {variable.name: (variable.low, variable.high) for variable in self.variables}

    @cached_property
    def true_box(self) -> dict[str, Interval]:
        """Where all variables and uncertain parameters truly lie."""
        return self.box | {v.name: (v.low, v.high) for v in (*self.acting, *self.parameters)}

    @cached_property
    def point(self) -> dict[str, float]:
        """Where the equations are linearized: the set-point with every load in mid-range."""
        return self.point_at(mid_loads(self.loads))

    def point_at(self, loads: dict[str, float]) -> dict[str, float]:
        values = evaluate(self.setpoint, loads)
        own = dict(zip(names_of((*self.states, *self.inputs)), values, strict=True))
        return own | loads | {port.name: port.rest for port in self.ports}


def names_of(variables: tuple[Variable, ...]) -> list[str]:
    return [variable.name for variable in variables]


def mid_loads(loads: tuple[Variable, ...]) -> dict[str, float]:
    return {load.name: (load.low + load.high) / 2 for load in loads}
