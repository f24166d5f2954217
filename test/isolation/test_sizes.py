"""The mathematics of ranges and fits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pnp_fdc.isolation.sizes import Ranges, Squares, passing

SEEDS = st.integers(0, 2**32 - 1)
SIZES = np.linspace(-5, 5, 401)


def drawn(random, onsets):
    slopes = random.normal(size=(onsets, 4)) * (random.random((onsets, 4)) < 0.8)
    return slopes, 0.3 * random.normal(size=(onsets, 4)), random.normal(size=4), np.full(4, 1.5)


@settings(max_examples=60)
@given(SEEDS)
def test_a_range_has_exactly_the_sizes_that_pass(seed):
    slopes, offsets, residuals, thresholds = tests = drawn(np.random.default_rng(seed), 3)
    with np.errstate(all="ignore"):
        found = passing(Ranges(np.full(3, -5.0), np.full(3, 5.0)), *tests)
    misfits = residuals - SIZES[:, None, None] * slopes - offsets
    passes = (np.abs(misfits) <= thresholds).all(axis=2)
    assert (passes == ((found.lows <= SIZES[:, None]) & (SIZES[:, None] <= found.highs))).all()


@settings(max_examples=60)
@given(SEEDS, st.floats(0, 1))
def test_a_range_between_two_onsets_has_every_size_that_passes_anywhere_between(seed, share):
    slopes, offsets, residuals, thresholds = tests = drawn(np.random.default_rng(seed), 2)
    with np.errstate(all="ignore"):
        found = passing(Ranges(np.array([-5.0]), np.array([5.0])), *tests)
    weights = np.array([share, 1 - share])
    misfits = residuals - SIZES[:, None] * (weights @ slopes) - weights @ offsets
    sizes = SIZES[(np.abs(misfits) < thresholds).all(axis=1)]
    assert ((found.lows <= sizes) & (sizes <= found.highs)).all()


@settings(max_examples=30)
@given(SEEDS)
def test_squares_added_one_by_one_are_those_of_one_fit(seed):
    random, squares = np.random.default_rng(seed), Squares(np.zeros(1), np.ones(1), np.zeros(1))
    slopes, residuals, weights = random.normal(size=(3, 6, 4))
    for slope, residual, weight in zip(slopes, residuals, weights, strict=True):
        squares = squares.added(slope[None], np.zeros((1, 4)), residual, weight)
    size, least, *_ = np.linalg.lstsq(
        (slopes * weights).reshape(-1, 1), (residuals * weights).ravel()
    )
    assert (squares.size, squares.least) == (pytest.approx(size), pytest.approx(least))
