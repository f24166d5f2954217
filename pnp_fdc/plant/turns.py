"""Counting the turns of wrapped sensors, so that all who hear a measurement agree on them."""

import math
from collections.abc import Mapping
from dataclasses import replace

from pnp_fdc.model.angles import nearest
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import Subsystem, Variable
from pnp_fdc.signals import Measurement


class TurnCounter:
    """Each reading is taken within half a turn of the last.

    The first is taken near where the scenario starts the subsystem, or else within its limits.
    """

    def __init__(self) -> None:
        self._wrapped: dict[str, tuple[Variable, ...]] = {}
        self._last: dict[str, list[float]] = {}
        self._unread: dict[str, set[int]] = {}

    def extend(self, network: Network) -> None:
        for name, own in network.scenario.subsystems.items():
            if name not in self._wrapped and any(x.wrap for x in own.observables):
                self._wrapped[name], self._last[name] = own.observables, _start(network, own)
                self._unread[name] = set(range(len(own.observables)))

    def reset(self, name: str, values: Mapping[str, float]) -> None:
        """These states have been put there."""
        for place, variable in enumerate(self._wrapped.get(name, ())):
            self._last[name][place] = values.get(variable.name, self._last[name][place])

    def counted(self, measurements: dict[str, Measurement]) -> dict[str, Measurement]:
        """Those of one sample. Call it for each sample in turn."""
        if not self._wrapped:
            return measurements
        found = dict(measurements)
        for name in self._wrapped.keys() & found.keys():
            readings = [self._next(name, *reading) for reading in enumerate(found[name].state)]
            found[name] = replace(found[name], state=readings)
        return found

    def _next(self, name: str, place: int, reading: float) -> float:
        if not math.isfinite(reading):
            return reading
        sensor = self._wrapped[name][place]
        value = nearest(reading, self._last[name][place], sensor.wrap)
        if place in self._unread[name]:
            self._unread[name].remove(place)
            turns = (value, value + sensor.wrap, value - sensor.wrap)
            low, high = sensor.low - sensor.noise, sensor.high + sensor.noise
            value = next((x for x in turns if low <= x <= high), value)
        self._last[name][place] = value
        return value


def _start(network: Network, own: Subsystem) -> list[float]:
    """The observables by `initial`, in the middle of its ranges, or else at the set-point."""
    given = {name: (low + high) / 2 for name, (low, high) in own.initial.items()}
    loads = [given.get(load.name, 0.0) for load in own.loads]
    steered = zip((*own.states, *own.inputs), network.setpoint(own.name, loads), strict=True)
    point = [given.get(variable.name, rest) for variable, rest in steered]
    return point[: len(own.states)] + network.outputs_at(own.name, point, loads)
