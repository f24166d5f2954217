"""When a measurement was really taken. A run's are on its sample clock, and a log's may not be."""

from dataclasses import dataclass

from pnp_fdc.signals import Measurement, Numbers


@dataclass(init=False)
class TimedMeasurement(Measurement):
    """One from a log with times. It is never sent, and its `skew` holds without these fields.

    It was taken `offset` seconds after its step's time, and each reading within `age` of that.
    The mean of each input over the past sample is within `mean_error` of `command`, if given.
    When the outputs were read, each load was within `load_error` of its reading, if that is given.
    """

    offset: float
    age: float
    mean_error: Numbers
    load_error: Numbers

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
        offset: float = 0.0,
        age: float = 0.0,
        mean_error: Numbers = (),
        load_error: Numbers = (),
    ) -> None:
        super().__init__(
            subsystem, step, plugged, parents, state, shared, loads, command, steady,
            command_spread, delay, load_spread, skew, children, problem, guarantee, recovering,
            acknowledged, accused, accommodations, ahead,
        )  # fmt: skip
        self.offset, self.age = offset, age
        self.mean_error, self.load_error = mean_error, load_error


def offset_of(measurement: Measurement) -> float:
    return measurement.offset if isinstance(measurement, TimedMeasurement) else 0.0


def load_error_of(measurement: Measurement, index: int) -> float:
    if isinstance(measurement, TimedMeasurement) and measurement.load_error:
        return measurement.load_error[index]
    return 0.0


def mean_error_of(measurement: Measurement, index: int) -> float:
    """How far one input's mean over the past sample may be from its command."""
    if isinstance(measurement, TimedMeasurement) and measurement.mean_error:
        return measurement.mean_error[index]
    return measurement.command_spread[index] if measurement.command_spread else 0.0
