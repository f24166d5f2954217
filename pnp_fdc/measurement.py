"""The signal that is read most often. It is kept apart from the others so that it is compiled."""

from collections.abc import Sequence
from dataclasses import dataclass

Numbers = Sequence[float]


@dataclass(init=False)
class Measurement:
    """One subsystem's readings at one sample, and what acted on it since the sample before.

    `msg/Measurement.msg` describes the fields.
    """

    subsystem: str
    step: int
    plugged: bool
    parents: tuple[str, ...]
    state: Numbers
    shared: Numbers
    loads: Numbers
    command: Numbers
    steady: bool
    command_spread: Numbers
    delay: float
    load_spread: Numbers
    skew: float
    children: tuple[str, ...]
    problem: str
    guarantee: int
    recovering: bool
    acknowledged: int
    accused: int
    accommodations: tuple[str, ...]
    ahead: Numbers

    # The one that `dataclass` would write is not compiled.
    def __init__(
        self,
        subsystem: str,
        step: int,
        plugged: bool,
        parents: tuple[str, ...],
        state: Numbers,
        shared: Numbers,
        loads: Numbers,
        command: Numbers,
        steady: bool = True,
        command_spread: Numbers = (),
        delay: float = 0.0,
        load_spread: Numbers = (),
        skew: float = 0.0,
        children: tuple[str, ...] = (),
        problem: str = "",
        guarantee: int = 0,
        recovering: bool = False,
        acknowledged: int = 0,
        accused: int = 0,
        accommodations: tuple[str, ...] = (),
        ahead: Numbers = (),
    ) -> None:
        self.subsystem, self.step, self.plugged, self.parents = subsystem, step, plugged, parents
        self.state, self.shared, self.loads, self.command = state, shared, loads, command
        self.steady, self.command_spread, self.delay = steady, command_spread, delay
        self.load_spread, self.skew, self.children = load_spread, skew, children
        self.problem, self.guarantee, self.recovering = problem, guarantee, recovering
        self.acknowledged, self.accused = acknowledged, accused
        self.accommodations, self.ahead = accommodations, ahead
