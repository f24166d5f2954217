"""Counting the turns of wrapped sensors, so that all who hear a measurement agree on them."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

from pnp_fdc.estimation.estimator import is_driven
from pnp_fdc.model.algebra import ZERO, apply, combine, derivative
from pnp_fdc.model.angles import nearest, readings_of
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import Tape, evaluate
from pnp_fdc.scenario.description import Subsystem, Variable
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Measurement

# The equations' move is believed if the reading agrees with it to this share of a turn.
_AGREEMENT = 0.125
# Otherwise the median of so many last moves is expected, up to this share of a turn a sample.
_KEPT_MOVES, _USUAL = 3, 0.25


class TurnCounter:
    """Each reading is taken in the turn that its sensor's motion leads to.

    The first is taken near where the scenario starts the subsystem. That one, and any after missing
    ones, is taken in the next turn if only that is within its limits.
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
        # How far the equations have taken it from `last`, up to the step `_followed`.
        self._travelled, self._followed = 0.0, 0
        # By how much it has jumped about half a turn, unless it has jumped back since.
        self._jump = 0.0

    def follow(self, step: int, move: float) -> None:
        """`move` is that of the equations in each sample since they last gave one, or NaN."""
        if math.isfinite(move):
            self._travelled += (step - self._followed) * move
            self._followed = step

    def counted(self, reading: float, step: int) -> float:
        sensor = self.variable
        if not math.isfinite(reading):
            return reading
        if self.step is None or not sensor.wrap:
            value = nearest(reading, self.last, sensor.wrap)
        else:
            value = self._moved(reading, step, max(step - self.step, 1))
        if self.step != step - 1:
            turns = (value, value + sensor.wrap, value - sensor.wrap)
            low, high = sensor.low - sensor.noise, sensor.high + sensor.noise
            value = next((x for x in turns if low <= x <= high), value)
        if self.step is not None:
            self._moves.append((value - self.last) / max(step - self.step, 1))
        self.last, self.step, self._travelled, self._followed = value, step, 0.0, step
        return value

    def _moved(self, reading: float, step: int, samples: int) -> float:
        """A biased sensor jumps once, and a biased speed misleads the equations. Neither moves the
        median, so the count is right again after the repair. A jump of about half a turn may go
        either way, so the next such is taken to undo it.
        """
        wrap = self.variable.wrap
        expected = self.last + self._travelled if self._followed == step else math.nan
        if abs((value := nearest(reading, expected, wrap)) - expected) <= _AGREEMENT * wrap:
            return value
        usual = min(max(median(self._moves or [0.0]), -_USUAL * wrap), _USUAL * wrap)
        value = nearest(reading, expected := self.last + samples * usual, wrap)
        if samples == 1 and abs(value - expected) > (0.5 - _AGREEMENT) * wrap:
            value = nearest(reading, expected - self._jump, wrap)
            self._jump = 0.0 if self._jump else value - expected
        return value


class _Subsystem:
    def __init__(self, network: Network, own: Subsystem) -> None:
        model = self._model = network.wiring(own.name, ()).model
        self._sensors = [
            _Sensor(*x) for x in zip(own.observables, _start(network, own), strict=True)
        ]
        self._runs_on, self._has_moved = network.scenario.moves_unplugged(own.name), True
        names = names_of((*model.states, *model.inputs, *model.loads))
        self._moves = {
            place: Tape([_move_of(model, read)], names)
            for place, read in enumerate(readings_of(model))
            if model.observables[place].wrap
        }

    def reset(self, values: Mapping[str, float]) -> None:
        point = self._model.point | dict(values)
        for place, read in enumerate(readings_of(self._model)):
            if names_in(read) & values.keys():
                variable = self._sensors[place].variable
                self._sensors[place] = _Sensor(variable, evaluate([read], point)[0])

    def counted(self, measurement: Measurement) -> list[float]:
        moves = self._moved(measurement) if self._has_moved else dict.fromkeys(self._moves, 0.0)
        self._has_moved = self._runs_on or is_driven(measurement)
        for place, move in moves.items():
            self._sensors[place].follow(measurement.step, move)
        pairs = zip(self._sensors, measurement.state, strict=False)
        return [sensor.counted(reading, measurement.step) for sensor, reading in pairs]

    def _moved(self, measurement: Measurement) -> dict[int, float]:
        """By wrapped sensor, its move in a sample: NaN if that takes a signal without a reading."""
        model, sensors = self._model, self._sensors[: len(self._model.states)]
        signals = [*measurement.command, *measurement.loads]
        if len(signals) != len(model.inputs) + len(model.loads) or not measurement.state:
            return {}
        before = [math.nan if x.step is None else x.last for x in sensors]
        triples = zip(sensors, before, measurement.state, strict=False)
        after = [old if sensor.variable.wrap else new for sensor, old, new in triples]
        ends = [before] if model.discrete else [before, after]
        return {
            place: sum(move([*state, *signals])[0] for state in ends) / len(ends)
            for place, move in self._moves.items()
        }


def _move_of(model: LocalModel, read: Expr) -> Expr:
    """How far the equations move that in a sample, to first order."""
    parts = []
    for name, equation in zip(names_of(model.states), model.equations, strict=True):
        change = apply("sub", equation, symbol(name)) if model.discrete else equation
        if (slope := derivative(read, name)) != ZERO:
            parts.append(
                (1.0 if model.discrete else model.sample_time, apply("mul", slope, change))
            )
    return combine(parts)


def _start(network: Network, own: Subsystem) -> list[float]:
    """The observables by `initial`, in the middle of its ranges, or else at the set-point."""
    given = {name: (low + high) / 2 for name, (low, high) in own.initial.items()}
    loads = [given.get(load.name, 0.0) for load in own.loads]
    steered = zip((*own.states, *own.inputs), network.setpoint(own.name, loads), strict=True)
    point = [given.get(variable.name, rest) for variable, rest in steered]
    return point[: len(own.states)] + network.outputs_at(own.name, point, loads)
