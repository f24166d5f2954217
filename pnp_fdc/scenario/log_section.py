"""Reading the `log` section."""

from __future__ import annotations

import re
from collections.abc import Mapping

from pnp_fdc.scenario.description import LogColumn, Subsystem
from pnp_fdc.scenario.node import Node
from pnp_fdc.scenario.rig_topics import FIELD

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_log_section(node: Node, subsystems: Mapping[str, Subsystem]) -> dict[str, LogColumn]:
    """A plain number is a constant. In quotes, it is a heading."""
    if node.is_null:
        return {}
    labels, sensors = dict.fromkeys(["time"]), set()
    for name, own in subsystems.items():
        variables = [v.name for v in (*own.observables, *own.inputs, *own.loads) if v.measured]
        shares = [share.label for share in own.shares]
        labels |= dict.fromkeys(f"{name}.{label}" for label in (*variables, *shares, "plugged"))
        sensors |= {f"{name}.{label}" for label in (*(x.name for x in own.observables), *shares)}
    entries = node.entries("variable", labels)
    found = {label: _column(entry) for label, entry in entries.items()}
    for label, column in found.items():
        if column.period and label not in sensors:
            raise entries[label].error(
                "only the sensor of a state or an output has a `period`. Remove it."
            )
        if column.on_change is not None and (label in sensors or label == "time"):
            raise entries[label].error("only a command or a load has `on_change`. Remove it.")
        if column.topic and label == "time":
            raise entries[label].error("a bag's messages have their own times. Remove `topic`.")
    if "time" in found and found["time"].constant is not None:
        raise node.entries()["time"].error(
            "the time cannot be a constant. Give its heading, or {column: 1}, or leave it out."
        )
    return found


def _column(node: Node) -> LogColumn:
    if not node.is_mapping:
        word = node.word("a heading or a number")
        constant = node.item.plain and _NUMBER.fullmatch(word)
        return LogColumn(constant=node.number()) if constant else LogColumn(word)
    keys = node.fields("column")
    if "heading" in keys and "column" in keys:
        raise node.error("give either `heading` or `column`.")
    if "topic" not in keys and ("field" in keys or "joint" in keys):
        raise node.error("'topic' is missing. Say which topic has this field.")
    if "joint" in keys and "field" not in keys:
        raise node.error("'field' is missing. Name the joint's array, such as `field: position`.")
    field = keys["field"].word("a path such as twist.linear.x") if "field" in keys else "data"
    if not FIELD.fullmatch(field):
        raise keys["field"].error("no path to a field. Write it like twist.linear.x or 'data[2]'.")
    return LogColumn(
        heading=keys["heading"].word("a heading") if "heading" in keys else "",
        position=keys["column"].integer(1, 100_000) if "column" in keys else 0,
        scale=keys["scale"].number() if "scale" in keys else 1.0,
        offset=keys["offset"].number() if "offset" in keys else 0.0,
        topic=keys["topic"].word("a topic") if "topic" in keys else "",
        field=field if "topic" in keys else "",
        joint=keys["joint"].word() if "joint" in keys else "",
        period=keys["period"].at_least_zero() if "period" in keys else 0.0,
        on_change=keys["on_change"].flag() if "on_change" in keys else None,
    )
