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
from pnp_fdc.estimation.observer import Observers, Step
from pnp_fdc.isolation.candidates import Candidate
from pnp_fdc.isolation.faulty_model import FaultyModel, FaultyModels, FaultySample
from pnp_fdc.isolation.residuals import ReadFilters, Residuals
from pnp_fdc.isolation.sizes import Ranges, Squares, passing
from pnp_fdc.model.intervals import Interval
from pnp_fdc.signals import Matrix, Vector

# A fault that went unnoticed may have taken a state without a sensor so many radii from its
# estimate. Nonlinear equations cannot be bounded over a much wider box.
_UNNOTICED, _UNNOTICED_IF_NONLINEAR = 10.0, 3.0


@dataclass(frozen=True, slots=True)
class Sample:
    """A record, unpacked. `noise` is each state's sensor's, and wild readings are NaN."""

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
    `error` bounds what the prediction of this sample has left out, if there was one.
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
        found = replace(
            self,
            ranges=ranges,
            squares=squares,
            filtered=filtered,
            weights=_weights(filtered.tests, thresholds),
            is_exact=is_exact,
            is_lost=is_lost,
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
        readings = np.array(sample.sensed.readings)[equations.sensors]
        if isinstance(before.tests, ReadFilters) and not np.isfinite(readings).all():
            observers = _observers(model, before.tests.centres[0], before.tests.radii[0])
            before = _afresh(observers, before.errors[:, :, :1], before.centre, before.radius)
        shifts = (self.onsets < sample.step)[:, None] * np.array(model.shift(acted))
        lows, highs = _spanned(shifts[:, :1], shifts[:, 1:], sizes)
        gain = max(1.0, *map(abs, sizes.hull())) if self.assumed is None else 1.0
        shift = float(lows[0]), float(highs[0])
        if (found := model.sample(acted, before.centre, before.radius, shift, gain)) is None:
            return None
        step = _step(found, equations, sample, readings)
        try:
            tests = before.tests.advanced(step)
        except np.linalg.LinAlgError:
            return None
        offsets = np.zeros((len(self.onsets), 2, 1, len(readings)))
        offsets[:, 0, 0] = self._offsets("sensor", sample.step, equations.sensors)
        errors = before.errors @ step.transition.T + shifts[:, :, None, None] * found.effect
        errors, innovations = tests.carried(errors, offsets)
        signatures = tests.filters * before.signatures + innovations[..., None, :]
        if not np.isfinite(signatures.sum() + tests.thresholds.sum()):
            return None
        centre, radius = _box(equations, tests, errors, offsets[:, 0, 0], step, sizes)
        return _Filtered(tests, errors, signatures, centre, radius, found.error)

    def _started(self, model: FaultyModel, sample: Sample, sizes: Ranges) -> _Filtered:
        """From this sample's readings, and from the diagnoser's estimate where there are none."""
        sensed, equations = sample.sensed, model.equations
        sensors = equations.sensors
        readings = np.array(sensed.readings)[sensors]
        is_read = np.isfinite(readings) & (not sensed.age)
        centre, radius = _unread_box(equations, sensed)
        read = np.array(sensors, dtype=int)[is_read]
        centre[read], radius[read] = readings[is_read], sample.noise[read]
        errors = np.zeros((len(self.onsets), 2, 1, len(centre)))
        errors[:, 0, 0, read] = -self._offsets("sensor", sample.step, sensors)[:, is_read]
        tests: Residuals
        if equations.needs_observers or not is_read.all():
            tests = _observers(model, centre, radius)
        else:
            tests = ReadFilters(model.settings, centre, radius)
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
    if model.equations.terms is not None or sample.sensed.age:
        return True
    if (acted := sample.acted) is None or candidate is None:
        return False
    is_scaled = candidate.kind == "gain" and acted.start.held_radius[candidate.index] > 0
    return is_scaled or acted.start.jitter > 0


def _step(found: FaultySample, equations: Equations, sample: Sample, readings: Vector) -> Step:
    predictor, noise = found.prediction.predictor, sample.noise[equations.sensors]
    if age := sample.sensed.age:
        noise = noise + age * predictor.speed(found.prediction)[equations.sensors]
    return Step(predictor.transition, found.drift, found.error, equations.output, readings, noise)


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
) -> tuple[list[float], list[float]]:
    """Where all observers and readings put the state, under any of the possible faults."""
    lows, highs = _spanned(errors[:, 0], errors[:, 1], sizes)
    lows, highs = tests.centres - tests.radii + lows, tests.centres + tests.radii + highs
    low, high = lows.max(axis=0), highs.min(axis=0)
    if not (low <= high).all():
        low, high = lows[0], highs[0]
    if isinstance(tests, Observers):
        least, most = _spanned(biases, 0 * biases, sizes)
        sensors, read = np.array(equations.sensors, dtype=int)[tests.read], tests.read
        ends = (step.readings - step.noise - most)[read], (step.readings + step.noise - least)[read]
        low[sensors], high[sensors] = np.clip(low[sensors], *ends), np.clip(high[sensors], *ends)
    box = equations.within_domain(list(zip(low.tolist(), high.tolist(), strict=True)))
    return [(a + b) / 2 for a, b in box], [(b - a) / 2 for a, b in box]


def _unread_box(equations: Equations, sensed: Sensed) -> tuple[Vector, Vector]:
    """The diagnoser's box, wider for a fault that it has not noticed, and the loads' limits."""
    factor = _UNNOTICED if equations.terms is None else _UNNOTICED_IF_NONLINEAR
    sides: list[Interval] = []
    for index, (state, span) in enumerate(zip(equations.states, equations.spans, strict=True)):
        if index < len(sensed.readings):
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
    return Observers(centre, radius, equations.output, model.settings.filters, limits)


def _afresh(
    tests: Residuals, errors: Matrix, centre: list[float], radius: list[float]
) -> _Filtered:
    """Tests that have yet to see a sample. `errors` are those of one observer."""
    signatures = np.zeros((len(errors), 2, *tests.residuals.shape))
    errors = np.repeat(errors, len(tests.centres), axis=2)
    return _Filtered(tests, errors, signatures, centre, radius)
