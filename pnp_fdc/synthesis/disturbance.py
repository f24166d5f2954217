"""The set `W`: all that can move a subsystem off its nominal course in one sample.

It is a zonotope, `centre + generators @ box`, so no vertex is ever listed.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.flow import Flow, powers
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.terms import DisturbanceTerm


@dataclass(frozen=True, eq=False)
class Disturbance:
    """What acts on the state `z` that the controller plans from, in the nominal system's units.

        z+ = A z + B v + w + e+ - A e,      true state = z - e + f

    `w` lies in `centre + generators @ box`, the error `e` of the readings or the estimate in
    `noise @ box`, and the error `f` of a prediction in `unseen_centre + unseen @ box`.
    """

    centre: Vector
    generators: Matrix
    noise: Matrix
    unseen_centre: Vector
    unseen: Matrix

    def predicted(self, a: Matrix, samples: int) -> "Disturbance":
        """The same for a state that is predicted `d` samples ahead.

        `w` and `e` are multiplied by `A^d`, and `f` is the sum of `A^j w` over `j < d`.
        """
        if not samples:
            return self
        with np.errstate(all="ignore"):
            *before, ahead = steps = powers(a, samples + 1)
        if not np.abs(steps).max() < 1e12:
            raise DesignRefusedError("it runs away before a command acts. Shorten the delay.")
        return Disturbance(
            ahead @ self.centre,
            ahead @ self.generators,
            ahead @ self.noise,
            np.sum(before, axis=0) @ self.centre,
            np.hstack(list(steps[:-1] @ self.generators)),
        )

    def innovation_bound(self, a: Matrix) -> Vector:
        """A bound on `|w + e+ - A e|`."""
        parts = np.column_stack([self.centre, self.generators, self.noise, a @ self.noise])
        return np.asarray(np.abs(parts).sum(axis=1))


def accumulate(
    nominal: Nominal, terms: list[DisturbanceTerm], covers: Collection[str], error: Vector
) -> Disturbance:
    """A zonotope that holds `integral_0^T exp(A t) w(T - t) dt`, for all `w` within the terms.

    Its centre is `hold @ sum(direction * centre)`. A term that is held through the sample gives the
    generator `hold @ direction * radius`, and any other those of `_varying`. `error`, of shape
    (n,), bounds `e` in the user's units. The result is in the nominal system's.
    """
    n, scale = len(nominal.state_scale), nominal.state_scale
    if not all(np.isfinite(term.radius).all() for term in terms):
        raise DesignRefusedError(
            "what it cancels can change without bound. Give its states limits."
        )
    centre = nominal.hold @ sum((term.direction * term.centre for term in terms), np.zeros(n))
    merged: dict[tuple[float, ...], tuple[Vector, Vector]] = {}
    for term in terms:
        scaled = term.direction / scale
        size = scaled[np.abs(scaled).argmax()]
        direction = term.direction / size
        key = tuple(direction / scale)
        merged[key] = direction, abs(size) * term.radius + (merged[key][1] if key in merged else 0)
    columns, remainder = [], np.zeros(n)
    for direction, radius in merged.values():
        if nominal.flow is None or "sampling" not in covers:
            columns.append(nominal.hold @ direction * radius[0])
        else:
            parts, left = _varying(nominal.flow, direction, radius, scale)
            columns += parts
            remainder += left
    generators = np.column_stack([*columns, np.diag(remainder)]) / scale[:, None]
    if not np.isfinite(generators).all():
        raise DesignRefusedError("its motion within a sample has no bound. Shorten sample_time.")
    into = np.eye(len(nominal.a), n)
    return Disturbance(
        into @ (centre / scale),
        into @ generators[:, generators.any(axis=0)],
        into * (error / scale),
        np.zeros(len(into)),
        np.zeros((len(into), 0)),
    )


def _varying(
    flow: Flow, direction: Vector, radius: Vector, scale: Vector
) -> tuple[list[Vector], Vector]:
    """A term that changes within the sample: one generator a stretch, and a box for the rest.

    Cell `i` gives `g_i = integral_i exp(A t) dt @ direction * radius_i`, and a stretch the sum `m`
    of its cells. With `a_i` a cell's share of the stretch's radii, the box is `sum_i |g_i - a_i m|`
    plus, for each cell of width `h`, `h/2 integral_i |exp(A t)| dt @ |A direction| radius_i`. All
    have the shape (n,), in the user's units.
    """
    weights = radius[::-1, None]  # the kernel counts time back from the end of the sample
    cells = flow.cell_holds @ direction * weights
    masses = flow.cell_masses(np.eye(len(scale)))
    bend = masses @ np.abs(flow.a @ direction) * flow.width / 2
    within = np.minimum(bend, 2 * masses @ np.abs(direction))
    for stretches in (1, 2, 4, 8, 16):
        grouped, shares = (
            cells.reshape(stretches, -1, len(scale)),
            weights.reshape(stretches, -1, 1),
        )
        totals = grouped.sum(axis=1)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        left = np.abs(grouped - totals[:, None] * shares).sum(axis=(0, 1))
        if (left <= 0.07 * np.abs(totals).sum(axis=0) + 1e-4 * scale).all():
            break
    return list(totals), left + (within * weights).sum(axis=0)
