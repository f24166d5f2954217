"""All of a subsystem's candidates against the samples round an alarm, and those that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pnp_fdc.isolation.candidates import Candidate, candidates_of
from pnp_fdc.isolation.cover import in_healthy_terms
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.isolation.hypothesis import Hypothesis, Sample
from pnp_fdc.isolation.sizes import Ranges, Squares
from pnp_fdc.model.accommodation import Accommodation
from pnp_fdc.signals import Cause, Vector

# The samples before the alarm that are tried first: all read, and with observers. They are
# multiplied by `_FURTHER_BACK` while a fault may have begun before them.
_FIRST_WINDOW, _FIRST_WINDOW_OBSERVED, _FURTHER_BACK = 12, 64, 4
# That is so if its onset is in this share of them, and later ones cost so many samples' misfit.
_FIRST_SHARE, _CLEARLY = 0.25, 4.0
_FITS, _TESTS = 5, 3
# A fit has settled when it moves by this share of the fault's size.
_SETTLED = 0.15
# Nonlinear equations are tested for sizes so far round the fit, as a share of the fault's size.
_MARGIN = 0.5
# A size that the data does not bound is sought up to so many times that of the best fit.
_UNBOUNDED, _REACH = 1e30, 4.0
# A test is repeated while it leaves less than this share of the sizes.
_WORTH_REPEATING = 0.7
# What a place further down among the kinds of fault costs, in samples' worth of misfit.
_LESS_LIKELY = {"parameter": 0.0, "gain": 1.0, "bias": 1.0, "stuck": 2.0, "add": 3.0}


@dataclass(frozen=True)
class Search:
    """The hypotheses that are still `possible`, after so many `samples` from the step `first`.

    They are about faults on top of those that the model has `taken_in`.
    """

    taken_in: Accommodation
    healthy: Hypothesis
    possible: tuple[Hypothesis, ...]
    first: int
    samples: int

    def advanced(self, sample: Sample, models: FaultyModels) -> "Search":
        if not self.possible or not (sample.moved or sample.acted is None):
            return self  # one that stands still tells nothing new
        healthy = self.healthy.advanced(models, sample, None)
        moved = (
            hypothesis.advanced(models, sample, healthy.weights) for hypothesis in self.possible
        )
        possible = tuple(hypothesis for hypothesis in moved if hypothesis.is_possible)
        return replace(self, healthy=healthy, possible=possible, samples=self.samples + 1)

    def causes(self) -> tuple[Cause, ...]:
        """The likeliest first."""
        found = []
        for hypothesis in self._ranked():
            candidate, (_, size, place) = hypothesis.candidate, hypothesis.best()
            assert candidate is not None
            since, (low, high) = int(hypothesis.onsets[place]), hypothesis.ranges.hull()
            told = candidate.kind, candidate.variable, size, low, high, since
            found.append(Cause(*told, since <= self.first, candidate.name))
        return tuple(in_healthy_terms(cause, self.taken_in) for cause in found)

    def may_be_older(self, alarm: int) -> bool:
        """Whether earlier samples would tell more: the likeliest cause fits clearly best with an
        onset among the first ones, or another has no later onset left.
        """
        if not self.possible:
            return False
        likeliest, *others = self._ranked()
        latest = [likeliest.onsets[likeliest.best(_CLEARLY * self._per_sample())[2]]]
        latest += (hypothesis.onsets[-1] for hypothesis in others)
        return bool(min(latest) <= self.first + _FIRST_SHARE * (alarm - self.first))

    def _ranked(self) -> list[Hypothesis]:
        """By their sums of squares."""
        per_sample = self._per_sample()

        def cost(hypothesis: Hypothesis) -> float:
            assert hypothesis.candidate is not None
            return hypothesis.best()[0] + _LESS_LIKELY[hypothesis.candidate.kind] * per_sample

        return sorted(self.possible, key=cost)

    def _per_sample(self) -> float:
        """What a sample adds to the best sum of squares."""
        return min((x.best()[0] for x in self.possible), default=0.0) / self.samples + 1e-9


def searched(models: FaultyModels, samples: Sequence[Sample], alarm: int) -> Search:
    """`samples` end shortly after the step of the `alarm`, by which the fault has begun."""
    is_observed = models.of(None, samples[-1].links, True).equations.needs_observers
    first = alarm - (_FIRST_WINDOW_OBSERVED if is_observed else _FIRST_WINDOW)
    given_up = [variable for kind, variable in models.taken_in.faults if kind == "stuck"]
    candidates = [
        x for x in candidates_of(models.own) if x.site != "input" or x.variable not in given_up
    ]
    return _searched_in(
        models, dict.fromkeys(candidates), [x for x in samples if x.step >= first], alarm
    )


def further_back(
    search: Search, models: FaultyModels, samples: Sequence[Sample], alarm: int
) -> Search:
    """Its possible causes tested on more of these samples, for as long as that tells more."""
    while samples[0].step < search.first and search.may_be_older(alarm):
        first = alarm - _FURTHER_BACK * max(alarm - search.first, _FIRST_WINDOW)
        window = [sample for sample in samples if sample.step >= first]
        if window[0].step >= search.first:  # a gap lies before it
            window = list(samples)
        candidates = {x.candidate: x for x in search.possible if x.candidate}
        search = _searched_in(models, candidates, window, alarm)
    return search


@dataclass(frozen=True)
class _Window:
    """Samples, with the weights of each one's tests, and the steps at which a fault may begin."""

    models: FaultyModels
    samples: Sequence[Sample]
    weights: Sequence[Vector | None]
    onsets: Vector

    def through(self, hypothesis: Hypothesis) -> Hypothesis:
        for sample, weights in zip(self.samples, self.weights, strict=True):
            hypothesis = hypothesis.advanced(self.models, sample, weights)
            if hypothesis.assumed is None and not hypothesis.is_possible:
                break
        return hypothesis


def _searched_in(
    models: FaultyModels,
    candidates: Mapping[Candidate, Hypothesis | None],
    samples: Sequence[Sample],
    alarm: int,
) -> Search:
    """Each candidate comes with an earlier fit to start from, if there is one."""
    first = samples[0].step
    healthy, weights = _guess(None, np.array([float(first)])), []
    for sample in samples:
        healthy = healthy.advanced(models, sample, None)
        weights.append(healthy.weights)
    onsets = [sample.step for sample in samples if sample.step <= max(alarm, samples[1].step)]
    window = _Window(models, samples, weights, np.array(onsets, dtype=float))
    tested = (_tested(_fitted(x, window, near), window) for x, near in candidates.items())
    possible = tuple(hypothesis for hypothesis in tested if hypothesis.is_possible)
    return Search(models.taken_in, healthy, possible, first, len(samples))


def _guess(
    candidate: Candidate | None, onsets: Vector, near: Hypothesis | None = None
) -> Hypothesis:
    """For any size. It is linearized at the best fit of `near`, or else as if healthy."""
    count = len(onsets)
    assumed = Ranges(np.full(count, np.inf), np.full(count, -np.inf))
    if near is not None:
        place = int(np.abs(onsets - near.onsets[near.best()[2]]).argmin())
        assumed.lows[place] = assumed.highs[place] = _next_size(near)
    spans = count - bool(candidate and candidate.is_in_equations)
    anywhere = Ranges(np.full(spans, -_UNBOUNDED), np.full(spans, _UNBOUNDED))
    return Hypothesis(candidate, onsets, anywhere, _no_squares(candidate, count), assumed)


def _next_size(fit: Hypothesis) -> float:
    """The best fit's. A parameter that keeps its sign steps towards zero in its reciprocal."""
    candidate, size = fit.candidate, fit.best()[1]
    if candidate is None or not candidate.keeps_sign or fit.assumed is None:
        return size
    tried = fit.assumed.hull()[0] if fit.assumed.possible.any() else candidate.healthy
    return size if size / tried >= 1 else tried * tried / (2 * tried - size)


def _no_squares(candidate: Candidate | None, count: int) -> Squares:
    healthy = candidate.healthy if candidate else 0.0
    return Squares(np.zeros(count), np.full(count, healthy), np.zeros(count))


def _fitted(candidate: Candidate, window: _Window, near: Hypothesis | None) -> Hypothesis:
    """Gauss-Newton steps, each linearized at the best fit of the last."""
    fit = window.through(_guess(candidate, window.onsets, near))
    for count in range(0 if fit.is_exact else _FITS - 1):
        if near is not None:
            size = _next_size(fit)
            is_settled = abs(size - _next_size(near)) <= _SETTLED * _scale(candidate, size)
            if is_settled or (count and not fit.best()[0] < near.best()[0]):
                break
        near, fit = fit, window.through(_guess(candidate, window.onsets, fit))
    return fit


def _tested(fit: Hypothesis, window: _Window) -> Hypothesis:
    """The sizes round the fit that pass every test. Narrower ranges give tighter bounds."""
    found = replace(fit, ranges=_worth_testing(fit), assumed=None)
    for _ in range(0 if fit.is_exact else _TESTS):
        fresh = _no_squares(fit.candidate, len(found.onsets))
        before = found.ranges
        found = window.through(Hypothesis(fit.candidate, found.onsets, before, fresh))
        if not found.is_possible or _extent(found.ranges) > _WORTH_REPEATING * _extent(before):
            break
    return found


def _scale(candidate: Candidate, size: Vector | float) -> Any:
    """How large a fault of this size is. That is what the equations may be nonlinear over."""
    far = np.abs(size - candidate.healthy)
    return np.minimum(far, np.abs(size)) if candidate.keeps_sign else far


def _worth_testing(fit: Hypothesis) -> Ranges:
    """What the linearized equations leave possible; with a margin, unless those are exact."""
    candidate, ranges, best = fit.candidate, fit.ranges, _next_size(fit)
    assert candidate is not None
    if not fit.is_exact:
        margin = _MARGIN * _scale(candidate, fit.squares.size)
        fitted = Ranges(fit.squares.size - margin, fit.squares.size + margin)
        if len(margin) > len(ranges.lows):
            fitted, margin = fitted[:-1].joined(fitted[1:]), np.minimum(margin[:-1], margin[1:])
        ranges = Ranges(ranges.lows - margin, ranges.highs + margin).joined(fitted)
    reach = _REACH * abs(best - candidate.healthy)
    low, high = candidate.healthy - reach, candidate.healthy + reach
    if candidate.keeps_sign:
        ends = np.outer([best, candidate.healthy], [1 / _REACH, _REACH])
        return ranges.within(ends.min(), ends.max())
    if np.isfinite(candidate.usual).all():
        return ranges.within(min(low, candidate.usual[0]), max(high, candidate.usual[1]))
    # An end that the data leaves open goes as far again as the other, if that is beyond the reach.
    lows = np.minimum(low, 2 * ranges.highs - candidate.healthy)
    highs = np.maximum(high, 2 * ranges.lows - candidate.healthy)
    is_open = ranges.lows <= -_UNBOUNDED, ranges.highs >= _UNBOUNDED
    return ranges.within(np.where(is_open[0], lows, -np.inf), np.where(is_open[1], highs, np.inf))


def _extent(ranges: Ranges) -> float:
    low, high = ranges.hull()
    return high - low
