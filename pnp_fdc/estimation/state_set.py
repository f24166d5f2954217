"""The set that holds the state while the readings do not: observers, and a box within them."""

import math

import numpy as np

from pnp_fdc.estimation.cells import consistent_hull, wide_axes
from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.first_box import first_box
from pnp_fdc.estimation.observer import Observers, Step
from pnp_fdc.estimation.prediction import Parents, Prediction, Start
from pnp_fdc.estimation.predictor import Predictor
from pnp_fdc.estimation.spikes import SpikeFilter
from pnp_fdc.signals import Mask, Numbers, Vector

# Cells are tried again after up to so many samples, if they took less than this share off the box.
_LONGEST_PAUSE, _WORTHWHILE = 64, 0.03
# After a restart, the earlier estimate is followed for at most so many samples.
_LONGEST_CONTINUATION = 100
# For so many samples after it, observers that the cells have outrun start again from their hull.
_NARROWING = 64
# A doubt ends after so many samples in which the box passes no limit by this share of their range.
_DOUBTED_SAMPLES, _BEYOND = 20, 0.1


class StateSet:
    """The state is within `radius` of `centre`. `filters` are the observers' values of lambda."""

    observers: Observers
    _spike_filter: SpikeFilter

    def __init__(self, equations: Equations, filters: Numbers) -> None:
        self._equations, self._filters, states = equations, filters, equations.states
        self._sensors = [index for index, state in enumerate(states) if state.measured]
        self._noise = np.array([states[index].noise for index in self._sensors])
        self._unmeasured = [i for i, x in enumerate(equations.model.states) if not x.measured]
        self._spikes, self._doubted_for, self._age = equations.model.spikes, 0, 0
        self.centre: list[float] = []
        self.radius: list[float] = []
        self._continued: tuple[Vector, Vector, int] | None = None

    def restart(
        self, state: Numbers, age: float, *, unbounded: bool = False, switched: bool = False
    ) -> None:
        """Start from the limits and the readings in `state`, which are `age` seconds old.

        `unbounded` says that neither a prediction nor a guarantee bounded the past sample. If
        a link has just `switched`, a faulty parent may have widened the box, so width is no sign.
        """
        if self.centre and sum(self.radius) < math.inf:
            self._continued = self._continued or (np.array(self.centre), np.array(self.radius), 0)
        self._read: dict[int, tuple[float, float]] = {}
        earlier = list(zip(self.centre, self.radius)) if unbounded and self.is_tested else []
        self.take_first(state, age)
        if self._doubted_for or (earlier and self._has_left(earlier, wholly=switched)):
            self._doubted_for = _DOUBTED_SAMPLES

    @property
    def is_doubted(self) -> bool:
        """Whether it found no bound, and restarted from the limits, when it was far beyond them.

        The new box may then miss the state. The doubt ends once the box has kept within the limits,
        and agreed with the readings, for some time.
        """
        return self._doubted_for > 0

    def _is_about_inside(self, index: int) -> bool:
        """The box of a state that rests on a limit reaches a little beyond it."""
        state, centre = self._equations.states[index], self.centre[index]
        beyond = max(state.low - centre, centre - state.high) + self.radius[index]
        return beyond <= _BEYOND * (state.high - state.low)

    def _has_left(self, earlier: list[tuple[float, float]], *, wholly: bool) -> bool:
        """Whether that box reached past a first box by more than its width, or lay `wholly` out."""
        box = first_box(self._equations, self._read, [])
        for index in self._unmeasured:
            (low, high), (centre, radius) = box[index], earlier[index]
            beyond = max(low - centre, centre - high)
            if (beyond > radius) if wholly else (beyond + radius > high - low):
                return True
        return False

    @property
    def awaits_readings(self) -> bool:
        """Whether some sensor has not been read since the restart."""
        return len(self._read) < len(self._sensors)

    @property
    def is_tested(self) -> bool:
        """Whether a prediction has been set against the readings since the restart."""
        return self._age > 0

    def take_first(self, state: Numbers, age: float) -> None:
        fresh = {
            index: (state[index], age) for index in self._sensors if math.isfinite(state[index])
        }
        seconds = self._equations.model.sample_time
        self._read = {i: (value, old + seconds) for i, (value, old) in self._read.items()} | fresh
        box = first_box(self._equations, self._read, self.centre)
        self._hold([low for low, _ in box], [high for _, high in box])
        self._seed(np.array([index in fresh for index in self._sensors], dtype=bool))
        self._pause = self._paused = self._age = 0

    def advance(
        self,
        predictor: Predictor,
        start: Start,
        parents: Parents,
        found: Prediction | None,
        state: Numbers,
        age: float,
    ) -> bool:
        """Take in a sample, with readings up to `age` seconds off. False if nothing bounds it."""
        readings, noise = np.array(state)[self._sensors], self._noise
        if age and found:
            noise = noise + age * predictor.speed(found)[self._sensors]
        with np.errstate(all="ignore"):
            box = self._observe(predictor, start, found, readings, noise) if found else None
            usable = not self._spikes and (found or not age)
            hull = self._by_cells(
                predictor, start, parents, box, readings if usable else readings * np.nan, noise
            )
        if (ends := hull or box) is None:
            return False
        lows, highs = ends[0].tolist(), ends[1].tolist()
        read = self.observers.read if box else np.isfinite(readings) & bool(usable)
        for index, taken, value, bound in zip(
            self._sensors, read.tolist(), readings.tolist(), noise.tolist()
        ):
            if taken:
                low, high = max(lows[index], value - bound), min(highs[index], value + bound)
                lows[index], highs[index] = (
                    (low, high) if low <= high else (value - bound, value + bound)
                )
        self._hold(lows, highs)
        self._age += 1
        if self._doubted_for:
            inside = all(self._is_about_inside(index) for index in self._unmeasured)
            self._doubted_for = self._doubted_for - 1 if inside else _DOUBTED_SAMPLES
        if box is None or (hull and self._age < _NARROWING and self._has_outrun(box)):
            self._seed(read)
        if self._continued and found:
            self._continue(found.state + predictor.transition @ (self._continued[0] - start.state))
        return True

    def estimate(self) -> tuple[list[float], list[float]]:
        """A point and a radius about it. After a restart the point goes on from where it was."""
        if self._continued is None:
            return self.centre, self.radius
        point = self._continued[0]
        return point.tolist(), (np.abs(point - self.centre) + self.radius).tolist()

    def _has_outrun(self, box: tuple[Vector, Vector]) -> bool:
        halved = 4 * np.array(self.radius) < box[1] - box[0]
        halved[self._sensors] = False
        return bool(halved.any() and self.observers.ratios.max(initial=0.0) <= 1)

    def _continue(self, point: Vector) -> None:
        assert self._continued is not None
        _, before, count = self._continued
        centre, radius = np.array(self.centre), np.array(self.radius)
        over = (
            count > _LONGEST_CONTINUATION
            or (radius <= 1.2 * before)[: len(self._equations.model.states)].all()
        )
        self._continued = (
            None if over else (np.clip(point, centre - radius, centre + radius), before, count + 1)
        )

    def _observe(
        self, predictor: Predictor, start: Start, found: Prediction, readings: Vector, noise: Vector
    ) -> tuple[Vector, Vector] | None:
        shift = found.state - predictor.transition @ start.state
        step = Step(predictor.transition, shift, np.array(found.error), readings, noise)
        try:
            if self._spikes:
                self.observers = self._spike_filter.advance(self.observers, step)
            else:
                self.observers.advance(step)
        except np.linalg.LinAlgError:
            return None
        low, high = self.observers.box
        return (low, high) if (high - low).sum() < 1e100 else None

    def _by_cells(
        self,
        predictor: Predictor,
        start: Start,
        parents: Parents,
        box: tuple[Vector, Vector] | None,
        readings: Vector,
        noise: Vector,
    ) -> tuple[Vector, Vector] | None:
        """The observers' box, narrowed cell by cell for as long as that pays."""
        self._paused -= 1
        if (
            not predictor.equations.terms
            or (box and self._paused > 0)
            or not wide_axes(predictor, start)
        ):
            return None
        by_state = np.full((2, len(start.state)), np.nan)
        by_state[:, self._sensors] = readings, noise
        hull = consistent_hull(predictor, start, parents, *by_state)
        if box is None:
            return hull
        low, high = (np.maximum(box[0], hull[0]), np.minimum(box[1], hull[1])) if hull else box
        if not (low <= high).all():
            low, high = box
        gained = (high - low < (1 - _WORTHWHILE) * (box[1] - box[0]))[
            list(wide_axes(predictor, start))
        ].any()
        self._pause = self._paused = 0 if gained else min(2 * self._pause + 1, _LONGEST_PAUSE)
        return low, high

    def _hold(self, lows: list[float], highs: list[float]) -> None:
        """Keep the box, where the equations exist. An open one is centred on the set-point."""
        self.centre, self.radius = [], []
        for low, high, (least, most), rest in zip(
            lows, highs, self._equations.domain, self._equations.point
        ):
            low, high = min(max(low, least), most), max(min(high, most), least)
            self.centre.append((low + high) / 2 if high - low < math.inf else rest)
            self.radius.append((high - low) / 2)

    def _seed(self, read: Mask) -> None:
        loads = self._equations.states[len(self._equations.model.states) :]
        limits = np.array([(load.low, load.high) for load in loads]).reshape(-1, 2)
        radius = np.minimum(self.radius, 1e100)
        self.observers = Observers(
            np.array(self.centre), radius, self._sensors, self._filters, limits
        )
        self.observers.read = read
        self.observers.thresholds += self._noise + radius[self._sensors]
        self._spike_filter = SpikeFilter(self._spikes, len(self._sensors))
