"""Which of a subsystem's faults can be told apart, before any has happened.

Two faults are alike if they move the sensors in proportion: then a size of one mimics any size of
the other. Their effects are taken through the equations as linearized at the set-point, along one
course of the signals: at rest, with one input moving, or with everything moving.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.isolation.candidates import Candidate, candidates_of
from pnp_fdc.isolation.faulty_model import FaultyModels
from pnp_fdc.model.algebra import ONE, ZERO, derivative
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import Expr
from pnp_fdc.signals import Matrix
from pnp_fdc.synthesis.at_rest import at_rest, slopes_at_rest
from pnp_fdc.synthesis.outputs import observable_sizes

# Responses whose directions are within this angle, in radians, are alike.
_ALIKE = 1e-4
# The share of a variable's natural size by which it moves, and by which an input sticks off.
_SWING = 0.3
_LEAST_SAMPLES = 12

Group = tuple[Candidate, ...]


@dataclass(frozen=True)
class Confusion:
    """These `faults` look alike at rest, and maybe also `in_motion`.

    A `probe` on that input tells them apart as well as any motion does. Otherwise further `sensors`
    help: on states, on what an input delivers, or second ones on loads.
    """

    faults: list[str]
    in_motion: bool
    probe: str | None
    sensors: list[str]


@dataclass(frozen=True)
class Separability:
    """All the `faults`, those that are `unseen_at_rest`, and those that are `alike`."""

    faults: list[str]
    unseen_at_rest: list[str]
    alike: list[Confusion]


def separability(network: Network, name: str, parents: tuple[str, ...]) -> Separability:
    """A shared sensor's bias is left out: only that sensor shows it."""
    models = FaultyModels(network, name)
    candidates = tuple(x for x in candidates_of(models.own) if x.site != "share")
    return _separability(models.with_modes(parents), candidates)


def label_of(candidate: Candidate) -> str:
    return candidate.name or f"{candidate.kind} {candidate.variable}"


@lru_cache(maxsize=256)
def _separability(model: LocalModel, candidates: Group) -> Separability:
    plant = _Responses(model)
    sensors = [index for index, x in enumerate(model.observables) if x.measured]
    resting, moving = plant.course(()), plant.course(names_of(model.variables))
    unseen = [x for x in candidates if not plant.response(x, resting, sensors).any()]
    confusions = []
    for group in plant.groups([x for x in candidates if x not in unseen], resting, sensors):
        lasting = plant.groups(group, moving, sensors)
        if lasting != [group]:
            courses = ((x, plant.course([x])) for x in names_of(model.inputs))
            probe = next(
                (x for x, own in courses if plant.groups(group, own, sensors) == lasting), None
            )
            helpful = [] if probe else list(_helpful_sensors(plant, group, resting, sensors))
            confusions.append(Confusion(list(map(label_of, group)), False, probe, helpful))
        for alike in lasting:
            helpful = list(_helpful_sensors(plant, alike, moving, sensors))
            confusions.append(Confusion(list(map(label_of, alike)), True, None, helpful))
    return Separability(list(map(label_of, candidates)), list(map(label_of, unseen)), confusions)


def _helpful_sensors(
    plant: "_Responses", group: Group, course: Matrix, sensors: list[int]
) -> Iterator[str]:
    """Those with which the group would fall apart."""
    for index, state in enumerate(plant.model.states):
        if index not in sensors and plant.groups(group, course, [*sensors, index]) != [group]:
            yield state.name
    yield from dict.fromkeys(x.variable for x in group if x.site in ("input", "load"))


class _Responses:
    """A course has a row for each of the model's variables, and a column for each sample."""

    def __init__(self, model: LocalModel) -> None:
        self.model, self._linear = model, at_rest(model)
        self._names = names_of((*model.variables, *model.parameters))
        self._sizes = observable_sizes(model)
        self._count = max(_LEAST_SAMPLES, 4 * len(model.states))

    def course(self, moving: Sequence[str]) -> Matrix:
        """Those variables jump about at random. Unless states are among them, states follow."""
        model, linear, random = self.model, self._linear, np.random.default_rng(0)
        n, m = len(model.states), len(model.inputs)
        others = [(x.high - x.low) / 2 for x in (*model.loads, *model.ports)]
        sizes = np.nan_to_num([*linear.state_sizes, *linear.input_sizes, *others], posinf=1.0)
        swings = _SWING * sizes * [x.name in moving for x in model.variables]
        moves = swings[:, None] * random.uniform(-1, 1, (len(sizes), self._count))
        if not swings[:n].any():
            driven = linear.hold @ slopes_at_rest(model)[1] @ moves[n : n + m]
            moves[:n] = np.clip(self._followed(driven), -sizes[:n, None], sizes[:n, None])
        rest = [model.point[x.name] for x in model.variables]
        values = [[(x.low + x.high) / 2] * self._count for x in model.parameters]
        return np.vstack([np.array(rest)[:, None] + moves, *values])

    def response(self, candidate: Candidate, course: Matrix, sensors: list[int]) -> Matrix:
        """Of these sensors, by sample, as shares of their natural sizes and with a norm of 1."""
        model, linear = self.model, self._linear
        if candidate.site == "sensor":
            moves = np.outer(np.eye(len(self._sizes))[candidate.index], np.ones(self._count))
        else:
            effects, n = self._effects(candidate, course), len(model.states)
            states = self._followed(linear.hold @ effects[:n])
            for name, moved in zip(names_of(model.states), states, strict=True):
                slopes = [derivative(value, name) for value in model.perturbed_values]
                effects[n:] += self._along(slopes, course) * moved
            moves = np.vstack([states, effects[n:]])
        shares = (moves / self._sizes[:, None])[sensors]
        found: Matrix = shares / (np.linalg.norm(shares) or 1.0)
        return found

    def groups(
        self, candidates: Sequence[Candidate], course: Matrix, sensors: list[int]
    ) -> list[Group]:
        """Those of two or more that are alike along this course."""
        groups: list[tuple[Matrix, list[Candidate]]] = []
        for candidate in candidates:
            response = self.response(candidate, course, sensors)
            for other, members in groups:
                if min(np.linalg.norm(response - other), np.linalg.norm(response + other)) < _ALIKE:
                    members.append(candidate)
                    break
            else:
                groups.append((response, [candidate]))
        return [tuple(members) for _, members in groups if len(members) > 1]

    def _effects(self, candidate: Candidate, course: Matrix) -> Matrix:
        """What the fault adds to each equation, and then to each output, by sample."""
        slopes = [
            (ONE if row == candidate.index else ZERO)
            if candidate.site == "equation"
            else derivative(x, candidate.variable)
            for row, x in enumerate((*self.model.perturbed, *self.model.perturbed_values))
        ]
        effects = self._along(slopes, course)
        if candidate.site != "input":
            return effects
        commands = course[self._names.index(candidate.variable)]
        stuck = (
            self.model.point[candidate.variable]
            + _SWING * self._linear.input_sizes[candidate.index]
        )
        effects *= commands if candidate.kind == "gain" else stuck - commands
        return effects

    def _along(self, exprs: Sequence[Expr], course: Matrix) -> Matrix:
        with np.errstate(all="ignore"):
            rows = [row + 0 * course[0] for row in Tape(exprs, self._names, "arrays")(course)]
        values: Matrix = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
        return values.reshape(len(exprs), self._count)

    def _followed(self, pushes: Matrix) -> Matrix:
        """The states from rest, with each sample's push showing at the next."""
        states = np.zeros_like(pushes)
        for sample in range(1, self._count):
            states[:, sample] = (
                self._linear.transition @ states[:, sample - 1] + pushes[:, sample - 1]
            )
        return states
