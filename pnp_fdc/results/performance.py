"""How well a run was controlled: the limits that it broke, and its cost."""

import math
from collections.abc import Set
from typing import Any

import numpy as np

from pnp_fdc.model.angles import counted_places, nearest
from pnp_fdc.model.equations import given_setpoint
from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.model.tape import Tape
from pnp_fdc.plant.layout import Layout
from pnp_fdc.results.breaches import Breaches
from pnp_fdc.scenario.description import Scenario, Subsystem, Variable
from pnp_fdc.signals import Numbers, PlantRecord, Vector

_ROUNDING = 1e-9


class Performance:
    """A true state is held against its limits; without one, a reading less its noise bound.

    Arrays hold all states and outputs, and then all commands.
    """

    def __init__(self) -> None:
        self.breaches = Breaches()
        self._out_since: dict[str, int] = {}
        self._cost, self._healthy_samples = 0.0, 0

    def extend(self, scenario: Scenario) -> None:
        layout, subsystems = Layout(scenario), scenario.subsystems.values()
        self._names, self._layout = list(scenario.subsystems), layout
        self._network = Network(scenario)
        owned = [
            (index, own, variable)
            for kind in ("observables", "inputs")
            for index, own in enumerate(subsystems)
            for variable in getattr(own, kind)
        ]
        self._owner = np.array([index for index, _, _ in owned])
        self._low, self._high, self._noise = np.array(
            [(v.low, v.high, v.noise) for *_, v in owned]
        ).T
        self._weights = np.array([own.controller.weights.get(v.name, 0.0) for _, own, v in owned])
        first = self._first_input = layout.observed_count
        self._wrapped = [(place, v) for place, (*_, v) in enumerate(owned) if v.wrap]
        counted = {
            layout.observables[own.name].start + place
            for own in subsystems
            if any(x.wrap for x in own.observables)
            for place in counted_places(self._network.wiring(own.name, ()).model)
        }
        self._uncounted = [(place, v) for place, v in self._wrapped if place not in counted]
        self._places = {
            name: np.r_[layout.observables[name], first + np.r_[layout.inputs[name]]].astype(int)
            for name in self._names
        }
        self._constraints = [
            (index, self._places[own.name], _row(own, dict(c.coefficients)), c.bound)
            for index, own in enumerate(subsystems)
            for c in own.constraints
        ]
        self._reach = np.array([x for own in subsystems for x in _reach(scenario, own)])
        self._safe = np.array([x for own in subsystems for x in _timeout_inputs(scenario, own)])
        self._rate_limited = bool(np.isfinite(self._reach).any())
        self._tapes = {
            own.name: Tape(given_setpoint(own), names_of(own.loads))
            for own in subsystems
            if any(own.controller.weights.values())
        }
        self._setpoint = np.zeros(len(owned))
        self._before: PlantRecord | None = None

    def add(self, record: PlantRecord, faulty: Set[str]) -> None:
        values = np.array([*record.state, *record.command], dtype=float)
        slack = _ROUNDING * np.abs(values)
        if (unknown := np.isnan(values)).any():
            values = np.where(unknown, [*record.measured, *record.command], values)
            for place, sensor in (x for x in self._uncounted if unknown[x[0]]):
                values[place] = _least_outside(values[place], sensor)
            slack = unknown * self._noise + _ROUNDING * np.abs(values)
        if self._before is None or list(record.plugged) != list(self._before.plugged):
            out = (x for x, on in zip(self._names, record.plugged, strict=False) if not on)
            self._out_since = {name: self._out_since.get(name, record.step) for name in out}
        for index in self._broken(record, values, slack):
            name = self._names[index]
            out_since = self._out_since.get(name)
            self.breaches.add(name, record.step, faulty=name in faulty, out_since=out_since)
        self._healthy_samples += sum(record.plugged)
        if faulty:
            pairs = zip(self._names, record.plugged, strict=False)
            self._healthy_samples -= sum(on for name, on in pairs if name in faulty)
        if self._tapes:
            self._follow(record.loads)
            weights = self._weights * np.array(record.plugged, dtype=bool)[self._owner]
            errors = values - self._setpoint
            for place, sensor in self._wrapped:
                errors[place] = nearest(errors[place], 0.0, sensor.wrap)
            self._cost += np.nansum(weights * errors**2)
        self._before = record

    def as_json(self, steps: int) -> dict[str, Any]:
        eta = float(self._cost / steps) if self._tapes and steps else math.nan
        return {
            "healthy_samples": int(self._healthy_samples),
            "eta": eta if math.isfinite(eta) else None,
        }

    def _broken(self, record: PlantRecord, values: Vector, slack: Vector) -> set[int]:
        outside = (values - slack > self._high) | (values + slack < self._low)
        if self._rate_limited and (before := self._before) and before.step == record.step - 1:
            first = self._first_input
            change = np.abs(values[first:] - before.command) - slack[first:]
            commanded = np.array(record.plugged, dtype=bool)[self._owner[first:]]
            outside[first:] |= commanded & (change > self._reach) & (values[first:] != self._safe)
        broken = set(self._owner[outside].tolist())
        for index, place, row, bound in self._constraints:
            if row @ values[place] - np.abs(row) @ slack[place] > bound:
                broken.add(index)
        return broken

    def _follow(self, loads: Numbers) -> None:
        """Move the set-points whose loads have changed. An unknown load counts as in mid-range."""
        before = self._before.loads if self._before else None
        if before is not None and list(loads) == list(before):
            return
        for name, tape in self._tapes.items():
            own, place = self._network.scenario.subsystems[name], self._layout.loads[name]
            now = _known(own, loads[place])
            if not all_finite(now):
                self._setpoint[self._places[name]] = math.nan
            elif before is None or now != _known(own, before[place]):
                solved = any(own.controller.weights.get(x) for x in own.model.auto)
                point = self._network.setpoint(name, now) if solved or own.outputs else tape(now)
                if own.outputs:
                    count = len(own.states)
                    point[count:count] = self._network.outputs_at(name, point, now)
                self._setpoint[self._places[name]] = point


def _least_outside(reading: float, sensor: Variable) -> float:
    """A wrapped reading whose turns nobody counts, in one that keeps the limits if there is one."""
    if math.isfinite(sensor.high - sensor.low):
        return nearest(reading, (sensor.low + sensor.high) / 2, sensor.wrap)
    return min(max(reading, sensor.low), sensor.high)


def _known(own: Subsystem, loads: Numbers) -> list[float]:
    pairs = zip(own.loads, loads, strict=True)
    return [(v.low + v.high) / 2 if math.isnan(x) and not v.measured else x for v, x in pairs]


def _row(own: Subsystem, coefficients: dict[str, float]) -> Vector:
    return np.array([coefficients.get(v.name, 0.0) for v in (*own.observables, *own.inputs)])


def _reach(scenario: Scenario, own: Subsystem) -> list[float]:
    """How far each command may move in a sample. A rig's channel rounds it, by its noise."""
    rounded = own.name in scenario.rig_of
    return [
        v.rate * scenario.sample_time * (1 + _ROUNDING) + 2 * v.noise * rounded for v in own.inputs
    ]


def _timeout_inputs(scenario: Scenario, own: Subsystem) -> list[float]:
    """Where a rig's inputs may jump to, without a controller being to blame."""
    on_rig = own.name in scenario.rig_of
    return safe_inputs(scenario, own) if on_rig else [math.nan] * len(own.inputs)
