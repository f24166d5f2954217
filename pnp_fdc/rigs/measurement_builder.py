"""Turning a sample's readings and outputs into a measurement that claims no more than is known."""

import math
from dataclasses import dataclass
from itertools import pairwise

from pnp_fdc.rigs.outputs import Influence
from pnp_fdc.rigs.readings import Readout
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Measurement


@dataclass(frozen=True)
class Past:
    """One subsystem's past sample, which ran for `seconds` until the rig's time `end`.

    `start` is its beginning, or the time of the readings there if they may be older.
    """

    subsystem: Subsystem
    readout: Readout
    start: float
    end: float
    seconds: float

    def delay_until(self, time: float) -> float:
        return float(min(max(time - self.start, 0.0), self.seconds))


def fill_readings(measurement: Measurement, past: Past) -> None:
    """Fill in the sensors, and leave the references.

    A load is taken to stay within the range of its readings. Without a new one it may be anywhere.
    """
    subsystem, readout = past.subsystem, past.readout
    measurement.state = [readout.value(x.name) for x in subsystem.observables]
    loads, spreads = [], []
    for load, known in zip(subsystem.loads, measurement.loads, strict=True):
        loads.append(known if load.reference else readout.value(load.name))
        if seen := [reading.value for reading in readout.windows.get(load.name, ())]:
            spreads.append(max(seen) - min(seen) + load.noise)
        else:
            spreads.append(load.high - load.low if load.has_sensor else 0.0)
    measurement.loads, measurement.load_spread = loads, spreads
    times = (time for reading in readout.timed for time in (reading.earliest, reading.latest))
    measurement.skew = max((abs(time - past.end) for time in times), default=0.0)


def fill_sent_commands(
    measurement: Measurement, past: Past, places: list[int], influence: Influence
) -> None:
    """`places` are those of the subsystem's inputs among the rig's outputs."""
    newest, low, high, until = influence
    measurement.command = [newest[place] for place in places]
    spread = [max(high[place] - newest[place], newest[place] - low[place]) for place in places]
    if math.isnan(sum(spread)):
        measurement.steady = False
    else:
        measurement.command_spread = spread
        measurement.delay = past.delay_until(max((until[x] for x in places), default=-math.inf))


def fill_read_commands(measurement: Measurement, past: Past) -> None:
    """Another controller's inputs are taken to stay within the range of their readings."""
    command, spreads, changed = [], [], -math.inf
    for variable in past.subsystem.inputs:
        window = past.readout.windows.get(variable.name, [])
        command.append(newest := past.readout.value(variable.name))
        spreads.append(max((abs(reading.value - newest) for reading in window), default=0.0))
        changes = (b.latest for a, b in pairwise(window) if a.value != b.value)
        changed = max([changed, *changes])
    if math.isnan(sum(command)):
        measurement.steady = False
    else:
        measurement.command, measurement.command_spread = command, spreads
        measurement.delay = past.delay_until(changed)
