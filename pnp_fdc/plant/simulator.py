"""The simulated plant: physics, sensors, actuators, faults and breakers."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.plant.physics import Layout, Physics
from pnp_fdc.plant.switchboard import Switchboard
from pnp_fdc.scenario.description import Action, Fault, Scenario, Subsystem
from pnp_fdc.signals import Command, Event, Measurement, Noise, PlantRecord, PlantState, Vector


@dataclass(slots=True)
class Sample:
    """What the plant says at a sample instant."""

    state: PlantState
    measurements: dict[str, Measurement]
    events: list[Event]


class Plant:
    """Call `sample`, hand in `command`s and `switchboard` orders, call `advance`, and repeat.

    A command that comes before `advance` acts over the whole sample. Without one, the actuator
    holds its last value. Subsystems in `external` are left to a rig: they stand still, and their
    part of `state` may be overwritten.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        noise: Noise = "uniform",
        external: Sequence[str] = (),
    ) -> None:
        self.step = 0
        self.switchboard = Switchboard(scenario)
        self.external = frozenset(external)
        self.faults: dict[str, Fault] = {}
        self._random = np.random.default_rng(seed)
        self._noise = noise
        self._actions = deque(scenario.events)
        self._injected: list[Action] = []
        self._reset: set[str] = set()
        self._known = 0
        self.state: Vector = np.zeros(0)
        self.commands: Vector = np.zeros(0)
        self.loads: Vector = np.zeros(0)
        self.extend(scenario)

    def extend(self, scenario: Scenario) -> None:
        """Take in the subsystems that are new in this scenario. Call it before `sample`."""
        self.scenario, self.layout = scenario, Layout(scenario)
        self.switchboard.extend(scenario)
        subsystems = list(scenario.subsystems.values())
        network = Network(scenario)
        starts = [self._start(network, subsystem) for subsystem in subsystems[self._known :]]
        self._known = len(subsystems)
        self.state, self.commands, self.loads = (
            np.concatenate([old, *(start[part] for start in starts)])
            for part, old in enumerate((self.state, self.commands, self.loads))
        )
        self._bounds = {
            kind: np.array([v.noise for s in subsystems for v in getattr(s, kind)])
            for kind in ("states", "inputs", "loads", "shares")
        }
        self._input_limits = np.array([(v.low, v.high) for s in subsystems for v in s.inputs]).T
        self._shared = np.array(
            [self._index(x.owner, "states", x.state) for s in subsystems for x in s.shares], int
        )
        self._physics: Physics | None = None

    def inject(self, action: Action) -> None:
        """Make an event happen at the next sample."""
        self._injected.append(action)

    def sample(self) -> Sample:
        """Switch the breakers, let this step's events happen, and read the sensors."""
        board, layout = self.switchboard, self.layout
        events = board.switch(self.step)
        if events:
            self._physics = None
        due, self._injected = self._injected, []
        while self._actions and self.scenario.step_at(self._actions[0].at) <= self.step:
            due.append(self._actions.popleft())
        for action in due:
            self._act(action)
            if action.kind in ("fault", "repair"):
                time = self.scenario.time_of(self.step)
                events.append(Event(self.step, time, action.kind, action.subsystem))
        state, shared, loads = self._measured = self.read_sensors()
        commands = self.commands.tolist()
        measurements = {
            name: Measurement(
                name,
                self.step,
                board.plugged[name],
                board.parents[name],
                state[layout.states[name]],
                shared[layout.shares[name]],
                loads[layout.loads[name]],
                commands[layout.inputs[name]],
                name not in self._reset,
                children=board.children[name],
            )
            for name in self.scenario.subsystems
        }
        self._reset.clear()
        return Sample(board.state(self.step), measurements, events)

    def read_sensors(self) -> tuple[list[float], list[float], list[float]]:
        """States, shared states and loads, with noise and with the bias of any fault."""
        readings = {
            "states": self.state + self._draw("states"),
            "shares": self.state[self._shared] + self._draw("shares"),
            "loads": self.loads + self._draw("loads"),
        }
        for name, fault in self.faults.items():
            for kind, values in readings.items():
                for label in fault.bias.keys() & self._labels(name, kind):
                    values[self._index(name, kind, label)] += fault.bias[label]
        return readings["states"].tolist(), readings["shares"].tolist(), readings["loads"].tolist()

    def command(self, command: Command) -> None:
        """Take a command. A late one still acts, from this sample on, unless a newer one came."""
        name, commanded = command.subsystem, self.switchboard.commanded
        place = self.layout.inputs.get(name)
        if place is None or not commanded[name] < command.step <= self.step:
            return
        if len(command.inputs) == place.stop - place.start and np.isfinite(sum(command.inputs)):
            commanded[name] = command.step
            if self.switchboard.plugged[name]:
                self.commands[place] = command.inputs

    def advance(self) -> PlantRecord:
        """Run to the next sample, and return the record of this one."""
        board = self.switchboard
        for name, plugged in board.plugged.items():
            if not plugged:
                self.commands[self.layout.inputs[name]] = self._resting_inputs(name)
        applied = self.actuate()
        record = PlantRecord(
            self.step,
            self.state.tolist(),
            self._measured[0],
            self._measured[1],
            self.commands.tolist(),
            applied.tolist(),
            self.loads.tolist(),
            list(board.plugged.values()),
            sum(on and board.commanded[name] < self.step for name, on in board.plugged.items()),
        )
        self.move(applied, self.scenario.time_of(self.step), self.scenario.sample_time)
        self.step += 1
        return record

    def actuate(self) -> Vector:
        """What the actuators make of the commands in force."""
        applied: Vector = np.clip(self.commands + self._draw("inputs"), *self._input_limits)
        for name, fault in self.faults.items():
            for label, gain in fault.gain.items():
                applied[self._index(name, "inputs", label)] *= gain
            for label, value in fault.stuck.items():
                applied[self._index(name, "inputs", label)] = value
        return applied

    def move(self, applied: Vector, time: float, seconds: float) -> None:
        """Integrate the physics from `time` on."""
        board = self.switchboard
        if self._physics is None:
            moving = {name for name, on in board.plugged.items() if on} - self.external
            self._physics = Physics(self.scenario, moving, board.parents, self.faults)
        try:
            self.state = self._physics.advance(self.state, applied, self.loads, time, seconds)
        except PnpFdcError as error:
            raise PnpFdcError(f"the simulated plant failed at {time:g} s: {error}.") from error

    def _act(self, action: Action) -> None:
        name = action.subsystem
        if action.kind == "set":
            for label, value in action.values.items():
                self.loads[self._index(name, "loads", label)] = value
        elif action.kind == "fault":
            old, new = self.faults.get(name, Fault()), action.fault
            kinds = [kind.name for kind in fields(Fault)]
            self.faults[name] = Fault(*({**getattr(old, k), **getattr(new, k)} for k in kinds))
            self._physics = None
        else:
            self.switchboard.requests[name] = action.kind
        if action.kind == "repair":
            if self.faults.pop(name, None) or action.values:
                self._reset.add(name)
                self._physics = None
            for label, value in action.values.items():
                self.state[self._index(name, "states", label)] = value

    def _start(
        self, network: Network, subsystem: Subsystem
    ) -> tuple[list[float], list[float], list[float]]:
        drawn = {key: self._random.uniform(*span) for key, span in subsystem.initial.items()}
        loads = {load.name: drawn.get(load.name, 0.0) for load in subsystem.loads}
        resting = network.setpoint(subsystem.name, list(loads.values()))
        state = [drawn.get(v.name, x) for v, x in zip(subsystem.states, resting, strict=False)]
        return state, resting[len(state) :], list(loads.values())

    def _resting_inputs(self, name: str) -> Vector:
        resting: Vector = np.clip(0.0, *self._input_limits[:, self.layout.inputs[name]])
        return resting

    def _draw(self, kind: str) -> Vector:
        bounds = self._bounds[kind]
        if self._noise == "none" or not bounds.any():
            return np.zeros_like(bounds)
        unit = self._random.uniform(-1.0, 1.0, len(bounds))
        drawn: Vector = bounds * (np.copysign(1.0, unit) if self._noise == "extreme" else unit)
        return drawn

    def _labels(self, name: str, kind: str) -> list[str]:
        subsystem = self.scenario.subsystems[name]
        if kind == "shares":
            return [share.label for share in subsystem.shares]
        return names_of(getattr(subsystem, kind))

    def _index(self, name: str, kind: str, label: str) -> int:
        start: int = getattr(self.layout, kind)[name].start
        return start + self._labels(name, kind).index(label)
