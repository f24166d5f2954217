"""A candidate's sizes in pieces, each of which is a hypothesis of its own.

Bounds on nonlinear terms grow with the range of sizes that they must hold for. So a wide range can
pass every test though none of its sizes would. Such a range is halved. No size is ever dropped
untested, so the pieces that are left hold every size that is possible.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.isolation.hypothesis import Hypothesis, Sample

_MOST_PIECES = 8
# Halving pays if it leaves a half no more than this share of the error.
_WORTHWHILE = 0.8
# An error of this share of a state's radius adds little even to a slow filter's threshold.
_NEGLIGIBLE = 0.05


def advanced(
    pieces: Sequence[Hypothesis], models: FaultyModels, sample: Sample, healthy: Hypothesis
) -> tuple[Hypothesis, ...]:
    """Those that pass this sample's tests. The `healthy` hypothesis has taken the sample."""
    counts = Counter(piece.candidate for piece in pieces)
    found: list[Hypothesis] = []
    for piece in pieces:
        moved = [piece.advanced(models, sample, healthy.weights)]
        has_room = counts[piece.candidate] < _MOST_PIECES
        if has_room and _is_loose(moved[0], sample, healthy):
            halves = [half.advanced(models, sample, healthy.weights) for half in _halves(piece)]
            moved = _better_of(moved[0], halves, healthy)
        moved = [x for x in moved if x.is_possible]
        counts[piece.candidate] += len(moved) - 1
        found += moved
    return tuple(found)


def _is_loose(moved: Hypothesis, sample: Sample, healthy: Hypothesis) -> bool:
    """Until the last onset has passed, every piece must allow for no fault at all."""
    has_begun = sample.step > moved.onsets[-1]
    if moved.is_exact or healthy.is_lost or not (has_begun and moved.is_possible):
        return False
    return _looseness(moved, healthy) > moved.tolerated


def _looseness(moved: Hypothesis, healthy: Hypothesis) -> float:
    """How many times the healthy hypothesis's bound on this sample's error its own is."""
    assert moved.filtered is not None and healthy.filtered is not None
    own, usual = moved.filtered.error, healthy.filtered.error
    if moved.is_lost or own is None or usual is None:
        return math.inf if moved.is_lost else 1.0
    radius = np.array(healthy.filtered.radius + [0.0] * (len(usual) - len(healthy.filtered.radius)))
    return float((own / (usual + _NEGLIGIBLE * radius + 1e-150)).max())


def _halves(piece: Hypothesis) -> list[Hypothesis]:
    assert piece.candidate is not None
    low, high = piece.ranges.hull()
    middle = (low + high) / 2
    if piece.candidate.is_curved:
        middle = math.copysign(math.sqrt(low * high), low)
    return [replace(piece, ranges=piece.ranges.within(*x)) for x in ((low, middle), (middle, high))]


def _better_of(
    whole: Hypothesis, halves: list[Hypothesis], healthy: Hypothesis
) -> list[Hypothesis]:
    looseness = _looseness(whole, healthy)
    if any(not x.is_possible or _looseness(x, healthy) <= _WORTHWHILE * looseness for x in halves):
        return halves
    return [replace(whole, tolerated=2 * looseness)]
