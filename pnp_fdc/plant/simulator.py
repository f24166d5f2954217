"""The simulated plant: physics, sensors, actuators, faults and breakers."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.model.accommodation import parse_accommodation
from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.holding import starting_inputs
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.model.tape import evaluate
from pnp_fdc.plant.correction import corrected
from pnp_fdc.plant.following import Following
from pnp_fdc.plant.healthy_inputs import HealthyInputs
from pnp_fdc.plant.instruments import Instruments
from pnp_fdc.plant.layout import Layout
from pnp_fdc.plant.outputs import TrueOutputs
from pnp_fdc.plant.physics import Physics
from pnp_fdc.plant.switchboard import Switchboard
from pnp_fdc.plant.turns import TurnCounter
from pnp_fdc.plant.uncertainty import Environment, TrueParameters
from pnp_fdc.scenario.description import Action, Fault, Scenario, Subsystem
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import (
    NO_GUARANTEE,
    Command,
    Event,
    Measurement,
    Noise,
    PlantRecord,
    PlantState,
    Vector,
)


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
    part of `state` may be overwritten. `truth` is the scenario with the parameters that were drawn.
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
        self._instruments = Instruments(self._random, noise, self.faults)
        # Streams of their own, so that declaring one uncertainty changes no other's draws.
        self._parameters = TrueParameters(np.random.default_rng([seed, 1]), noise)
        self._environment = Environment(np.random.default_rng([seed, 2]), noise)
        self._healthy, self._turns = HealthyInputs(scenario), TurnCounter()
        self._following = Following(scenario)
        # The last measurements, with their turns counted and no accommodated bias taken off.
        self._readings: dict[str, Measurement] = {}
        self._now = 0.0
        self._promised: dict[str, int] = {}
        self._guarantees: dict[str, int] = {}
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
        starts = self._starts(network, subsystems[self._known :])
        self._known = len(subsystems)
        self.state, self.commands, self.loads = (
            np.concatenate([old, *(start[part] for start in starts)])
            for part, old in enumerate((self.state, self.commands, self.loads))
        )
        self.truth = self._parameters.of(scenario)
        self._instruments.extend(network, self.layout, self.commands)
        self._turns.extend(network)
        self._outputs = TrueOutputs(self.truth, self.layout, self.faults)
        self._environment.extend(self.layout)
        self._controlled = [own.name for own in subsystems if own.inputs]
        self._physics: Physics | None = None
        self._changes = self.switchboard.changes

    def inject(self, action: Action) -> None:
        """Make an event happen at the next sample."""
        self._injected.append(action)

    def sample(self) -> Sample:
        """Switch the breakers, let this step's events happen, and read the sensors."""
        sample = self._uncorrected()
        sample.measurements = self._readings = self._turns.counted(sample.measurements)
        for taken_in in map(parse_accommodation, self.switchboard.accommodations):
            name = taken_in.subsystem
            measurement = corrected(
                sample.measurements[name], self.scenario.subsystems[name], taken_in
            )
            sample.measurements = sample.measurements | {name: measurement}
        return sample

    def _uncorrected(self) -> Sample:
        board, layout = self.switchboard, self.layout
        events = board.switch(self.step)
        due, self._injected = self._injected, []
        while self._actions and self.scenario.step_at(self._actions[0].at) <= self.step:
            due.append(self._actions.popleft())
        for action in due:
            self._act(action)
            if action.kind in ("fault", "repair"):
                time = self.scenario.time_of(self.step)
                parts = _parts_of(action.fault)
                told = action.kind, action.subsystem, "", "", tuple(parts), list(parts.values())
                events.append(Event(self.step, time, *told))
        events += self.follow_curves(self.step)
        ahead = self._following.ahead(self.layout, self.loads)
        self._true = self.observables()
        state, shared, loads = self._measured = self._instruments.read(self._true, self.loads)
        commands = self.commands.tolist()
        measurements = {
            name: Measurement(
                name,
                self.step,
                board.plugged[name],
                board.parents[name],
                state[layout.observables[name]],
                shared[layout.shares[name]],
                loads[layout.loads[name]],
                commands[layout.inputs[name]],
                name not in self._reset and board.remodelled.get(name) != self.step,
                children=board.children[name],
                guarantee=self._guarantees.get(name, NO_GUARANTEE),
                recovering=name in board.recovering,
                acknowledged=board.acknowledged.get(name, 0),
                accused=board.accused.get(name, 0),
                accommodations=board.accommodations,
                ahead=ahead.get(name, ()),
            )
            for name in self.scenario.subsystems
        }
        self._reset.clear()
        return Sample(board.state(self.step), measurements, events)

    def follow_curves(self, step: int) -> list[Event]:
        """Give the loads and references that follow a curve their values of this step."""
        values, events = self._following.move_to(step)
        for (name, label), value in values.items():
            self._environment.set(self.loads, self.layout.index(name, "loads", label), value)
        return events

    def read_sensors(self) -> tuple[list[float], list[float], list[float]]:
        """Observables, shared states and loads, as sensors give them. NaN where there is none."""
        return self._instruments.read(self.observables(), self.loads)

    def observables(self) -> Vector:
        """The true states and outputs. An output feels the inputs that have acted until now."""
        return self._outputs.observables(self.state, self._instruments.acting, self.loads)

    def command(self, command: Command) -> None:
        """Take a command. A late one still acts, from this sample on, unless a newer one came."""
        name, commanded = command.subsystem, self.switchboard.commanded
        place = self.layout.inputs.get(name)
        if place is None or not commanded[name] < command.step <= self.step:
            return
        if len(command.inputs) == place.stop - place.start and all_finite(command.inputs):
            commanded[name] = command.step
            for parent in command.endangered_by:
                self.switchboard.isolate(parent, name)
            if self.switchboard.is_driven(name):
                self.commands[place] = command.inputs
                if command.step == self.step:
                    self._promised[name] = command.guarantee

    def advance(self) -> PlantRecord:
        """Run to the next sample, and return the record of this one."""
        board, missed = self.switchboard, 0
        for name in self._controlled:
            if board.is_driven(name):
                missed += board.commanded[name] < self.step
            else:
                self.commands[self.layout.inputs[name]] = self.safe_inputs(name)
            if board.plugged[name] and name not in board.accused:
                self._healthy.add(name, self.commands[self.layout.inputs[name]].tolist())
        self._guarantees, self._promised = self._promised, {}
        applied = self.actuate()
        record = PlantRecord(
            self.step,
            self._true.tolist(),
            self._measured[0],
            self._measured[1],
            self.commands.tolist(),
            applied.tolist(),
            self.loads.tolist(),
            list(board.plugged.values()),
            missed,
        )
        self.move(applied, self.scenario.time_of(self.step), self.scenario.sample_time)
        self.step += 1
        return record

    def safe_inputs(self, name: str) -> list[float]:
        """Those of a subsystem that is not driven. Ask only for such a one."""
        present = self.commands[self.layout.inputs[name]].tolist()
        last = self._healthy.last(name, self.switchboard.causes[name], present)
        return safe_inputs(self.scenario, self.scenario.subsystems[name], last)

    def actuate(self) -> Vector:
        """Give the commands in force to the actuators, and return what acts at once."""
        return self._instruments.actuate(self.commands, self._now)

    def move(
        self, applied: Vector, time: float, seconds: float, ends: Vector | None = None
    ) -> None:
        """Integrate from `time` on, after `actuate`. A delayed command takes over when it is due.

        The states of `external` subsystems run straight to their values in `ends`, if given.
        """
        if self._physics is None or self._changes != self.switchboard.changes:
            self._rebuild()
        assert self._physics is not None
        period, state = self.scenario.sample_time, self.state
        changes = self._instruments.changes(self._in_samples(time), seconds / period)
        changes = changes and [(samples * period, inputs) for samples, inputs in changes]
        drift = self._environment.drift(self.loads, seconds)
        if self._still.size:
            drift[self._still] = 0.0
        if ends is not None:
            drift[self._outside] = (ends - state)[self._outside] / seconds
        try:
            state = self._physics.advance(state, applied, self.loads, time, seconds, drift, changes)
        except PnpFdcError as error:
            raise PnpFdcError(f"the simulated plant failed at {time:g} s, {error}.") from error
        if ends is not None:
            state[self._outside] = ends[self._outside]
        self.state, self._now = state, self._in_samples(time + seconds)
        self._environment.settle(self.loads, drift, seconds, self._now)

    def _known_states(self, name: str) -> dict[str, float]:
        """Where a repair finds a subsystem, and homes its counters. That of a rig is not known."""
        names = names_of(self.scenario.subsystems[name].states)
        values = self.state[self.layout.states[name]].tolist()
        return {} if name in self.external else dict(zip(names, values, strict=True))

    def _rebuild(self) -> None:
        board, names = self.switchboard, self.scenario.subsystems
        runs_on = self.scenario.when_unplugged == "runs_on"
        moving = {name for name in names if runs_on or board.is_driven(name)} - self.external
        self._physics = Physics(self.truth, moving, board.parents, self.faults)
        self._changes = board.changes
        owners = [name for name, own in names.items() for _ in own.states]
        self._still = np.flatnonzero([name not in moving for name in owners])
        self._outside = np.flatnonzero([name in self.external for name in owners])

    def _in_samples(self, time: float) -> float:
        """A sample instant comes out as a whole number, whatever the rounding of `time`."""
        samples = time / self.scenario.sample_time
        return round(samples) if abs(samples - round(samples)) < 1e-11 * samples else samples

    def _act(self, action: Action) -> None:
        name = action.subsystem
        if action.kind == "set":
            for label, value in action.values.items():
                self._environment.set(self.loads, self.layout.index(name, "loads", label), value)
            start = max(self.step, self.scenario.step_at(action.at))
            self._following.take(action, self.scenario, self.loads[self.layout.loads[name]], start)
        elif action.kind == "fault":
            old, new = self.faults.get(name, Fault()), action.fault
            kinds = [kind.name for kind in fields(Fault)]
            self.faults[name] = Fault(*({**getattr(old, k), **getattr(new, k)} for k in kinds))
            self._physics = None
        else:
            self.switchboard.requests[name] = action.kind
        if action.kind == "repair":
            self.switchboard.restore(name, self.step)
            self._turns.reset(name, {**self._known_states(name), **action.values})
            if self.faults.pop(name, None) or action.values:
                self._reset.add(name)
                self._physics = None
            for label, value in action.values.items():
                self.state[self.layout.index(name, "states", label)] = value
        if action.kind in ("fault", "repair") and self.scenario.subsystems[name].outputs:
            self._outputs = TrueOutputs(self.truth, self.layout, self.faults)

    def _starts(
        self, network: Network, new: Sequence[Subsystem]
    ) -> list[tuple[list[float], list[float], list[float]]]:
        """The states, inputs and loads of each."""
        values, loads, starts = {}, {}, []
        for own in new:
            drawn = {key: self._random.uniform(*span) for key, span in own.initial.items()}
            values[own.name] = [drawn.get(v.name, math.nan) for v in (*own.states, *own.inputs)]
            loads[own.name] = [drawn.get(load.name, 0.0) for load in own.loads]
        for own in new:
            pairs = zip(values[own.name], network.setpoint(own.name, loads[own.name]), strict=True)
            state = [rest if math.isnan(x) else x for x, rest in pairs][: len(own.states)]
            inputs = starting_inputs(network, own, values, loads[own.name])
            starts.append((state, inputs, loads[own.name]))
        return starts


def _parts_of(fault: Fault) -> dict[str, float]:
    """By its kind and variable, each part's size. That of a term which varies is NaN."""
    terms = {x: math.nan if names_in(e) else evaluate([e], {})[0] for x, e in fault.add.items()}
    sizes = {kind.name: getattr(fault, kind.name) for kind in fields(Fault)} | {"add": terms}
    return {f"{kind} {x}": float(size) for kind, own in sizes.items() for x, size in own.items()}
