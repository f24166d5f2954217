"""The plant of a network that is on rigs, wholly or in part."""

import math
from collections import Counter
from dataclasses import replace

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.model.angles import nearest
from pnp_fdc.model.network import Network
from pnp_fdc.plant.simulator import Plant, Sample
from pnp_fdc.rigs.breakers import RigSwitchboard
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.connection import Connection, OpenTopics
from pnp_fdc.rigs.hardware_in_loop import pass_inputs, pass_states, real_states_felt
from pnp_fdc.rigs.record import rig_record
from pnp_fdc.rigs.repairs import Repairs
from pnp_fdc.rigs.safe_stop import stop_safely
from pnp_fdc.rigs.sampler import Observation, Sampler
from pnp_fdc.rigs.takeover import Takeover
from pnp_fdc.rigs.watchdog import Watchdog
from pnp_fdc.scenario.description import Action, Scenario
from pnp_fdc.signals import Command, Event, Noise, PlantRecord, Vector


class Bridge(Plant):
    """Used like `Plant`, with `sample` called once each sample time, and `close` at the end.

    It unplugs by itself a subsystem that it cannot read or command, so that needs no supervisor.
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
        clock: Clock | None = None,
    ) -> None:
        self._unmoved: tuple[Vector, float] | None = None
        self._fed_stale: set[str] = set()
        on_rig = scenario.rig_of
        ours = [part for event in scenario.events if (part := _our_part(scenario, event))]
        super().__init__(replace(scenario, events=tuple(ours)), seed, noise, list(on_rig))
        self.scenario, self.switchboard = scenario, RigSwitchboard(scenario)
        self._clock = clock or Clock()
        self._jumps = self._clock.jumps
        self._watchdog = Watchdog(scenario)
        self._issued: dict[int, float] = {}
        self._counted: Counter[str] = Counter()
        self._refusal: Event | None = None
        self._connections: list[Connection] = []
        self._closed = self._raised = False
        try:
            network = Network(scenario)
            for rig in scenario.rigs:
                self._connections.append(Connection(network, rig, open_topics, self._clock))
        except InputError:
            self.close()
            raise
        self._connection_of = {x: c for c in self._connections for x in c.rig.subsystems}
        self._repairs = Repairs(scenario, self._connections)
        self._takeover = Takeover(network, self._connections)
        self._sampler = Sampler(self.switchboard, self._connections, self._counted)

    def unheard(self) -> list[str]:
        """The subsystems on rigs that have no fresh reading. For use before the first sample."""
        now = self._poll()
        for connection in self._connections:
            connection.readings.keep_only_newest()
        return [name for name, c in self._connection_of.items() if c.readings.unready(name, now)]

    def waiting_for(self) -> list[str]:
        """The same in words, a rig at a time."""
        self.unheard()
        return [words for c in self._connections if (words := c.waiting_for(self._clock.now()))]

    def counters(self) -> dict[str, int]:
        """How often each thing went wrong, over all rigs."""
        return dict(sum((c.counters() for c in self._connections), self._counted))

    def close(self) -> list[Event]:
        """Leave each commanded rig safe. Returns the failures that `sample` did not raise."""
        if self._closed:
            return []
        self._closed = True
        failures = [
            self._failed(c, f"the outputs may not be safe: the {why}. Make them safe by hand.")
            for c, why in stop_safely(self._connections, self._clock).items()
        ]
        refusal = None if self._raised else self._find_refusal()
        return [refusal, *failures] if refusal else failures

    def extend(self, scenario: Scenario) -> None:
        self._felt = real_states_felt(scenario)
        if self._unmoved:
            self._finish_move(self.state)
            self._fed_stale = {child for child, _ in self._felt}
        super().extend(scenario)

    def inject(self, action: Action) -> None:
        if action.subsystem in self.external and action.kind == "repair":
            self._connection_of[action.subsystem].readings.interrupt(action.subsystem)
            action = replace(action, values={})
        elif _our_part(self.scenario, action) != action:
            raise InputError(
                f"'{action.subsystem}' is on a rig, so its faults and loads cannot be set from "
                "here, only its references. Put the event in the scenario that the emulator serves."
            )
        super().inject(action)

    def move(
        self, applied: Vector, time: float, seconds: float, ends: Vector | None = None
    ) -> None:
        self._unmoved = applied, time

    def _uncorrected(self) -> Sample:
        """Raises `PnpFdcError` if the sample before told of a write that a device refused."""
        if self._refusal:
            self._raised = True
            raise PnpFdcError(self._refusal.reason)
        now = self._poll()
        seen = self._sampler.observe(now, self._clock.step)
        seen.unjudgeable |= self._repairs.under_way(now) | self._fed_stale
        for repair in self._repairs.take_done(seen.since, self.step):
            self.inject(repair)
        self._refusal = self._find_refusal()
        events = ([self._refusal] if self._refusal else []) + self._lose(seen, now)
        for connection in self._connections:
            events += connection.readings.notices(self.step)
        self._follow_readings(seen)
        sample = super()._uncorrected()
        events += self._takeover.follow(seen.readouts, sample.measurements, self.step)
        self._sampler.fill(sample, seen)
        for name, connection in self._connection_of.items():
            if connection.is_untouched(name):
                self.commands[self.layout.inputs[name]] = sample.measurements[name].command
        sample.events[:0] = events
        oldest = now - max(rig.timeout for rig in self.scenario.rigs)
        self._issued = {k: t for k, t in self._issued.items() if t >= oldest} | {self.step: now}
        self._send_outputs(now)
        return sample

    def command(self, command: Command) -> None:
        """Send a rig's command at once, if it answers a measurement that is still fresh."""
        name, board, now = command.subsystem, self.switchboard, self._clock.now()
        connection = self._connection_of.get(name)
        if self._closed or self.scenario.monitor_only or name not in board.commanded:
            return
        if connection and now - self._issued.get(command.step, -math.inf) > connection.rig.timeout:
            self._counted["stale_command"] += 1
            return
        before = board.commanded[name]
        super().command(command)
        if board.commanded[name] == before or not board.is_driven(name):
            return
        if connection is None:
            for felt in [c for c in self._connections if pass_inputs(self, name, c.outputs)]:
                felt.repeat()
        elif name in self._watchdog.trusted:
            connection.command(name, command.inputs, now)

    def advance(self) -> PlantRecord:
        sent = {name: connection.sent(name) for name, connection in self._connection_of.items()}
        for name, inputs in sent.items():
            if inputs is not None:  # a simulated child feels these
                self.commands[self.layout.inputs[name]] = inputs
        record = rig_record(super().advance(), self.scenario, self.layout, self._readings, sent)
        counters = self.counters()
        record.counters, record.counts = tuple(counters), list(counters.values())
        return record

    def _poll(self) -> float:
        """Take in what has come, and return the time."""
        for connection in self._connections:
            connection.poll()
        now = self._clock.now()
        if self._jumps != self._clock.jumps:
            self._jumps, now = self._clock.jumps, self._clock.now()
            for connection in self._connections:
                connection.restart(now)
            self._sampler.restart()
            self._watchdog.restart()
            self._issued.clear()
        return now

    def _lose(self, seen: Observation, now: float) -> list[Event]:
        events, time = [], self.scenario.time_of(self.step)
        for name in self._connection_of:
            problem, driven = seen.problems.get(name), self.switchboard.is_driven(name)
            if self._watchdog.expires(name, problem, now, driven=driven) and problem:
                self.switchboard.lose(name)
                self._counted["made_safe"] += not self.scenario.monitor_only
                events.append(
                    Event(self.step, time, "lost", name, problem.variable, problem.reason)
                )
        return events

    def _find_refusal(self) -> Event | None:
        for connection in self._connections:
            if (failure := connection.transport.failure) and failure.fatal:
                advice = "Check `write`, `write_start` and `unit`, and the device's state."
                return self._failed(connection, f"the {connection.trouble('')}. {advice}")
        return None

    def _failed(self, connection: Connection, reason: str) -> Event:
        time, name = self.scenario.time_of(self.step), connection.rig.subsystems[0]
        return Event(self.step, time, "failed", name, "", reason)

    def _follow_readings(self, seen: Observation) -> None:
        """Bring the simulation up to the new readings. Across a gap, a child feels a wrong path."""
        after, unread = self.state.copy(), set()
        for name, readout in seen.readouts.items():
            self.switchboard.follow(name, readout)
            for index, state in enumerate(self.scenario.subsystems[name].states):
                if state.name in readout.windows:
                    place = self.layout.states[name].start + index
                    after[place] = nearest(readout.value(state.name), after[place], state.wrap)
                else:
                    unread.add((name, index))
        self._fed_stale = {
            child
            for (child, parent), felt in self._felt.items()
            if parent in self.switchboard.parents[child]
            and any((parent, index) in unread for index in felt)
        }
        seen.unjudgeable |= self._fed_stale
        self._finish_move(after)

    def _finish_move(self, after: Vector) -> None:
        if self._unmoved and len(self.external) < len(self.scenario.subsystems):
            super().move(*self._unmoved, self.scenario.sample_time, ends=after)
        else:
            self.state = after
        self._unmoved = None

    def _send_outputs(self, now: float) -> None:
        """Breaker orders, simulated parents and safe values. It also serves as a heartbeat."""
        board = self.switchboard
        for connection in self._connections:
            outputs = connection.outputs
            for name in {label.partition(".")[0] for label in outputs.index if "." in label}:
                outputs.set(f"{name}.plugged", board.plugged[name])
                if name not in self.external:
                    pass_states(self, name, outputs)
                    pass_inputs(self, name, outputs)
                elif not board.is_driven(name):
                    connection.make_safe(name, self.safe_inputs(name))
            connection.watch(now)
            connection.repeat()


def _our_part(scenario: Scenario, action: Action) -> Action | None:
    """What of an event can be done from here: on a rig, only requests and references."""
    if action.subsystem not in scenario.rig_of or action.kind in ("plug", "unplug"):
        return action
    references = {v.name for v in scenario.subsystems[action.subsystem].loads if v.reference}
    values = {name: value for name, value in action.values.items() if name in references}
    curves = {name: curve for name, curve in action.curves.items() if name in references}
    is_ours = action.kind == "set" and bool(values or curves)
    return replace(action, values=values, curves=curves) if is_ours else None
