"""Turning a sample's readings and outputs into a measurement that claims no more than is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pnp_fdc.rigs.outputs import Influence, Outputs
from pnp_fdc.rigs.readings import Reading
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Measurement


@dataclass(frozen=True)
class Past:
    """One subsystem's past sample, which ran for `seconds` until the monotonic time `end`.

    `window` holds its readings, starting with that of the sample before if there was one.
    """

    subsystem: Subsystem
    window: Sequence[Reading]
    end: float
    seconds: float

    @property
    def start(self) -> float:
        return min(self.end - self.seconds, self.window[0].earliest)

    def delay_until(self, time: float) -> float:
        return min(max(time - self.start, 0.0), self.seconds)


def state_readings(measurement: Measurement, past: Past) -> None:
    """Fill in the sensors. A load is taken to stay within the range of its readings."""
    subsystem, reading = past.subsystem, past.window[-1]
    measurement.state = [reading.values[state.name] for state in subsystem.states]
    measurement.loads = [reading.values[load.name] for load in subsystem.loads]
    seen = [[earlier.values[load.name] for earlier in past.window] for load in subsystem.loads]
    measurement.load_spread = [
        max(values) - min(values) + load.noise
        for values, load in zip(seen, subsystem.loads, strict=True)
    ]
    measurement.skew = max(abs(reading.earliest - past.end), abs(reading.latest - past.end))
    first = past.window[0]
    first_skew = max(abs(t - past.end + past.seconds) for t in (first.earliest, first.latest))
    if max(first_skew, measurement.skew) > past.seconds or any(x.clipped for x in past.window):
        measurement.steady = False


def state_sent_commands(
    measurement: Measurement, past: Past, outputs: Outputs, influence: Influence
) -> None:
    places = [outputs.index[f"{past.subsystem.name}.{v.name}"] for v in past.subsystem.inputs]
    command = outputs.values[places]
    spread = (influence.high[places] - command).clip(min=command - influence.low[places])
    measurement.command = command.tolist()
    if math.isnan(spread.sum()):
        measurement.steady = False
    else:
        measurement.command_spread = spread.tolist()
        measurement.delay = past.delay_until(float(influence.until[places].max()))


def state_read_commands(measurement: Measurement, past: Past) -> None:
    """Another controller's inputs are taken to stay within the range of their readings."""
    inputs = past.subsystem.inputs
    seen = [[reading.values[v.name] for v in inputs] for reading in past.window]
    measurement.command = command = seen[-1]
    measurement.command_spread = [
        max(abs(values[i] - command[i]) for values in seen) for i in range(len(inputs))
    ]
    changes = [later for later in range(1, len(seen)) if seen[later - 1] != seen[later]]
    if changes:
        measurement.delay = past.delay_until(past.window[changes[-1]].latest)


def follows_parent(
    past: Past, felt: tuple[float, float], until: float, line: tuple[float, float], noise: float
) -> bool:
    """Whether a simulated parent's state, as the rig felt it, was as near as diagnosers assume.

    They allow twice the move between the parent's two readings, round the `line` that joins them.
    The value sent at the first is always that near. Older ones, which lay in the range `felt` and
    acted `until` then, are not if the parent has just slowed down.
    """
    if until == -math.inf:
        return True
    move = line[1] - line[0]
    ends = line[0], line[0] + move * past.delay_until(until) / past.seconds
    return all(abs(value - end) <= 2 * abs(move) + 5 * noise for value in felt for end in ends)
