"""A tube as inequalities in the states, and the room that it takes of each limit."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.geometry.halfspaces import Halfspaces
from pnp_fdc.model.intervals import Interval
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.limits import MARGIN

# Pairs of opposite faces: in all the planes of two states together, and in each at least and most.
_PAIRS, _FEWEST, _MOST = 150, 6, 32
# The most numbers in one product of faces and stages.
_BLOCK = 2_000_000


@dataclass(frozen=True)
class Room:
    """Over all loads, the `setpoints` of a limited value, and the tube `below` and `above`.

    That must lie within `usable`, and takes this `share` of the way there.
    """

    usable: Interval
    setpoints: Interval
    below: float
    above: float
    share: float

    @property
    def tube(self) -> Interval:
        return self.setpoints[0] - self.below, self.setpoints[1] + self.above

    @property
    def exists(self) -> bool:
        return self.usable[0] < self.setpoints[0] and self.setpoints[1] < self.usable[1]


def rooms_of(found: Candidate) -> dict[str, Room]:
    """By state, input, rate or constraint. A limit between samples counts in the share.

    It stands in for the state's own if the tube does not fit it.
    """
    rooms: dict[str, Room] = {}
    for limit, share, (below, above) in zip(found.limits, found.shares, found.taken.T, strict=True):
        known = rooms.get(limit.label)
        if known is None or share > max(known.share, 1):
            setpoints = found.nominal.target_range(limit.anchor)
            known = Room((limit.low, limit.high), setpoints, float(below), float(above), 0.0)
        rooms[limit.label] = replace(known, share=max(known.share, float(share)))
    return rooms


def tube_round(found: Candidate, centre: Vector) -> Halfspaces:
    """Each face touches the tube at its widest stage, so the axes give the certificate's figures.

    The faces go round its shadow on each plane of two states. A flat tube is given the thickness
    of the design's own margin.
    """
    sizes, axes = found.nominal.state_scale, np.eye(len(centre))
    widths = np.sum(_extents(found, axes), axis=0) / 2
    spread, normals = _spread(found, widths), [axes]
    planes = list(itertools.combinations(range(len(axes)), 2))
    count = min(max(_PAIRS // max(len(planes), 1), _FEWEST), _MOST)
    angles = np.linspace(0, np.pi, count, endpoint=False)
    for plane in planes:
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        normals.append(circle @ _rounding(spread[np.ix_(plane, plane)]) @ axes[list(plane)])
    if len(axes) > 2:
        normals.append(_rounding(spread))
    rows = np.vstack(normals)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    below, above = _extents(found, rows / widths)
    return Halfspaces(np.vstack([rows, -rows]), np.append(above, below), centre, widths * sizes)


def _extents(found: Candidate, rows: Matrix) -> tuple[Vector, Vector]:
    """How far below and above the plan each row of the scaled states can lie."""
    tube, padded = found.tube, np.pad(rows, ((0, 0), (0, sum(found.tube.b.shape) - rows.shape[1])))
    columns = max(found.disturbance.generators.shape[1], len(tube.a))
    blocks = np.array_split(padded, 1 + len(rows) * len(tube.leftovers) * columns // _BLOCK)
    parts = [np.max(tube.tightening(x, found.disturbance), axis=1) for x in blocks if len(x)]
    below, above = np.hstack(parts)
    missing = np.maximum(MARGIN * np.abs(rows).sum(axis=1) - (below + above) / 2, 0.0)
    return below + missing, above + missing


def _spread(found: Candidate, widths: Vector) -> Matrix:
    """An ellipsoid of about the tube's shape, in units of its half-widths."""
    errors, n = found.disturbance, len(widths)
    pushes = np.column_stack([errors.centre, errors.generators, errors.noise])
    lasting = found.tube.leftovers[:, :n] @ pushes
    generators = np.hstack([*lasting, errors.unseen[:n]]) / widths[:, None]
    lengths = np.maximum(np.linalg.norm(generators, axis=0), 1e-300)
    return np.asarray(generators / lengths @ generators.T + 1e-6 * np.eye(n))


def _rounding(spread: Matrix) -> Matrix:
    """The map that makes this ellipsoid a ball."""
    sizes, directions = np.linalg.eigh(spread)
    return np.asarray(directions.T / np.sqrt(sizes)[:, None])
