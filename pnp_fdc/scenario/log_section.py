"""Reading the `log` section."""

from __future__ import annotations

import re
from collections.abc import Mapping

from pnp_fdc.scenario.description import LogColumn, Subsystem
from pnp_fdc.scenario.node import Node

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_log_section(node: Node, subsystems: Mapping[str, Subsystem]) -> dict[str, LogColumn]:
    """A plain number is a constant. In quotes, it is a heading."""
    if node.is_null:
        return {}
    labels = dict.fromkeys(["time"])
    for name, own in subsystems.items():
        variables = [v.name for v in (*own.states, *own.inputs, *own.loads) if v.measured]
        shares = [share.label for share in own.shares]
        labels |= dict.fromkeys(f"{name}.{label}" for label in (*variables, *shares, "plugged"))
    found = {label: _column(entry) for label, entry in node.entries("variable", labels).items()}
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
    if ("heading" in keys) == ("column" in keys):
        raise node.error("give either `heading` or `column`.")
    return LogColumn(
        heading=keys["heading"].word("a heading") if "heading" in keys else "",
        position=keys["column"].integer(1, 100_000) if "column" in keys else 0,
        scale=keys["scale"].number() if "scale" in keys else 1.0,
        offset=keys["offset"].number() if "offset" in keys else 0.0,
    )
