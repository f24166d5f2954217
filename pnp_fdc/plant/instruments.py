"""Sensors and actuators: their noise, their faults, and the delay of an input."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.model.angles import nearest
from pnp_fdc.model.network import Network
from pnp_fdc.plant.layout import Layout
from pnp_fdc.scenario.description import Fault
from pnp_fdc.signals import Noise, Vector

# Instants that are closer than this, in samples, count as one.
_SAME_INSTANT = 1e-9


class DelayLine:
    """Gives out each command `delay` later. All times are in samples."""

    def __init__(self, delay: float, initial: float) -> None:
        self._delay, self._acting = delay, initial
        self._waiting: deque[tuple[float, float]] = deque()

    def enter(self, now: float, command: float) -> None:
        if command != (self._waiting[-1][1] if self._waiting else self._acting):
            self._waiting.append((now, command))

    def leave(self, now: float, offset: float = 0.0) -> float:
        """The command that acts at `now + offset`."""
        while self.next_change(now) <= offset + _SAME_INSTANT:
            self._acting = self._waiting.popleft()[1]
        return self._acting

    def next_change(self, now: float) -> float:
        return self._waiting[0][0] - now + self._delay if self._waiting else math.inf


class Instruments:
    """An input passes its delay, its noise, its limits and then its faults, in that order.

    `acting` has the inputs as they acted last.
    """

    def __init__(
        self, random: np.random.Generator, noise: Noise, faults: Mapping[str, Fault]
    ) -> None:
        self._random, self._noise, self._faults = random, noise, faults
        self._lines: dict[int, DelayLine] = {}
        self.acting: Vector = np.zeros(0)

    def extend(self, network: Network, layout: Layout, commands: Vector) -> None:
        """The delay lines of new subsystems start full of `commands`."""
        self._layout, subsystems = layout, network.scenario.subsystems.values()
        self._bounds = {
            kind: np.array([v.noise for v in layout.variables(kind)])
            for kind in ("observables", "inputs", "loads", "shares")
        }
        self._quiet = {
            x for x, bounds in self._bounds.items() if self._noise == "none" or not bounds.any()
        }
        self._unmeasured = {
            kind: [i for i, v in enumerate(layout.variables(kind)) if not v.measured]
            for kind in ("observables", "loads")
        }
        shares = [x for own in subsystems for x in own.shares]
        self._shared = np.array(
            [layout.index(x.owner, "observables", x.state) for x in shares], int
        )
        wraps = np.array([sensor.wrap for sensor in layout.variables("observables")])
        self._wrapped = [
            (kind, place, float(own[place]))
            for kind, own in (("observables", wraps), ("shares", wraps[self._shared]))
            for place in np.flatnonzero(own).tolist()
        ]
        self.acting = np.append(self.acting, commands[len(self.acting) :])
        inputs = layout.variables("inputs")
        self._low, self._high = np.array([(v.low, v.high) for v in inputs]).reshape(-1, 2).T
        self._no_error = self._error = np.zeros(len(inputs))
        for own in subsystems:
            for place, variable in enumerate(own.inputs, layout.inputs[own.name].start):
                if variable.delay and place not in self._lines:
                    delay = sum(delay_in_samples(variable, network.wiring(own.name, ()).model))
                    self._lines[place] = DelayLine(delay, commands[place])

    def read(self, true: Vector, loads: Vector) -> tuple[list[float], list[float], list[float]]:
        """Observables, shared states and loads, with noise and any bias. NaN where no sensor is."""
        readings = {
            "observables": self._noisy("observables", true),
            "shares": self._noisy("shares", true[self._shared]),
            "loads": self._noisy("loads", loads),
        }
        for name, fault in self._faults.items():
            for kind, values in readings.items():
                for label in fault.bias.keys() & self._layout.labels(name, kind):
                    values[self._layout.index(name, kind, label)] += fault.bias[label]
        for kind, place, wrap in self._wrapped:
            readings[kind][place] = nearest(readings[kind][place], 0.0, wrap)
        for kind, places in self._unmeasured.items():
            if places:
                readings[kind][places] = math.nan
        observed, shared, loads = readings.values()
        return observed.tolist(), shared.tolist(), loads.tolist()

    def actuate(self, commands: Vector, now: float) -> Vector:
        """Take the commands in force from `now`, in samples, and return what acts at once."""
        self._commands, self._error = commands.copy(), self._noisy("inputs", self._no_error)
        for place, line in self._lines.items():
            line.enter(now, commands[place])
        return self._applied(now, 0.0)

    def changes(self, now: float, samples: float) -> list[tuple[float, Vector]]:
        """When, within so many samples, a delayed command starts to act, and what acts then."""
        found = []
        while self._lines:
            offset = min(line.next_change(now) for line in self._lines.values())
            if offset >= samples - _SAME_INSTANT:
                break
            found.append((max(offset, 0.0), self._applied(now, offset)))
        return found

    def _applied(self, now: float, offset: float) -> Vector:
        for place, line in self._lines.items():
            self._commands[place] = line.leave(now, offset)
        applied: Vector = np.minimum(
            np.maximum(self._commands + self._error, self._low), self._high
        )
        for name, fault in self._faults.items():
            for label, gain in fault.gain.items():
                applied[self._layout.index(name, "inputs", label)] *= gain
            for label, value in fault.stuck.items():
                applied[self._layout.index(name, "inputs", label)] = value
        self.acting = applied
        return applied

    def _noisy(self, kind: str, values: Vector) -> Vector:
        if kind in self._quiet:
            return values.copy()
        unit = self._random.uniform(-1.0, 1.0, len(values))
        unit = np.copysign(1.0, unit) if self._noise == "extreme" else unit
        noisy: Vector = values + self._bounds[kind] * unit
        return noisy
