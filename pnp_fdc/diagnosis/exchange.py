"""What diagnosers tell each other. It is one of the signals, kept apart so that it is compiled."""

from dataclasses import dataclass
from typing import Final

# The rounds of a sample. The ROS message calls the consistency report OPINION.
READINGS: Final = 0
REPORT: Final = 1
CONSENSUS: Final = 2

_NONE: list[float] = []


@dataclass(init=False)
class Exchange:
    """One round's message. `msg/Exchange.msg` describes the fields, whose lists are never changed.

    `sway` is the inter-sample bound, and `blind_spot` the undetected bias.
    """

    subsystem: str
    step: int
    round: int
    trusted: bool
    before: list[float]
    after: list[float]
    sway: list[float]
    severity: float
    blind_spot: list[float]
    contained: bool
    variables: tuple[str, ...]
    terms: list[float]
    bounds: list[float]
    guaranteed: bool
    unread: bool

    # The one that `dataclass` would write is not compiled.
    def __init__(
        self,
        subsystem: str,
        step: int,
        round: int,
        trusted: bool = True,
        before: list[float] = _NONE,
        after: list[float] = _NONE,
        sway: list[float] = _NONE,
        severity: float = 0.0,
        blind_spot: list[float] = _NONE,
        contained: bool = False,
        variables: tuple[str, ...] = (),
        terms: list[float] = _NONE,
        bounds: list[float] = _NONE,
        guaranteed: bool = False,
        unread: bool = False,
    ) -> None:
        self.subsystem, self.step, self.round, self.trusted = subsystem, step, round, trusted
        self.before, self.after, self.sway, self.severity = before, after, sway, severity
        self.blind_spot, self.contained, self.guaranteed = blind_spot, contained, guaranteed
        self.variables, self.terms, self.bounds, self.unread = variables, terms, bounds, unread
