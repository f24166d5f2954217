"""The sets of one subsystem, with the links and the loads of the start."""

import contextlib
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.geometry.feasible import feasible_region
from pnp_fdc.geometry.halfspaces import Halfspaces, nothing
from pnp_fdc.geometry.tube import Room, rooms_of, tube_round
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.split import split
from pnp_fdc.scenario.description import Constraint, Variable
from pnp_fdc.signals import Vector
from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.certificate import COVERS, Design
from pnp_fdc.synthesis.design import tube_against
from pnp_fdc.synthesis.outputs import output_constraints
from pnp_fdc.synthesis.planner import Planner
from pnp_fdc.synthesis.regions import Regions


@dataclass(frozen=True, eq=False)
class Shapes:
    """`pnp_fdc.Sets` says what each set is. `point` has the set-point's states, inputs and loads.

    `model` has the region for its limits. `rooms` are none where no tube can be formed, and those
    of the inputs are in terms of `g u + h` if it `cancels`.
    """

    model: LocalModel
    point: dict[str, float]
    limits: Halfspaces
    region: Halfspaces
    tube: Halfspaces
    feasible: Halfspaces
    gap: float
    certified: bool
    rooms: dict[str, Room]
    cancels: bool


def shapes_of(regions: Regions, name: str) -> Shapes:
    """Subsystems that are alike get the same object."""
    network = regions.network
    own, parents = network.scenario.subsystems[name], network.foreseen(name)[0]
    model = regions.wiring(name, parents).model
    spans = (own.initial.get(x.name, (0, 0)) if x.measured else (x.low, x.high) for x in own.loads)
    loads = tuple(sum(span) / 2 for span in spans)
    certified = regions.certificate(name, parents).certified
    return _shapes(model, regions.designs.get(model), own.states, own.inputs, loads, certified)


@lru_cache(maxsize=1024)
def _shapes(
    model: LocalModel,
    design: Design,
    states: tuple[Variable, ...],
    inputs: tuple[Variable, ...],
    loads: tuple[float, ...],
    certified: bool,
) -> Shapes:
    point = model.point_at(dict(zip(names_of(model.loads), loads, strict=True)))
    planner, parts = None, design.law and split(model, design.certificate.cancels)
    if design.law and parts:
        planner = Planner(model, parts, design.law)
        planner.aim(loads)
        point |= zip(names_of(states), planner.target_state.tolist(), strict=True)
    centre = np.nan_to_num([point[x] for x in names_of(states)], posinf=0.0, neginf=0.0)
    spans = np.array([x.high - x.low for x in model.states])
    scale = np.where(np.isfinite(spans) & (spans > 0), spans / 2, np.maximum(np.abs(centre), 1.0))
    empty, found = nothing(centre, scale), _candidate(model, design)
    feasible, gap = feasible_region(planner) if planner and certified else (empty, 0.0)
    constraints = (*model.constraints, *output_constraints(model, certain=certified))
    return Shapes(
        model,
        point,
        limits=_within(states, inputs, constraints, centre, scale),
        region=_within(model.states, model.inputs, constraints, centre, scale),
        tube=tube_round(found, centre) if found else empty,
        feasible=feasible,
        gap=gap,
        certified=certified,
        rooms=rooms_of(found) if found else {},
        cancels=bool(found and found.nominal.split.cancelled_names),
    )


@lru_cache(maxsize=8)
def _candidate(model: LocalModel, design: Design) -> Candidate | None:
    """For a refusal it is against the coupling alone, as the reason is."""
    covers = tuple(x for x in COVERS if x in design.certificate.covers) or COVERS[:1]
    with contextlib.suppress(DesignRefusedError):
        found = tube_against(model, covers)
        if np.isfinite(found.taken).all():
            return found
    return None


def _within(
    states: tuple[Variable, ...],
    inputs: tuple[Variable, ...],
    constraints: tuple[Constraint, ...],
    centre: Vector,
    scale: Vector,
) -> Halfspaces:
    """The limits and constraints. An input in one of those is at its most favourable limit."""
    axes = np.eye(len(states))
    sides = [(axis, x.high) for axis, x in zip(axes, states, strict=True)]
    sides += [(-axis, -x.low) for axis, x in zip(axes, states, strict=True)]
    for constraint in constraints:
        given = dict(constraint.coefficients)
        least = sum(min(given.get(x.name, 0) * end for end in (x.low, x.high)) for x in inputs)
        sides.append((np.array([given.get(x.name, 0) for x in states]), constraint.bound - least))
    sides = [(row, bound) for row, bound in sides if row.any() and math.isfinite(bound)]
    rows, bounds = np.reshape([x for x, _ in sides], (-1, len(axes))), [x for _, x in sides]
    return Halfspaces(rows * scale, bounds - rows @ centre, centre, scale)
