"""The set that holds a subsystem's state, for its controller and its diagnoser alike.

While every state is read at every sample, that set is the readings and their noise. Otherwise a
`StateSet` carries it from sample to sample. See docs/method.md, "The estimator".
"""

import math
from collections.abc import Mapping, Sequence
from typing import Final

from pnp_fdc.estimation.equations import equations_for
from pnp_fdc.estimation.held_signals import HeldSignals
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.port_ranges import parents_within
from pnp_fdc.estimation.prediction import Parents, Prediction, Start, point_of
from pnp_fdc.estimation.predictor import Predictor, predictor_for
from pnp_fdc.estimation.state_set import StateSet
from pnp_fdc.model.floats import all_finite, as_list
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Measurement, Numbers

# After a longer gap the estimate starts from the limits again.
_LONGEST_GAP: Final = 20
# Observers that only stood in for missing readings retire after so many whole samples.
_WHOLE_SAMPLES: Final = 50
# A rig's skew is a reading's age, on a clock that is off by at most this share. A log's is an
# error in the length of the sample.
_RIG_CLOCK_ERROR: Final = 0.01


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
    """A controller calls `update` with each measurement.

    A diagnoser knows more of the parents. It calls `open`, makes the prediction with `predictor`,
    and calls `close`. `filters` are the values of lambda for its residuals.
    """

    def __init__(self, network: Network, name: str, filters: Numbers = ()) -> None:
        self._network, self._name, self._filters = network, name, filters
        model = self._model = network.wiring(name, ()).model
        self._linked: tuple[str, ...] | None = ()
        self._states = equations_for(model).states
        self._noise = [state.noise for state in model.states]
        self._load_noise = [load.noise for load in model.loads]
        self._always = equations_for(model).needs_observers
        self._linearized: dict[LocalModel, Predictor] = {}
        self._loads = [model.point[load.name] for load in model.loads]
        self.reset()

    def reset(self) -> None:
        self._held = HeldSignals(self._model)
        self._last: Measurement | None = None
        self._whole = 0
        self._set: StateSet | None = None
        self._bridged = self._lacks_parents = False

    @property
    def observers(self) -> Observers | None:
        return None if self._set is None else self._set.observers

    @property
    def is_doubted(self) -> bool:
        """Whether the set may miss the state. Nobody is then judged by it."""
        return self._set is not None and self._set.is_doubted

    def extend(self, network: Network) -> None:
        self._network, self._linked = network, None

    def update(
        self,
        measurement: Measurement,
        parents: Mapping[str, Measurement],
        ranges: Sequence[Interval] | None = None,
    ) -> Estimate:
        """Take in one sample, with the parents anywhere within `ranges`, by port.

        The default is their limits, widened for the latest of their measurements.
        """
        before = self._last
        if self._set is None and not self._always and all_finite(measurement.state):
            self._held.record(measurement)
            self._last = measurement
        elif before is None or measurement.step > before.step:
            start = self.open(measurement)
            found = ports = None
            if start and before:
                wiring = self._network.wiring(self._name, before.parents)
                ports = parents_within(wiring, parents, ranges)
                found = self.predict(wiring.model, start, ports)
            self.close(start, ports, found)
            if self.observers is not None and self.observers.ratios.max(initial=0.0) > 1:
                self._restart(measurement)  # the bounds have failed, so the set proves nothing
        return self.estimate(measurement)

    def open(self, measurement: Measurement) -> Start | None:
        """The start of the sample that has just ended, or None if nothing is known of it."""
        before, self._last = self._last, measurement
        self._held.record(measurement)
        jitter = measurement.skew + (0.0 if before is None else before.skew)
        seconds = self._model.sample_time
        whole = all_finite(measurement.state) and not (jitter >= seconds and self._model.delay)
        self._whole = self._whole + 1 if whole else 0
        if self._whole > _WHOLE_SAMPLES and not self._always:
            self._set = None
        if before is None or not (measurement.steady and (before.plugged or before.recovering)):
            return None
        if before.parents != self._linked:
            self._model = self._network.wiring(self._name, before.parents).model
            self._linked = before.parents
        model = self._model
        gap = measurement.step - before.step - 1
        if self._set is None and whole:
            if gap or jitter >= seconds:
                return None
            start = self._held.start(
                model, measurement.step, before.loads, as_list(before.state), self._noise
            )
            start.jitter = jitter
            return start
        if model.delay:
            jitter = min(jitter, _RIG_CLOCK_ERROR * seconds) + before.skew * (self._set is None)
        if self._set is None:
            self._restart(before, exact=True)
        # It may have been unplugged and plugged in again, during a gap as long as the dwell time.
        dwell = self._network.scenario.dwell_time / seconds - 0.5
        self._bridged = bool(gap)
        if gap and not (gap <= _LONGEST_GAP and gap <= dwell and self._bridge(before, measurement)):
            return None
        first = self._start(measurement.step, () if gap else before.loads)
        if first:
            first.jitter = jitter
        return first

    def predictor(self, model: LocalModel) -> Predictor:
        return (self._set and self._linearized.get(model)) or predictor_for(model)

    def predict(self, model: LocalModel, start: Start, parents: Parents) -> Prediction | None:
        """A prediction for the observers, linearized afresh where that pays."""
        predictor = self.predictor(model)
        found = predictor.predict(start, parents)
        if predictor.equations.terms and (found is None or predictor.is_outdated(found)):
            if (point := point_of(start, parents)) is None:
                return None
            predictor = self._linearized[model] = Predictor(predictor.equations, point)
            found = predictor.predict(start, parents)
        return None if found is None else predictor.tightened(start, parents, found)

    def close(self, start: Start | None, parents: Parents | None, found: Prediction | None) -> bool:
        """Move the set on, if there is one. False if nothing bounded this sample.

        A state may have been reset during a gap, so a misfit right after one is no fault. Nor is
        one of a set that is doubted. If a parent had no bound, that counts until every sensor has
        been read again.
        """
        measurement = self._last
        assert measurement is not None
        if self._set is None and not self._always and self._whole:
            return found is not None
        if self._set and self._set.awaits_readings:
            self._set.take_first(measurement.state, self._age(measurement))
            return measurement.steady and not self._lacks_parents
        unbounded = start is not None and not self._bridged
        switched = measurement.parents != self._linked
        self._lacks_parents = unbounded and parents is None and not switched
        if self._set and start and parents:
            age, excused = self._age(measurement), self._bridged or self.is_doubted
            predictor = self.predictor(self._model)
            if self._set.advance(predictor, start, parents, found, measurement.state, age):
                if not (excused and self._set.observers.ratios.max(initial=0.0) > 1):
                    return True
                unbounded = False
        unbounded &= not measurement.guarantee
        self._restart(measurement, unbounded=unbounded, switched=switched)
        return False

    def estimate(self, measurement: Measurement) -> Estimate:
        """After this measurement, which must be the last one taken in."""
        loads = as_list(measurement.loads)
        if self._set is None and all_finite(loads):
            self._loads = loads.copy()
            return Estimate(as_list(measurement.state), loads, self._noise, self._load_noise, True)
        state, radius, tracked = list(measurement.state), list(self._noise), {}
        if self._set:
            observers = self._set.observers
            believed = observers.sensors[observers.read].tolist()
            for index, (variable, value, bound) in enumerate(
                zip(self._states, *self._set.estimate())
            ):
                if index >= len(state):
                    tracked[variable.name] = value, bound
                elif index not in believed:
                    state[index], radius[index] = value, bound
                elif self._model.spikes and not self._set.is_tested:
                    radius[index] = abs(state[index] - value) + bound
        load_radius = []
        for index, (load, value) in enumerate(zip(self._model.loads, loads)):
            slack = load.noise if self._model.spikes else math.inf
            if load.name in tracked:
                self._loads[index], bound = tracked[load.name]
            elif load.measured and load.low - slack <= value <= load.high + slack:
                self._loads[index], bound = value, load.noise
            else:
                bound = max(load.high - self._loads[index], self._loads[index] - load.low)
            load_radius.append(bound)
        return Estimate(state, list(self._loads), radius, load_radius)

    def _start(self, step: int, loads: Numbers) -> Start | None:
        if self._set is None or not all_finite(self._set.radius):
            return None
        return self._held.start(self._model, step, loads, self._set.centre, self._set.radius)

    def _bridge(self, before: Measurement, after: Measurement) -> bool:
        """Predict through samples of which nothing was heard."""
        parents = parents_within(self._network.wiring(self._name, before.parents), {}, None)
        nothing = [math.nan] * len(before.state)
        for step in range(before.step + 1, after.step):
            start = self._start(step, before.loads if step == before.step + 1 else ())
            if not (self._set and start):
                return False
            found = self.predict(self._model, start, parents)
            if not self._set.advance(
                self.predictor(self._model), start, parents, found, nothing, 0.0
            ):
                return False
        return before.parents == after.parents

    def _restart(
        self,
        measurement: Measurement,
        *,
        exact: bool = False,
        unbounded: bool = False,
        switched: bool = False,
    ) -> None:
        """`exact` says that the prediction's jitter will cover the readings' age."""
        self._set = self._set or StateSet(equations_for(self._model), self._filters)
        age = 0.0 if exact else self._age(measurement)
        self._set.restart(measurement.state, age, unbounded=unbounded, switched=switched)

    def _age(self, measurement: Measurement) -> float:
        return measurement.skew if self._model.delay else 0.0
