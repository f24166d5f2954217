"""Checking the counted turns of wrapped readings against the prediction.

Whoever counts them can lose one while a sensor is not read, at a spike, or at high speed. See
docs/method.md, "Angles".
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.estimation.equations import equations_for
from pnp_fdc.estimation.linearizations import Linearizations
from pnp_fdc.estimation.prediction import Parents, Start
from pnp_fdc.estimation.timing import TimedMeasurement
from pnp_fdc.model.angles import counted_places, nearest, slopes_of_readings
from pnp_fdc.model.felt_turns import is_felt
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Measurement

# The prediction here takes the parents as at rest. A reading may miss it by this share of a turn.
_SLACK = 0.125
_LOST = "{} may have made whole turns unread, and is not used until its turn is known"


@dataclass(frozen=True)
class Count:
    """By counted sensor: the whole turns that are `added` to its readings, and for how many samples
    it has been `unread`, which is None until its first reading.

    The last `fitting` samples have passed their tests.
    """

    added: tuple[float, ...] = ()
    unread: tuple[int | None, ...] = ()
    fitting: float = math.inf


@dataclass(frozen=True)
class _Sensor:
    """It moves by at most `stride` in a sample. If it `is_felt`, a wrong turn would misfit."""

    place: int
    name: str
    wrap: float
    stride: float
    is_felt: bool


class Recount:
    """For the wrapped sensors of one subsystem whose turn no other sensor tells."""

    def __init__(self, network: Network, name: str) -> None:
        model = network.wiring(name, network.parents(name)).model
        equations, self._spikes = equations_for(model), model.spikes
        speeds = equations.speeds([(x.low, x.high) for x in equations.states])[: len(model.states)]
        moves = np.minimum(speeds, 1e100) * (1.0 if model.discrete else model.sample_time)
        strides = (np.abs(slopes_of_readings(model)) @ moves).tolist()
        self._sensors = [
            _Sensor(place, x.name, x.wrap, strides[place], is_felt(network, name, place))
            for place in counted_places(model)
            for x in [model.observables[place]]
        ]

    def first(self, measurement: Measurement) -> Count:
        unread = [0 if math.isfinite(measurement.state[x.place]) else None for x in self._sensors]
        return Count((0.0,) * len(unread), tuple(unread))

    def advanced(
        self,
        count: Count,
        ends: tuple[Measurement, Measurement],
        model: Linearizations,
        start: Start | None,
        *,
        has_fitted: bool,
    ) -> tuple[Count, Measurement]:
        """The later of the `ends`, with its readings in their turns. The earlier `has_fitted`.

        A prediction is not believed after a misfit, nor while spikes could be hiding one. A reading
        whose turn is felt, but can no longer be told, is taken as missing.
        """
        before, after = ends
        if _may_be_homed(before, after):
            return self.first(after), after
        fitting, boxes = count.fitting + 1 if has_fitted else 0, _predicted(model, start)
        # A run's turns are counted also in the samples that did not come.
        skipped = after.step - before.step - 1 if isinstance(after, TimedMeasurement) else 0
        readings, problem = list(after.state), after.problem
        added, unread = list(count.added), list(count.unread)
        for index, sensor in enumerate(self._sensors):
            counted, waited = readings[sensor.place], unread[index]
            expected, reach = boxes.get(sensor.place, (math.nan, math.inf))
            if fitting > self._spikes:
                added[index] += _turns_to_fit(counted + added[index], expected, reach, sensor.wrap)
            else:
                reach = math.inf
            value, missed = counted + added[index], 0 if waited is None else waited + skipped
            is_open = 2 * min(reach, (missed + 1) * sensor.stride) >= sensor.wrap
            if missed and sensor.is_felt and is_open and math.isfinite(value):
                value, problem = math.nan, problem or _LOST.format(sensor.name)
            readings[sensor.place] = value
            if math.isfinite(value):
                unread[index] = 0
            elif waited is not None:
                unread[index] = missed + 1
        count = Count(tuple(added), tuple(unread), fitting)
        return count, replace(after, state=readings, problem=problem)


def _may_be_homed(before: Measurement, after: Measurement) -> bool:
    """Whether a repair may have put it somewhere, from where its turns are counted afresh."""
    return not after.steady and (not before.plugged or before.accused > 0)


def _predicted(model: Linearizations, start: Start | None) -> dict[int, tuple[float, float]]:
    """By place among the readings: what is expected, and how far from that a sound one can be."""
    rests = [port.rest for port in model.model.ports]
    parents = Parents(rests, rests, [0.0] * len(rests))
    if start is None or (found := model.predict(start, parents, rough=True)) is None:
        return {}
    bounds = zip(found.carried, found.error, model.equations.noise, strict=False)
    boxes = list(zip(found.state, map(math.fsum, bounds), strict=False))
    rows = found.predictor.rows(found, found.error, 0.0)
    return dict(enumerate(boxes + list(zip(rows.expected, rows.reach, strict=True))))


def _turns_to_fit(value: float, expected: float, reach: float, wrap: float) -> float:
    """What takes a reading that is out of `reach` to a turn that is within it, or else 0."""
    turned = nearest(value, expected, wrap)
    is_wrong = abs(value - expected) > reach >= abs(turned - expected) - _SLACK * wrap
    return wrap * round((turned - value) / wrap) if is_wrong else 0.0
