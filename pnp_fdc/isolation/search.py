"""All of a subsystem's candidates against the samples round an alarm, and those that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.isolation import pieces
from pnp_fdc.isolation.candidates import Candidate, candidates_of
from pnp_fdc.isolation.cover import in_healthy_terms
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.isolation.first_test import Window, guess, possible_in
from pnp_fdc.isolation.hypothesis import Hypothesis, Sample
from pnp_fdc.model.accommodation import Accommodation
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Cause

# The samples before the alarm that are tried first: all read, and with observers. They are
# multiplied by `_FURTHER_BACK` while a fault may have begun before them.
_FIRST_WINDOW, _FIRST_WINDOW_OBSERVED, _FURTHER_BACK = 12, 64, 4
# That is so if its onset is in this share of them, and later ones cost so many samples' misfit.
_FIRST_SHARE, _CLEARLY = 0.25, 4.0
# An estimate has narrowed much if a radius was once so many times as large.
_NARROWED = 3.0
# What a place further down among the kinds of fault costs, in samples' worth of misfit.
_LESS_LIKELY = {"parameter": 0.0, "gain": 1.0, "bias": 1.0, "stuck": 2.0, "add": 3.0}


@dataclass(frozen=True)
class Search:
    """The hypotheses that are still `possible`, after so many `samples` from the step `first`.

    A candidate may have several, for pieces of its range. They are about faults on top of those
    that the model has `taken_in`.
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
        possible = pieces.advanced(self.possible, models, sample, healthy)
        return replace(self, healthy=healthy, possible=possible, samples=self.samples + 1)

    def causes(self) -> tuple[Cause, ...]:
        """The likeliest first."""
        found = []
        for hypothesis in self._ranked():
            candidate, (_, size, place) = hypothesis.candidate, hypothesis.best()
            assert candidate is not None
            own = self._pieces_of(candidate)
            ends = [candidate.converted(end) for x in own for end in x.ranges.hull()]
            since, size = int(hypothesis.onsets[place]), candidate.converted(size)
            told = candidate.kind, candidate.variable, size, min(ends), max(ends), since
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
        latest += (max(x.onsets[-1] for x in self._pieces_of(y.candidate)) for y in others)
        return bool(min(latest) <= self.first + _FIRST_SHARE * (alarm - self.first))

    def best_fits(self) -> dict[Candidate, Hypothesis]:
        """Each possible candidate's, in the order of the candidates."""
        candidates = dict.fromkeys(x.candidate for x in self.possible if x.candidate)
        return {x: min(self._pieces_of(x), key=lambda piece: piece.best()[0]) for x in candidates}

    def _pieces_of(self, candidate: Candidate | None) -> list[Hypothesis]:
        return [piece for piece in self.possible if piece.candidate == candidate]

    def _ranked(self) -> list[Hypothesis]:
        """The best fits, by their sums of squares."""
        per_sample = self._per_sample()

        def cost(hypothesis: Hypothesis) -> float:
            assert hypothesis.candidate is not None
            return hypothesis.best()[0] + _LESS_LIKELY[hypothesis.candidate.kind] * per_sample

        return sorted(self.best_fits().values(), key=cost)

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
    window = [x for x in samples if x.step >= first]
    search = _searched_in(models, dict.fromkeys(candidates), window, alarm)
    read = names_in(*models.own.model.values.values())
    ruled_out = set(candidates) - set(search.best_fits())
    is_doubtful = any(x.site == "parameter" and x.variable in read for x in ruled_out)
    if is_doubtful and (longer := _since_widest([*samples], first, len(models.own.states))):
        return _searched_in(models, dict.fromkeys(candidates), longer, alarm)
    return search


def _since_widest(samples: list[Sample], first: int, states: int) -> list[Sample]:
    """Those since the estimate was widest, if it has narrowed much before the step `first`.

    An estimate that narrows on a faulty output takes the fault for a part of the state. Then the
    box at `first` misses the state.
    """
    count = sum(x.step < first for x in samples)
    radii = np.array([x.sensed.radius[:states] for x in samples[: count + 1]])
    wider = (np.nan_to_num(radii, posinf=0.0) / np.maximum(radii[-1], 1e-150)).max(axis=1)
    return samples[count - int(wider[::-1].argmax()) :] if wider.max() > _NARROWED else []


def further_back(
    search: Search, models: FaultyModels, samples: Sequence[Sample], alarm: int
) -> Search:
    """Its possible causes tested on more of these samples, for as long as that tells more."""
    while samples[0].step < search.first and search.may_be_older(alarm):
        first = alarm - _FURTHER_BACK * max(alarm - search.first, _FIRST_WINDOW)
        window = [sample for sample in samples if sample.step >= first]
        if window[0].step >= search.first:  # a gap lies before it
            window = list(samples)
        search = _searched_in(models, search.best_fits(), window, alarm)
    return search


def _searched_in(
    models: FaultyModels,
    candidates: Mapping[Candidate, Hypothesis | None],
    samples: Sequence[Sample],
    alarm: int,
) -> Search:
    """Each candidate comes with an earlier fit to start from, if there is one."""
    first = samples[0].step
    healthy = [guess(None, np.array([float(first)]))]
    for sample in samples:
        healthy.append(healthy[-1].advanced(models, sample, None))
    onsets = [sample.step for sample in samples if sample.step <= max(alarm, samples[1].step)]
    window = Window(models, samples, healthy[1:], np.array(onsets, dtype=float))
    possible = tuple(x for pair in candidates.items() for x in possible_in(window, *pair))
    return Search(models.taken_in, healthy[-1], possible, first, len(samples))
