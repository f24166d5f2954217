"""The single faults that a subsystem can have, and how each enters its equations."""

import math
from dataclasses import dataclass
from typing import Literal

from pnp_fdc.estimation.port_ranges import actuator_range
from pnp_fdc.isolation.divisors import only_divides
from pnp_fdc.model.algebra import derivative
from pnp_fdc.model.intervals import Interval
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.scenario.expression import names_in

Kind = Literal["parameter", "gain", "bias", "stuck", "add"]
# What a fault shifts: a sensor's reading, or else a signal or a rate of change in the equations.
Site = Literal["input", "load", "parameter", "equation", "sensor", "share"]

_ANY_SIZE: Interval = (-math.inf, math.inf)
_USUAL_GAINS: Interval = (-2.0, 3.0)
# A fault mode usually changes its parameter by no more than this factor. One that divides, or that
# the equations are curved in, keeps this share of its size.
_USUAL_FACTOR, _LEAST_SHARE = 4.0, 1e-3


@dataclass(frozen=True)
class Candidate:
    """`fault: {kind: {variable: size}}` of a scenario's events, with an unknown size and onset.

    `index` is the variable's place among those of its `site`. At the size `healthy` there is no
    fault; a stuck input has no such size, and takes mid-range. Sizes are sought within `usual`,
    and beyond that near those that fit, but never outside the `domain`. `name` is that of a fault
    mode. For a parameter that only `divides`, as a mass does, all sizes are its reciprocal, in
    which the equations are linear. Any other that they are not linear in `is_curved`.
    """

    kind: Kind
    variable: str
    site: Site
    index: int
    healthy: float = 0.0
    usual: Interval = _ANY_SIZE
    name: str = ""
    domain: Interval = _ANY_SIZE
    divides: bool = False
    is_curved: bool = False

    def converted(self, size: float) -> float:
        """From a size as events give it to this candidate's, and back."""
        return 1 / size if self.divides else size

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
    for site, variables in (("sensor", own.observables), ("load", own.loads)):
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
    """It keeps its sign if it is curved, or if it multiplies a state as a friction does."""
    model = own.model
    equations = (*model.dynamics.values(), *model.coupling.values(), *model.values.values())
    healthy = own.parameters[parameter]
    slopes = names_in(*(derivative(x, parameter) for x in equations))
    is_curved = parameter in slopes
    if healthy == 0 or not (is_curved or any(x.name in slopes for x in own.states)):
        return Candidate("parameter", parameter, "parameter", 0, healthy, name=name)
    divides = all(only_divides(parameter, x) for x in equations)
    healthy, is_curved = 1 / healthy if divides else healthy, is_curved and not divides
    least = _LEAST_SHARE if divides or is_curved else 0.0
    usual = _times(healthy, 1 / _USUAL_FACTOR if is_curved else least, _USUAL_FACTOR)
    domain = _times(healthy, least, math.inf)
    return Candidate(
        "parameter", parameter, "parameter", 0, healthy, usual, name, domain, divides, is_curved
    )


def _times(value: float, low: float, high: float) -> Interval:
    return (value * low, value * high) if value > 0 else (value * high, value * low)
