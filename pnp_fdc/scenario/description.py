"""What a scenario file says, checked and with every default filled in."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from pnp_fdc.scenario.curves import Curve
from pnp_fdc.scenario.expression import Expr
from pnp_fdc.scenario.parser import Vocabulary
from pnp_fdc.scenario.rig import Rig

Range = tuple[float, float]
Reaction = Literal["unplug", "continue", "accommodate"]
TIME_DIGITS = 12


@dataclass(frozen=True)
class Variable:
    """A state, an output, an input or a load. A missing limit is infinite.

    `noise` bounds the sensor's error or, for an input, the actuator's. `disturbance` bounds an
    unknown term in a state's equation. `rate` is the most that an input or an unmeasured load
    changes in a second, and `delay` the seconds until an input acts. A `reference` is a load that
    the operator chooses: it is known exactly, and is no channel of a rig. A sensor with a `wrap`
    reads modulo so much.
    """

    name: str
    low: float = -math.inf
    high: float = math.inf
    noise: float = 0.0
    measured: bool = True
    disturbance: float = 0.0
    rate: float = math.inf
    delay: float = 0.0
    reference: bool = False
    wrap: float = 0.0

    @property
    def has_sensor(self) -> bool:
        """Whether a rig or a log gives readings of this state, output or load."""
        return self.measured and not self.reference


@dataclass(frozen=True)
class Tolerance:
    """How far a parameter's true value may be from the given one."""

    amount: float
    relative: bool = False

    def about(self, value: float) -> Range:
        radius = self.amount * (abs(value) if self.relative else 1.0)
        return value - radius, value + radius


@dataclass(frozen=True)
class Constraint:
    """A linear limit on several states and inputs: `sum(coefficient * variable) <= bound`."""

    text: str
    coefficients: tuple[tuple[str, float], ...]
    bound: float


@dataclass(frozen=True)
class ControllerSettings:
    weights: Mapping[str, float] = field(default_factory=dict)
    horizon: int | None = None
    solver: Literal["daqp", "osqp"] = "daqp"
    settling_time: float | None = None


@dataclass(frozen=True)
class DiagnoserSettings:
    filters: tuple[float, ...] = (0.1, 0.6, 0.9, 0.97)
    threshold: Literal["tight", "published"] = "tight"
    spikes: int = 0


@dataclass(frozen=True)
class Model:
    """Equations that subsystems share, with definitions and tables written out.

    `coupling` and `setpoint` hold only what the file gives. `auto` names the set-point's entries
    that are solved for. `fault_modes` gives, by the name of a fault, the parameter that it changes.
    `values` has what each output reads, in the outputs' order.
    """

    name: str
    discretization: Literal["euler", "exact", "none"]
    dynamics: Mapping[str, Expr]
    coupling: Mapping[str, Expr]
    setpoint: Mapping[str, Expr]
    auto: tuple[str, ...] = ()
    fault_modes: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Share:
    """A second sensor, held by a child, on a state of its parent `owner`."""

    owner: str
    state: str
    noise: float

    @property
    def label(self) -> str:
        return f"{self.owner}.{self.state}"


@dataclass(frozen=True)
class Subsystem:
    """One subsystem, with its own overrides already applied to its model's defaults.

    `initial` holds the states, inputs and loads that the file gives, each as the range that it is
    drawn from; a plain number is a range of no width. `loads` ends with the references. `fitted`
    names the parameters that `calibrate` may change, and `fitted_delays` the inputs whose delay it
    may. `region` holds the ranges that the user wants certified. Without `on_alarm` it takes the
    scenario's.
    """

    name: str
    model: Model
    parameters: Mapping[str, float]
    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    loads: tuple[Variable, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    controller: ControllerSettings = ControllerSettings()
    diagnoser: DiagnoserSettings = DiagnoserSettings()
    initial: Mapping[str, Range] = field(default_factory=dict)
    shares: tuple[Share, ...] = ()
    probe: Mapping[str, float] = field(default_factory=dict)
    alarm_probe: Mapping[str, float] = field(default_factory=dict)
    plugged: bool = True
    tolerances: Mapping[str, Tolerance] = field(default_factory=dict)
    fitted: tuple[str, ...] = ()
    region: Mapping[str, Range] = field(default_factory=dict)
    on_alarm: Reaction | None = None
    fitted_delays: tuple[str, ...] = ()
    outputs: tuple[Variable, ...] = ()

    @property
    def observables(self) -> tuple[Variable, ...]:
        """The states, then the outputs: what a measurement has a reading for, if only NaN."""
        return self.states + self.outputs

    @property
    def sensors(self) -> tuple[Variable, ...]:
        """The observables that are measured."""
        return tuple(x for x in self.observables if x.measured)

    @property
    def is_estimated(self) -> bool:
        """Whether some state or load has no sensor of its own."""
        return not all(x.measured for x in (*self.states, *self.loads))


@dataclass(frozen=True)
class Blueprint:
    """An entry of `models`, kept so that subsystems can be made from it later.

    `inequalities` pairs each constraint's text with an expression that it keeps at or below zero.
    `coupled` says, for each name in the coupling, where the file uses it.
    """

    defaults: Subsystem
    inequalities: tuple[tuple[str, Expr], ...]
    coupled: Mapping[str, str] = field(compare=False)
    vocabulary: Vocabulary


@dataclass(frozen=True)
class Link:
    """One direction of a link. In the coupling, its parameters override the child's.

    There is at most one from a given parent to a given child. `tolerances` and `fitted` are about
    its own `parameters`. No breaker opens a `permanent` link.
    """

    parent: str
    child: str
    parameters: Mapping[str, float] = field(default_factory=dict)
    tolerances: Mapping[str, Tolerance] = field(default_factory=dict)
    fitted: tuple[str, ...] = ()
    permanent: bool = False


@dataclass(frozen=True)
class LogColumn:
    """Where a log holds a value: under a `heading`, at a `position` from 1, or as a `constant`.

    In a bag it is at the path `field` of a `topic`, or for a `joint` in that array. With none of
    these it goes by its own name. The value is `cell * scale + offset`. `period` is the seconds in
    which a slow sensor renews its reading. A value that is logged `on_change` holds until the next.
    """

    heading: str = ""
    position: int = 0
    constant: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    topic: str = ""
    field: str = ""
    joint: str = ""
    period: float = 0.0
    on_change: bool | None = None


@dataclass(frozen=True)
class Fault:
    """What breaks. `bias` is keyed by a state, an output, a load, or the `label` of a share."""

    stuck: Mapping[str, float] = field(default_factory=dict)
    gain: Mapping[str, float] = field(default_factory=dict)
    parameter: Mapping[str, float] = field(default_factory=dict)
    add: Mapping[str, Expr] = field(default_factory=dict)
    bias: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Action:
    """One entry of `events`. `values` holds the loads of a `set`, or the states of a `repair`.

    `curves` holds those loads of a `set` that go on moving, until their next.
    """

    at: float
    subsystem: str
    kind: Literal["set", "fault", "repair", "unplug", "plug"]
    values: Mapping[str, float] = field(default_factory=dict)
    fault: Fault = Fault()
    curves: Mapping[str, Curve] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    """A network and what happens to it.

    `text` is the decoded file, and `additions` are the files of subsystems that joined later.
    `digest` is a 63-bit hash of what `text` means: comments, layout and encoding do not change it,
    and neither do additions. `hosts` lists, by machine, subsystems and the words `plant` and
    `supervisor`. `dwell_time` is the least time from a subsystem's unplugging to its plug-in.
    `groups` lists the subsystems that each entry with a `count` made. `log` is keyed by `time`
    and by the names of the trace's columns.
    """

    name: str
    sample_time: float
    duration: float | None
    dwell_time: float
    subsystems: Mapping[str, Subsystem]
    links: tuple[Link, ...]
    events: tuple[Action, ...]
    hosts: Mapping[str, tuple[str, ...]]
    rigs: tuple[Rig, ...]
    monitor_only: bool
    text: str
    digest: int
    additions: tuple[str, ...] = ()
    blueprints: Mapping[str, Blueprint] = field(default_factory=dict)
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    when_unplugged: Literal["stands_still", "runs_on"] = "stands_still"
    certificate: Literal["required", "optional"] = "required"
    auto_recover: bool = False
    on_alarm: Reaction = "unplug"
    log: Mapping[str, LogColumn] = field(default_factory=dict)

    def step_at(self, seconds: float) -> int:
        """The first sample at or after this time."""
        return math.ceil(seconds / self.sample_time - 1e-6)

    def time_of(self, step: int) -> float:
        return float(f"{step * self.sample_time:.{TIME_DIGITS}g}")

    def reaction(self, name: str) -> Reaction:
        """What becomes of a subsystem once it is accused."""
        return self.subsystems[name].on_alarm or self.on_alarm

    def moves_unplugged(self, name: str) -> bool:
        """Whether a subsystem goes on moving while unplugged, as one on a rig always does."""
        return self.when_unplugged == "runs_on" or name in self.rig_of

    @property
    def steps(self) -> int | None:
        return None if self.duration is None else self.step_at(self.duration)

    @cached_property
    def incoming(self) -> Mapping[str, Mapping[str, Link]]:
        """Links by child, then by parent, in the file's order."""
        found: dict[str, dict[str, Link]] = {name: {} for name in self.subsystems}
        for link in self.links:
            found[link.child][link.parent] = link
        return found

    @cached_property
    def children(self) -> Mapping[str, tuple[str, ...]]:
        found: dict[str, list[str]] = {name: [] for name in self.subsystems}
        for link in self.links:
            found[link.parent].append(link.child)
        return {name: tuple(children) for name, children in found.items()}

    @cached_property
    def rig_of(self) -> Mapping[str, Rig]:
        """The rig of each subsystem that is not simulated."""
        return {name: rig for rig in self.rigs for name in rig.subsystems}
