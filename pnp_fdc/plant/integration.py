"""Numerical integration with a checked error in every step. There is no unchecked last resort."""

import warnings
from typing import Any

import numpy as np
from scipy.integrate import DOP853, LSODA, RK45, Radau

from pnp_fdc.plant.motion import DENSE_STATES, RELATIVE_TOLERANCE, IntegrationError, Motion
from pnp_fdc.signals import Vector

_MAX_STEPS = 50_000
_LSODA_STEPS = 3_000
# The explicit method is reviewed after so many steps.
_REVIEW = 30
# From so many of its fastest time constants on, an interval is left to an implicit method.
_STIFF = 200.0
# After one step of low order was too coarse, it is not tried for so many intervals.
_WAITS = 50


def integrate(motion: Motion, x: Vector, seconds: float, *, easy_only: bool = False) -> Vector:
    """The state after `seconds`, from event to event.

    With `easy_only`, it gives up where a few explicit steps do not suffice.
    """
    motion.waits -= 1
    if motion.waits < 0 and not motion.max_events:
        if (after := _one_step(motion, x, seconds)) is not None:
            return after
        motion.waits = _WAITS
    run = _Run(motion, seconds, _REVIEW if easy_only else _MAX_STEPS)
    for _ in range(motion.max_events + 1):
        motion.begin(x, seconds)
        x = run.to_next_event(x)
        if run.left <= 0:
            return x
    raise IntegrationError(
        f"a sign() switches more than {motion.max_events} times in one sample. "
        "Smooth it, as in tanh(x/0.001)"
    )


def _one_step(motion: Motion, x: Vector, seconds: float) -> Vector | None:
    """Dormand and Prince's 5(4) pair, if its error passes. It suits fast sampling."""
    allowed, stages = motion.tolerance(x, seconds), np.zeros((len(RK45.E), len(x)))
    for stage, row in enumerate(RK45.A * seconds):
        stages[stage] = motion.rates(0.0, x + row @ stages[: len(row)] if stage else x)
    after: Vector = x + seconds * (RK45.B @ stages[:-1])
    stages[-1] = motion.rates(0.0, after)
    return after if (seconds * np.abs(RK45.E @ stages) < allowed).all() else None


class _Run:
    """An explicit method while it makes headway, and then one for stiff equations.

    That is LSODA, which is quick, and then Radau. Next to an infinite slope only Radau is used:
    LSODA would go on with a Jacobian that is far too large, and take that for convergence.
    """

    def __init__(self, motion: Motion, seconds: float, steps: int) -> None:
        self._motion, self._seconds, self._steps = motion, seconds, steps
        self.left = seconds

    def to_next_event(self, x: Vector) -> Vector:
        motion = self._motion
        motion.stiff = motion.stiff and self._pace(x) * self._seconds > _STIFF
        if not motion.stiff:
            x, arrived = self._follow(DOP853, x, first_step=min(self.left, motion.step))
            if arrived:
                return x
            motion.stiff, motion.step = True, np.inf
        quick = motion.count <= DENSE_STATES and not motion.has_roots
        for method in (LSODA, RK45, Radau) if quick else (Radau,):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a failure shows in the solver's status
                x, arrived = self._follow(method, x, jac=motion.jacobian)
            if arrived:
                return x
        raise IntegrationError("a state has run away, or has left the domain of its equations")

    def _follow(self, method: Any, x: Vector, **options: Any) -> tuple[Vector, bool]:
        """As far as this method gets, and whether that is an event or the end."""
        motion, span = self._motion, self.left
        allowed = motion.tolerance(x, self._seconds)
        if not np.isfinite(allowed).all():
            return x, False
        solver = method(
            motion.rates, 0.0, x, span, rtol=RELATIVE_TOLERANCE, atol=allowed, **options
        )
        for taken in range(1, _LSODA_STEPS if method is LSODA else _MAX_STEPS + 2):
            if (steps := self._steps) <= 0:
                raise IntegrationError(
                    f"its equations need more than {_MAX_STEPS} steps in one sample. Look for a "
                    "state that runs away, a very fast oscillation, or a jump without sign()"
                )
            self._steps = steps - 1
            if not _step(solver):
                break
            if method is DOP853:
                motion.step = solver.h_abs
            if (
                when := motion.first_event(solver.dense_output, solver.t_old, solver.t)
            ) is not None:
                self.left = span - when
                return solver.dense_output()(when), True
            x, self.left = solver.y, span - solver.t
            if solver.status == "finished":
                return x, True
            if method is DOP853 and taken % _REVIEW == 0 and solver.h_abs * self._pace(x) > 1:
                break
        return x, False

    def _pace(self, x: Vector) -> float:
        """About the spectral radius of `|df/dx|`, in 1/s, by power iteration."""
        slopes, vector = abs(self._motion.jacobian(0.0, x)), np.ones(len(x))
        for _ in range(4):
            vector = slopes @ (slopes @ vector)
            if not (growth := float(vector.max())) > 0:
                return 0.0
            vector = vector / growth
        return float(np.sqrt(growth))


def _step(solver: Any) -> bool:
    try:
        solver.step()
    except (ValueError, RuntimeError):  # a matrix that is not finite, or singular
        return False
    return bool(solver.status != "failed" and np.isfinite(solver.y).all())
