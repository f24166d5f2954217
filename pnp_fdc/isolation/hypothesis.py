"""One candidate followed through the samples, for all its sizes and onsets at once.

The diagnoser's tests run as if nothing were wrong. They are linear, so a fault adds `size` times a
signature to their residuals, and to the error of their estimate. There is one signature for each
onset. A size and an onset stay possible while the residuals, less that, pass their tests. See
docs/method.md, "Causes".
"""

from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.diagnosis.trail import Acted, Sensed
from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.observer import Observers, Step, first_observers
from pnp_fdc.estimation.shaving import within
from pnp_fdc.isolation.candidates import Candidate
from pnp_fdc.isolation.faulty_model import FaultyModel, FaultyModels, FaultySample
from pnp_fdc.isolation.residuals import ReadFilters, Residuals
from pnp_fdc.isolation.sizes import Ranges, Squares, passing
from pnp_fdc.model.floats import added, all_finite
from pnp_fdc.model.intervals import Interval, box_about
from pnp_fdc.signals import Matrix, Vector

# A fault that went unnoticed may have taken a state without a sensor so many radii from its
# estimate. Nonlinear equations cannot be bounded over a much wider box.
_UNNOTICED, _UNNOTICED_IF_NONLINEAR = 10.0, 3.0


@dataclass(frozen=True, slots=True)
class Sample:
    """A record, unpacked. `noise` is by reading, and wild readings are NaN."""

    step: int
    links: tuple[str, ...]
    moved: bool
    sensed: Sensed
    acted: Acted | None
    noise: Vector


@dataclass(frozen=True, slots=True)
class _Filtered:
    """The tests at one sample, and a box that holds the state under every possible fault.

    `errors` has the shape (onsets, 2, observers, states), and `signatures` (onsets, 2, observers,
    filters, sensors). Their second axis has the part that goes with the size, then the rest.
    `error` bounds what the prediction of this sample has left out, by state and output, if any.
    """

    tests: Residuals
    errors: Matrix
    signatures: Matrix
    centre: list[float]
    radius: list[float]
    error: Vector | None = None


@dataclass(frozen=True)
class Hypothesis:
    """`candidate` began at one of the `onsets`, of which the first stands for all earlier ones.

    A fault in the equations can begin between two samples, so there `ranges` are for the times
    between the onsets. Nonlinear terms are bounded for the sizes in `ranges`, or in `assumed` if
    that is given: then the ranges are only first guesses. `weights` are those of this sample's
    tests in a fit, and it `is_lost` if the sample's motion had no bound. The hypothesis `is_exact`
    while no bound has depended on a size. Errors up to `tolerated` times the healthy ones
    are not known to gain from narrower ranges.
    """

    candidate: Candidate | None
    onsets: Vector
    ranges: Ranges
    squares: Squares
    assumed: Ranges | None = None
    filtered: _Filtered | None = None
    weights: Vector | None = None
    is_exact: bool = True
    is_lost: bool = False
    tolerated: float = 2.0

    @property
    def is_possible(self) -> bool:
        return bool(self.ranges.possible.any())

    def best(self, slack: float = 0.0) -> tuple[float, float, int]:
        """The sum of squares, size and place of the last onset within `slack` of the best."""
        sizes = self.squares.size
        costs = self.squares.least
        if self.assumed is None:
            ranges = self._by_onset()
            sizes = np.where(ranges.possible, np.clip(sizes, ranges.lows, ranges.highs), 0.0)
            costs = np.where(ranges.possible, self.squares.at(sizes), np.inf)
        place = len(costs) - 1 - int(np.argmax((costs <= costs.min() * (1 + 1e-9) + slack)[::-1]))
        return float(costs[place]), float(sizes[place]), place

    def advanced(
        self, models: FaultyModels, sample: Sample, weights: Vector | None
    ) -> "Hypothesis":
        """A sample on. All that are to be compared must get the healthy hypothesis's `weights`.

        A sample without a bound tests nothing, and counts in the fit as one that barely passes.
        """
        model = models.of(self.candidate, sample.links, sample.moved)
        sizes = self._by_onset()
        moved = self._moved(model, sample, sizes) if self.filtered and sample.acted else None
        filtered = moved or self._started(model, sample, sizes)
        slopes, offsets, residuals, thresholds = self._tests(filtered, sample)
        ranges, squares = passing(self.ranges, slopes, offsets, residuals, thresholds), self.squares
        is_lost = moved is None and bool(self.filtered and sample.acted)
        if weights is not None and is_lost and sample.step > self.onsets[-1]:
            squares = replace(squares, least=squares.least + np.count_nonzero(weights))
        elif weights is not None and weights.shape == thresholds.shape:
            squares = squares.added(slopes, offsets, residuals, weights)
        is_exact = self.is_exact and not _depends_on_size(self.candidate, model, sample)
        found = Hypothesis(
            self.candidate,
            self.onsets,
            ranges,
            squares,
            self.assumed,
            filtered,
            _weights(filtered.tests, thresholds),
            is_exact,
            is_lost,
            self.tolerated,
        )
        return found if self.assumed is not None else found._pruned()

    def _by_onset(self) -> Ranges:
        """The sizes for which each onset's signature must be bounded."""
        if self.assumed is not None:
            return self.assumed
        is_between = len(self.ranges.lows) < len(self.onsets)
        return self.ranges.at_both_ends() if is_between else self.ranges

    def _pruned(self) -> "Hypothesis":
        """Without the first and last onsets, where those are ruled out."""
        possible, filtered = np.flatnonzero(self.ranges.possible), self.filtered
        if filtered is None or len(possible) in (0, len(self.ranges.lows)):
            return self
        first, end = int(possible[0]), int(possible[-1]) + 1
        kept = slice(first, end + len(self.onsets) - len(self.ranges.lows))
        return replace(
            self,
            onsets=self.onsets[kept],
            ranges=self.ranges[first:end],
            squares=self.squares[kept],
            filtered=replace(
                filtered, errors=filtered.errors[kept], signatures=filtered.signatures[kept]
            ),
        )

    def _offsets(self, site: str, step: int, places: list[int]) -> Matrix:
        """By onset, what a unit of size adds to the readings of these sensors at this step."""
        offsets, candidate = np.zeros((len(self.onsets), len(places))), self.candidate
        if candidate is not None and candidate.site == site:
            offsets[:, places.index(candidate.index)] = self.onsets <= step
        return offsets

    def _moved(self, model: FaultyModel, sample: Sample, sizes: Ranges) -> _Filtered | None:
        before, acted, equations = self.filtered, sample.acted, model.equations
        assert before is not None and acted is not None
        sensors = equations.sensors
        if isinstance(before.tests, ReadFilters) and not all_finite(sample.sensed.readings):
            observers = _observers(model, before.tests.centres[0], before.tests.radii[0])
            before = _afresh(observers, before.errors[:, :, :1], before.centre, before.radius)
        shifts = (self.onsets < sample.step)[:, None] * np.array(model.shift(acted))
        gain = max(1.0, *map(abs, sizes.hull())) if self.assumed is None else 1.0
        shift = _hull_of(shifts, sizes)
        if (found := model.sample(acted, before.centre, before.radius, shift, gain)) is None:
            return None
        final = self._final_shifts(model, sample) if equations.model.outputs else shifts
        shift = shift if final is shifts else _hull_of(final, sizes)
        rows = model.rows(found, acted, sample.sensed, shift, gain)
        noise = rows.noise + (sample.noise[sensors.places] - sensors.noise)
        transition = found.prediction.predictor.transition
        step = Step(
            transition, found.drift, found.error, rows.output, rows.readings, noise.tolist()
        )
        try:
            tests = before.tests.advanced(step)
        except np.linalg.LinAlgError:
            return None
        offsets = final[:, :, None, None] * rows.effect
        offsets[:, 0, 0] += self._offsets("sensor", sample.step, sensors.places)
        errors = before.errors @ step.transition.T + shifts[:, :, None, None] * found.effect
        errors, innovations = tests.carried(errors, offsets)
        signatures = tests.filters * before.signatures + innovations[..., None, :]
        if not np.isfinite(signatures.sum() + tests.thresholds.sum()):
            return None
        box, error = _box(equations, tests, errors, offsets[:, 0, 0], step, sizes), found.error
        if equations.model.outputs:
            first = len(sensors.direct)
            are_sound = rows.is_bent and not (sample.sensed.age or offsets[..., first:].any())
            box = _narrowed(box, found, acted, sample.sensed.readings if are_sound else [])
            error = error + step.noise[first:]
        box = equations.within_domain(box)
        centre, radius = [(a + b) / 2 for a, b in box], [(b - a) / 2 for a, b in box]
        return _Filtered(tests, errors, signatures, centre, radius, np.array(error))

    def _final_shifts(self, model: FaultyModel, sample: Sample) -> Matrix:
        """By onset, the shift that outputs feel. That of an input has first to act for a sample."""
        assert sample.acted is not None
        is_late = self.candidate is not None and self.candidate.site == "input"
        has_begun = self.onsets <= sample.step - is_late
        shifts: Matrix = has_begun[:, None] * np.array(model.shift(sample.acted, at_end=True))
        return shifts

    def _started(self, model: FaultyModel, sample: Sample, sizes: Ranges) -> _Filtered:
        """From this sample's readings, and from the diagnoser's estimate where there are none."""
        sensed, equations = sample.sensed, model.equations
        sensors = equations.sensors.direct
        readings = np.array(sensed.readings)[sensors]
        is_read = np.isfinite(readings) & (not sensed.age)
        centre, radius = _unread_box(equations, sensed)
        read = np.array(sensors, dtype=int)[is_read]
        centre[read], radius[read] = readings[is_read], sample.noise[read]
        errors = np.zeros((len(self.onsets), 2, 1, len(centre)))
        biases = self._offsets("sensor", sample.step, equations.sensors.places)
        errors[:, 0, 0, read] = -biases[:, np.flatnonzero(is_read)]
        tests: Residuals
        if equations.needs_observers or not is_read.all():
            tests = _observers(model, centre, radius)
        else:
            tests = ReadFilters(model.settings, centre.tolist(), radius.tolist())
        lows, highs = _spanned(errors[:, 0, 0], errors[:, 1, 0], sizes)
        middle, half = centre + (lows + highs) / 2, radius + (highs - lows) / 2
        return _afresh(tests, errors, middle.tolist(), half.tolist())

    def _tests(self, filtered: _Filtered, sample: Sample) -> tuple[Matrix, Matrix, Vector, Vector]:
        """The arguments of `passing`: its own sensors' tests, then those of the shared ones."""
        tests, count = filtered.tests, len(self.onsets)
        slopes, offsets = filtered.signatures.reshape(count, 2, -1).transpose(1, 0, 2)
        residuals = tests.residuals.ravel()
        thresholds = np.where(tests.read, tests.thresholds + 1e-150, np.inf).ravel()
        if shared := sample.sensed.offsets:
            own = self._offsets("share", sample.step, list(range(len(shared))))
            slopes, offsets = np.hstack([slopes, own]), np.hstack([offsets, 0 * own])
            bounds = np.where(np.isfinite(shared), sample.sensed.offset_bounds, np.inf) + 1e-150
            residuals = np.append(residuals, np.nan_to_num(shared))
            thresholds = np.append(thresholds, bounds)
        return slopes, offsets, residuals, thresholds


def _weights(tests: Residuals, thresholds: Vector) -> Vector:
    """Each test counts by its threshold. Of observers, only the fastest one's innovations do: the
    others sum up the model's lasting errors, which a fit would take for part of the fault.
    """
    weights = 1 / thresholds
    if isinstance(tests, Observers):
        weights[len(tests.read) : tests.residuals.size] = 0.0
    return weights


def _depends_on_size(candidate: Candidate | None, model: FaultyModel, sample: Sample) -> bool:
    if model.equations.terms or model.equations.sensors.terms or sample.sensed.age:
        return True
    if (acted := sample.acted) is None or candidate is None:
        return False
    is_scaled = candidate.kind == "gain" and acted.start.held_radius[candidate.index] > 0
    return is_scaled or acted.start.jitter > 0


def _hull_of(shifts: Matrix, sizes: Ranges) -> Interval:
    """That of `p * size + q`, with `(p, q)` by onset."""
    lows, highs = _spanned(shifts[:, :1], shifts[:, 1:], sizes)
    return float(lows[0]), float(highs[0])


def _spanned(slopes: Matrix, offsets: Matrix, sizes: Ranges) -> tuple[Matrix, Matrix]:
    """The least and the most of `size * slope + offset`, over the onsets on the first axis."""
    if not (possible := sizes.possible).any():
        return 0 * offsets[0], 0 * offsets[0]
    slopes, offsets = slopes[possible].T, offsets[possible].T
    first, second = slopes * sizes.lows[possible], slopes * sizes.highs[possible]
    lows, highs = np.minimum(first, second) + offsets, np.maximum(first, second) + offsets
    return lows.min(axis=-1).T, highs.max(axis=-1).T


def _box(
    equations: Equations,
    tests: Residuals,
    errors: Matrix,
    biases: Matrix,
    step: Step,
    sizes: Ranges,
) -> list[Interval]:
    """Where all observers and readings put the state, under any of the possible faults."""
    lows, highs = _spanned(errors[:, 0], errors[:, 1], sizes)
    lows, highs = tests.centres - tests.radii + lows, tests.centres + tests.radii + highs
    low, high = lows.max(axis=0), highs.min(axis=0)
    if not (low <= high).all():
        low, high = lows[0], highs[0]
    if isinstance(tests, Observers):
        least, most = _spanned(biases, 0 * biases, sizes)
        read = np.flatnonzero(tests.read[: len(equations.sensors.direct)])
        sensors = np.array(equations.sensors.direct, dtype=int)[read]
        readings = np.array(step.readings)
        ends = (readings - step.noise - most)[read], (readings + step.noise - least)[read]
        low[sensors], high[sensors] = np.clip(low[sensors], *ends), np.clip(high[sensors], *ends)
    return list(zip(low.tolist(), high.tolist(), strict=True))


def _narrowed(
    box: list[Interval], found: FaultySample, acted: Acted, readings: list[float]
) -> list[Interval]:
    """Within the prediction, and as the outputs allow if `readings` are given.

    One fault spoils the equations or the outputs, and the other keeps the box narrow for any size.
    """
    prediction = found.prediction
    equations, reach = prediction.predictor.equations, added(prediction.carried, prediction.error)
    reach = added(reach, acted.allowance) if acted.allowance else reach
    box = within(box_about(prediction.state, reach), box)
    if not readings or equations.model.spikes:
        return box
    outputs = readings[len(equations.noise) :]
    return equations.sensors.ranges.shaved(
        equations.within_domain(box), prediction.start, outputs, []
    )


def _unread_box(equations: Equations, sensed: Sensed) -> tuple[Vector, Vector]:
    """The diagnoser's box, wider for a fault that it has not noticed, and the loads' limits."""
    factor = _UNNOTICED_IF_NONLINEAR if equations.is_curved else _UNNOTICED
    sides: list[Interval] = []
    for index, (state, span) in enumerate(zip(equations.states, equations.spans, strict=True)):
        if index < len(equations.noise):
            far = sensed.radius[index]
            sides.append((sensed.centre[index], min(factor * far, max(far, span), 1e100)))
        else:
            sides.append(((state.low + state.high) / 2, span / 2))
    centre, radius = np.array(sides).T
    return centre.copy(), radius.copy()


def _observers(model: FaultyModel, centre: Vector, radius: Vector) -> Observers:
    equations = model.equations
    loads = equations.states[len(equations.noise) :]
    limits = np.array([(load.low, load.high) for load in loads]).reshape(-1, 2)
    return first_observers(centre, radius, equations.sensors.output, model.settings.filters, limits)


def _afresh(
    tests: Residuals, errors: Matrix, centre: list[float], radius: list[float]
) -> _Filtered:
    """Tests that have yet to see a sample. `errors` are those of one observer."""
    signatures = np.zeros((len(errors), 2, *tests.residuals.shape))
    errors = np.repeat(errors, len(tests.centres), axis=2)
    return _Filtered(tests, errors, signatures, centre, radius)
