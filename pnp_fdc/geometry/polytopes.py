"""A subsystem's sets as objects of the `polytope` library."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linprog

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.geometry.halfspaces import Halfspaces
from pnp_fdc.geometry.shapes import Shapes
from pnp_fdc.model.local import names_of
from pnp_fdc.signals import Matrix, Vector

if TYPE_CHECKING:
    from polytope import Polytope

_KEYS = ("limits", "region", "tube", "feasible")
_INFEASIBLE, _UNBOUNDED = 2, 3


class Sets(Mapping[str, "Polytope"]):
    """Four polytopes in the units and order of `states`, as attributes and also as keys.

    They are for the links and the loads of the start, with unmeasured loads in mid-range. With its
    parents at rest, it then rests on `setpoint`.

    `limits` has the limits and constraints, and is unbounded where a state has none. An input in a
    constraint counts at its most favourable limit. `region` is the part of it that is certified.

    `tube` is the room that each plan leaves for all that the certificate covers, laid round
    `setpoint`. Its own feedback keeps the errors inside, but the controller may use more room
    where the limits allow. It is an outer approximation, with the certificate's half-widths.

    `feasible` has the readings from which the controller starts with a guarantee, if past inputs
    were the set-point's. It is an inner approximation: enlarged about `setpoint` by the share
    `gap`, it holds the exact set. An infinite `gap` is not known.

    Unless `certified`, `feasible` is empty, and `tube` promises nothing: it is the smallest that
    was found, or empty. Where the subsystem's start lies has no bearing on that.
    """

    def __init__(self, shapes: Shapes) -> None:
        self.states, self.setpoint = names_of(shapes.model.states), shapes.limits.centre.copy()
        self.certified, self.gap = shapes.certified, shapes.gap
        self.limits, self.region = _polytope(shapes.limits), _polytope(shapes.region)
        self.tube, self.feasible = _polytope(shapes.tube), _polytope(shapes.feasible)

    def __getitem__(self, key: str) -> Polytope:
        if key not in _KEYS:
            raise KeyError(key)
        return getattr(self, key)

    def __iter__(self) -> Iterator[str]:
        return iter(_KEYS)

    def __len__(self) -> int:
        return len(_KEYS)

    def __repr__(self) -> str:
        faces = ", ".join(f"{key}: {len(found.b)} faces" for key, found in self.items())
        return f"<Sets in {', '.join(self.states)}; {faces}>"


@cache
def _library() -> Any:
    """Its import would change how NumPy prints, and warn of a solver that is not needed."""
    logger = logging.getLogger("polytope.solvers")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with np.printoptions():
            import polytope
    except ImportError as error:
        raise PnpFdcError("polytope is missing. Run: pip install polytope") from error
    finally:
        logger.setLevel(level)
    return polytope


def _polytope(found: Halfspaces) -> Polytope:
    """Its box and inner ball are filled in, since the library's own fail on tiny and open sets."""
    rows, bounds = found.rows / found.scale, found.bounds
    norms = np.linalg.norm(rows, axis=1)
    rows, bounds = rows / norms[:, None], bounds / norms + rows @ found.centre / norms
    if not len(rows):  # without a row, it would count as empty
        rows, bounds = np.zeros((1, len(found.centre))), np.ones(1)
    made = _library().Polytope(rows, bounds, normalize=False, fulldim=False)
    if (box := _box(found)) is not None:
        middle, radius = _ball(found)
        made = _library().Polytope(
            rows, bounds, chebR=radius, chebX=middle.copy(), fulldim=radius > 0, normalize=False
        )
        made.bbox = box[0][:, None].copy(), box[1][:, None].copy()
    return made


@lru_cache(maxsize=256)
def _box(found: Halfspaces) -> Matrix | None:
    """The least and the most of each entry, or None if the set is empty."""
    norms = np.linalg.norm(found.rows, axis=1)
    rows, bounds, axes = found.rows / norms[:, None], found.bounds / norms, np.eye(len(found.scale))
    if _minimum(0 * found.scale, rows, bounds).status == _INFEASIBLE:
        return None
    ends = []
    for sign in (1.0, -1.0):
        results = [_minimum(sign * axis, rows, bounds) for axis in axes]
        ends.append([sign * (-math.inf if x.status else x.fun) for x in results])
    return np.asarray(found.centre + found.scale * ends)


@lru_cache(maxsize=256)
def _ball(found: Halfspaces) -> tuple[Vector, float]:
    """The centre and radius of the largest ball inside, in the user's units."""
    unit, norms = found.scale.min(), np.linalg.norm(found.rows, axis=1)
    rows = np.column_stack([found.rows, np.linalg.norm(found.rows * unit / found.scale, axis=1)])
    result = _minimum(-np.eye(rows.shape[1])[-1], rows / norms[:, None], found.bounds / norms)
    if result.status:
        return found.centre, math.inf
    return found.centre + found.scale * result.x[:-1], max(float(result.x[-1] * unit), 0.0)


def _minimum(cost: Vector, rows: Matrix, bounds: Vector) -> Any:
    """Without presolve, HiGHS tells an unbounded program from an infeasible one."""
    result = linprog(cost, rows, bounds, bounds=(None, None), options={"presolve": False})
    if result.status not in (0, _INFEASIBLE, _UNBOUNDED):
        raise PnpFdcError(f"the extent of a set could not be found: {result.message}")
    return result
