"""One candidate against a window of samples: a fit finds its likely sizes, and a test keeps those
that are possible.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pnp_fdc.isolation import pieces
from pnp_fdc.isolation.candidates import Candidate
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.isolation.hypothesis import Hypothesis, Sample
from pnp_fdc.isolation.sizes import Ranges, Squares
from pnp_fdc.model.intervals import Interval
from pnp_fdc.signals import Vector

_FITS, _TESTS = 5, 3
# A fit has settled when it moves by this share of the fault's size.
_SETTLED = 0.15
# Nonlinear equations are tested for sizes so far round the fit, as a share of the fault's size.
_MARGIN = 0.5
# A size that the data does not bound is sought up to so many times that of the best fit.
_UNBOUNDED, _REACH = 1e30, 4.0
# A test is repeated while it leaves less than this share of the sizes.
_WORTH_REPEATING = 0.7


@dataclass(frozen=True)
class Window:
    """Samples, the `healthy` hypothesis after each, and the steps at which a fault may begin."""

    models: FaultyModels
    samples: Sequence[Sample]
    healthy: Sequence[Hypothesis]
    onsets: Vector

    def fitted(self, hypothesis: Hypothesis) -> Hypothesis:
        for sample, healthy in zip(self.samples, self.healthy, strict=True):
            hypothesis = hypothesis.advanced(self.models, sample, healthy.weights)
        return hypothesis

    def tested(self, hypothesis: Hypothesis) -> tuple[Hypothesis, ...]:
        found: tuple[Hypothesis, ...] = (hypothesis,)
        for sample, healthy in zip(self.samples, self.healthy, strict=True):
            found = pieces.advanced(found, self.models, sample, healthy)
        return found


def possible_in(
    window: Window, candidate: Candidate, near: Hypothesis | None
) -> tuple[Hypothesis, ...]:
    """Its pieces that pass every test. `near` is an earlier fit to start from."""
    fit = _fitted(candidate, window, near)
    ranges = _worth_testing(fit).within(*candidate.domain)
    if fit.is_exact:
        return (replace(fit, ranges=ranges, assumed=None),) if ranges.possible.any() else ()
    parts = [ranges, *(_rest_of(candidate.usual, ranges) if candidate.site == "parameter" else ())]
    return tuple(x for part in parts if part.possible.any() for x in _narrowed(fit, part, window))


def guess(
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
    """The best fit's. A curved parameter steps towards zero in its reciprocal."""
    candidate, size = fit.candidate, fit.best()[1]
    if candidate is None or not candidate.is_curved or fit.assumed is None:
        return size
    tried = fit.assumed.hull()[0] if fit.assumed.possible.any() else candidate.healthy
    return size if size / tried >= 1 else tried * tried / (2 * tried - size)


def _no_squares(candidate: Candidate | None, count: int) -> Squares:
    healthy = candidate.healthy if candidate else 0.0
    return Squares(np.zeros(count), np.full(count, healthy), np.zeros(count))


def _fitted(candidate: Candidate, window: Window, near: Hypothesis | None) -> Hypothesis:
    """Gauss-Newton steps, each linearized at the best fit of the last."""
    fit = window.fitted(guess(candidate, window.onsets, near))
    for count in range(0 if fit.is_exact else _FITS - 1):
        if near is not None:
            size = _next_size(fit)
            is_settled = abs(size - _next_size(near)) <= _SETTLED * _scale(candidate, size)
            if is_settled or (count and not fit.best()[0] < near.best()[0]):
                break
        near, fit = fit, window.fitted(guess(candidate, window.onsets, fit))
    return fit


def _narrowed(fit: Hypothesis, ranges: Ranges, window: Window) -> tuple[Hypothesis, ...]:
    """What passes every test, of these sizes. Narrower ranges give tighter bounds."""
    fresh = _no_squares(fit.candidate, len(fit.onsets))
    for _ in range(_TESTS):
        found = window.tested(Hypothesis(fit.candidate, fit.onsets, ranges, fresh))
        before, ranges = ranges, _hull_of(found, fit.onsets, len(ranges.lows))
        if not found or _extent(ranges) > _WORTH_REPEATING * _extent(before):
            break
    return found


def _hull_of(found: Sequence[Hypothesis], onsets: Vector, count: int) -> Ranges:
    """The ranges of these pieces together, each of which has only some of the `onsets` left."""
    lows, highs = np.full(count, np.inf), np.full(count, -np.inf)
    for piece in found:
        first = int(np.searchsorted(onsets, piece.onsets[0]))
        own = slice(first, first + len(piece.ranges.lows))
        lows[own] = np.minimum(lows[own], piece.ranges.lows)
        highs[own] = np.maximum(highs[own], piece.ranges.highs)
    return Ranges(lows, highs)


def _rest_of(usual: Interval, ranges: Ranges) -> list[Ranges]:
    """The usual sizes below and above these. A fit of a parameter may be far off on few samples."""
    if not np.isfinite(usual).all():
        return []
    whole = Ranges(*(np.full(len(ranges.lows), end) for end in usual))
    above = np.where(ranges.possible, ranges.highs, np.inf)
    return [whole.within(-np.inf, ranges.lows), whole.within(above, np.inf)]


def _scale(candidate: Candidate, size: Vector | float) -> Any:
    """How large a fault of this size is. That is what the equations may be nonlinear over."""
    far = np.abs(size - candidate.healthy)
    return np.minimum(far, np.abs(size)) if candidate.is_curved else far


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
    if candidate.is_curved:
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
