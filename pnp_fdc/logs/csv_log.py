"""From the rows of a CSV log to the measurements that a plant would have sent."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs.csv_table import Table
from pnp_fdc.logs.csv_times import steps_by_line
from pnp_fdc.scenario import Scenario, Subsystem
from pnp_fdc.signals import Measurement


@dataclass(frozen=True)
class _Columns:
    """Where one subsystem's values are in a row."""

    states: list[int]
    inputs: list[int]
    loads: list[int]
    shared: list[int | None]
    plugged: int | None


@dataclass(frozen=True)
class _Held:
    """What a row puts in force until the next. What it does not tell is left out."""

    commands: dict[str, list[float]]
    plugged: dict[str, bool]


def read_csv_log(path: Path, scenario: Scenario) -> Iterator[dict[str, Measurement]]:
    """Check the header and the times at once, then give the measurements row by row."""
    table = Table(path, _known_names(scenario))
    time, columns = _find_columns(table, scenario)
    return _measurements(table, scenario, columns, steps_by_line(table, time, scenario.sample_time))


def _known_names(scenario: Scenario) -> list[str]:
    names = ["time"]
    for name, subsystem in scenario.subsystems.items():
        variables = (*subsystem.states, *subsystem.inputs, *subsystem.loads)
        sensors = [v.name for v in subsystem.states] + [s.label for s in subsystem.shares]
        names += [f"{name}.{variable.name}" for variable in variables]
        names += [f"{name}.{sensor}.measured" for sensor in sensors]
        names += [f"{name}.{share.label}" for share in subsystem.shares] + [f"{name}.plugged"]
    return list(dict.fromkeys(names))


def _find_columns(table: Table, scenario: Scenario) -> tuple[int, dict[str, _Columns]]:
    missing: list[str] = []

    def sensor(name: str) -> int | None:
        place = table.place(f"{name}.measured")
        return table.place(name) if place is None else place

    def needed(name: str) -> int:
        place = sensor(name)
        if place is None:
            missing.append(name)
        return place or 0

    time, columns = needed("time"), {}
    for name, subsystem in scenario.subsystems.items():
        variables = (*subsystem.states, *subsystem.inputs, *subsystem.loads)
        taken = any(variable.name == "plugged" for variable in variables)
        columns[name] = _Columns(
            [needed(f"{name}.{variable.name}") for variable in subsystem.states],
            [needed(f"{name}.{variable.name}") for variable in subsystem.inputs],
            [needed(f"{name}.{variable.name}") for variable in subsystem.loads],
            [sensor(f"{name}.{share.label}") for share in subsystem.shares],
            None if taken else table.place(f"{name}.plugged"),
        )
    if missing:
        known = {name.casefold() for name in _known_names(scenario)}
        spare = [title for title in table.titles if title.casefold() not in known]
        close = difflib.get_close_matches(missing[0], spare, n=1, cutoff=0.85)
        more = f" and {len(missing) - 6} more" if len(missing) > 6 else ""
        raise InputError(
            f"{table.path}: no column {', '.join(missing[:6])}{more}. "
            + (f"Is '{close[0]}' meant? " if close else "")
            + "A log needs the time, and every subsystem's states, commands and loads."
        )
    return time, columns


def _measurements(
    table: Table, scenario: Scenario, columns: dict[str, _Columns], steps: dict[int, int]
) -> Iterator[dict[str, Measurement]]:
    memory = 1 + max((_samples_of(rig.delay, scenario) for rig in scenario.rigs), default=0)
    past: dict[int, _Held] = {}

    def read(line: int, cells: list[str], places: list[int]) -> list[float] | None:
        values = [table.number(line, cells, place) for place in places]
        return values if all(map(math.isfinite, values)) else None

    for line, cells in table.rows():
        step = steps.get(line)
        if step is None:
            continue
        now = _Held({}, {})
        for name, own in columns.items():
            if (command := read(line, cells, own.inputs)) is not None:
                now.commands[name] = command
            if flag := [1.0] if own.plugged is None else read(line, cells, [own.plugged]):
                now.plugged[name] = flag[0] != 0
        found = {}
        for name, own in columns.items():
            state, loads = read(line, cells, own.states), read(line, cells, own.loads)
            if state is None or loads is None or not (name in now.commands and name in now.plugged):
                continue
            plugged, command = now.plugged[name], now.commands[name]
            parents, children = (
                tuple(end for end in ends[name] if plugged and now.plugged.get(end, True))
                for ends in (scenario.incoming, scenario.children)
            )
            shared = [math.nan if p is None else table.number(line, cells, p) for p in own.shared]
            shared = [value if math.isfinite(value) else math.nan for value in shared]
            found[name] = Measurement(
                name,
                step,
                plugged,
                parents,
                state,
                shared,
                loads,
                command,
                False,
                children=children,
            )
            _add_past(found[name], scenario, past)
        past = {key: held for key, held in past.items() if key > step - memory} | {step: now}
        if found:
            yield found


def _samples_of(delay: float, scenario: Scenario) -> int:
    return max(scenario.step_at(delay), 1) if delay > 0 else 0


def _add_past(measurement: Measurement, scenario: Scenario, past: dict[int, _Held]) -> None:
    """Say what acted over the past sample, if the rows before tell."""
    name, step = measurement.subsystem, measurement.step
    before = past.get(step - 1)
    if before is None or name not in before.commands:
        return
    measurement.command = before.commands[name]
    measurement.steady = all(end in before.plugged for end in (name, *scenario.incoming[name]))
    rig = scenario.rig_of.get(name)
    if rig is not None and rig.delay > 0:
        rows = [past.get(step - 2 - back) for back in range(_samples_of(rig.delay, scenario))]
        earlier = [row.commands.get(name) if row else None for row in rows]
        measurement.delay = min(rig.delay, scenario.sample_time)
        measurement.command_spread = _spread(
            scenario.subsystems[name], before.commands[name], earlier
        )


def _spread(
    subsystem: Subsystem, command: list[float], earlier: list[list[float] | None]
) -> list[float]:
    """How far from `command` the earlier ones were. An unknown one may have been at any limit."""
    candidates = [other for other in earlier if other is not None]
    if len(candidates) < len(earlier):
        candidates += [[v.low for v in subsystem.inputs], [v.high for v in subsystem.inputs]]
    return [max(abs(other[i] - value) for other in candidates) for i, value in enumerate(command)]
