"""The single faults that a subsystem can have, and how each enters its equations."""

import math
from dataclasses import dataclass
from typing import Literal

from pnp_fdc.estimation.port_ranges import actuator_range
from pnp_fdc.model.algebra import derivative
from pnp_fdc.model.intervals import Interval
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.scenario.expression import names_in

Kind = Literal["parameter", "gain", "bias", "stuck", "add"]
# What a fault shifts: a sensor's reading, or else a signal or a rate of change in the equations.
Site = Literal["input", "load", "parameter", "equation", "sensor", "share"]

_ANY_SIZE: Interval = (-math.inf, math.inf)
_USUAL_GAINS: Interval = (-2.0, 3.0)


@dataclass(frozen=True)
class Candidate:
    """`fault: {kind: {variable: size}}` of a scenario's events, with an unknown size and onset.

    `index` is the variable's place among those of its `site`. At the size `healthy` there is no
    fault; a stuck input has no such size, and takes mid-range. Sizes are sought within `usual`,
    and beyond that near those that fit. `name` is that of a fault mode. A parameter that enters
    nonlinearly, as a mass does, `keeps_sign`.
    """

    kind: Kind
    variable: str
    site: Site
    index: int
    healthy: float = 0.0
    usual: Interval = _ANY_SIZE
    name: str = ""
    keeps_sign: bool = False

    @property
    def is_in_equations(self) -> bool:
        return self.site not in ("sensor", "share")

    def shift(self, signal: float) -> tuple[float, float]:
        """`(p, q)`: the fault shifts its site by `p * size + q`, where that would be `signal`."""
        if self.kind == "gain":
            return signal, -signal
        if self.kind == "stuck":
            return 1.0, -signal
        return (-1.0 if self.site == "load" else 1.0), -self.healthy


def candidates_of(own: Subsystem) -> list[Candidate]:
    """Of two that explain the data equally well, the earlier is the likelier.

    A fault that the user has named comes first. A term in an equation can mimic many others, and
    so comes last.
    """
    found = [_named(own, *mode) for mode in own.model.fault_modes.items()]
    found += (
        Candidate("gain", x.name, "input", index, 1.0, _USUAL_GAINS)
        for index, x in enumerate(own.inputs)
    )
    for site, variables in (("sensor", own.states), ("load", own.loads)):
        found += (
            Candidate("bias", x.name, site, index)  # type: ignore[arg-type]
            for index, x in enumerate(variables)
            if x.has_sensor
        )
    found += (Candidate("bias", x.label, "share", index) for index, x in enumerate(own.shares))
    found += (
        Candidate("stuck", x.name, "input", index, (x.low + x.high) / 2, actuator_range(x))
        for index, x in enumerate(own.inputs)
    )
    found += (Candidate("add", x.name, "equation", index) for index, x in enumerate(own.states))
    return found


def _named(own: Subsystem, name: str, parameter: str) -> Candidate:
    equations, healthy = (
        (*own.model.dynamics.values(), *own.model.coupling.values()),
        own.parameters[parameter],
    )
    is_curved = any(parameter in names_in(derivative(x, parameter)) for x in equations)
    keeps_sign = is_curved and healthy != 0
    return Candidate("parameter", parameter, "parameter", 0, healthy, _ANY_SIZE, name, keeps_sign)
