"""What the plant draws and nobody is told: true parameters, disturbances and unmeasured loads."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from pnp_fdc.plant.layout import Layout
from pnp_fdc.scenario.description import Link, Scenario, Subsystem
from pnp_fdc.signals import Noise, Vector

# A spell lasts up to so many samples, evenly spread on a logarithmic scale.
_LONGEST_SPELL = 500


class TrueParameters:
    """Each parameter with a tolerance is drawn once. Both directions of a link share a draw."""

    def __init__(self, random: np.random.Generator, noise: Noise) -> None:
        self._random, self._noise = random, noise
        self._drawn: dict[Hashable, float] = {}

    def of(self, scenario: Scenario) -> Scenario:
        """The scenario with the true values in the place of the given ones."""
        if self._noise == "none":
            return scenario
        subsystems = {
            name: replace(own, parameters=self._values(name, own)) if own.tolerances else own
            for name, own in scenario.subsystems.items()
        }
        links = tuple(
            replace(link, parameters=self._values(frozenset((link.parent, link.child)), link))
            if link.tolerances
            else link
            for link in scenario.links
        )
        return replace(scenario, subsystems=subsystems, links=links)

    def _values(self, owner: Hashable, given: Subsystem | Link) -> Mapping[str, float]:
        values = dict(given.parameters)
        for name, tolerance in given.tolerances.items():
            if (owner, name) not in self._drawn:
                share = self._random.random()
                self._drawn[owner, name] = round(share) if self._noise == "extreme" else share
            (low, high), share = tolerance.about(values[name]), self._drawn[owner, name]
            values[name] = min(max((1 - share) * low + share * high, low), high)
        return values


class Environment:
    """Disturbances, and the motion of unmeasured loads.

    Each is drawn anew every sample, or held for a spell: white signals average out, and would
    flatter. Disturbances have spells with `extreme` noise, and loads always. A load with a `rate`
    moves in straight lines, and one without jumps at the samples.
    """

    def __init__(self, random: np.random.Generator, noise: Noise) -> None:
        self._random, self._noise = random, noise
        self._targets: dict[int, float] = {}
        self._sample = 0

    def extend(self, layout: Layout) -> None:
        self._bounds = np.array([state.disturbance for state in layout.variables("states")])
        self._loads = {i: v for i, v in enumerate(layout.variables("loads")) if not v.measured}
        self._size = len(self._bounds) + len(layout.variables("loads"))
        self._active = bool(self._loads) or self._bounds.any()
        self._units, self._left = np.zeros(self._size), np.zeros(self._size)
        self._held = np.zeros(self._size, dtype=bool)
        self._draw()

    def set(self, loads: Vector, place: int, value: float) -> None:
        """An unmeasured load with a `rate` goes to its new value at that rate."""
        if place in self._loads and math.isfinite(self._loads[place].rate):
            self._targets[place] = value
        else:
            loads[place] = value

    def drift(self, loads: Vector, seconds: float) -> Vector:
        """For the next `seconds`: the disturbances, and then the slopes of the loads."""
        drift, first = np.zeros(self._size), len(self._bounds)
        if self._active:
            drift[:first] = self._bounds * self._units[:first]
        for place, load in self._loads.items():
            if math.isfinite(load.rate) and seconds > 0:
                reach = load.rate * seconds
                goal = self._targets.get(place, loads[place] + reach * self._units[first + place])
                change = min(max(goal, load.low), load.high) - loads[place]
                drift[first + place] = min(max(change, -reach), reach) / seconds
                if abs(change) <= reach:
                    self._targets.pop(place, None)
        return drift

    def settle(self, loads: Vector, drift: Vector, seconds: float, now: float) -> None:
        """Move the loads over those `seconds`. If a new sample has begun by `now`, draw for it."""
        if not self._active:
            return
        first, fresh = len(self._bounds), math.floor(now) > self._sample
        if fresh:
            self._sample = math.floor(now)
            self._draw()
        for place, load in self._loads.items():
            value = loads[place] + drift[first + place] * seconds
            if fresh and math.isinf(load.rate) and self._noise != "none":
                value = load.low + (load.high - load.low) * (1 + self._units[first + place]) / 2
            loads[place] = min(max(value, load.low), load.high)

    def _draw(self) -> None:
        if self._noise == "none" or not self._active:
            return
        units, lengths, kinds = self._random.random((3, self._size))
        units = np.copysign(1.0, units - 0.5) if self._noise == "extreme" else 2 * units - 1
        over = self._left <= 0
        self._left = np.where(over, _LONGEST_SPELL**lengths, self._left) - 1
        self._held = np.where(over, kinds < 0.5, self._held)
        if self._noise != "extreme":
            self._held[: len(self._bounds)] = False
        self._units = np.where(self._held & ~over, self._units, units)
