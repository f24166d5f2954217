"""Checking the counted turns of wrapped readings against the prediction.

Whoever counts them can lose one while a sensor is not read, or if no speed is measured. See
docs/method.md, "Angles".
"""

import math
from dataclasses import dataclass, replace

from pnp_fdc.estimation.linearizations import Linearizations
from pnp_fdc.estimation.prediction import Parents, Start
from pnp_fdc.estimation.strides import stride_of
from pnp_fdc.estimation.timing import TimedMeasurement
from pnp_fdc.model.angles import Teller, counted_places, nearest, teller_of
from pnp_fdc.model.felt_turns import is_felt
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Measurement, Numbers

# The prediction here takes the parents as at rest. A reading may miss it by this share of a turn.
_SLACK = 0.125
_LOST = "{} may have made whole turns unread, and is not used until its turn is known"
_OPEN = "{} may have made whole turns unread, so the estimator restarts"


@dataclass(frozen=True)
class Count:
    """By counted sensor: the whole turns that are `added` to its readings, and for how many samples
    it has been `unread`.

    The last `fitting` samples have passed their tests.
    """

    added: tuple[float, ...] = ()
    unread: tuple[int, ...] = ()
    fitting: float = math.inf


@dataclass(frozen=True)
class _Sensor:
    """It moves by at most `stride` in a sample. If it `is_felt`, a wrong turn would misfit."""

    place: int
    name: str
    wrap: float
    stride: float
    is_felt: bool
    teller: Teller | None

    def is_told(self, readings: Numbers) -> bool:
        return self.teller is not None and math.isfinite(self.teller.state(readings))


class Recount:
    """For the wrapped sensors of one subsystem whose turns are counted."""

    def __init__(self, network: Network, name: str) -> None:
        model = network.wiring(name, network.parents(name)).model
        self._spikes = model.spikes
        self._sensors = []
        for place in counted_places(model):
            sensor, stride = model.observables[place], stride_of(model, place).most
            felt, teller = is_felt(network, name, place), teller_of(model, place)
            self._sensors.append(_Sensor(place, sensor.name, sensor.wrap, stride, felt, teller))

    def first(self, measurement: Measurement) -> Count:
        unread = [int(math.isnan(measurement.state[x.place])) for x in self._sensors]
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

        A prediction is not believed after a misfit, nor while spikes could be hiding one. If a turn
        can no longer be told, the estimate starts again from it, or does without it if it is felt.
        """
        before, after = ends
        if _may_be_homed(before, after):
            return self.first(after), after
        fitting = count.fitting + 1 if has_fitted else 0
        boxes = _predicted(model, start) if fitting > self._spikes else {}
        readings, added, unread = list(after.state), list(count.added), list(count.unread)
        for index, sensor in enumerate(self._sensors):
            place, missed = sensor.place, unread[index] + _skipped(before, after)
            expected, reach = boxes.get(place, (math.nan, math.inf))
            value = readings[place] + added[index]
            added[index] += _turns_to_fit(value, expected, reach, sensor.wrap)
            value = readings[place] = readings[place] + added[index]
            is_open = missed and 2 * min(reach, (missed + 1) * sensor.stride) >= sensor.wrap
            is_open = is_open and math.isfinite(value) and not sensor.is_told(readings)
            if is_open and sensor.is_felt:
                readings[place] = math.nan
                after = replace(after, problem=after.problem or _LOST.format(sensor.name))
            elif is_open and after.steady:
                problem = after.problem or _OPEN.format(sensor.name)
                after = replace(after, steady=False, problem=problem)
            unread[index] = 0 if math.isfinite(readings[place]) else missed + 1
        return Count(tuple(added), tuple(unread), fitting), replace(after, state=readings)


def _skipped(before: Measurement, after: Measurement) -> int:
    """The samples that a log lacks. A run's turns are counted also in those that did not come."""
    return after.step - before.step - 1 if isinstance(after, TimedMeasurement) else 0


def _may_be_homed(before: Measurement, after: Measurement) -> bool:
    """Whether a repair may have put it somewhere, from where its turns are counted afresh."""
    is_out = not before.plugged or before.accused > 0
    return is_out and not (after.steady or isinstance(after, TimedMeasurement))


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
