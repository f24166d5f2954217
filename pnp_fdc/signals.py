"""What the parts of a network tell each other.

Each class has a ROS message of the same name, with the same fields, in `msg/`. The fields are
described there. Numbers travel as plain lists, in the order of the scenario file. The
compiled ones are in `measurement.py` and `diagnosis/exchange.py`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.measurement import Measurement as Measurement
from pnp_fdc.measurement import Numbers as Numbers

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
# How a simulated plant draws noise within its bounds.
Noise = Literal["uniform", "extreme", "none"]
NOISES = get_args(Noise)
# What a command says of its subsystem's limits. See `Command.msg`.
NO_GUARANTEE: Final = 0
GUARANTEE_CARRIED: Final = 1
GUARANTEE_RENEWED: Final = 2
# A request to unplug a faulty subsystem. The name of the child that it endangers follows.
ISOLATE: Final = "isolate"


@dataclass(slots=True)
class Command:
    """A controller's answer to one measurement."""

    subsystem: str
    step: int
    inputs: Numbers
    status: str
    seconds: float = 0.0
    guarantee: int = NO_GUARANTEE
    endangered_by: tuple[str, ...] = ()


@dataclass(slots=True)
class Verdict:
    """One sample's residuals beside their thresholds, in the states' own units."""

    subsystem: str
    step: int
    residual: Numbers
    threshold: Numbers
    accused: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    since: Sequence[int] = ()
    reasons: tuple[str, ...] = ()
    estimate: Numbers = ()
    radius: Numbers = ()
    skipped: bool = False
    blind: bool = False
    findings: int = 0

    @property
    def severity(self) -> float:
        """The largest residual as a share of its threshold. Above 1 is an alarm."""
        pairs = zip(self.residual, self.threshold, strict=True)
        return max((abs(value) / limit for value, limit in pairs if limit > 0), default=0.0)


@dataclass(slots=True)
class PlantState:
    """Which subsystems are plugged in at one sample, since when, and what they ask for."""

    step: int
    subsystems: tuple[str, ...]
    plugged: Sequence[bool]
    since: Sequence[int]
    causes: Sequence[str]
    requests: Sequence[str]
    commanded: Sequence[int]
    problems: Sequence[str] = ()
    recovering: Sequence[str] = ()
    statuses: Sequence[str] = ()
    accused: Sequence[int] = ()
    accommodations: tuple[str, ...] = ()


@dataclass(slots=True)
class PlantRecord:
    """All that the plant knows of one finished sample, subsystem after subsystem."""

    step: int
    state: Numbers
    measured: Numbers
    shared: Numbers
    command: Numbers
    applied: Numbers
    loads: Numbers
    plugged: Sequence[bool]
    missed: int = 0
    elapsed: float = 0.0
    counters: Sequence[str] = ()
    counts: Sequence[int] = ()


@dataclass(slots=True)
class Order:
    """The supervisor's word to the breakers of one subsystem."""

    subsystem: str
    plugged: bool
    cause: str
    since: int
    recovering: bool = False
    alarm: int = 0
    accommodation: str = ""


@dataclass(frozen=True, slots=True)
class Assessment:
    """A controller's answer about a set of links: the reply of the `Retune` service."""

    ready: bool
    admissible: bool = False
    reason: str = ""
    distance: float = 0.0


@dataclass(frozen=True, slots=True)
class Cause:
    """A single fault that explains a subsystem's data."""

    fault: str
    variable: str
    size: float
    low: float
    high: float
    since: int
    or_earlier: bool = False
    name: str = ""


@dataclass(frozen=True, slots=True)
class Finding:
    """What the data up to one step says of one alarm."""

    subsystem: str
    step: int
    alarm: int
    variable: str
    causes: tuple[Cause, ...]
    ended: int = 0
    is_news: bool = False
    is_last: bool = False


@dataclass(slots=True)
class Event:
    """A line of the run's story."""

    step: int
    time: float
    kind: str
    subsystem: str
    variable: str = ""
    reason: str = ""
    faults: tuple[str, ...] = ()
    sizes: Numbers = ()
