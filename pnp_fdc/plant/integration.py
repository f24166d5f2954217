"""Numerical integration over one sample, far more exact than any declared sensor."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import DOP853, LSODA

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.signals import Vector

_TOLERANCE = 1e-11
_EXPLICIT_STEPS = 60
_IMPLICIT_STEPS = 2000
_FIXED_STEPS = 1000


def integrate(
    rates: Callable[[float, Vector], Vector], state: Vector, seconds: float, noise: Vector
) -> Vector:
    """Try an explicit method, then one for stiff equations, then small fixed steps.

    The last is for equations that jump, such as dry friction, on which step control stalls.
    """
    size = np.abs(state) + np.abs(rates(0.0, state)) * seconds
    floor = np.maximum(1e-7 * noise + _TOLERANCE * size, 1e-30)
    if np.isfinite(floor).all():
        for method, steps in ((DOP853, _EXPLICIT_STEPS), (LSODA, _IMPLICIT_STEPS)):
            first = seconds if method is DOP853 else None
            solver = method(
                rates, 0.0, state, seconds, rtol=_TOLERANCE, atol=floor, first_step=first
            )
            for _ in range(steps):
                if solver.status == "running":
                    solver.step()
            if solver.status == "finished" and np.isfinite(solver.y).all():
                return np.array(solver.y)
        width = seconds / _FIXED_STEPS
        for index in range(_FIXED_STEPS):
            halfway = state + width / 2 * rates(index * width, state)
            state = state + width * rates((index + 0.5) * width, halfway)
        if np.isfinite(state).all():
            return state
    raise PnpFdcError("a state has run away, or has left the domain of its equations")
