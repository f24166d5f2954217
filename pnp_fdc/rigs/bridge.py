"""The plant of a network that is on rigs, wholly or in part."""

import math
import statistics
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from pnp_fdc.errors import InputError
from pnp_fdc.plant.simulator import Plant, Sample
from pnp_fdc.rigs import measurement_builder
from pnp_fdc.rigs.breakers import RigSwitchboard
from pnp_fdc.rigs.connection import Connection, OpenTopics, open_transport
from pnp_fdc.rigs.grid import Grid
from pnp_fdc.rigs.hybrid import HybridPhysics
from pnp_fdc.rigs.outputs import Influence
from pnp_fdc.rigs.readings import Reading
from pnp_fdc.rigs.record import rig_record
from pnp_fdc.scenario.description import Action, Scenario
from pnp_fdc.signals import Command, Measurement, Noise, PlantRecord, Vector


class Bridge(Plant):
    """Used like `Plant`, with `sample` called once each sample time, and `close` at the end.

    The subsystems that no rig serves are simulated. Their past sample is integrated at the next
    `sample`, when the path of their parents on a rig is known.
    """

    switchboard: RigSwitchboard

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        noise: Noise,
        open_topics: OpenTopics,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._unmoved: tuple[Vector, float] | None = None
        self._blurred: set[str] = set()
        on_rig = scenario.rig_of
        requests = ("plug", "unplug")
        ours = [e for e in scenario.events if e.subsystem not in on_rig or e.kind in requests]
        super().__init__(replace(scenario, events=tuple(ours)), seed, noise, list(on_rig))
        self.scenario, self.switchboard = scenario, RigSwitchboard(scenario)
        self._clock = clock
        self._grid = Grid(scenario.sample_time)
        self._repairs = [e for e in scenario.events if e.subsystem in on_rig and e.kind == "repair"]
        self._last: dict[str, Reading] = {}
        self._issued: dict[str, dict[int, float]] = {name: {} for name in on_rig}
        self._sampled: dict[str, Measurement] = {}
        self._counted: Counter[str] = Counter()
        self._connections: list[Connection] = []
        try:
            for rig in scenario.rigs:
                transport = open_transport(rig, open_topics)
                self._connections.append(Connection(scenario, rig, transport))
        except InputError:
            self.close()
            raise
        self._connection_of = {x: c for c in self._connections for x in c.rig.subsystems}

    def unheard(self) -> list[str]:
        """The subsystems on rigs that have no fresh reading. For use before the first sample."""
        for connection in self._connections:
            connection.poll()
            connection.readings.keep_only_newest()
        now = self._clock()
        return [x for x, c in self._connection_of.items() if not c.readings.newest(x, now)]

    def counters(self) -> dict[str, int]:
        """How often each thing went wrong, over all rigs."""
        return dict(sum((c.counters() for c in self._connections), self._counted))

    def close(self) -> None:
        """Send the safe values to each rig that was commanded, and let go of all."""
        while self._connections:
            self._connections.pop().close()

    def extend(self, scenario: Scenario) -> None:
        if self._unmoved:
            self._finish_move(self.state)
            self._blurred = {child for x in self.external for child in scenario.children[x]}
        super().extend(scenario)
        self._hybrid = HybridPhysics(scenario)

    def inject(self, action: Action) -> None:
        if action.subsystem not in self.external:
            super().inject(action)
        elif action.kind in ("set", "fault"):
            raise InputError(
                f"'{action.subsystem}' is on a rig, so its faults and loads cannot be set from "
                "here. Put the event in the scenario that the emulator serves."
            )
        else:
            super().inject(replace(action, values={}))

    def move(self, applied: Vector, time: float, seconds: float) -> None:
        self._unmoved = applied, time

    def sample(self) -> Sample:
        for connection in self._connections:
            connection.poll()
        now = self._clock()
        fresh = {x: new for c in self._connections for x, new in c.readings.take(now).items()}
        newest = {name: new[-1] for name, new in fresh.items()}
        middles = [(reading.earliest + reading.latest) / 2 for reading in newest.values()]
        on_grid = self._grid.tick(now, statistics.fmean(middles) if middles else None)
        windows = {x: [self._last[x], *new] if x in self._last else new for x, new in fresh.items()}
        since = min(
            [self._grid.instant - self.scenario.sample_time]
            + [reading.earliest for reading in self._last.values()]
        )
        influences = {c: c.outputs.influence(since) for c in self._connections}
        doubted = self._repairing(since, now) | self._switching(windows, influences)
        if not on_grid:
            doubted |= self.external
        doubted |= (self.external - self._last.keys()) | self._blurred

        self._take_in(newest)
        sample = super().sample()
        for name, measurement in list(sample.measurements.items()):
            measurement.steady &= name not in doubted
            if name in windows:
                subsystem, seconds = self.scenario.subsystems[name], self.scenario.sample_time
                past = measurement_builder.Past(
                    subsystem, windows[name], self._grid.instant, seconds
                )
                influence = influences[self._connection_of[name]]
                self._testify(measurement, past, influence)
                measurement.steady &= self._felt_parents(past, influence, sample.measurements)
                self._note_issue(name, now)
            elif name in self.external:
                self._counted["no_reading"] += 1
                del sample.measurements[name]
            else:
                self._read_shares(measurement, {})
        self._send_outputs(now, newest)
        self._last, self._sampled, self._blurred = newest, sample.measurements, set()
        return sample

    def command(self, command: Command) -> None:
        """Send a rig's command at once, if it answers a measurement that is still fresh."""
        name = command.subsystem
        if name not in self.external:
            super().command(command)
            return
        connection, now = self._connection_of[name], self._clock()
        if self.scenario.monitor_only or connection not in self._connections:
            return
        issued = self._issued[name].get(command.step, -math.inf)
        if now - issued > connection.rig.timeout or connection.is_silent(name, now):
            self._counted["stale_command"] += 1
            return
        board = self.switchboard
        before = board.commanded[name]
        super().command(command)
        if board.commanded[name] > before and board.plugged[name]:
            connection.command(name, command.inputs, now)

    def advance(self) -> PlantRecord:
        sent = {name: connection.sent(name) for name, connection in self._connection_of.items()}
        return rig_record(super().advance(), self.scenario, self.layout, self._sampled, sent)

    def _take_in(self, newest: dict[str, Reading]) -> None:
        """Bring the simulation up to the new readings."""
        after = self.state.copy()
        for name, reading in newest.items():
            states = self.scenario.subsystems[name].states
            after[self.layout.states[name]] = [reading.values[state.name] for state in states]
            self.switchboard.follow(name, reading)
        self._finish_move(after)

    def _finish_move(self, after: Vector) -> None:
        if self._unmoved:
            applied, start = self._unmoved
            after = self._hybrid.advance(
                self.state, after, applied, self.loads, start, self.switchboard, self.faults
            )
        self.state, self._unmoved = after, None

    def _repairing(self, since: float, now: float) -> set[str]:
        """The subsystems that the emulator may just have reset. Then ask for their plug-in.

        The emulator's clock starts when the first frame reaches it.
        """
        first_sent = min(connection.first_sent for connection in self._connections)
        first_receipt = min(connection.outputs.first_receipt for connection in self._connections)
        found = set()
        for repair in list(self._repairs):
            name, at = repair.subsystem, self.scenario.time_of(self.scenario.step_at(repair.at))
            if now >= first_sent + at:
                found |= {name, *self.scenario.children[name]}
            never_started = math.isinf(first_sent) and self.scenario.time_of(self.step) >= at
            if since > first_receipt + at + self._connection_of[name].rig.age or never_started:
                self._repairs.remove(repair)
                self.inject(repair)
        return found

    def _switching(
        self, windows: dict[str, list[Reading]], influences: dict[Connection, Influence]
    ) -> set[str]:
        """The subsystems on rigs with a link that may have been in motion."""
        moving = {
            label.removesuffix(".plugged")
            for connection, influence in influences.items()
            for label, place in connection.outputs.index.items()
            if label.endswith(".plugged") and influence.low[place] != influence.high[place]
        }
        disputed = self.switchboard.disputed(windows, moving)
        self._counted.update("breaker_astray" for _ in disputed - moving)
        children = self.scenario.children
        return {x for name in moving | disputed for x in (name, *children[name])} & self.external

    def _testify(
        self, measurement: Measurement, past: measurement_builder.Past, influence: Influence
    ) -> None:
        name = measurement.subsystem
        measurement.parents = self.switchboard.closed_parents(name)
        measurement_builder.state_readings(measurement, past)
        self._read_shares(measurement, past.window[-1].values)
        if self.scenario.monitor_only:
            measurement_builder.state_read_commands(measurement, past)
        else:
            outputs = self._connection_of[name].outputs
            measurement_builder.state_sent_commands(measurement, past, outputs, influence)

    def _felt_parents(
        self, past: measurement_builder.Past, influence: Influence, now: dict[str, Measurement]
    ) -> bool:
        """Whether the rig kept up with the subsystem's simulated parents."""
        name = past.subsystem.name
        if name not in self._sampled or past.subsystem.model.discretization == "none":
            return True
        index = self._connection_of[name].outputs.index
        for parent in set(self._sampled[name].parents) - self.external:
            for i, state in enumerate(self.scenario.subsystems[parent].states):
                if (place := index.get(f"{parent}.{state.name}")) is not None:
                    felt = influence.low[place], influence.high[place]
                    line = self._sampled[parent].state[i], now[parent].state[i]
                    until = influence.until[place]
                    if not measurement_builder.follows_parent(past, felt, until, line, state.noise):
                        return False
        return True

    def _read_shares(self, measurement: Measurement, values: dict[str, float]) -> None:
        """A sensor on a simulated state is simulated. One on a real state needs a channel."""
        shares = self.scenario.subsystems[measurement.subsystem].shares
        measurement.shared = [
            values.get(share.label, math.nan) if share.owner in self.external else simulated
            for share, simulated in zip(shares, measurement.shared, strict=True)
        ]

    def _note_issue(self, name: str, now: float) -> None:
        oldest = now - self._connection_of[name].rig.timeout
        recent = {step: when for step, when in self._issued[name].items() if when >= oldest}
        self._issued[name] = recent | {self.step: now}

    def _send_outputs(self, now: float, newest: dict[str, Reading]) -> None:
        """Breaker orders, simulated parents and safe values. It also serves as a heartbeat."""
        plugged = self.switchboard.plugged
        for connection in self._connections:
            outputs, names = connection.outputs, connection.rig.subsystems
            if not any(name in newest for name in names) or not any(x in self._last for x in names):
                outputs.forget()
            for label in outputs.index:
                name, _, variable = label.partition(".")
                if variable == "plugged":
                    outputs.set(label, plugged[name])
                elif variable and name not in self.external:
                    outputs.set(label, self.state[self._index(name, "states", variable)])
            for name in names:
                if not plugged[name]:
                    connection.make_safe(name)
            connection.watch(now)
            connection.repeat()
