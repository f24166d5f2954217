"""Counting the turns of wrapped sensors, so that all who hear a measurement agree on them.

A sensor is taken to move by less than half a turn from one reading to the next. Where its limits
allow more, or its measured speed says more, the count follows that speed. Commands play no part, so
no faulty actuator can mislead it.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from pnp_fdc.estimation.estimator import is_driven
from pnp_fdc.estimation.strides import Stride, stride_of
from pnp_fdc.model.angles import nearest, readings_of, teller_of
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import Tape, evaluate
from pnp_fdc.scenario.description import Subsystem, Variable
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Measurement

# Under this share of a turn, a jump that a biased sensor makes is not worth remembering.
_JUMP = 0.25
# A biased speed costs no turn while it adds less than this share of one to a sample's move.
_HARMLESS = 0.375


class TurnCounter:
    """The first reading is taken near where the scenario starts the subsystem.

    It is taken in the next turn if only that is within the limits. So is one after missing
    readings, where the limits hold just one turn.
    """

    def __init__(self) -> None:
        self._counters: dict[str, _Subsystem] = {}

    def extend(self, network: Network) -> None:
        for name, own in network.scenario.subsystems.items():
            if name not in self._counters and any(x.wrap for x in own.observables):
                self._counters[name] = _Subsystem(network, own)

    def reset(self, name: str, values: Mapping[str, float]) -> None:
        """These states have been put there."""
        if name in self._counters:
            self._counters[name].reset(values)

    def counted(self, measurements: dict[str, Measurement]) -> dict[str, Measurement]:
        """Those of one sample. Call it for each sample in turn."""
        if not self._counters:
            return measurements
        found = dict(measurements)
        for name in self._counters.keys() & found.keys():
            found[name] = replace(found[name], state=self._counters[name].counted(found[name]))
        return found


class _Odometer:
    """How far the states that are read say that a sensor has travelled since its last reading.

    A speed that is not read is taken to stay. A change of it that the equations cannot make is
    taken for a bias, and is left out.
    """

    def __init__(self, model: LocalModel, stride: Stride, wrap: float) -> None:
        self._told, self._is_discrete = Tape([stride.told], names_of(model.states)), model.discrete
        self._surge, self._least_bias = stride.surge, _HARMLESS * wrap
        # Its move in a sample, as it was last told, at the step `_read`, and less the bias.
        self._given, self._move, self._read = math.nan, 0.0, 0
        # How far it has got by the step `_followed`.
        self._travelled, self._followed = 0.0, 0

    def follow(self, step: int, states: list[float], *, has_moved: bool) -> None:
        if not math.isfinite(given := self._told(states)[0]):
            return
        before, bias = self._move, 0.0 if math.isnan(self._given) else self._given - self._move
        if abs(given - self._given) > max((step - self._read) * self._surge, self._least_bias):
            bias = given - before if abs(given - before) > self._least_bias else 0.0
        self._move = given - bias
        if has_moved and not math.isnan(self._given):
            mean = before if self._is_discrete else (before + self._move) / 2
            self._travelled += (step - self._followed) * mean
        self._given, self._read, self._followed = given, step, step

    def taken(self, step: int) -> float:
        """The way up to this step. It starts again from there."""
        way = self._travelled + (step - self._followed) * self._move
        self._travelled, self._followed = 0.0, step
        return way


class _Sensor:
    """Its `last` value, with its turns, was read at `step`. That is None until it is read."""

    def __init__(self, model: LocalModel, place: int, start: float) -> None:
        self.variable: Variable = model.observables[place]
        self.last, self._stride = start, stride_of(model, place)
        self.step: int | None = None
        self.odometer = _Odometer(model, self._stride, self.variable.wrap)
        # The sum of its jumps, and how much further than expected its last move went.
        self._bias = self._surplus = 0.0

    def counted(self, reading: float, step: int, told: float) -> float:
        """`told` is its value by an absolute sensor, or NaN. That serves where the count fails."""
        sensor = self.variable
        if not math.isfinite(reading):
            return reading
        way = self.odometer.taken(step)
        if self.step is None:
            value = nearest(reading, self.last + way, sensor.wrap)
        else:
            value = self._moved(reading, step - self.step, way)
        low, high = sensor.low - sensor.noise, sensor.high + sensor.noise
        is_open = self.step is None or (self.step < step - 1 and high - low < sensor.wrap)
        if is_open and low <= self.last <= high:
            turns = (value, value + sensor.wrap, value - sensor.wrap)
            value = next((x for x in turns if low <= x <= high), value)
        if self.step != step - 1:
            value = nearest(value, told, sensor.wrap)
        self.last, self.step = value, step
        return value

    def _moved(self, reading: float, samples: int, way: float) -> float:
        """A sudden jump that no motion explains is a bias or a spike, which the next undoes."""
        wrap, expected, slack = self.variable.wrap, self.last, samples * self._stride.most
        if not max(slack, abs(way)) < wrap / 2:
            expected += way
            slack = samples * sum(self._stride.untold.values())
        value, least = nearest(reading, expected, wrap), max(slack, _JUMP * wrap)
        if min(abs(value - expected), abs(value - expected - self._surplus)) > least:
            value = nearest(reading, expected - self._bias, wrap)
            bias = self._bias + value - expected
            self._bias = bias if abs(bias) > least else 0.0
        self._surplus = value - expected
        return value


class _Subsystem:
    def __init__(self, network: Network, own: Subsystem) -> None:
        model = self._model = network.wiring(own.name, network.parents(own.name)).model
        self._sensors = {
            place: _Sensor(model, place, start)
            for place, start in enumerate(_start(network, own))
            if own.observables[place].wrap
        }
        self._tellers = [teller_of(model, index) for index in range(len(model.states))]
        self._runs_on, self._has_moved = network.scenario.moves_unplugged(own.name), True

    def reset(self, values: Mapping[str, float]) -> None:
        point, reads = self._model.point | dict(values), readings_of(self._model)
        for place in self._sensors:
            if names_in(reads[place]) & values.keys():
                start = evaluate([reads[place]], point)[0]
                self._sensors[place] = _Sensor(self._model, place, start)

    def counted(self, measurement: Measurement) -> list[float]:
        readings, step = list(measurement.state), measurement.step
        if not readings:
            return readings
        told = {i: x.state(readings) for i, x in enumerate(self._tellers) if x is not None}
        states = [
            readings[index] if state.measured else told.get(index, math.nan)
            for index, state in enumerate(self._model.states)
        ]
        for index in (x for x in self._sensors if x < len(states)):
            states[index] = self._sensors[index].last
        for place, sensor in self._sensors.items():
            sensor.odometer.follow(step, states, has_moved=self._has_moved)
            readings[place] = sensor.counted(readings[place], step, told.get(place, math.nan))
        self._has_moved = self._runs_on or is_driven(measurement)
        return readings


def _start(network: Network, own: Subsystem) -> list[float]:
    """The observables by `initial`, in the middle of its ranges, or else at the set-point."""
    given = {name: (low + high) / 2 for name, (low, high) in own.initial.items()}
    loads = [given.get(load.name, 0.0) for load in own.loads]
    steered = zip((*own.states, *own.inputs), network.setpoint(own.name, loads), strict=True)
    point = [given.get(variable.name, rest) for variable, rest in steered]
    return point[: len(own.states)] + network.outputs_at(own.name, point, loads)
