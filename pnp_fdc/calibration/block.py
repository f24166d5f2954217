"""Subsystems that are fitted together: their equations, and the logs' values for them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.calibration.records import Track, delayed, filled
from pnp_fdc.calibration.transition import Transition
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.model.algebra import ZERO, apply, substitute
from pnp_fdc.model.equations import PARENT, constants, read_by
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import Expr, symbol
from pnp_fdc.signals import Matrix, Vector

# Linked subsystems are fitted together up to so many states. Beyond, parents' readings are inputs.
JOINT_STATES = 12
_MOST_SUBSTEPS = 16


def partition(scenario: Scenario, names: Sequence[str]) -> list[list[str]]:
    """A child always goes with a parent whose unmeasured state it feels."""
    group = {name: [name] for name in names}

    def size(members: list[str]) -> int:
        return sum(len(_estimated(scenario, name)) for name in members)

    for must in (True, False):
        for link in (x for x in scenario.links if x.parent in group and x.child in group):
            a, b = group[link.parent], group[link.child]
            unmeasured = {x.name for x in scenario.subsystems[link.parent].states if not x.measured}
            hidden = any(name in unmeasured for _, name in read_by(scenario, link))
            if a is not b and (hidden if must else size(a + b) <= JOINT_STATES):
                a += b
                group |= dict.fromkeys(b, a)
    return list({id(members): members for members in group.values()}.values())


def _estimated(scenario: Scenario, name: str) -> list[Variable]:
    own = scenario.subsystems[name]
    return [*own.states, *(load for load in own.loads if not load.measured)]


class Block:
    """The unknown signals are the states and the unmeasured loads, named in `signals`.

    `readings`, of shape (rows, signals), and all that follows from them, are divided by `scale`.
    `used` holds the places, in `parameters`, of those in these equations.
    """

    def __init__(
        self,
        scenario: Scenario,
        parameters: Sequence[Unknown],
        names: Sequence[str],
        tracks: Mapping[str, Track],
    ) -> None:
        self._scenario, self._network = scenario, Network(scenario)
        self._tracks = tracks
        self.signals = [(name, v) for name in names for v in _estimated(scenario, name)]
        self.is_load = np.array([v in scenario.subsystems[name].loads for name, v in self.signals])
        self._states = [f"{name}.{variable.name}" for name, variable in self.signals]
        self.joined = np.logical_and.reduce([tracks[name].joined for name in names])
        self._fitted = {
            use: index for index, x in enumerate(parameters) for use in x.uses if use[0] in names
        }
        self.used = sorted(set(self._fitted.values()))
        # By name: the values at a sample's start and end, and when it jumps from one to the other.
        self._known: dict[str, tuple[Vector, Vector, float | None]] = {}
        self._spreads: dict[str, Vector] = {}
        equations = [equation for name in names for equation in self._equations(name)]
        readings = np.full((len(self.joined), len(self.signals)), np.nan)
        for column, (name, variable) in enumerate(self.signals):
            if variable.measured:
                index = scenario.subsystems[name].states.index(variable)
                readings[:, column] = tracks[name].states[:, index]
        self.scale = np.array(
            [_scale(v, y) for (_, v), y in zip(self.signals, readings.T, strict=True)]
        )
        self.readings: Matrix = readings / self.scale
        discrete = [
            scenario.subsystems[name].model.discretization == "none" for name, _ in self.signals
        ]
        self._transition = Transition(
            equations,
            self._states,
            [*(f"#{index}" for index in self.used), *self._known],
            np.array(discrete) & ~self.is_load,
            self.scale,
            scenario.sample_time,
        )
        fractional = any(jump for _, _, jump in self._known.values())
        self._others = self._substeps(4 if fractional else 1)

    def advance(
        self, states: Matrix, parameters: Vector, rows: NDArray[np.int_] | slice = slice(None)
    ) -> tuple[Matrix, Matrix]:
        """Each row's prediction of the next, and its slope."""
        own = parameters[self.used].tolist()
        others = [[*own, *(x[rows] if np.ndim(x) else x for x in part)] for part in self._others]
        return self._transition(states, others)

    def rates(self, states: Matrix, parameters: Vector) -> Matrix:
        """The equations' values at each row."""
        with np.errstate(all="ignore"):
            return self._transition.rates(states, [*parameters[self.used], *self._others[0]])[0]

    def refine(self, states: Matrix, parameters: Vector, error: Vector) -> None:
        """Halve the substeps until that changes the mean prediction by less than `error`."""
        coarse = self.advance(states, parameters)[0]
        while len(self._others) < _MOST_SUBSTEPS:
            before, self._others = self._others, self._substeps(2 * len(self._others))
            fine = self.advance(states, parameters)[0]
            if not np.any(np.abs(fine - coarse)[self.joined].mean(axis=0) > error):
                self._others = before
                return
            coarse = fine

    def command_variance(self, states: Matrix, parameters: Vector) -> Matrix:
        """What commands that are not known exactly add to the variance of each prediction."""
        nominal, own = self.advance(states, parameters)[0], parameters[self.used].tolist()
        variance = np.zeros_like(states)
        for name, spread in self._spreads.items():
            if spread.any():
                others = [
                    [
                        *own,
                        *(
                            x + spread * (key == name)
                            for key, x in zip(self._known, values, strict=True)
                        ),
                    ]
                    for values in self._others
                ]
                variance += np.nan_to_num(self._transition(states, others)[0] - nominal) ** 2 / 3
        return variance

    def _substeps(self, count: int) -> list[list[Any]]:
        """For each substep, the mean of every known signal over it."""
        found: list[list[Any]] = [[] for _ in range(count)]
        for start, end, jump in self._known.values():
            constant = (
                np.ptp([start[self.joined], end[self.joined]]) == 0 if self.joined.any() else 0
            )
            for index, values in enumerate(found):
                share = (
                    (index + 0.5) / count
                    if jump is None
                    else np.clip(index + 1 - jump * count, 0, 1)
                )
                mean = start + share * (end - start)
                values.append(float(mean[self.joined][0]) if constant else mean)
        return found

    def _equations(self, name: str) -> list[Expr]:
        scenario, own = self._scenario, self._scenario.subsystems[name]
        variables = (*own.states, *own.inputs, *(load for load in own.loads if not load.reference))
        values = self._parameters(name, "", own.parameters)
        values |= {variable.name: self._signal(name, variable) for variable in variables}
        equations = [substitute(own.model.dynamics[state.name], values) for state in own.states]
        for parent, link in scenario.incoming[name].items():
            owner = scenario.subsystems[parent]
            theirs = (*owner.states, *owner.inputs)
            linked = values | self._parameters(name, parent, link.parameters)
            gate, closed = f"{parent}>{name}", self._tracks[name].closed[parent]
            for index, variable in read_by(scenario, link):
                linked[PARENT + variable] = self._signal(parent, theirs[index])
                if f"{parent}.{variable}" not in self._states and theirs[index] in owner.states:
                    read = np.isfinite(self._tracks[parent].states[:, index])
                    self.joined &= (np.convolve(read, np.ones(5))[2:-2] > 0) | (closed == 0)
            self._known[gate] = closed, closed, 0.0
            for row, state in enumerate(own.states):
                term = substitute(own.model.coupling.get(state.name, ZERO), linked)
                equations[row] = apply("add", equations[row], apply("mul", symbol(gate), term))
        return equations + [ZERO for load in own.loads if not load.measured]

    def _parameters(self, name: str, parent: str, values: Mapping[str, float]) -> dict[str, Expr]:
        fitted = {
            key: self._fitted[name, parent, key]
            for key in values
            if (name, parent, key) in self._fitted
        }
        return constants(values) | {key: symbol(f"#{index}") for key, index in fitted.items()}

    def _signal(self, name: str, variable: Variable) -> Expr:
        """A variable's symbol. If it is no unknown of this block, its values come from the log."""
        own, track = self._scenario.subsystems[name], self._tracks[name]
        label = f"{name}.{variable.name}"
        if label in self._states or label in self._known:
            return symbol(label)
        middle = (variable.low + variable.high) / 2
        if variable in own.inputs:
            index = own.inputs.index(variable)
            whole, part = delay_in_samples(variable, self._network.wiring(name, ()).model)
            new, old = (
                delayed(track.commands[:, index], track.joined, whole + n) for n in (0, part > 0)
            )
            spread = delayed(track.spreads[:, index], track.joined, whole)
            unknown = np.isnan(old + new) & self.joined
            self._spreads[label] = np.where(unknown, variable.high - middle, np.nan_to_num(spread))
            self._known[label] = (
                np.nan_to_num(old, nan=middle),
                np.nan_to_num(new, nan=middle),
                part,
            )
        elif variable in own.loads:
            held = filled(track.loads[:, own.loads.index(variable)], middle)
            self._known[label] = held, held, 0.0
        else:
            readings = track.states[:, own.states.index(variable)]
            start, holds = filled(readings), own.model.discretization == "none"
            self._known[label] = start, start if holds else np.append(start[1:], start[-1]), None
        return symbol(label)


def _scale(variable: Variable, readings: Vector) -> float:
    """The size of a variable's moves."""
    seen = readings[np.isfinite(readings)]
    span = variable.high - variable.low
    moves = max(float(seen.std()), variable.noise) if len(seen) else 0.0
    return moves or (span / 4 if 0 < span < math.inf else 1.0)
