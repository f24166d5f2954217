"""The set that holds the state while the readings do not: observers, and a box within them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.estimation.bank import TINY, UNREAD, Bank, Sensor, Test
from pnp_fdc.estimation.cells import consistent_hull, wide_axes
from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.observer import Observers, Step
from pnp_fdc.estimation.predictor import Prediction
from pnp_fdc.estimation.prior import LastKnown, first_box
from pnp_fdc.estimation.spikes import SpikeFilter
from pnp_fdc.estimation.state_set import NARROWING, STARTING, TESTED, UNBOUNDED, Motion, misfits
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Mask, Numbers, Vector

# Cells are tried again after up to so many samples, if they took less than this share off the box.
# They are needed if the box is so many times wider without them.
_LONGEST_PAUSE, _WORTHWHILE, _NEEDED = 64, 0.03, 1.3
# After a restart, the earlier estimate is followed for at most so many samples.
_LONGEST_CONTINUATION = 100
# For so many samples after it, observers that the cells have outrun start again from their hull.
_RESEEDED = 64
# A first box that is too wide for any prediction keeps this share of its margin.
_RETREAT, _LEAST_SHARE = 0.25, 1e-4
# A box is narrow again within this share of its limits' range. One that is no guess is followed
# until it is also about as narrow as it was.
_NARROW = 0.1
# A very wide box that keeps this share of its width for so many samples will not narrow.
_PROGRESS, _PATIENCE = 0.9, 16
# A wrong guess can narrow at its edge, so it must also fit the readings of so many samples.
_CONFIRMING = 10

Box = tuple[Vector, Vector]
# By state, a sensor's last reading and its age in seconds.
Readings = Mapping[int, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class ObservedSet:
    """A `StateSet`. `samples` have been tested since it started.

    `first_readings` are collected until it has one of every sensor. `last` is kept after a restart,
    until the box is as narrow again. Cells are next tried when `paused` has run out. `checked`
    is the radius against which its progress is next measured. `age` is that of its readings.
    """

    equations: Equations
    settings: DiagnoserSettings
    centre: list[float]
    radius: list[float]
    observers: Observers
    spike_filter: SpikeFilter
    outcome: int = STARTING
    samples: int = 0
    first_readings: Readings | None = None
    last: LastKnown | None = None
    pause: int = 0
    paused: int = 0
    checked: Numbers = ()
    age: float = 0.0

    @property
    def is_guess(self) -> bool:
        return self.last is not None and self.last.share < 1

    def advanced(self, motion: Motion | None, readings: list[float], age: float) -> "ObservedSet":
        if self.first_readings is not None:
            seconds = self.equations.model.sample_time
            older = {i: (value, old + seconds) for i, (value, old) in self.first_readings.items()}
            return first_set(self.equations, self.settings, readings, age, self.last, older)
        if motion is None:
            return self.restarted(readings, age)
        with np.errstate(all="ignore"):
            moved = self._moved(motion, np.array(readings)[self.equations.sensors], age)
        if moved is None or (moved.samples % _PATIENCE == 0 and moved._is_stuck(motion)):
            return self._lost(motion, readings, age, retreats=True)
        if self.is_guess and misfits(moved):
            return self._lost(motion, readings, age, retreats=False)
        return moved

    def restarted(self, readings: list[float], age: float) -> "ObservedSet":
        """From a wide box round this one. A set that was never tested starts as it did before."""
        last = self._last_known() if self.samples else self.last
        found = first_set(self.equations, self.settings, readings, age, last)
        return replace(found, outcome=UNBOUNDED)

    def best(self, readings: list[float]) -> tuple[list[float], list[float]]:
        """After a restart, the point goes on from where it was, so that no command jumps."""
        point = self.centre.copy() if self.last is None else self.last.point.tolist()
        radius = [abs(a - b) + far for a, b, far in zip(point, self.centre, self.radius)]
        if self.last is not None and self.is_guess:
            reach = self.last.reach(self.equations.spans)
            radius = [
                a if x.measured else b for x, a, b in zip(self.equations.states, radius, reach)
            ]
        may_be_wild = self.equations.model.spikes and not self.samples
        for index, is_read in zip(self.equations.sensors, self.observers.read.tolist()):
            if is_read and self.age < self.equations.model.sample_time:
                far = abs(readings[index] - point[index]) + radius[index]
                radius[index] = far if may_be_wild else self.equations.noise[index]
                point[index] = readings[index]
        return point, radius

    def tests(self) -> list[Test]:
        observers, sensors = self.observers, self.equations.sensors
        tests, count = [UNREAD] * len(self.equations.noise), len(sensors)
        if count:
            rows = observers.ratios.reshape(-1, count).argmax(axis=0)
            places, thresholds = rows * count + np.arange(count), observers.thresholds + TINY
            for index, is_read, *test in zip(
                sensors,
                observers.read.tolist(),
                observers.residuals.take(places).tolist(),
                thresholds.take(places).tolist(),
                observers.filters.take(rows % len(observers.filters)).tolist(),
                thresholds.min(axis=(0, 1)).tolist(),
            ):
                tests[index] = Test(*test) if is_read else UNREAD
        return tests

    def all_tests(self) -> tuple[Vector, Vector]:
        observers = self.observers
        return (observers.residuals * observers.read).ravel(), observers.thresholds.ravel()

    def banks(self, readings: list[float]) -> list[Bank]:
        """Sharers set their sensors against this estimate, unless a spike may have misled it."""
        point, radius = self.best(readings)
        if self.settings.spikes:
            radius = [math.inf] * len(radius)
        return [
            Sensor(self.settings, noise).holding(value, far, value)
            for noise, value, far in zip(self.equations.noise, point, radius)
        ]

    def adopting(self, banks: list[Bank]) -> "ObservedSet":
        """Observers adopt nothing."""
        return self

    def _last_known(self) -> LastKnown:
        return self.last or LastKnown(np.array(self.centre), np.array(self.radius))

    def _is_stuck(self, motion: Motion) -> bool:
        """Whether nonlinear terms keep an unmeasured state's box far wider than its limits."""
        sides = zip(self.equations.model.states, self.radius, self.checked)
        return motion.model.equations.terms is not None and any(
            not x.measured and now > max(x.high - x.low, _PROGRESS * old) for x, now, old in sides
        )

    def _lost(
        self, motion: Motion, readings: list[float], age: float, *, retreats: bool
    ) -> "ObservedSet":
        """Start again. If it has done so already, it `retreats` to less margin, or takes all."""
        last, states = self._last_known(), self.equations.states
        alone = motion.start.in_box(last.point.tolist(), [0.0] * len(states))
        if (found := motion.model.predict(alone, motion.parents)) is not None:
            point = np.array(found.state)
        else:
            point = np.clip(last.point, [x.low for x in states], [x.high for x in states])
        share = last.share
        if self.last is not None:
            share = max(_RETREAT * share, _LEAST_SHARE) if retreats else 1.0
        last = LastKnown(point, last.radius, share)
        return first_set(self.equations, self.settings, readings, age, last)

    def _moved(self, motion: Motion, readings: Vector, age: float) -> "ObservedSet | None":
        equations, found = self.equations, motion.prediction
        noise = np.array(equations.noise)[equations.sensors]
        if age and found:
            noise = noise + age * found.predictor.speed(found)[equations.sensors]
        observed = self._observed(found, motion.error(found), readings, noise) if found else None
        spike_filter, observers = observed or (self.spike_filter, self.observers)
        box = observers.box if observed else None
        if equations.model.spikes or (age and not found):  # only observers can weigh such readings
            hull, pause, paused = self._by_cells(motion, box, readings * np.nan, noise)
            read = observers.read if box else np.zeros(len(readings), dtype=bool)
        else:
            hull, pause, paused = self._by_cells(motion, box, readings, noise)
            read = np.isfinite(readings)
        if (ends := hull or box) is None:
            return None
        lows, highs = ends[0].tolist(), ends[1].tolist()
        for index, is_read, value, bound in zip(
            equations.sensors, read.tolist(), readings.tolist(), noise.tolist()
        ):
            if is_read:
                low, high = max(lows[index], value - bound), min(highs[index], value + bound)
                fits = low <= high
                lows[index], highs[index] = (low, high) if fits else (value - bound, value + bound)
        centre, radius = _within_domain(equations, lows, highs)
        if box is None or (hull and self._is_outrun(observers, radius)):
            observers, spike_filter = _seeded(equations, self.settings, centre, radius, read)
        last = self._continued(found, np.array(centre), np.array(radius)) if self.last else None
        return replace(
            self,
            centre=centre,
            radius=radius,
            observers=observers,
            spike_filter=spike_filter,
            outcome=TESTED if box and not self.is_guess else NARROWING,
            samples=self.samples + 1,
            age=age,
            last=last,
            pause=pause,
            paused=paused,
            checked=radius if self.samples % _PATIENCE == 0 else self.checked,
        )

    def _observed(
        self, found: Prediction, error: list[float], readings: Vector, noise: Vector
    ) -> tuple[SpikeFilter, Observers] | None:
        transition = found.predictor.transition
        shift = found.state - transition @ found.start.state
        step = Step(transition, shift, np.array(error), self.equations.output, readings, noise)
        try:
            spike_filter, observers = self.spike_filter.advanced(self.observers, step)
        except np.linalg.LinAlgError:
            return None
        return (spike_filter, observers) if observers.radii.min(axis=0).sum() < 1e100 else None

    def _by_cells(
        self, motion: Motion, box: Box | None, readings: Vector, noise: Vector
    ) -> tuple[Box | None, int, int]:
        """The observers' box narrowed cell by cell while that pays; then `pause` and `paused`."""
        start = motion.start
        is_due = motion.model.equations.terms and (box is None or self.paused <= 1)
        if not (is_due and (axes := wide_axes(self.equations, start.radius))):
            return None, self.pause, self.paused - 1
        ends = consistent_hull(motion, readings.tolist(), noise.tolist())
        hull = (np.array(ends[0]), np.array(ends[1])) if ends else None
        if box is None:
            return hull, self.pause, self.paused - 1
        low, high = (np.maximum(box[0], hull[0]), np.minimum(box[1], hull[1])) if hull else box
        if not (low <= high).all():
            low, high = box
        # Cells pay while the box shrinks by them, or while they are what keeps it narrow.
        without, before = box[1] - box[0], 2 * np.array(start.radius)
        shrinks = high - low < (1 - _WORTHWHILE) * np.minimum(without, before)
        gained = (shrinks | (_NEEDED * (high - low) < without))[list(axes)].any()
        pause = 0 if gained else min(2 * self.pause + 1, _LONGEST_PAUSE)
        return (low, high), pause, pause

    def _is_outrun(self, observers: Observers, radius: list[float]) -> bool:
        """Whether the cells have halved the box of observers that raise no alarm."""
        low, high = observers.box
        halved = 4 * np.array(radius) < high - low
        halved[self.equations.sensors] = False
        is_early = self.samples + 1 < _RESEEDED
        return bool(is_early and halved.any() and observers.ratios.max(initial=0.0) <= 1)

    def _continued(
        self, found: Prediction | None, centre: Vector, radius: Vector
    ) -> LastKnown | None:
        last, own = self._last_known(), len(self.equations.noise)
        narrow = _NARROW * np.array(self.equations.spans)
        if self.is_guess:
            is_over = self.samples >= _CONFIRMING and (radius <= narrow)[:own].all()
        else:
            is_over = (radius <= np.minimum(1.2 * last.radius, narrow))[:own].all()
        if is_over or self.samples > _LONGEST_CONTINUATION:
            return None
        point = last.point
        if found:
            point = found.state + found.predictor.transition @ (point - found.start.state)
        return replace(last, point=np.clip(point, centre - radius, centre + radius))


def first_set(
    equations: Equations,
    settings: DiagnoserSettings,
    readings: Numbers,
    age: float,
    last: LastKnown | None,
    older: Readings | None = None,
) -> ObservedSet:
    """From `first_box`, with these readings, which are `age` seconds old, and the `older` ones."""
    fresh = {i: (readings[i], age) for i in equations.sensors if math.isfinite(readings[i])}
    known = {**(older or {}), **fresh}
    lows, highs = zip(*first_box(equations, known, last))
    read = np.array([index in fresh for index in equations.sensors], dtype=bool)
    found = set_within(equations, settings, lows, highs, read)
    awaited = known if len(known) < len(equations.sensors) else None
    outcome = STARTING if last is None else NARROWING
    return replace(found, outcome=outcome, first_readings=awaited, last=last, age=age)


def set_within(
    equations: Equations, settings: DiagnoserSettings, lows: Numbers, highs: Numbers, read: Mask
) -> ObservedSet:
    """One that starts from this box. `read` marks the sensors that went into it."""
    centre, radius = _within_domain(equations, lows, highs)
    observers, spike_filter = _seeded(equations, settings, centre, radius, read)
    return ObservedSet(equations, settings, centre, radius, observers, spike_filter)


def _within_domain(
    equations: Equations, lows: Numbers, highs: Numbers
) -> tuple[list[float], list[float]]:
    """The part of a box where the equations exist. An open one is centred on the set-point."""
    centre, radius = [], []
    for (low, high), rest in zip(equations.within_domain(list(zip(lows, highs))), equations.point):
        centre.append((low + high) / 2 if high - low < math.inf else rest)
        radius.append((high - low) / 2)
    return centre, radius


def _seeded(
    equations: Equations, settings: DiagnoserSettings, centre: Numbers, radius: Numbers, read: Mask
) -> tuple[Observers, SpikeFilter]:
    loads, sensors = equations.states[len(equations.noise) :], equations.sensors
    limits = np.array([(load.low, load.high) for load in loads]).reshape(-1, 2)
    far = np.minimum(radius, 1e100)
    observers = Observers(np.array(centre), far, equations.output, settings.filters, limits)
    observers.read = read
    observers.thresholds += np.array(equations.noise)[sensors] + far[sensors]
    return observers, SpikeFilter(equations.model.spikes, np.zeros(len(sensors)))
