"""Whether an accused subsystem's commands have had any effect on its rig.

A ros2_control controller that is inactive subscribes all the same, and a PLC in local mode takes
every write. To the diagnoser that is a dead actuator, and only the history suggests otherwise.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.plant.layout import Layout
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Event, PlantRecord, Vector

# A later alarm is not looked into.
_FIRST_SAMPLES = 1000
# The share of its error that a prediction takes from each reading, so that it does not drift off.
_CORRECTION = 0.1
# In units of the noise bound: an effect that is worth fitting, and a total that settles the fit.
_VISIBLE, _CLEAR = 1.5, 10.0
# Shares of the expected effect: at most this is none, and more than that is a response.
_NONE, _RESPONSE = 0.1, 0.5

_INACTIVE = (
    "its commands have shown no effect since the run began. The rig's controller may be inactive, "
    "or its drive switched off"
)
_REPEATED = ". Or its sensor is slow and repeats its reading: then give the channel a `period`"


class _Row(NamedTuple):
    measured: Vector
    command: Vector
    loads: Vector


@dataclass
class _Response:
    """The least-squares `share` in `seen = share * expected`, both in units of the noise bound."""

    product: float = 0.0
    square: float = 0.0
    has_responded: bool = False

    def add(self, expected: Vector, seen: Vector) -> None:
        visible = (np.abs(expected) > _VISIBLE) & np.isfinite(seen)
        self.product += float(expected[visible] @ seen[visible])
        self.square += float(expected[visible] @ expected[visible])
        self.has_responded |= self.square > _CLEAR**2 and self.product > _RESPONSE * self.square

    @property
    def is_none(self) -> bool:
        """Whether the share has never been large, and is now zero as far as the noise can tell."""
        if self.has_responded or not self.square:
            return False
        return abs(self.product / self.square) < min(_NONE + 1 / math.sqrt(self.square), _RESPONSE)


class InactivityCheck:
    """Hand in the run's records and alarms, in any order, and ask for `notices` now and then.

    It does no work until an alarm, and then simulates the run so far. So keep it off the control
    path. Only a subsystem's first alarm counts.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._layout = scenario, Layout(scenario)
        self._unaccused = {x for x in scenario.rig_of if scenario.subsystems[x].inputs}
        self._alarms: list[Event] = []
        self._rows: list[_Row] = []

    def add(self, record: PlantRecord) -> None:
        in_order = record.step == len(self._rows) < _FIRST_SAMPLES
        if in_order and len(record.plugged) == len(self._scenario.subsystems):
            self._rows.append(_Row(*map(np.array, (record.measured, record.command, record.loads))))

    def accused(self, alarm: Event) -> None:
        if alarm.subsystem in self._unaccused:
            self._unaccused.remove(alarm.subsystem)
            self._alarms.append(alarm)

    def notices(self) -> list[Event]:
        """One for each accused subsystem whose commands showed no effect, each told once."""
        due = [alarm for alarm in self._alarms if alarm.step < len(self._rows)]
        self._alarms = [alarm for alarm in self._alarms if alarm not in due]
        return [
            replace(alarm, kind="notice", variable="", reason=reason)
            for alarm in due
            if (reason := self._reason(alarm.subsystem, self._rows[: alarm.step + 1]))
        ]

    def _reason(self, name: str, rows: Sequence[_Row]) -> str:
        """Without commands, a subsystem either coasts with safe inputs or is held where it is."""
        own, place = self._scenario.subsystems[name], self._layout.observables[name]
        noise = np.array([max(sensor.noise, 1e-9) for sensor in own.observables])
        readings = np.array([row.measured[place] for row in rows])
        first = readings[np.isfinite(readings).argmax(axis=0), range(len(noise))]
        coasts, stands = _Response(), _Response()
        paths = self._path(name, rows, commanded=True), self._path(name, rows, commanded=False)
        try:
            for read, driven, coasting in zip(readings[1:], *paths, strict=True):
                for response, idle in ((coasts, coasting), (stands, first)):
                    response.add((driven - idle) / noise, (read - idle) / noise)
        except PnpFdcError:  # the equations have no solution along these readings
            return ""
        if not (coasts.is_none or stands.is_none):
            return ""
        return _INACTIVE + _REPEATED * bool((readings[1:] == readings[:-1]).any())

    def _path(self, name: str, rows: Sequence[_Row], *, commanded: bool) -> Iterator[Vector]:
        """Its predicted observables at each row but the first. The others follow readings."""
        scenario, own = self._scenario, self._layout.states[name]
        inputs = self._layout.inputs[name]
        plant = Plant(replace(scenario, events=()), 0, "none")
        idle = safe_inputs(scenario, scenario.subsystems[name], plant.commands[inputs].tolist())
        shares, unread = np.ones(len(plant.state)), np.ones(len(plant.state), dtype=bool)
        shares[own] = _CORRECTION
        for step, row in enumerate(rows[:-1]):
            read = np.isfinite(measured := row.measured[self._layout.observed_states])
            errors = np.where(read, measured - plant.state, 0.0)
            plant.state = plant.state + np.where(unread, 1.0, shares) * errors
            unread &= ~read
            plant.commands = np.where(np.isfinite(row.command), row.command, plant.commands)
            plant.loads = np.where(np.isfinite(row.loads), row.loads, plant.loads)
            if not commanded:
                plant.commands[inputs] = idle
            plant.move(plant.actuate(), scenario.time_of(step), scenario.sample_time)
            yield plant.observables()[self._layout.observables[name]]
