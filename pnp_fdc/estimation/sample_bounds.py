"""What one sample of linear dynamics makes of bounded signals.

The state obeys `x' = A x + drive + w(t)`, or `x+ = A x + drive + w` if it is discrete. Every
bound here is a matrix of shape (n, n) on two vectors of length n, both in state units a second:

    start  >= |x'| at the start of the sample, with w = 0
    w      >= |w(t)| throughout the sample

`K(t) = exp(At)`, and `T` is the sample time. See docs/method.md, "Prediction".
"""

from dataclasses import dataclass

import numpy as np

from pnp_fdc.model.flow import Flow
from pnp_fdc.signals import Matrix


@dataclass(frozen=True, eq=False)
class SampleBounds:
    """`x(T) = transition @ x(0) + hold @ drive + ramp @ (the drive's rise over the sample)`.

    `mass` bounds the integral of `|K|`, so `w` moves `x(T)` by at most `mass @ w`. `mass_until[j]`
    is that integral over the last `j` cells alone. Each pair that follows multiplies `start` and
    `w`. `bend` bounds the distance from the chord, `reach` that from `x(0)`, and `speed` `|x'|`.
    `wobble` bounds the integral of `|K - hold / T|`, by which a `w` of zero mean moves `x(T)`.
    """

    transition: Matrix
    hold: Matrix
    ramp: Matrix
    mass: Matrix
    mass_until: Matrix
    bend: tuple[Matrix, Matrix]
    reach: tuple[Matrix, Matrix]
    speed: tuple[Matrix, Matrix]
    wobble: Matrix


def discrete_bounds(a: Matrix) -> SampleBounds:
    """The state holds its value and then jumps by `start + w`, in state units."""
    eye, zero = np.eye(len(a)), 0 * a
    return SampleBounds(a, eye, zero, eye, zero[None], (eye, eye), (zero, zero), (zero, zero), eye)


def continuous_bounds(a: Matrix, seconds: float) -> SampleBounds:
    flow, eye = Flow(a, seconds), np.eye(len(a))
    cells = flow.cell_masses(eye)
    mass = cells.sum(axis=0)
    bend = _bend(flow, mass, seconds)
    return SampleBounds(
        flow.transition,
        flow.hold,
        flow.ramp,
        mass,
        np.concatenate([0 * cells[:1], cells.cumsum(axis=0)]),
        bend,
        (mass, mass),
        _speed(flow),
        8 / 3 * bend[0],  # T^2/3 max|A K|, or more than twice the mass
    )


def _bend(flow: Flow, mass: Matrix, seconds: float) -> tuple[Matrix, Matrix]:
    """`T^2/8 max|A K|` on `start`, and `T/2 + T^2/8 (|A| + int |A^2 K|)` on `w`.

    A curve leaves its chord by at most `T^2/8` of its second derivative, and the integral of `w`
    by at most `T/2 w`. On stiff equations the whole motion, `mass`, is the smaller bound.
    """
    a, eye = flow.a, np.eye(len(mass))
    by_start = seconds**2 / 8 * flow.peak(a)
    by_w = seconds / 2 * eye + seconds**2 / 8 * (np.abs(a) + flow.mass(a @ a))
    return np.minimum(by_start, mass), np.minimum(by_w, 2 * mass)


def _speed(flow: Flow) -> tuple[Matrix, Matrix]:
    """`max|K|` on `start`, and `I + int |A K|` on `w`, each also carried through a whole sample."""
    eye = np.eye(len(flow.a))
    peak = flow.peak(eye)
    return np.maximum(peak, peak @ peak), eye + (eye + peak) @ flow.mass(flow.a)
