"""A curve's values at given times."""

from collections.abc import Callable

import numpy as np

from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.curves import START, TIME, Curve, Formula, Waypoints
from pnp_fdc.signals import Matrix, Vector

Course = Callable[[Vector], Vector]


def course_of(curve: Curve, start: float, value: float, speed: float) -> Course:
    """From the run's seconds to values, which are not finite where the curve is undefined.

    It is set at the time `start`, on something that has this `value` and `speed` then.
    """
    if isinstance(curve, Formula):
        tape = Tape([curve.expression], (TIME, START), "arrays")
        return lambda times: tape([times, np.float64(start)])[0] + 0.0 * times
    if not curve.times:
        return lambda times: value + 0.0 * times
    knots, polygons = _pieces(curve, value, speed)
    return lambda times: _on_pieces(knots, polygons, times - start)


def _pieces(curve: Waypoints, value: float, speed: float) -> tuple[Vector, Matrix]:
    """The times between pieces, and each piece's Bezier points, of shape (pieces, 2, 4 or 6).

    Positions alone give straight lines, velocities cubics, and accelerations quintics. With
    `h` a piece's length over its degree `d`, the points from an end inwards are `p`, `p + h v` and
    `p + 2 h v + h^2 a d / (d - 1)`.
    """
    knots, points = np.array(curve.times), np.array(curve.points)
    order = points.shape[1]
    if knots[0] > 0:
        knots, points = np.append(0.0, knots), np.vstack([(value, speed, 0.0)[:order], points])
    elif len(knots) == 1:
        knots, points = np.append(knots - 1, knots), np.vstack([points, points])
    points, steps = np.pad(points, ((0, 0), (0, 3 - order))), np.diff(knots) / (2 * order - 1)
    first, last = (
        [p, p + h * v, p + 2 * h * v + 1.25 * h**2 * a][:order]
        for (p, v, a), h in ((points[:-1].T, steps), (points[1:].T, -steps))
    )
    return knots, np.column_stack([*first, *reversed(last)])


def _on_pieces(knots: Vector, polygons: Matrix, times: Vector) -> Vector:
    """De Casteljau's rule. Past the last knot it stays."""
    piece = np.clip(np.searchsorted(knots, times) - 1, 0, len(polygons) - 1)
    share = np.clip((times - knots[piece]) / (knots[piece + 1] - knots[piece]), 0.0, 1.0)[:, None]
    points = polygons[piece]
    while points.shape[1] > 1:
        points = np.where(share < 1, points[:, :-1] + share * np.diff(points), points[:, 1:])
    return points[:, 0]
