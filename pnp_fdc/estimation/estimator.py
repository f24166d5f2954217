"""The estimator of one subsystem, for its controller and its diagnoser alike.

It runs from the first sample to the last, in service or not. It keeps nothing itself: each step
takes the `Knowledge` of the last sample and returns that of the next. See docs/method.md, "The
estimator".
"""

import math
from typing import Final

import numpy as np

from pnp_fdc.estimation.aliasing import require_countable
from pnp_fdc.estimation.equations import equations_for, is_tracked, standing_still
from pnp_fdc.estimation.held_signals import HeldSignals, History
from pnp_fdc.estimation.linearizations import Linearizations, linearizations_of
from pnp_fdc.estimation.observed_set import ObservedSet, first_set
from pnp_fdc.estimation.prediction import Parents, Start, nearest_stretch, stretched
from pnp_fdc.estimation.prior import LastKnown
from pnp_fdc.estimation.recount import Count, Recount
from pnp_fdc.estimation.state_set import Motion, StateSet, misfits, read_set
from pnp_fdc.estimation.timing import TimedMeasurement, offset_of
from pnp_fdc.model.angles import counted_places
from pnp_fdc.model.floats import all_finite, as_list, is_finite
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Measurement, Numbers

# After a longer gap the estimate starts again.
_LONGEST_GAP: Final = 20
# Observers that only stood in for missing readings retire after so many whole samples.
_WHOLE_SAMPLES: Final = 50
# A rig's skew is a reading's age, on a clock that is off by at most this share.
_RIG_CLOCK_ERROR: Final = 0.01


class Knowledge:
    """All that is known at the sample of `history[-1]`, the last `whole` of which were read whole.

    `loads` has the last value of each load that was believed. `count` is of wrapped sensors' turns.
    """

    def __init__(
        self, history: History, states: StateSet, loads: list[float], whole: int, count: Count
    ) -> None:
        self.history, self.states, self.loads, self.whole = history, states, loads, whole
        self.count = count

    def with_states(self, states: StateSet) -> "Knowledge":
        return Knowledge(self.history, states, self.loads, self.whole, self.count)


class Span:
    """The sample from `before` to `after`, with what was `known` of the state as it began.

    `start` is None if the state may have jumped. After a gap it may have been reset unseen, and so
    a misfit `is_excused`.
    """

    def __init__(
        self,
        known: Knowledge,
        before: Measurement,
        after: Measurement,
        model: Linearizations,
        start: Start | None,
    ) -> None:
        self.known, self.before, self.after = known, before, after
        self.model, self.start, self.readings = model, start, as_list(after.state)
        self.is_excused = after.step > before.step + 1


class Estimate:
    """Readings where they are believed, and estimates elsewhere. The truth is within the radii.

    It `is_reading` if it is nothing but this sample's readings. A radius is infinite where a sensor
    has not been read since the estimate started.
    """

    def __init__(
        self,
        state: list[float],
        loads: list[float],
        radius: list[float],
        load_radius: list[float],
        is_reading: bool = False,
    ) -> None:
        self.state, self.loads, self.radius, self.load_radius = state, loads, radius, load_radius
        self.is_reading = is_reading


class Estimator:
    """A sample is `open`, a prediction by the caller, and `close`; or else `update` for all three.

    Without `settings` it has no residual filters.
    """

    def __init__(
        self, network: Network, name: str, settings: DiagnoserSettings | None = None
    ) -> None:
        scenario, self._network, self._name = network.scenario, network, name
        self._settings = settings or DiagnoserSettings(filters=())
        model = self._model = network.wiring(name, ()).model
        require_countable(network, name)
        self._equations, self._held = equations_for(model), HeldSignals(model)
        self._models: dict[tuple[tuple[str, ...], bool], Linearizations] = {}
        self._runs_on = scenario.moves_unplugged(name)
        self._starts_plugged = scenario.subsystems[name].plugged
        # In a gap as long as the dwell time, it may have been unplugged and plugged in again.
        self._longest_gap = min(_LONGEST_GAP, scenario.dwell_time / model.sample_time - 0.5)
        self._load_noise = [load.noise for load in model.loads]
        self._delay, self._seconds = model.delay, model.sample_time
        self._are_tracked = [is_tracked(load, model.sample_time) for load in model.loads]
        self._needs_observers = self._equations.needs_observers
        self._recount = Recount(network, name) if counted_places(model) else None

    def model(self, parents: tuple[str, ...], *, moves: bool = True) -> Linearizations:
        if (found := self._models.get((parents, moves))) is None:
            model = self._network.wiring(self._name, parents).model
            found = linearizations_of(model if moves else standing_still(model))
            self._models[parents, moves] = found
        return found

    def first(self, measurement: Measurement) -> Knowledge:
        """Limits bound the state only if it has not run yet: a node may start in mid-run."""
        equations, readings = self._equations, as_list(measurement.state)
        loads = [self._model.point[load.name] for load in self._model.loads]
        states: StateSet
        if whole := self._is_whole(measurement, 0.0):
            states = read_set(self._settings, readings, equations.noise)
        else:
            last = None
            if measurement.step and (self._starts_plugged or is_driven(measurement)):
                rest = np.array(equations.point[: len(equations.states)])
                last = LastKnown(rest, np.array(equations.spans) / 2)
            states = first_set(equations, self._settings, readings, self.age(measurement), last)
        count = Count() if self._recount is None else self._recount.first(measurement)
        return Knowledge([measurement], states, self._loads(loads, measurement), int(whole), count)

    def open(self, known: Knowledge, after: Measurement, in_gap: Parents | None) -> Span:
        """The sample that has ended with `after`, which must be newer than all that is `known`.

        If samples are missing in between, `in_gap` must hold the parents throughout.
        """
        span = self._opened(known, after, in_gap)
        if self._recount is None:
            return span
        ends, fits = (span.before, after), not misfits(known.states)
        count, after = self._recount.advanced(
            known.count, ends, span.model, span.start, has_fitted=fits
        )
        known = Knowledge(known.history, known.states, known.loads, known.whole, count)
        return self._opened(known, after, in_gap)

    def close(self, span: Span, motion: Motion | None) -> Knowledge:
        """The knowledge at the span's end. `motion` is None if start or parents had no bound."""
        known, after = span.known, span.after
        states = known.states.advanced(motion, span.readings, self.age(after))
        loads = self._loads(known.loads, after)
        known = Knowledge(known.history, states, loads, known.whole, known.count)
        return self.restarted(known) if span.is_excused and misfits(states) else known

    def read(self, known: Knowledge, after: Measurement) -> Knowledge | None:
        """For one who tests nothing: the next knowledge, if the readings alone make it."""
        if known.states.observers is not None or self._recount or not self._is_whole(after, 0.0):
            return None
        states = known.states.advanced(None, as_list(after.state), 0.0)
        history = self._held.recorded(known.history, after)
        loads = self._loads(known.loads, after)
        return Knowledge(history, states, loads, known.whole + 1, known.count)

    def update(self, known: Knowledge, after: Measurement, parents: Parents) -> Knowledge:
        """For the same one otherwise, with the `parents` anywhere in their ranges.

        Readings that do not fit show that some bound has failed, so the estimate starts again.
        """
        if after.step <= known.history[-1].step:
            return known
        span = self.open(known, after, parents)
        known = self.close(span, motion_of(span.model, span.start, parents))
        return self.restarted(known) if misfits(known.states) else known

    def restarted(self, known: Knowledge, source: StateSet | None = None) -> Knowledge:
        """Starting again from the last readings, and from a wide box round `source` or its own."""
        last, states = known.history[-1], source or known.states
        if isinstance(states, ObservedSet):
            states = states.restarted(as_list(last.state), self.age(last))
        else:
            states = states.advanced(None, as_list(last.state), 0.0)
        return known.with_states(states)

    def estimate(self, known: Knowledge) -> Estimate:
        measurement, count = known.history[-1], len(self._equations.noise)
        point, radius = known.states.best(as_list(measurement.state))
        if known.states.observers is None and all_finite(measurement.loads):
            return Estimate(point, known.loads, radius, self._load_noise, True)
        loads, load_radius, tracked = known.loads.copy(), [], count
        for index, load in enumerate(self._model.loads):
            if self._are_tracked[index]:
                loads[index], bound = point[tracked], radius[tracked]
                tracked += 1
            elif loads[index] == measurement.loads[index]:
                bound = load.noise
            else:
                bound = max(load.high - loads[index], loads[index] - load.low)
            load_radius.append(bound)
        return Estimate(point[:count], loads, radius[:count], load_radius)

    def age(self, measurement: Measurement) -> float:
        """How old its readings may be, in seconds."""
        if isinstance(measurement, TimedMeasurement):
            return measurement.age
        return measurement.skew if self._delay else 0.0

    def _opened(self, known: Knowledge, after: Measurement, in_gap: Parents | None) -> Span:
        before, states = known.history[-1], known.states
        history = self._held.recorded(known.history, after)
        model = self.model(before.parents, moves=self._runs_on or is_driven(before))
        gap, ages = after.step - before.step - 1, self.age(before) + self.age(after)
        stretch, error = self._length(before, after)
        jitter = error + ages
        whole = known.whole + 1 if self._is_whole(after, ages) else 0
        is_known = after.steady
        if whole and (states.observers is None or whole > _WHOLE_SAMPLES):
            if states.observers is not None:
                states = read_set(self._settings, as_list(before.state), self._equations.noise)
            is_known = is_known and not gap and jitter < self._seconds
        else:
            # Observers weigh each reading's age themselves.
            jitter = error + min(ages, _RIG_CLOCK_ERROR * self._seconds)
            if states.observers is None:  # observers stand in, and start from the last readings
                states = first_set(self._equations, self._settings, before.state, 0.0, None)
                jitter += self.age(before)
            if gap and is_known:
                is_known = gap <= self._longest_gap and _has_same_links(before, after)
            if in_gap is not None and is_known:
                for step in range(before.step + 1, after.step):
                    loads = before.loads if step == before.step + 1 else ()
                    start = self._start(model, history, step, loads, states)
                    nothing = [math.nan] * len(before.state)
                    states = states.advanced(motion_of(model, start, in_gap), nothing, 0.0)
        start = None
        if is_known:
            start = self._start(model, history, after.step, () if gap else before.loads, states)
        if start is not None:
            start.jitter, start.stretch = jitter, stretch
            if self._held.are_read:
                start.final, start.final_radius = self._held.at_end(start, after, self.age(after))
        known = Knowledge(history, states, known.loads, whole, known.count)
        return Span(known, before, after, model, start)

    def _length(self, before: Measurement, after: Measurement) -> tuple[int, float]:
        """The `Start.stretch` of the sample between them, and how many seconds that may be off."""
        if not isinstance(after, TimedMeasurement):
            return 0, 0.0 if self._delay else before.skew + after.skew
        more = after.offset - offset_of(before)
        if self._model.discrete:
            return 0, 0.0
        if not more or after.step > before.step + 1:
            return 0, abs(more)
        stretch = nearest_stretch(1 + more / self._seconds)
        return stretch, abs(more - (stretched(stretch) - 1) * self._seconds)

    def _is_whole(self, measurement: Measurement, ages: float) -> bool:
        """Whether its readings alone make an estimate."""
        is_stale = ages >= self._seconds
        return not (self._needs_observers or is_stale) and all_finite(measurement.state)

    def _loads(self, believed: list[float], measurement: Measurement) -> list[float]:
        """Each load's reading, unless it has none or that is a spike."""
        if not believed or (not self._model.spikes and all_finite(measurement.loads)):
            return as_list(measurement.loads)
        found = []
        for load, value, old in zip(self._model.loads, measurement.loads, believed):
            is_inside = load.low - load.noise <= value <= load.high + load.noise
            is_believed = is_inside if self._model.spikes else is_finite(value)
            found.append(value if is_believed else old)
        return found

    def _start(
        self, model: Linearizations, history: History, step: int, loads: Numbers, states: StateSet
    ) -> Start | None:
        centre, radius = states.centre, states.radius
        if not all_finite(radius):
            return None
        return self._held.start(model.model, history, step, loads, centre, radius)


def motion_of(model: Linearizations, start: Start | None, parents: Parents) -> Motion | None:
    """With its prediction. None if the start or the parents have no bound."""
    if start is None or not all_finite(parents.intersample):
        return None
    return Motion(model, start, parents, model.predict(start, parents), [])


def is_driven(measurement: Measurement) -> bool:
    """Whether its controller commands it, from this sample to the next."""
    return measurement.plugged or measurement.recovering


def _has_same_links(before: Measurement, after: Measurement) -> bool:
    return before.parents == after.parents and is_driven(before) == is_driven(after)
