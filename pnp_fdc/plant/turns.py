"""Counting the turns of wrapped sensors, so that all who hear a measurement agree on them."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

from pnp_fdc.model.angles import nearest
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import Tape, evaluate
from pnp_fdc.scenario.description import Subsystem, Variable
from pnp_fdc.scenario.expression import names_in, symbol
from pnp_fdc.signals import Measurement

# The equations' move is believed if the reading agrees with it to this share of a turn.
_AGREEMENT = 0.125
# Otherwise the median of so many last moves is expected, up to this share of a turn a sample.
_KEPT_MOVES, _USUAL = 3, 0.25


class TurnCounter:
    """Each reading is taken in the turn that its sensor's motion leads to.

    The first is taken near where the scenario starts the subsystem, or else within its limits.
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


class _Sensor:
    """Its `last` value, with its turns, was read at `step`. That is None until it is read."""

    def __init__(self, variable: Variable, start: float) -> None:
        self.variable, self.last = variable, start
        self.step: int | None = None
        self._moves: deque[float] = deque(maxlen=_KEPT_MOVES)

    def counted(self, reading: float, step: int, by_equations: float) -> float:
        """`by_equations` is its move in a sample, or NaN.

        A biased sensor jumps once, and a biased speed misleads the equations. Neither moves the
        median, so the count is right again after the repair.
        """
        sensor = self.variable
        if not math.isfinite(reading):
            return reading
        if self.step is None or not sensor.wrap:
            value = nearest(reading, self.last, sensor.wrap)
            turns = (value, value + sensor.wrap, value - sensor.wrap)
            low, high = sensor.low - sensor.noise, sensor.high + sensor.noise
            value = next((x for x in turns if low <= x <= high), value)
        else:
            samples = max(step - self.step, 1)
            expected = self.last + samples * by_equations
            value = nearest(reading, expected, sensor.wrap)
            if not abs(value - expected) <= _AGREEMENT * sensor.wrap:
                most = _USUAL * sensor.wrap
                usual = min(max(median(self._moves or [0.0]), -most), most)
                value = nearest(reading, self.last + samples * usual, sensor.wrap)
            self._moves.append((value - self.last) / samples)
        self.last, self.step = value, step
        return value


class _Subsystem:
    def __init__(self, network: Network, own: Subsystem) -> None:
        model = self._model = network.wiring(own.name, ()).model
        self._sensors = [
            _Sensor(*x) for x in zip(own.observables, _start(network, own), strict=True)
        ]
        self._runs_on, self._has_moved = network.scenario.moves_unplugged(own.name), True
        names = names_of((*model.states, *model.inputs, *model.loads))
        self._equations = {
            place: Tape([equation], names)
            for place, equation in enumerate(model.equations)
            if model.states[place].wrap
        }

    def reset(self, values: Mapping[str, float]) -> None:
        model, point = self._model, self._model.point | dict(values)
        reads = [*map(symbol, names_of(model.states)), *model.values]
        for place, (sensor, read) in enumerate(zip(self._sensors, reads, strict=True)):
            if names_in(read) & values.keys():
                self._sensors[place] = _Sensor(sensor.variable, evaluate([read], point)[0])

    def counted(self, measurement: Measurement) -> list[float]:
        moves = self._moves(measurement) if self._has_moved else dict.fromkeys(self._equations, 0.0)
        self._has_moved = self._runs_on or measurement.plugged or measurement.recovering
        return [
            sensor.counted(reading, measurement.step, moves.get(place, math.nan))
            for place, (sensor, reading) in enumerate(
                zip(self._sensors, measurement.state, strict=False)
            )
        ]

    def _moves(self, measurement: Measurement) -> dict[int, float]:
        """By wrapped state, its move in a sample: NaN if that takes a signal without a reading."""
        model, sensors = self._model, self._sensors[: len(self._model.states)]
        signals = [*measurement.command, *measurement.loads]
        if len(signals) != len(model.inputs) + len(model.loads) or not measurement.state:
            return {}
        before = [math.nan if x.step is None else x.last for x in sensors]
        triples = zip(sensors, before, measurement.state, strict=False)
        after = [old if sensor.variable.wrap else new for sensor, old, new in triples]
        moves = {}
        for place, equation in self._equations.items():
            first, last = (equation([*state, *signals])[0] for state in (before, after))
            mean = model.sample_time * (first + last) / 2
            moves[place] = first - before[place] if model.discrete else mean
        return moves


def _start(network: Network, own: Subsystem) -> list[float]:
    """The observables by `initial`, in the middle of its ranges, or else at the set-point."""
    given = {name: (low + high) / 2 for name, (low, high) in own.initial.items()}
    loads = [given.get(load.name, 0.0) for load in own.loads]
    steered = zip((*own.states, *own.inputs), network.setpoint(own.name, loads), strict=True)
    point = [given.get(variable.name, rest) for variable, rest in steered]
    return point[: len(own.states)] + network.outputs_at(own.name, point, loads)
