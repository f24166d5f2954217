"""The set that holds the state while the readings do not: observers, and a box within them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Final

import numpy as np

from pnp_fdc.estimation.bank import UNREAD, Bank, Sensor, Test
from pnp_fdc.estimation.cells import consistent_hull, wide_axes
from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.observer import Observers, Step, first_observers
from pnp_fdc.estimation.port_ranges import anywhere_in
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.estimation.predictor import Prediction
from pnp_fdc.estimation.prior import LastKnown, first_box, with_outputs
from pnp_fdc.estimation.sensors import Rows
from pnp_fdc.estimation.shaving import Shavings, shaved
from pnp_fdc.estimation.spikes import SpikeFilter
from pnp_fdc.estimation.state_set import (
    NARROWING,
    STARTING,
    TESTED,
    UNBOUNDED,
    Motion,
    StateSet,
    misfits,
)
from pnp_fdc.model.floats import added, all_finite, is_finite, larger
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Numbers, Vector

# Cells are tried again after up to so many samples, if they took less than this share off the box.
# They are needed if the box is so many times wider without them.
_LONGEST_PAUSE: Final = 64
_WORTHWHILE: Final = 0.03
_NEEDED: Final = 1.3
# After a restart, the earlier estimate is followed for at most so many samples.
_LONGEST_CONTINUATION: Final = 100
# For so many samples after it, observers that the cells have outrun start again from their hull.
_RESEEDED: Final = 64
# A first box that is too wide for any prediction keeps this share of its margin.
_RETREAT: Final = 0.25
_LEAST_SHARE: Final = 1e-4
# A box is narrow again within this share of its limits' range. One that is no guess is followed
# until it is also about as narrow as it was.
_NARROW: Final = 0.1
# A very wide box that keeps this share of its width for so many samples will not narrow.
_PROGRESS: Final = 0.9
_PATIENCE: Final = 16
# A wrong guess can narrow at its edge, so it must also fit the readings of so many samples.
_CONFIRMING: Final = 10

# Lows and highs.
Box = tuple[list[float], list[float]]
# By state, a sensor's last reading and its age in seconds.
Readings = Mapping[int, tuple[float, float]]


class ObservedSet(StateSet):
    """`samples` have been tested since it started. `bank` is its `observers`, which are never None.

    `first_readings` are collected until it has one of every sensor. `last` is kept after a restart,
    until the box is as narrow again. Cells are next tried when `paused` has run out. `checked`
    is the radius against which its progress is next measured. `age` is that of its readings.
    These are set by the function that makes it, and never after.
    """

    def __init__(
        self,
        equations: Equations,
        settings: DiagnoserSettings,
        box: tuple[list[float], list[float]],
        bank: tuple[SpikeFilter, Observers],
    ) -> None:
        super().__init__(box[0], box[1], STARTING, bank[1])
        self.equations, self.settings = equations, settings
        self.spike_filter, self.bank = bank
        self.samples, self.age = 0, 0.0
        self.first_readings: Readings | None = None
        self.last: LastKnown | None = None
        self.pause = self.paused = 0
        self.checked: list[float] = []
        self.shavings: Shavings = []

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
        moved = _quietly_moved(self, motion, self.equations.sensors.picked(readings), age)
        if moved is None or (moved.samples % _PATIENCE == 0 and moved._is_stuck(motion)):
            return self._lost(motion, readings, age, retreats=True)
        if self.is_guess and misfits(moved):
            return self._lost(motion, readings, age, retreats=False)
        return moved

    def restarted(self, readings: list[float], age: float) -> "ObservedSet":
        """From a wide box round this one. A set that was never tested starts as it did before."""
        last = self._last_known() if self.samples else self.last
        found = first_set(self.equations, self.settings, readings, age, last)
        found.outcome = UNBOUNDED
        return found

    def best(self, readings: list[float]) -> tuple[list[float], list[float]]:
        """After a restart, the point goes on from where it was, so that no command jumps."""
        point: list[float] = self.centre.copy() if self.last is None else self.last.point.tolist()
        radius = [abs(a - b) + far for a, b, far in zip(point, self.centre, self.radius)]
        if self.last is not None and self.is_guess:
            reach = self.last.reach(self.equations.spans)
            radius = [
                a if x.measured else b for x, a, b in zip(self.equations.states, radius, reach)
            ]
        may_be_wild = self.equations.model.spikes > 0 and not self.samples
        for index, is_read in zip(self.equations.sensors.direct, self.bank.summary.read):
            if is_read and self.age < self.equations.model.sample_time:
                far = abs(readings[index] - point[index]) + radius[index]
                radius[index] = far if may_be_wild else self.equations.noise[index]
                point[index] = readings[index]
        return point, radius

    def tests(self) -> list[Test]:
        tests = [UNREAD] * len(self.equations.model.observables)
        for index, test in zip(self.equations.sensors.places, self.bank.summary.tests):
            tests[index] = test
        return tests

    def all_tests(self) -> tuple[Vector, Vector]:
        return self.bank.summary.all_tests()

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
        if motion.model.equations.terms is not None:
            for x, now, old in zip(self.equations.model.states, self.radius, self.checked):
                if not x.measured and now > max(x.high - x.low, _PROGRESS * old):
                    return True
        return False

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

    def _moved(self, motion: Motion, readings: list[float], age: float) -> "ObservedSet | None":
        """`readings` are by sensor."""
        equations, found, sensors = self.equations, motion.prediction, self.equations.sensors
        noise, bank, is_bent, is_weighed = sensors.noise, None, False, True
        if found is not None:
            error = motion.error(found)
            rows = found.predictor.rows(found, error, age)
            noise, is_bent, is_weighed = rows.noise, rows.is_bent, all_finite(rows.offsets)
            bank = self._observed(found, error, readings, rows)
        box: Box | None = None
        read = [False] * len(readings)
        if bank is not None:
            summary = bank[1].summary
            box, read = (summary.lows, summary.highs), list(summary.read)
        first = len(sensors.direct)
        if equations.model.spikes or (age and found is None):  # only observers can weigh those
            believed = [math.nan] * len(readings)
        else:
            believed = readings[:first] + [math.nan] * (len(readings) - first) if age else readings
            read = [is_finite(value) for value in readings]
        hull, pause, paused = self._by_cells(motion, box, believed, noise)
        shavings: Shavings = []
        if is_bent and found is not None and (ends := hull or box):
            sides, outputs = list(zip(ends[0], ends[1])), readings[first:]
            sides, shavings = shaved(sides, found, error, outputs, age, self.shavings)
            hull = [low for low, _ in sides], [high for _, high in sides]
        if (ends := box if hull is None else hull) is None:
            return None
        lows, highs = ends[0].copy(), ends[1].copy()
        for index, is_read, value, bound in zip(sensors.direct, read, readings, noise):
            if is_read:
                low, high = max(lows[index], value - bound), min(highs[index], value + bound)
                fits = low <= high
                lows[index], highs[index] = (low, high) if fits else (value - bound, value + bound)
        centre, radius = _within_domain(equations, lows, highs)
        if bank is None or (hull is not None and self._is_outrun(bank[1], radius)):
            bank = _seeded(equations, self.settings, centre, radius, read)
        moved = ObservedSet(equations, self.settings, (centre, radius), bank)
        moved.outcome = NARROWING if box is None or self.is_guess or not is_weighed else TESTED
        moved.samples, moved.age, moved.pause, moved.paused = self.samples + 1, age, pause, paused
        moved.shavings = shavings
        moved.checked = radius if self.samples % _PATIENCE == 0 else self.checked
        if self.last is not None:
            moved.last = self._continued(found, np.array(centre), np.array(radius))
        return moved

    def _observed(
        self, found: Prediction, error: list[float], readings: list[float], rows: Rows
    ) -> tuple[SpikeFilter, Observers] | None:
        predictor = found.predictor
        shift = added(found.state, predictor.unforced.times(found.start.state), -1.0)
        readings = self.equations.sensors.less_offsets(readings, rows)
        step = Step(predictor.transition, shift, error, rows.output, readings, rows.noise)
        try:
            bank = self.spike_filter.advanced(self.bank, step)
        except np.linalg.LinAlgError:
            return None
        return bank if bank[1].summary.is_bounded else None

    def _by_cells(
        self, motion: Motion, box: Box | None, readings: list[float], noise: list[float]
    ) -> tuple[Box | None, int, int]:
        """The observers' box narrowed cell by cell while that pays; then `pause` and `paused`."""
        start = motion.start
        is_due = motion.model.equations.terms is not None and (box is None or self.paused <= 1)
        if not (is_due and (axes := wide_axes(self.equations, start.radius))):
            return None, self.pause, self.paused - 1
        hull = consistent_hull(motion, readings, noise)
        if box is None:
            return hull, self.pause, self.paused - 1
        lows, highs = box
        if hull is not None:
            lows, highs = larger(lows, hull[0]), [min(a, b) for a, b in zip(highs, hull[1])]
        if not all(low <= high for low, high in zip(lows, highs)):
            lows, highs = box
        # Cells pay while the box shrinks by them, or while they are what keeps it narrow.
        gained = False
        for axis in axes:
            width, without = highs[axis] - lows[axis], box[1][axis] - box[0][axis]
            shrinks = width < (1 - _WORTHWHILE) * min(without, 2 * start.radius[axis])
            gained = gained or shrinks or _NEEDED * width < without
        pause = 0 if gained else min(2 * self.pause + 1, _LONGEST_PAUSE)
        return (lows, highs), pause, pause

    def _is_outrun(self, observers: Observers, radius: list[float]) -> bool:
        """Whether the cells have halved the box of observers that raise no alarm."""
        summary = observers.summary
        sides = zip(self.equations.states, radius, summary.lows, summary.highs)
        is_halved = any(not x.measured and 4 * far < high - low for x, far, low, high in sides)
        return self.samples + 1 < _RESEEDED and is_halved and not summary.misfits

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


# What overflows gives no bound, and is no cause for a warning. A `with` would take twice as long.
_quietly_moved = np.errstate(all="ignore")(ObservedSet._moved)


def first_set(
    equations: Equations,
    settings: DiagnoserSettings,
    readings: Numbers,
    age: float,
    last: LastKnown | None,
    older: Readings | None = None,
) -> ObservedSet:
    """From `first_box`, with these readings, which are `age` seconds old, and the `older` ones."""
    sensors = equations.sensors
    fresh = {i: (readings[i], age) for i in sensors.direct if math.isfinite(readings[i])}
    known = {**(older or {}), **fresh}
    box = first_box(equations, known, last)
    takes_outputs = bool(equations.model.outputs) and not (age or equations.model.spikes)
    if equations.model.outputs:
        outputs = list(readings[len(equations.noise) :])
        box = with_outputs(equations, box, outputs, are_believed=takes_outputs)
    lows, highs = [float(low) for low, _ in box], [float(high) for _, high in box]
    read = [math.isfinite(readings[place]) for place in sensors.places]
    found = set_within(equations, settings, lows, highs, read)
    if takes_outputs and all_finite(found.radius):
        found.bank = found.observers = _corrected(found, sensors.picked(list(readings)))
    found.outcome, found.last, found.age = STARTING if last is None else NARROWING, last, age
    found.first_readings = known if len(known) < len(sensors.direct) else None
    return found


def _corrected(first: ObservedSet, readings: list[float]) -> Observers:
    """Its observers, after the first readings. A box alone cannot hold what a sum tells."""
    equations, n = first.equations, len(first.centre)
    signals = anywhere_in([(x.low, x.high) for x in equations.held])
    start = Start(first.centre, first.radius, signals.before, signals.intersample)
    rows = equations.sensors.rows(first.centre, first.radius, start, [])
    read = equations.sensors.less_offsets(readings, rows)
    try:
        step = Step(np.eye(n), [0.0] * n, [0.0] * n, rows.output, read, rows.noise)
        found = first.bank.advanced(step)
    except np.linalg.LinAlgError:
        return first.bank
    return found if found.summary.is_bounded and not found.summary.misfits else first.bank


def set_within(
    equations: Equations,
    settings: DiagnoserSettings,
    lows: list[float],
    highs: list[float],
    read: Iterable[object],
) -> ObservedSet:
    """One that starts from this box. `read` is true for the sensors that went into it."""
    centre, radius = _within_domain(equations, lows, highs)
    bank = _seeded(equations, settings, centre, radius, [bool(flag) for flag in read])
    return ObservedSet(equations, settings, (centre, radius), bank)


def _within_domain(
    equations: Equations, lows: list[float], highs: list[float]
) -> tuple[list[float], list[float]]:
    """The part of a box where the equations exist. An open one is centred on the set-point."""
    centre, radius = [], []
    if equations.has_roots:
        box = equations.within_domain([(low, high) for low, high in zip(lows, highs)])
        lows, highs = [low for low, _ in box], [high for _, high in box]
    for low, high, rest in zip(lows, highs, equations.point):
        centre.append((low + high) / 2 if high - low < math.inf else rest)
        radius.append((high - low) / 2)
    return centre, radius


def _seeded(
    equations: Equations,
    settings: DiagnoserSettings,
    centre: list[float],
    radius: list[float],
    read: list[bool],
) -> tuple[SpikeFilter, Observers]:
    loads, sensors = equations.states[len(equations.noise) :], equations.sensors
    limits = np.array([(load.low, load.high) for load in loads]).reshape(-1, 2)
    far = np.minimum(radius, 1e100)
    first = sensors.noise + np.abs(sensors.output) @ far
    observers = first_observers(
        np.array(centre), far, sensors.output, settings.filters, limits, read, first
    )
    return SpikeFilter(equations.model.spikes, [0] * len(sensors.places), []), observers
