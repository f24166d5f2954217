"""From all that the rigs said and were told in a sample, to its measurements."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pnp_fdc.model.links import switched_children
from pnp_fdc.plant.simulator import Sample
from pnp_fdc.rigs import measurement_builder
from pnp_fdc.rigs.breakers import RigSwitchboard
from pnp_fdc.rigs.connection import Connection
from pnp_fdc.rigs.hardware_in_loop import keeps_up
from pnp_fdc.rigs.measurement_builder import Past
from pnp_fdc.rigs.outputs import Influence
from pnp_fdc.rigs.readings import Readout
from pnp_fdc.rigs.sample_instants import SampleInstants
from pnp_fdc.rigs.transport import name_of
from pnp_fdc.rigs.watchdog import Problem
from pnp_fdc.signals import NO_GUARANTEE, Measurement

# The share of a sample that a command may take, beyond the rig's own times, and count as in time.
_COMPUTING = 0.25


@dataclass(slots=True)
class Observation:
    """The past sample, from `since` on. That of a `unjudgeable` subsystem cannot be judged."""

    since: float
    readouts: dict[str, Readout]
    influences: dict[Connection, Influence]
    problems: dict[str, Problem]
    unjudgeable: set[str]


class Sampler:
    """Call `observe` before the breakers are switched, and `fill` after."""

    def __init__(
        self, board: RigSwitchboard, connections: Sequence[Connection], counted: Counter[str]
    ) -> None:
        self.last: dict[str, Measurement] = {}
        self._board, self._connections, self._counted = board, connections, counted
        self._connection_of = {x: c for c in connections for x in c.rig.subsystems}
        self._seconds = board.scenario.sample_time
        self.restart()

    def restart(self) -> None:
        self._instants = SampleInstants(self._seconds)
        self._was_on_grid = True
        self._unknown = set(self._connection_of)
        self._silent: set[Connection] = set()
        self._oldest: dict[str, float] = {}
        self._since = -math.inf

    def observe(self, now: float, clock_step: float) -> Observation:
        paced = (x for connection in self._connections for x in connection.readings.paced(now))
        middles = [(reading.earliest + reading.latest) / 2 for reading in paced]
        middle = sum(middles) / len(middles) if middles else None
        on_grid = self._instants.tick(now, middle, clock_step)
        instant = self._instants.instant
        readouts = {
            x: r for c in self._connections for x, r in c.readings.take(now, instant).items()
        }
        begun = instant - self._seconds
        # One slow sensor's old reading does not reach back into the samples before this one.
        since = self._since = min(
            max(min(self._oldest.values(), default=begun), self._since), begun
        )
        influences = {c: c.outputs.influence(since) for c in self._connections}
        problems = {x: p for x, c in self._connection_of.items() if (p := c.problem(x, now))}
        seen = Observation(since, readouts, influences, problems, self._unknown)
        self._unknown = set(problems) if self._board.scenario.monitor_only else set()
        silent = {c for c in self._connections if c.readings.is_silent(now)}
        for connection in silent | self._silent:  # it may come back with any outputs
            connection.outputs.forget()
            self._unknown.update(connection.rig.subsystems if connection in silent else ())
        self._silent = silent
        seen.unjudgeable |= self._unknown
        self._look_at_breakers(seen, now)
        if not on_grid:
            seen.unjudgeable.update(self._connection_of)
        if not (on_grid or self._was_on_grid):
            for name, connection in self._connection_of.items():
                reason = (
                    f"samples are not on time: this machine or its {name_of(connection.rig)} stalls"
                )
                problems.setdefault(name, Problem(reason, now))
        self._was_on_grid = on_grid
        return seen

    def fill(self, sample: Sample, seen: Observation) -> None:
        """Put the readings in place of the simulator's."""
        subsystems, measurements = self._board.scenario.subsystems, sample.measurements
        for name, measurement in measurements.items():
            readout = seen.readouts.get(name)
            # A sensor on a simulated state is simulated. One on a real state needs a channel.
            measurement.shared = [
                simulated
                if share.owner not in self._connection_of
                else (readout.value(share.label) if readout else math.nan)
                for share, simulated in zip(
                    subsystems[name].shares, measurement.shared, strict=True
                )
            ]
            measurement.steady &= name not in seen.unjudgeable
            if readout:
                self._fill_real(measurement, seen, measurements)
        self._oldest = {
            name: min(reading.earliest for reading in readout.timed)
            for name, readout in seen.readouts.items()
            if readout.timed
        }
        if seen.problems:
            sample.state.problems = [measurements[x].problem for x in sample.state.subsystems]
            self._counted["no_reading"] += sum(not seen.readouts[x].timed for x in seen.problems)
        self.last = measurements

    def _fill_real(
        self, measurement: Measurement, seen: Observation, now: dict[str, Measurement]
    ) -> None:
        name, scenario, end = measurement.subsystem, self._board.scenario, self._instants.instant
        own, connection = scenario.subsystems[name], self._connection_of[name]
        start = min(end - self._seconds, self._oldest.get(name, math.inf))
        past = Past(own, seen.readouts[name], start, end, self._seconds)
        index, influence = connection.outputs.index, seen.influences[connection]
        taken = min((reading.earliest for reading in past.readout.timed), default=end)
        if taken < seen.since:  # how far the state has moved since depends on every command since
            influence = connection.outputs.influence(taken)
        measurement.parents = self._board.closed_parents(name)
        measurement_builder.fill_readings(measurement, past)
        measurement.skew += self._instants.slew
        if scenario.monitor_only:
            measurement_builder.fill_read_commands(measurement, past)
        else:
            places = [index[f"{name}.{variable.name}"] for variable in own.inputs]
            # What an untouched input is assumed to be follows from this sample's readings.
            latest = influence._replace(newest=connection.outputs.values)
            measurement_builder.fill_sent_commands(measurement, past, places, latest)
        for parent in self.last[name].parents if name in self.last else ():
            if parent not in self._connection_of:
                ends = self.last[parent], now[parent]
                simulated = scenario.subsystems[parent]
                measurement.steady &= keeps_up(past, simulated, ends, index, influence)
        if problem := seen.problems.get(name):
            measurement.problem = problem.reason
        late = measurement.delay > connection.rig.latency + _COMPUTING * self._seconds
        if problem or late or not measurement.steady:
            measurement.guarantee = NO_GUARANTEE

    def _look_at_breakers(self, seen: Observation, now: float) -> None:
        """Nothing is judged across a link that may have been in motion, or is not as ordered."""
        board = self._board
        moving = {
            label.removesuffix(".plugged")
            for connection, influence in seen.influences.items()
            for label, place in connection.outputs.index.items()
            if label.endswith(".plugged") and influence.low[place] != influence.high[place]
        }
        disputed = board.disputed(seen.readouts, moving)
        for name in moving | disputed:
            touched = {name, *switched_children(board.scenario, name)} & self._connection_of.keys()
            seen.unjudgeable |= touched
            if name in moving:
                continue
            self._counted["breaker_astray"] += 1
            closed = seen.readouts[name].value("plugged") > 0.5
            if closed != board.plugged[name] and not board.scenario.monitor_only:
                rig, words = name_of(self._connection_of[name].rig), ("open", "closed")
                reason = f"the {rig} has the breaker of {name} {words[closed]}, against its order"
                for other in touched:
                    seen.problems.setdefault(other, Problem(reason, now))
