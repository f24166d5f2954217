"""From time-stamped values to the measurements that a plant would have sent, for every source."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from pnp_fdc.estimation.timing import TimedMeasurement
from pnp_fdc.logs.held import Extent, Held
from pnp_fdc.logs.pace import ONE_A_SAMPLE, Pace, head_of, pace_of
from pnp_fdc.logs.series import Series
from pnp_fdc.logs.timeline import Instant, Timeline
from pnp_fdc.model.links import closed_children, closed_parents
from pnp_fdc.model.network import Network
from pnp_fdc.plant.turns import TurnCounter
from pnp_fdc.scenario import Scenario, Subsystem
from pnp_fdc.scenario.description import TIME_DIGITS, Variable
from pnp_fdc.signals import Measurement

# An estimator is carried over so many samples with an unknown command. After more, it starts again.
BRIDGED_SAMPLES = 2
# From this many seconds on, which is 1985, a time is taken to be Unix time.
_UNIX_TIMES = 5e8
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Sampled(NamedTuple):
    """`origin` is the date and time of step 0, if the log tells it."""

    origin: datetime | None
    samples: Iterator[dict[str, Measurement]]


def sampled(series: Series, scenario: Scenario, notes: list[str]) -> Sampled:
    """The head of the log is read at once, and the rest as the samples are taken.

    A step times the sample time is the log's time, to within a sample. A log is counted from its
    first sample if it has dates or Unix times, starts before zero, or starts so late that the
    digits of the results' times would not tell its samples apart.
    """
    seconds = scenario.sample_time
    if not (head := head_of(series.entries, seconds)):
        return Sampled(None, iter(()))
    pace = pace_of(series, head, scenario, notes)
    origin, first = None, max(round(pace.start / seconds), 0)
    epoch = series.epoch or (_UNIX_EPOCH if _UNIX_TIMES < pace.start < 10 * _UNIX_TIMES else None)
    if epoch is not None:
        origin, first = epoch + timedelta(seconds=pace.start), 0
        notes.append(f"Times are counted from {origin.isoformat(' ')}.")
    elif series.is_clock_time:
        first = 0
    elif first and 10.0 ** (math.floor(math.log10(pace.start)) + 1 - TIME_DIGITS) > seconds:
        first = 0
        notes.append(f"Times are counted from its first row, at {pace.start!r} s.")
    timeline = Timeline(series, itertools.chain(head, series.entries), pace, scenario)
    return Sampled(origin, _samples(timeline, pace, scenario, first))


def _samples(
    timeline: Timeline, pace: Pace, scenario: Scenario, first: int
) -> Iterator[dict[str, Measurement]]:
    breakers = {x: timeline.held.get(f"{x}.plugged") or Held(1.0) for x in scenario.subsystems}
    samplers = [_Sampler(scenario, x, timeline.held, breakers, pace) for x in scenario.subsystems]
    # One that starts unplugged has yet to join, until its breaker is first told.
    absent = {name for name, own in scenario.subsystems.items() if not own.plugged}
    plugged: dict[str, float] = {}
    turns = TurnCounter()
    if any(x.wrap for own in scenario.subsystems.values() for x in own.observables):
        turns.extend(Network(scenario))
    for instant in timeline:
        told = {name: breaker.at(instant.time) for name, breaker in breakers.items()}
        if instant.is_silent:
            told |= {name: plugged[name] for name in plugged if math.isnan(told[name])}
        absent = {name for name in absent if math.isnan(told[name])}
        plugged = told | dict.fromkeys(absent, 0.0)
        found: dict[str, Measurement] = {}
        for sampler in samplers:
            is_there = sampler.name not in absent and not math.isnan(plugged[sampler.name])
            if is_there and (measurement := sampler.measured(instant, first, plugged)):
                found[sampler.name] = measurement
        if found:
            yield turns.counted(found)


class _Sampler:
    """Makes one subsystem's measurements, in order."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        held: Mapping[str, Held],
        breakers: Mapping[str, Held],
        pace: Pace,
    ) -> None:
        own, rig = scenario.subsystems[name], scenario.rig_of.get(name)
        self.name, self._scenario, self._own, self._pace = name, scenario, own, pace
        self._seconds, self._delay = scenario.sample_time, rig.delay if rig else 0.0
        self._states = [f"{name}.{x.name}" if x.measured else "" for x in own.observables]
        self._shares = [f"{name}.{share.label}" for share in own.shares]
        self._inputs = [held[f"{name}.{x.name}"] for x in own.inputs]
        self._loads = [held.get(f"{name}.{x.name}") or Held(_unlogged(own, x)) for x in own.loads]
        holdings = [pace.holdings.get(f"{name}.{x.name}") for x in own.loads]
        self._is_fast = [x and x.interval < ONE_A_SAMPLE * self._seconds for x in holdings]
        self._breakers = {end: breakers[end] for end in (name, *scenario.incoming[name])}
        self._plugged: Mapping[str, float] = {}
        # Whether starting again costs more than a sample.
        self._is_estimated = own.is_estimated
        self._last: TimedMeasurement | None = None
        self._time, self._unknown = 0.0, BRIDGED_SAMPLES

    def measured(
        self, instant: Instant, first: int, plugged: Mapping[str, float]
    ) -> TimedMeasurement | None:
        """None in a silence that leaves nothing known of a subsystem that is read whole."""
        step, readings, name = first + instant.number, instant.readings, self.name
        last = self._last if self._last and self._last.step == step - 1 else None
        if instant.is_silent and not self._is_estimated:
            ahead = [x.over(instant.time, instant.time + self._seconds) for x in self._inputs]
            if not all(extent.is_known for extent in ahead):
                return None
        time, age = self._time_and_age(instant, last)

        def is_plugged(end: str) -> bool:
            return plugged[end] != 0

        now = TimedMeasurement(
            name,
            step,
            bool(plugged[name]),
            closed_parents(self._scenario, name, is_plugged),
            [readings[x].value if x in readings else math.nan for x in self._states],
            [readings[x].value if x in readings else math.nan for x in self._shares],
            [load.at(time) for load in self._loads],
            (),
            steady=False,
            children=closed_children(self._scenario, name, is_plugged),
            offset=time - instant.due if abs(time - instant.due) > self._pace.rounding else 0.0,
            age=age,
        )
        if self._own.outputs:
            now.load_error = [load.unseen_change(time - age, time + age) for load in self._loads]
        now.skew = age + self._skew(now, last)
        if last is None or not self._add_past(now, last, self._time, time):
            values = (command.at(time) for command in self._inputs)
            now.command = [
                _middle(variable) if math.isnan(x) else x
                for x, variable in zip(values, self._own.inputs, strict=True)
            ]
        self._last, self._time, self._plugged = now, time, plugged
        return now

    def _time_and_age(self, instant: Instant, last: Measurement | None) -> tuple[float, float]:
        """The middle of its readings' times, and how far from that any may have been taken."""
        read = [
            instant.readings[x] for x in (*self._states, *self._shares) if x in instant.readings
        ]
        time = instant.time
        if self._pace.rows == "none":
            if read:
                time = (min(x.time for x in read) + max(x.time for x in read)) / 2
            elif last is not None:
                time = (self._time + self._seconds + instant.due) / 2
            time = max(time, self._time + 0.1 * self._seconds) if last else time
        return time, max((abs(x.time - time) + x.age for x in read), default=0.0)

    def _skew(self, now: TimedMeasurement, last: TimedMeasurement | None) -> float:
        """With the last one's, it covers the error of the sample's length.

        Where subsystems are read at different times, it also covers the distance between them.
        """
        if self._pace.rows == "none":
            return abs(now.offset)
        if last is None:
            return 0.0
        error = abs(now.offset - last.offset)
        return max(error - (last.skew - last.age), error / 2)

    def _add_past(
        self, now: TimedMeasurement, last: TimedMeasurement, start: float, end: float
    ) -> bool:
        """Say what acted from `start` to `end`. False if a command is unknown for too long."""
        extents = [command.over(start, end) for command in self._inputs]
        self._unknown = 0 if all(extent.is_known for extent in extents) else self._unknown + 1
        if self._unknown > (BRIDGED_SAMPLES if self._is_estimated else 0):
            return False
        now.steady = all(
            moves.low == moves.high
            if (moves := breaker.over(start, end)).is_known
            else self._unknown > 0 or self._plugged[name] == 0  # a missing row, or yet to join
            for name, breaker in self._breakers.items()
        )
        extents = [_or_anywhere(*x) for x in zip(extents, self._own.inputs, strict=True)]
        now.command = [extent.mean for extent in extents]
        varies = any(extent.low < extent.high for extent in extents)
        if varies or self._delay:
            now.delay = self._seconds if varies else min(self._delay, self._seconds)
            spreads, errors = [], []
            for command, extent, x in zip(self._inputs, extents, self._own.inputs, strict=True):
                # On a rig, a command may act up to its delay later.
                whole = _or_anywhere(command.over(start - self._delay, end), x)
                spreads.append(max(whole.high - extent.mean, extent.mean - whole.low))
                late = self._delay / (end - start) * (whole.high - whole.low)
                errors.append(min(extent.error + late, spreads[-1]))
            now.command_spread, now.mean_error = spreads, errors if varies else ()
        spreads = [
            self._load_spread(index, load.over(start, end), last.loads[index], now.loads[index])
            for index, load in enumerate(self._loads)
        ]
        now.load_spread = spreads if any(spreads) else ()
        return True

    def _load_spread(self, index: int, extent: Extent, first: float, last: float) -> float:
        """A load that is logged faster than the samples moves on to its next reading."""
        if math.isnan(first):
            return 0.0
        if not extent.is_known:
            return math.inf
        spread = max(extent.high - first, first - extent.low)
        moves_on = self._is_fast[index] and not math.isnan(last)
        return max(spread, abs(last - first)) if moves_on else spread


def _middle(variable: Variable) -> float:
    return (variable.low + variable.high) / 2


def _or_anywhere(extent: Extent, variable: Variable) -> Extent:
    if extent.is_known:
        return extent
    return Extent(_middle(variable), variable.low, variable.high, variable.high - _middle(variable))


def _unlogged(own: Subsystem, load: Variable) -> float:
    """The value of a load that the log lacks: a reference's first one, and else none."""
    if not load.reference:
        return math.nan
    low, high = own.initial.get(load.name, (0.0, 0.0))
    return min(max((low + high) / 2, load.low), load.high)
