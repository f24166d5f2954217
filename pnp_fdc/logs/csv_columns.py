"""Which column of a CSV log holds which variable, by its own name or by the `log` section."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from pnp_fdc.errors import InputError
from pnp_fdc.logs.csv_table import Table
from pnp_fdc.logs.csv_tags import TagTable, by_tag
from pnp_fdc.logs.guesses import as_yaml, guessed_names, is_time
from pnp_fdc.logs.series import topic_places, wanted_by
from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import LogColumn

_PLOTTED_TIME = "__time"
_LISTED = 12


@dataclass(frozen=True)
class Source:
    """A value is `cell * scale + offset`. Without a `place` it is the offset alone."""

    place: int | None
    scale: float = 1.0
    offset: float = 0.0


class Columns(NamedTuple):
    """A table, its `time` if it has one, and by label where the values come from."""

    table: Table
    time: Source | None
    sources: dict[str, Source]
    is_trace: bool


def open_table(path: Path, scenario: Scenario) -> Columns:
    wanted = wanted_by(scenario)
    plotted = {label: _plotted(place) for label, place in topic_places(scenario).items()}
    headings = [_heading(x) for x in (*scenario.log.values(), *plotted.values()) if x.heading]
    names = dict.fromkeys([*_own_names(scenario), *headings, _PLOTTED_TIME])
    table = Table(path, names)
    # A trace of this product is read by its own names, whatever the rig's logger calls them.
    is_trace = any(title.endswith(".threshold") for title in table.titles)
    section = {} if is_trace and all(_named(table, x) for x in wanted.needed) else scenario.log

    def find(label: str) -> Source | None:
        if label in section and (found := _mapped(table, label, section[label])):
            return found
        return _named(table, label) or (
            _mapped(table, label, plotted[label]) if label in plotted else None
        )

    def lacking() -> list[str]:
        return [label for label in dict.fromkeys([*section, *wanted.needed]) if not find(label)]

    if set(lacking()) - {"time"}:
        table = by_tag(table, names) or table
    missing, time = lacking(), find("time") or _named(table, _PLOTTED_TIME)
    is_timed = not section or isinstance(table, TagTable)
    if not time and "time" not in missing and is_timed and any(map(is_time, table.titles)):
        missing.insert(0, "time")
    if missing:
        raise _mismatch(table, scenario, missing)
    sources = {x: source for x in (*wanted.sensors, *wanted.held) if (source := find(x))}
    used = (time, *sources.values())
    limits = {x.place: (-math.inf, math.inf) for x in used if x and x.place is not None}
    for name, own in scenario.subsystems.items():
        for variable in (*own.observables, *own.inputs, *own.loads):
            source = sources.get(f"{name}.{variable.name}")
            if source and source.place is not None and source.scale:
                ends = [(x - source.offset) / source.scale for x in (variable.low, variable.high)]
                limits[source.place] = min(ends), max(ends)
    table.find_decimal_mark(limits)
    return Columns(table, time, sources, is_trace)


def _plotted(place: LogColumn) -> LogColumn:
    """Under the heading that PlotJuggler gives a field of a topic."""
    parts = (place.topic.strip("/"), place.joint, *place.field.split("."))
    return replace(place, heading="".join(f"/{part}" for part in parts if part))


def _own_names(scenario: Scenario) -> list[str]:
    names = ["time"]
    for name, subsystem in scenario.subsystems.items():
        variables = (*subsystem.observables, *subsystem.inputs, *subsystem.loads)
        sensors = [v.name for v in subsystem.observables] + [s.label for s in subsystem.shares]
        names += [f"{name}.{variable.name}" for variable in variables]
        names += [f"{name}.{sensor}.measured" for sensor in sensors]
        names += [f"{name}.{share.label}" for share in subsystem.shares] + [f"{name}.plugged"]
    return names


def _named(table: Table, label: str) -> Source | None:
    place = table.place(f"{label}.measured")
    place = table.place(label) if place is None else place
    return None if place is None else Source(place)


def _heading(column: LogColumn) -> str:
    """`Time` and `time` are one name, and not two that differ only in case."""
    return "time" if column.heading.casefold() == "time" else column.heading


def _mapped(table: Table, label: str, column: LogColumn) -> Source | None:
    if column.constant is not None:
        return Source(None, offset=column.constant)
    if not (column.heading or column.position):
        named = None if column.topic else _named(table, label)
        return named and Source(named.place, column.scale, column.offset)
    place = table.place(_heading(column)) if column.heading else column.position - 1
    found = place is not None and place < len(table.titles)
    return Source(place, column.scale, column.offset) if found else None


def _mismatch(table: Table, scenario: Scenario, missing: list[str]) -> InputError:
    """Both lists, and a `log` section with the likeliest column for each name that lacks one."""
    taken = {name.casefold() for name in _own_names(scenario)}
    taken |= {column.heading.casefold() for column in scenario.log.values()}
    spare = [
        heading
        for heading, title in zip(table.headings, table.titles, strict=True)
        if title and not taken & {heading.casefold(), title.casefold()}
    ]
    guesses = guessed_names(missing[: 4 * _LISTED], spare)
    if any(table.titles):
        has, blank = f"The file has: {_some(table.headings)}.", "HEADING"
    else:
        has, blank = f"The file has {len(table.titles)} columns and no header.", "{column: NUMBER}"
    wanted = [label + _asked(scenario.log.get(label, LogColumn())) for label in missing]
    entries = [
        f"    {label}: {as_yaml(guesses[label]) if label in guesses else blank}"
        for label in missing
    ]
    hint = f" Is '{guesses[missing[0]]}' meant?" if missing[0] in guesses else ""
    return InputError(
        "\n".join(
            [
                f"{table.path}: no column {_some(wanted)}.{hint}",
                has,
                "Say in the scenario which is which, and check each guess. A number is a "
                "constant; without `time`, rows are one sample apart.",
                "  log:",
                *entries[: 4 * _LISTED],
                *(["    ..."] if len(entries) > 4 * _LISTED else []),
            ]
        )
    )


def _asked(column: LogColumn) -> str:
    if column.heading:
        return f" (under '{column.heading}')"
    return f" (in column {column.position})" if column.position else ""


def _some(words: list[str]) -> str:
    more = len(words) - 2 * _LISTED
    shown = ", ".join(word[:60] or "''" for word in words[: 2 * _LISTED])
    return shown + (f" and {more} more" if more > 0 else "")
