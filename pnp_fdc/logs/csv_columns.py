"""Which column of a CSV log holds which variable, by its own name or by the `log` section."""

from __future__ import annotations

import difflib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.logs.csv_table import Table
from pnp_fdc.scenario import Scenario, Subsystem
from pnp_fdc.scenario.description import LogColumn, Variable
from pnp_fdc.scenario.rig import OVERFLOW

_TIME_LIKE = re.compile(r"t|.*time.*|.*stamp|sec(ond)?s?|date|zeit|temps", re.IGNORECASE)
_LISTED = 12


@dataclass(frozen=True)
class Source:
    """A value is `cell * scale + offset`. Without a `place` it is the offset alone."""

    place: int | None
    scale: float = 1.0
    offset: float = 0.0

    def read(self, table: Table, line: int, cells: list[str]) -> float:
        """NaN where there is no value."""
        if self.place is None:
            return self.offset
        value = table.number(line, cells, self.place) * self.scale + self.offset
        return value if abs(value) < OVERFLOW else math.nan


@dataclass(frozen=True)
class Sources:
    """Where one subsystem's values come from."""

    states: list[Source]
    inputs: list[Source]
    loads: list[Source]
    shared: list[Source]
    plugged: Source

    def __iter__(self) -> Iterator[Source]:
        return iter((*self.states, *self.inputs, *self.loads, *self.shared, self.plugged))


def open_table(path: Path, scenario: Scenario) -> tuple[Table, Source | None, dict[str, Sources]]:
    """The table, its time if it has one, and every subsystem's columns."""
    headings = [_heading(column) for column in scenario.log.values() if column.heading]
    table = Table(path, dict.fromkeys([*_own_names(scenario), *headings]))
    needed = [
        f"{name}.{variable.name}"
        for name, own in scenario.subsystems.items()
        for variable in (*own.states, *own.inputs, *own.loads)
        if variable.has_sensor
    ]
    # A trace of this product is read by its own names, whatever the rig's logger calls them.
    traced = any(title.endswith(".threshold") for title in table.titles)
    section = {} if traced and all(_named(table, label) for label in needed) else scenario.log

    def find(label: str) -> Source | None:
        return (_mapped(table, section[label]) if label in section else None) or _named(
            table, label
        )

    missing = [label for label in dict.fromkeys([*section, *needed]) if not find(label)]
    if not find("time") and not section and any(map(_TIME_LIKE.fullmatch, table.titles)):
        missing.insert(0, "time")
    if missing:
        raise _mismatch(table, scenario, missing)

    def sources(name: str, own: Subsystem, variables: tuple[Variable, ...]) -> list[Source]:
        return [
            (find(f"{name}.{v.name}") if v.measured else None) or Source(None, offset=_rest(own, v))
            for v in variables
        ]

    columns = {
        name: Sources(
            sources(name, own, own.states),
            sources(name, own, own.inputs),
            sources(name, own, own.loads),
            [
                find(f"{name}.{share.label}") or Source(None, offset=math.nan)
                for share in own.shares
            ],
            find(f"{name}.plugged") or Source(None, offset=1.0),
        )
        for name, own in scenario.subsystems.items()
    }
    time = find("time")
    used = [time, *(source for own in columns.values() for source in own)]
    limits = {s.place: (-math.inf, math.inf) for s in used if s and s.place is not None}
    for name, own in scenario.subsystems.items():
        for source, variable in zip(
            columns[name], (*own.states, *own.inputs, *own.loads), strict=False
        ):
            if source.place is not None and source.scale:
                ends = [(x - source.offset) / source.scale for x in (variable.low, variable.high)]
                limits[source.place] = min(ends), max(ends)
    table.find_decimal_mark(limits)
    return table, time, columns


def _rest(own: Subsystem, variable: Variable) -> float:
    """The value of a variable without a column: a reference's first one, and else none."""
    if not variable.reference:
        return math.nan
    low, high = own.initial.get(variable.name, (0.0, 0.0))
    return min(max((low + high) / 2, variable.low), variable.high)


def _own_names(scenario: Scenario) -> list[str]:
    names = ["time"]
    for name, subsystem in scenario.subsystems.items():
        variables = (*subsystem.states, *subsystem.inputs, *subsystem.loads)
        sensors = [v.name for v in subsystem.states] + [s.label for s in subsystem.shares]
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


def _mapped(table: Table, column: LogColumn) -> Source | None:
    if column.constant is not None:
        return Source(None, offset=column.constant)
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
    guesses = _guesses(missing[: 4 * _LISTED], spare)
    if any(table.titles):
        has, blank = f"The file has: {_some(table.headings)}.", "HEADING"
    else:
        has, blank = f"The file has {len(table.titles)} columns and no header.", "{column: NUMBER}"
    wanted = [
        f"{label} ({_asked(scenario.log[label])})" if label in scenario.log else label
        for label in missing
    ]
    entries = [
        f"    {label}: {_yaml(guesses[label]) if label in guesses else blank}" for label in missing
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
    return f"under '{column.heading}'" if column.heading else f"in column {column.position}"


def _some(words: list[str]) -> str:
    more = len(words) - 2 * _LISTED
    shown = ", ".join(word[:60] or "''" for word in words[: 2 * _LISTED])
    return shown + (f" and {more} more" if more > 0 else "")


def _yaml(heading: str) -> str:
    plain = re.fullmatch(r"[^\W\d][\w.]*", heading)
    return heading if plain else json.dumps(heading, ensure_ascii=False)


def _guesses(labels: list[str], headings: list[str]) -> dict[str, str]:
    """Pairs by likeness, best first: `h1.T` is like `h1_T`, `T_h1` and `T1`."""

    def bare(text: str) -> str:
        return re.sub(r"[(\[].*|[\W_]", "", text[:60]).casefold()

    def likeness(label: str, heading: str) -> float:
        if label == "time":
            return 0.99 * bool(_TIME_LIKE.fullmatch(bare(heading)))
        owner, _, name = label.partition(".")
        forms = (label, name + owner, name + re.sub(r"\D", "", owner))
        return max(difflib.SequenceMatcher(None, bare(x), bare(heading)).ratio() for x in forms)

    pairs = [(likeness(x, heading), x, heading) for x in labels for heading in headings[:200]]
    found: dict[str, str] = {}
    for score, label, heading in sorted(pairs, key=lambda pair: -pair[0]):
        if score >= 0.75 and label not in found and heading not in found.values():
            found[label] = heading
    return found
