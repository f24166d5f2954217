"""Subsystems that are fitted together: their equations, and the logs' values for them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.calibration.commands import Commands
from pnp_fdc.calibration.output_map import OutputMap
from pnp_fdc.calibration.records import Track, filled
from pnp_fdc.calibration.transition import Transition
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.model.algebra import ZERO, apply, derivative, substitute, with_whole_tables
from pnp_fdc.model.equations import PARENT, constants, output_values, read_by
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import Expr, names_in, symbol
from pnp_fdc.signals import Mask, Matrix, Vector

# Linked subsystems are fitted together up to so many states. Beyond, parents' readings are inputs.
JOINT_STATES = 12
_MOST_SUBSTEPS = 16
# The share of a sample over which an output feels an input.
_INSTANT = 1 / 16
# Samples count as equally long if all but this share of them are within that share of their mean.
_FEW_SAMPLES, _EVEN = 0.02, 0.025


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
    """The unknown signals are the states, the unmeasured loads and last the outputs: `signals`.

    `readings`, of shape (rows, signals), and all that follows from them, are divided by `scale`.
    `all_readings` also has those that are plainly wild. `used` holds the places, in `parameters`,
    of those in these equations. `commands` has each input that they feel, by its label.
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
        self._count = len(self.signals)
        self._states = [f"{name}.{variable.name}" for name, variable in self.signals]
        self.signals += [(name, v) for name in names for v in scenario.subsystems[name].outputs]
        self.is_output = np.arange(len(self.signals)) >= self._count
        self.is_load = np.array([v in scenario.subsystems[name].loads for name, v in self.signals])
        self.joined = np.logical_and.reduce([tracks[name].joined for name in names])
        self._fitted = {
            use: index
            for index, x in enumerate(parameters)
            for use in x.uses
            if use[0] in names and x.kind == "value"
        }
        # By name, the values at a sample's start and end.
        self._known: dict[str, tuple[Vector, Vector]] = {}
        self.commands: dict[str, Commands] = {}
        self._delays: dict[str, float] = {}
        equations = [equation for name in names for equation in self._equations(name)]
        values = [value for name in names for value in self._values(name)]
        self._fitted_delays = {
            label: index
            for index, x in enumerate(parameters)
            for name, _, variable in x.uses
            if x.kind == "delay" and (label := f"{name}.{variable}") in self.commands
        }
        self.used = sorted({*self._fitted.values(), *self._fitted_delays.values()})
        readings, all_readings = np.full((2, len(self.joined), len(self.signals)), np.nan)
        for column, (name, variable) in enumerate(self.signals):
            if variable.measured:
                index = scenario.subsystems[name].observables.index(variable)
                readings[:, column] = tracks[name].states[:, index]
                all_readings[:, column] = tracks[name].all_states[:, index]
        self.scale = np.array(
            [_scale(v, y) for (_, v), y in zip(self.signals, readings.T, strict=True)]
        )
        self.readings: Matrix = readings / self.scale
        self.all_readings: Matrix = all_readings / self.scale
        self._lengths = _shared_lengths([tracks[name].lengths for name in names], self.joined)
        discrete = [
            scenario.subsystems[name].model.discretization == "none" for name, _ in self.signals
        ]
        others = [*(f"#{index}" for index in self.used), *self._known, *self.commands]
        self._transition = Transition(
            equations,
            self._states,
            others,
            (np.array(discrete) & ~self.is_load)[: self._count],
            self.scale[: self._count],
            scenario.sample_time,
        )
        self._outputs = OutputMap(values, self._states, others, self.scale) if values else None
        self._wrapped = [
            (column, v.wrap / self.scale[column], np.roll(filled(self.readings[:, column]), -1))
            for column, (_, v) in enumerate(self.signals)
            if v.wrap and self.is_output[column] and not self._follows_count(values, column)
        ]
        self._substeps = 4 if any(delay % 1 for delay in self._delays.values()) else 1
        self._by_delays: dict[tuple[float, ...], list[list[Any]]] = {}

    def _follows_count(self, values: Sequence[Expr], column: int) -> bool:
        """Whether an unmeasured state can take up this output's turns, as they were counted."""
        value = values[column - self._count]
        hidden = {
            x for x, (_, v) in zip(self._states, self.signals, strict=False) if not v.measured
        }
        slopes = [names_in(derivative(value, name)) for name in hidden & names_in(value)]
        return any(not names & set(self._states) for names in slopes)

    def delay(self, label: str, parameters: Vector) -> float:
        """An input's, in samples."""
        if (index := self._fitted_delays.get(label)) is None:
            return self._delays[label]
        return float(parameters[index]) / self._scenario.sample_time

    def advance(
        self, states: Matrix, parameters: Vector, rows: NDArray[np.int_] | slice = slice(None)
    ) -> tuple[Matrix, Matrix]:
        """Each row's prediction of the next, and its slope."""
        return self._advanced(states, self._others(parameters), rows)

    def _advanced(
        self, states: Matrix, others: list[list[Any]], rows: NDArray[np.int_] | slice = slice(None)
    ) -> tuple[Matrix, Matrix]:
        """A wrapped output is predicted in the turn of its reading."""

        def chosen(values: Any) -> Any:
            return values if isinstance(values, float) else values[rows]

        *substeps, at_end = (list(map(chosen, part)) for part in others)
        found = self._transition(states[:, : self._count], substeps, chosen(self._lengths))
        if self._outputs is None:
            return found
        following, slope = self._outputs.appended(*found, at_end)
        for column, wrap, read in self._wrapped:
            following[:, column] += wrap * np.rint((read[rows] - following[:, column]) / wrap)
        return following, slope

    def rates(self, states: Matrix, parameters: Vector) -> Matrix:
        """The equations' values at each row, and the outputs' for the signals of the next."""
        own, others = states[:, : self._count], self._others(parameters)
        with np.errstate(all="ignore"):
            rates = self._transition.rates(own, others[0])[0]
            if self._outputs is None:
                return rates
            return np.hstack([rates, self._outputs.at(own, others[-1])[0]])

    def refine(self, states: Matrix, parameters: Vector, error: Vector) -> None:
        """Halve the substeps until that changes the mean prediction by less than `error`."""
        coarse = self.advance(states, parameters)[0]
        while self._substeps < _MOST_SUBSTEPS:
            self._substeps *= 2
            fine = self.advance(states, parameters)[0]
            if not np.any(np.abs(fine - coarse)[self.joined].mean(axis=0) > error):
                self._substeps //= 2
                return
            coarse = fine

    def command_variance(self, states: Matrix, parameters: Vector) -> Matrix:
        """What commands that are not known exactly add to the variance of each prediction."""
        nominal, variance = self.advance(states, parameters)[0], np.zeros_like(states)
        for label, commands in self.commands.items():
            if (spread := commands.spread(self.delay(label, parameters))).any():
                moved = self._with_more(states, parameters, label, spread)
                variance += np.nan_to_num(moved - nominal) ** 2 / 3
        return variance

    def input_slope(self, states: Matrix, parameters: Vector, label: str) -> Matrix:
        """That of each row's prediction, by one input."""
        step = 1e-4 * float(np.ptp(self.commands[label].mean(0.0)))
        change = (
            self._with_more(states, parameters, label, step) - self.advance(states, parameters)[0]
        )
        return np.nan_to_num(change / step, posinf=0, neginf=0)

    def _with_more(
        self, states: Matrix, parameters: Vector, label: str, more: Vector | float
    ) -> Matrix:
        """The predictions if one input were so much higher."""
        others = self._others(parameters)
        place = list(self.commands).index(label) - len(self.commands)
        for values in others if self._outputs else others[:-1]:
            values[place] = values[place] + more
        return self._advanced(states, others)[0]

    def _others(self, parameters: Vector) -> list[list[Any]]:
        """For each substep, the parameters and the mean of every known signal over it.

        Last come those that the outputs read, as the sample ends.
        """
        delays, count = [self.delay(x, parameters) for x in self.commands], self._substeps
        if (key := (count, *delays)) not in self._by_delays:
            if len(self._by_delays) > 4:
                self._by_delays.clear()
            self._by_delays[key] = [
                self._means(delays, x / count, (x + 1) / count) for x in range(count)
            ]
            self._by_delays[key].append(self._at_end(delays) if self._outputs else [])
        own = parameters[self.used].tolist()
        return [own + means for means in self._by_delays[key]]

    def _means(self, delays: list[float], start: float, end: float) -> list[Any]:
        """Between these shares of each sample. One that never changes is a number."""
        means = [a + (start + end) / 2 * (b - a) for a, b in self._known.values()]
        means += [
            x.mean(d, start, end) for x, d in zip(self.commands.values(), delays, strict=True)
        ]
        joined = self.joined
        return [float(x[joined][0]) if joined.any() and not np.ptp(x[joined]) else x for x in means]

    def _at_end(self, delays: list[float]) -> list[Any]:
        """The loads that are read with the next row, and the inputs that are acting then."""
        inputs = zip(self.commands.values(), delays, strict=True)
        loads = [np.append(start[1:], start[-1]) for start, _ in self._known.values()]
        return loads + [x.mean(delay, 1 - _INSTANT, 1.0) for x, delay in inputs]

    def _symbols(self, name: str) -> dict[str, Expr]:
        own = self._scenario.subsystems[name]
        variables = (*own.states, *own.inputs, *(load for load in own.loads if not load.reference))
        values = self._parameters(name, "", own.parameters)
        return values | {variable.name: self._signal(name, variable) for variable in variables}

    def _values(self, name: str) -> tuple[Expr, ...]:
        values = output_values(self._scenario.subsystems[name], self._symbols(name))
        return tuple(map(with_whole_tables, values))

    def _equations(self, name: str) -> list[Expr]:
        scenario, own, values = self._scenario, self._scenario.subsystems[name], self._symbols(name)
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
            self._known[gate] = closed, closed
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
        if label in self._states or label in self._known or label in self.commands:
            return symbol(label)
        middle = (variable.low + variable.high) / 2
        if variable in own.inputs:
            self.commands[label] = Commands(track, own.inputs.index(variable), variable)
            whole, part = delay_in_samples(variable, self._network.wiring(name, ()).model)
            self._delays[label] = whole + part
        elif variable in own.loads:
            held = filled(track.loads[:, own.loads.index(variable)], middle)
            self._known[label] = held, held
        else:
            readings = track.states[:, own.states.index(variable)]
            start, holds = filled(readings), own.model.discretization == "none"
            self._known[label] = start, start if holds else np.append(start[1:], start[-1])
        return symbol(label)


def _shared_lengths(lengths: list[Vector], joined: Mask) -> Vector | float:
    """Those of a block's samples, or one for all."""
    mean: Vector = np.mean(lengths, axis=0)
    usual = float(mean[joined].mean()) if joined.any() else 1.0
    return (
        mean if (np.abs(mean - usual) > _EVEN)[joined].sum() > _FEW_SAMPLES * len(mean) else usual
    )


def _scale(variable: Variable, readings: Vector) -> float:
    """The size of a variable's moves."""
    seen = readings[np.isfinite(readings)]
    span = variable.high - variable.low
    moves = max(float(seen.std()), variable.noise) if len(seen) else 0.0
    return moves or (span / 4 if 0 < span < math.inf else 1.0)
