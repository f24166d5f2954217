"""The box round a subsystem's limits and linear constraints, and the corners of a box."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.model.intervals import Interval
from pnp_fdc.scenario.description import Constraint, Subsystem, Variable


def bounded_states(subsystem: Subsystem) -> tuple[Variable, ...]:
    """The states, with limits narrowed to the box round the polytope of the constraints."""
    if not subsystem.constraints:
        return subsystem.states
    variables = (*subsystem.states, *subsystem.inputs)
    narrowed = _bounding_box(variables, subsystem.constraints)
    if narrowed is None:
        raise InputError(f"{subsystem.name}: no state satisfies all its limits and constraints.")
    return narrowed[: len(subsystem.states)]


@lru_cache(maxsize=1024)
def _bounding_box(
    variables: tuple[Variable, ...], constraints: tuple[Constraint, ...]
) -> tuple[Variable, ...] | None:
    from scipy.optimize import linprog  # slow to import, and rarely needed

    rows = np.array([[dict(c.coefficients).get(v.name, 0) for v in variables] for c in constraints])
    bounds = np.array([constraint.bound for constraint in constraints])
    narrowed = list(variables)
    for index in np.flatnonzero(rows.any(axis=0)).tolist():
        axis, ends = np.eye(len(variables))[index], []
        for sign in (1.0, -1.0):
            result = linprog(sign * axis, rows, bounds, bounds=[(v.low, v.high) for v in variables])
            if result.status == 2:
                return None
            ends.append(sign * result.fun if result.status == 0 else -sign * math.inf)
        narrowed[index] = replace(variables[index], low=ends[0], high=ends[1])
    return tuple(narrowed)


def corners(box: Sequence[Interval], most: int) -> list[tuple[float, ...]]:
    """All corners or, if there are over `most`, a fixed choice with the lowest and the highest."""
    ends = [sorted(set(side)) for side in box]
    if 2 ** sum(len(pair) > 1 for pair in ends) <= most:
        return list(itertools.product(*ends))
    random = np.random.default_rng(0)
    drawn = zip(*(random.choice(pair, most - 2).tolist() for pair in ends), strict=True)
    return [*drawn, *zip(*box, strict=True)]
