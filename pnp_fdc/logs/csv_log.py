"""From the rows of a CSV log to the measurements that a plant would have sent."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from pnp_fdc.logs.csv_columns import Sources, open_table
from pnp_fdc.logs.csv_table import Table
from pnp_fdc.logs.csv_times import Tick, counted_ticks, stamped_ticks
from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.links import closed_children, closed_parents
from pnp_fdc.scenario import Scenario, Subsystem
from pnp_fdc.signals import Measurement

# An estimator is carried over so many missing rows or commands. After more, it starts again.
BRIDGED_ROWS = 2


@dataclass(frozen=True)
class _Row:
    """One subsystem's part of a row, with NaN for what it does not tell.

    One that starts unplugged is `absent` until its breaker is first told: it has yet to join.
    """

    state: list[float]
    shared: list[float]
    loads: list[float]
    command: list[float]
    plugged: float
    absent: bool = False


@dataclass
class _Sample:
    """The row at a sample instant, and in a faster log the rows up to the next."""

    step: int
    skew: float
    rows: dict[str, _Row]
    between: list[dict[str, _Row]] = field(default_factory=list)

    def rows_of(self, name: str) -> list[_Row]:
        return [rows[name] for rows in (self.rows, *self.between)]


def read_csv_log(
    path: Path, scenario: Scenario, notes: list[str]
) -> Iterator[dict[str, Measurement]]:
    """Check the header and the times at once, then give the measurements row by row."""
    table, time, columns = open_table(path, scenario)
    if time is None:
        places = [s.place for own in columns.values() for s in own if s.place is not None]
        ticks = counted_ticks(table, places, notes)
    else:
        ticks = stamped_ticks(table, time, scenario.sample_time, notes)
    return _measurements(scenario, _samples(scenario, table, columns, ticks))


def _samples(
    scenario: Scenario, table: Table, columns: dict[str, Sources], ticks: dict[int, Tick]
) -> Iterator[_Sample]:
    last, absent = None, [name for name, own in scenario.subsystems.items() if not own.plugged]
    for line, cells in table.rows():
        if line not in ticks:
            continue
        rows = {
            name: _Row(
                [source.read(table, line, cells) for source in own.states],
                [source.read(table, line, cells) for source in own.shared],
                [source.read(table, line, cells) for source in own.loads],
                [source.read(table, line, cells) for source in own.inputs],
                own.plugged.read(table, line, cells),
            )
            for name, own in columns.items()
        }
        absent = [name for name in absent if math.isnan(rows[name].plugged)]
        rows |= {name: replace(rows[name], plugged=0.0, absent=True) for name in absent}
        step, skew = ticks[line]
        if step is not None:
            yield (last := _Sample(step, skew, rows))
        elif last is not None:
            last.between.append(rows)


def _measurements(
    scenario: Scenario, samples: Iterator[_Sample]
) -> Iterator[dict[str, Measurement]]:
    memory = 1 + max([BRIDGED_ROWS, *(_samples_of(rig.delay, scenario) for rig in scenario.rigs)])
    past: dict[int, _Sample] = {}
    estimated = [name for name, own in scenario.subsystems.items() if _is_estimated(own)]
    for sample in samples:
        last = past[max(past)] if past else sample
        missing = range(last.step + 1, sample.step) if estimated else range(0)
        blanks = [_blank(last, step) for step in missing] if len(missing) <= BRIDGED_ROWS else []
        for now in (*blanks, sample):
            found = {
                name: _measurement(scenario, name, now, past)
                for name in (scenario.subsystems if now is sample else estimated)
                if not (math.isnan(now.rows[name].plugged) or now.rows[name].absent)
            }
            past = {step: x for step, x in past.items() if step > now.step - memory}
            past[now.step] = now
            if found:
                yield found


def _is_estimated(own: Subsystem) -> bool:
    """Whether starting again costs more than a sample."""
    return not all(variable.measured for variable in (*own.states, *own.loads))


def _blank(last: _Sample, step: int) -> _Sample:
    """A missing row: no readings, an unknown command, and the breakers as they were."""

    def unknown(values: list[float]) -> list[float]:
        return [math.nan] * len(values)

    rows = {
        name: _Row(
            unknown(row.state),
            unknown(row.shared),
            unknown(row.loads),
            unknown(row.command),
            row.plugged,
            row.absent,
        )
        for name, row in last.rows.items()
    }
    return _Sample(step, 0.0, rows)


def _measurement(
    scenario: Scenario, name: str, now: _Sample, past: dict[int, _Sample]
) -> Measurement:
    row, own = now.rows[name], scenario.subsystems[name]

    def plugged(end: str) -> bool:
        return now.rows[end].plugged != 0

    middle = [(variable.low + variable.high) / 2 for variable in own.inputs]
    command = [x if math.isfinite(x) else mid for x, mid in zip(row.command, middle, strict=True)]
    measurement = Measurement(
        name,
        now.step,
        bool(row.plugged),
        closed_parents(scenario, name, plugged),
        row.state,
        row.shared,
        row.loads,
        command,
        steady=False,
        skew=now.skew,
        children=closed_children(scenario, name, plugged),
    )
    if now.step - 1 in past:
        _add_past(measurement, scenario, past)
    return measurement


def _samples_of(delay: float, scenario: Scenario) -> int:
    return max(scenario.step_at(delay), 1) if delay > 0 else 0


def _add_past(measurement: Measurement, scenario: Scenario, past: dict[int, _Sample]) -> None:
    """Say what acted over the past sample. A command that is not told may have been any."""
    name, step = measurement.subsystem, measurement.step
    own, before = scenario.subsystems[name], past[step - 1]
    rows = before.rows_of(name)
    commands = [row.command for row in rows]
    known = all(math.isfinite(value) for command in commands for value in command)
    if not known:
        recent = [x.rows[name].command for x in past.values() if x.step >= step - 1 - BRIDGED_ROWS]
        if not (_is_estimated(own) and any(all_finite(command) for command in recent)):
            return
    ends = (name, *scenario.incoming[name])
    measurement.steady = all(
        row.plugged == before.rows[end].plugged for end in ends for row in before.rows_of(end)
    )
    measurement.command = commands[0]
    if not known or any(command != commands[0] for command in commands):
        measurement.delay = scenario.sample_time
        measurement.command = [
            mean if math.isfinite(mean := sum(values) / len(values)) else (v.low + v.high) / 2
            for values, v in zip(zip(*commands, strict=True), own.inputs, strict=True)
        ]
    rig = scenario.rig_of.get(name)
    if rig is not None and rig.delay > 0:
        measurement.delay = max(measurement.delay, min(rig.delay, scenario.sample_time))
        for back in range(_samples_of(rig.delay, scenario)):
            earlier = past.get(step - 2 - back) or _blank(before, 0)
            commands += [row.command for row in earlier.rows_of(name)]
    if measurement.delay:
        measurement.command_spread = [
            max(
                abs(x - value) if math.isfinite(x) else max(v.high - value, value - v.low)
                for x in seen
            )
            for seen, value, v in zip(
                zip(*commands, strict=True), measurement.command, own.inputs, strict=True
            )
        ]
    if before.between and own.loads:
        measurement.load_spread = [
            max((abs(x - seen[0]) for x in seen if math.isfinite(x - seen[0])), default=0.0)
            for seen in zip(*(row.loads for row in rows), measurement.loads, strict=True)
        ]
