"""What every source of a log becomes: values with time stamps, by the name of their variable."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from pnp_fdc.scenario import Scenario
from pnp_fdc.scenario.description import LogColumn
from pnp_fdc.scenario.rig import Channel

# Seconds on the log's clock, and the values that were logged then. NaN says that one is unknown.
Entry = tuple[float, dict[str, float]]


@dataclass(frozen=True)
class Series:
    """`entries` come with rising times, and have values for the `labels`.

    `epoch` is the date of time 0, if the log is written in dates. One that `is_clock_time` is
    counted from its first entry. In a trace of this product, an empty cell is never a held value.
    `ages` says by how much a reading may be older than its stamp.
    """

    path: Path
    entries: Iterator[Entry]
    labels: tuple[str, ...]
    constants: Mapping[str, float]
    epoch: datetime | None = None
    is_clock_time: bool = False
    is_trace: bool = False
    ages: Mapping[str, float] = field(default_factory=dict)


class Wanted(NamedTuple):
    """Labels: the `sensors` with their noise bounds, those whose value is `held` until the next,
    and those of both kinds that a log must have."""

    sensors: dict[str, float]
    held: list[str]
    needed: list[str]


def wanted_by(scenario: Scenario) -> Wanted:
    found = Wanted({}, [], [])
    for name, own in scenario.subsystems.items():
        found.sensors.update({f"{name}.{x.name}": x.noise for x in own.observables if x.measured})
        found.sensors.update({f"{name}.{x.label}": x.noise for x in own.shares})
        found.held.extend(f"{name}.{x.name}" for x in (*own.inputs, *own.loads) if x.measured)
        found.held.append(f"{name}.plugged")
        variables = (*own.observables, *own.inputs, *own.loads)
        found.needed.extend(f"{name}.{x.name}" for x in variables if x.has_sensor)
    return found


def rig_channels(scenario: Scenario) -> dict[str, Channel]:
    """By label. What a rig is told comes before what it reads back, but for a breaker."""
    read = {channel.label: channel for rig in scenario.rigs for channel in rig.read}
    written = {channel.label: channel for rig in scenario.rigs for channel in rig.write}
    return read | written | {x: channel for x, channel in read.items() if x.endswith(".plugged")}


def topic_places(scenario: Scenario) -> dict[str, LogColumn]:
    """Where ROS carries each variable: by its `log` entry, or else by its rig's channel."""
    places = {
        label: LogColumn(
            scale=x.scale, offset=x.offset, topic=x.topic, field=x.field, joint=x.joint
        )
        for label, x in rig_channels(scenario).items()
        if x.topic
    }
    return places | {label: entry for label, entry in scenario.log.items() if entry.topic}


def periods_of(scenario: Scenario) -> dict[str, float]:
    """The seconds in which each slow sensor renews its reading."""
    periods = {label: x.period for label, x in rig_channels(scenario).items() if x.period}
    return periods | {label: x.period for label, x in scenario.log.items() if x.period}
