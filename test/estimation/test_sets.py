"""The mathematics of the observers and their zonotopes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pnp_fdc.estimation.observer import Step, first_observers
from pnp_fdc.estimation.zonotope import reduced

SEEDS = st.integers(0, 2**32 - 1)


@settings(max_examples=40)
@given(SEEDS)
def test_a_reduced_zonotope_holds_the_whole_one(seed):
    random = np.random.default_rng(seed)
    scale = 10.0 ** random.integers(-6, 6, (2, 4, 1))
    generators = random.normal(size=(2, 4, 30)) * scale * (random.random((2, 1, 30)) < 0.8)
    merged, box = reduced(generators, 6)
    directions = random.normal(size=(2, 200, 4)) / scale.transpose(0, 2, 1)
    before = np.abs(directions @ generators).sum(axis=2)
    after = np.abs(directions @ merged).sum(axis=2) + (np.abs(directions) @ box[:, :, None])[..., 0]
    assert merged.shape[2] <= 6
    assert (after >= before * (1 - 1e-12)).all()


SECOND_STATE = np.array([[0.0, 1.0]])


def step_of(transition, shift, error, output, readings, noise):
    return Step(
        transition, shift.tolist(), error.tolist(), output, readings.tolist(), noise.tolist()
    )


def bank(output=SECOND_STATE):
    return first_observers(np.zeros(2), np.array([5.0, 0.2]), output, (0.9,), np.zeros((0, 2)))


def test_thresholds_are_the_exact_worst_case_but_for_a_few_per_cent():
    """The worst case of a linear system is the sum of its responses to each signal alone."""
    a, error, noise = np.array([[0.995, 0], [0.05, 0.95]]), np.array([0.02, 1e-3]), np.array([0.2])
    steps, observers, gains = 400, bank(), []
    for _ in range(steps):
        observers = observers.advanced(
            step_of(a, np.zeros(2), error, SECOND_STATE, np.zeros(1), noise)
        )
        gains.append(observers.gains)
    signals = np.eye(2 + 3 * steps)
    errors, filtered = np.tile(np.diag([5.0, 0.2]) @ signals[:2], (4, 1, 1)), 0.0
    for step, gain in enumerate(gains):
        errors = a @ errors + error[:, None] * signals[2 + 3 * step : 4 + 3 * step]
        innovation = errors[:, 1:] + noise * signals[4 + 3 * step]
        errors, filtered = errors - gain @ innovation, 0.9 * filtered + innovation
    for found, exact in (
        (observers.thresholds[:, 1], np.abs(filtered).sum(axis=2)),
        (observers.radii, np.abs(errors).sum(axis=2)),
    ):
        assert (exact <= found * (1 + 1e-9)).all()
        assert (found <= 1.1 * exact).all()


@settings(max_examples=10)
@given(SEEDS)
def test_no_signals_within_their_bounds_pass_a_threshold_whatever_the_sensor_reads(seed):
    random, observers = np.random.default_rng(seed), bank()
    mixed = random.random() < 0.7
    a = np.array([[1.0, 0], [0.1, 0.9]]) + 0.03 * random.normal(size=(2, 2))
    error, noise = np.array([0.02, 0.01]), np.array([0.2])
    x, signs = np.array([5.0, -0.2]), np.ones(3)
    for _ in range(150):
        signs = np.where(random.random(3) < 0.1, -signs, signs)
        x = a @ x + signs[:2] * error
        output = SECOND_STATE + mixed * random.uniform(-0.5, 0.5, 2)
        reading = output @ x + signs[2] * noise
        observers = observers.advanced(step_of(a, np.zeros(2), error, output, reading, noise))
        low, high = observers.box
        assert (low - 1e-9 <= x).all() and (x <= high + 1e-9).all()
        assert observers.ratios.max() <= 1 + 1e-9


def test_observers_carry_a_known_error_as_they_would_have_felt_it():
    random = np.random.default_rng(0)
    output, limits = np.array([[1.0, 0, 0], [0, 1.0, 0]]), np.array([[-1.0, 1.0]])
    plain = pushed = first_observers(np.zeros(3), np.ones(3), output, (0.5,), limits)
    errors = np.zeros_like(plain.centres)
    for _ in range(30):
        transition = np.vstack([0.5 * random.normal(size=(2, 3)), [0, 0, 1]])
        push, offset = random.normal(size=3), random.normal(size=2)
        readings = np.where(random.random(2) < 0.2, np.nan, random.normal(size=2))
        error, noise = np.full(3, 0.1), np.full(2, 0.1)
        plain = plain.advanced(step_of(transition, 0 * push, error, output, readings, noise))
        pushed = pushed.advanced(step_of(transition, push, error, output, readings - offset, noise))
        errors, innovations = plain.carried(errors @ transition.T + push, offset[None])
        assert pushed.centres - plain.centres == pytest.approx(errors)
        assert plain.residuals[:, 0] - pushed.residuals[:, 0] == pytest.approx(innovations)
