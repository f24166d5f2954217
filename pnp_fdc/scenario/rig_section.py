"""Reading the `rig` section."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from pnp_fdc.scenario.description import Share, Subsystem, Variable
from pnp_fdc.scenario.events import read_seconds
from pnp_fdc.scenario.network import NetworkBuilder
from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.rig import (
    ECHO,
    SEQUENCE,
    TYPES,
    Address,
    Channel,
    Endianness,
    Modbus,
    Rig,
    Udp,
)
from pnp_fdc.scenario.rig_channels import (
    MAX_PLACE,
    ChannelChoices,
    by_label,
    channel_choices,
    read_channels,
    width,
)
from pnp_fdc.scenario.rig_topics import check_topics, read_topics
from pnp_fdc.scenario.text import quoted

MAX_DATAGRAM = 65_507

Sensor = TypeVar("Sensor", Variable, Share)

_ORDERS: tuple[Endianness, ...] = ("big", "little")
_READ_TABLES = ("input", "holding")
_OWN_KEYS = {
    "ros": ("message", "read_topic", "write_topic"),
    "udp": ("address", "listen", "source", "type", "byte_order", "read_size"),
    "modbus": (
        *("address", "unit", "type", "word_order"),
        *("read_table", "read_start", "write_start", "write_function"),
    ),
}
_NEEDED_KEYS = {
    "ros": (),
    "udp": ("address", "listen", "type", "byte_order"),
    "modbus": ("address", "word_order"),
}
_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9_.-]{1,253}))(?::([0-9]{1,5}))?")


def read_rigs(
    node: Node, network: NetworkBuilder, sample_time: float, monitor: bool
) -> tuple[Rig, ...]:
    """Read the rigs, and add the rounding of their channels to the network's noise bounds."""
    sections = [entry.fields("rig") for entry in node.items()]
    served: dict[str, Fields] = {}
    for fields in sections:
        names = [name for entry in fields["subsystems"].items() for name in network.members(entry)]
        for name in names or network.subsystems:
            if served.setdefault(name, fields) is not fields:
                raise fields["subsystems"].error(f"'{name}' is on two rigs. List it under one.")
    if monitor and sections and (left := [x for x in network.subsystems if x not in served]):
        raise node.error(f"'{left[0]}' is on no rig, and `monitor_only` simulates nothing. Add it.")
    rigs: list[Rig] = []
    taken: set[Address] = set()
    for fields in sections:
        own = [name for name in network.subsystems if served.get(name) is fields]
        rigs.append(_rig(fields, own, served, network, sample_time, monitor))
        if isinstance(wire := rigs[-1].wire, Udp):
            if wire.listen in taken:
                raise fields.owner.error(f"{wire.listen} is used twice. Give each rig its own.")
            taken.add(wire.listen)
    check_topics([(rig, fields.owner) for rig, fields in zip(rigs, sections, strict=True)])
    rounding = {channel.label: channel.resolution for rig in rigs for channel in rig.sensed}
    for channel in (c for rig in rigs for c in rig.write):
        if channel.label.partition(".")[0] not in served:  # a simulated parent's state
            rounding[channel.label] = max(channel.resolution, rounding.get(channel.label, 0.0))
    for name in {label.partition(".")[0] for label in rounding if "." in label}:
        network.subsystems[name] = with_more_noise(network.subsystems[name], rounding)
    return tuple(rigs)


def with_more_noise(subsystem: Subsystem, extra: Mapping[str, float]) -> Subsystem:
    """The subsystem with `extra`, which is keyed by channel label, added to its noise bounds."""

    def widened(sensors: Iterable[Sensor]) -> tuple[Sensor, ...]:
        found = []
        for sensor in sensors:
            label = f"{subsystem.name}.{sensor.label if isinstance(sensor, Share) else sensor.name}"
            found.append(replace(sensor, noise=max(0.0, sensor.noise + extra.get(label, 0.0))))
        return tuple(found)

    return replace(
        subsystem,
        states=widened(subsystem.states),
        outputs=widened(subsystem.outputs),
        inputs=widened(subsystem.inputs),
        loads=widened(subsystem.loads),
        shares=widened(subsystem.shares),
    )


def _rig(
    fields: Fields,
    own: list[str],
    served: Collection[str],
    network: NetworkBuilder,
    sample_time: float,
    monitor: bool,
) -> Rig:
    protocol = fields["protocol"].choice("protocol", _OWN_KEYS)
    for key in fields.written:
        if key not in _OWN_KEYS[protocol] and any(key in keys for keys in _OWN_KEYS.values()):
            raise fields[key].error(f"a {protocol} rig has no '{key}'. Remove it.")
    for key in (*_NEEDED_KEYS[protocol], *(() if monitor else ("delay",))):
        if key not in fields:
            raise fields.owner.missing("rig", key)

    topics = read_topics(fields) if protocol == "ros" else None
    kind = "float32" if protocol == "modbus" else "float64"
    kind = fields["type"].choice("type", TYPES) if "type" in fields else kind
    offered = dict(
        zip(("read", "write"), channel_choices(fields, own, served, network, monitor), strict=True)
    )
    measures = [x for m in offered.values() for x in m.variables if x not in m.whole_numbers]
    calibration = {key: by_label(fields[key], measures) for key in ("scale", "offset")}
    valid = by_label(fields["valid"], [x for x in measures if x in offered["read"].variables])
    maps: dict[str, tuple[Channel, ...]] = {"write": ()}
    for key, joint_field in (("read", "position"), ("write", "effort"))[: 1 if monitor else 2]:
        start = fields[f"{key}_start"].integer(0, MAX_PLACE) if f"{key}_start" in fields else 0
        first = Channel("", start, kind)
        if protocol == "modbus":
            first = replace(first, table=_default_table(fields, key))
        if topics:
            topic = topics.read_topic if key == "read" else topics.write_topic
            first = replace(first, field=joint_field, topic=topic, message=topics.message)
        tables = calibration | ({"valid": valid} if key == "read" else {})
        maps[key] = read_channels(fields[key], offered[key], protocol, first, tables)
    read, write = maps["read"], maps["write"]
    if ECHO in (c.label for c in read) and SEQUENCE not in (c.label for c in write):
        raise fields["read"].error(f"'{ECHO}' returns '{SEQUENCE}'. Add that to `write`.")

    def seconds(key: str, default: float) -> float:
        return read_seconds(fields[key]) if key in fields else default

    delay, period = seconds("delay", 0.0), seconds("period", sample_time / 10)
    age, timeout = seconds("age", sample_time / 10), seconds("timeout", 3 * sample_time)
    for key, wrong, rule in (
        ("age", age > sample_time, "at most one sample"),
        ("period", not 0 < period <= sample_time / 2, "above 0 and at most half a sample"),
        ("timeout", timeout < 1.5 * sample_time, "at least one and a half samples"),
    ):
        if wrong:
            raise fields[key].error(f"make it {rule}. A sample is {sample_time:g} s.")
    wire = topics or (_udp if protocol == "udp" else _modbus)(fields, read, write)
    safe, held = ({}, ()) if monitor else _safe(fields["safe"], own, network, offered["write"])
    breaker_delay = seconds("breaker_delay", delay)
    return Rig(
        tuple(own), delay, wire, read, write, age, breaker_delay, period, timeout, safe, held
    )


def _safe(
    node: Node, own: list[str], network: NetworkBuilder, choices: ChannelChoices
) -> tuple[dict[str, float], tuple[str, ...]]:
    """The safe values, and the inputs that are to hold instead."""
    inputs = [f"{name}.{v.name}" for name in own for v in network.subsystems[name].inputs]
    given = by_label(node, [*inputs, *(f"{name}.plugged" for name in own)])
    words = {x: given[x].word("a number, or hold").lower() for x in inputs if x in given}
    held = tuple(label for label, word in words.items() if word == "hold")
    inputs = [label for label in inputs if label not in held]
    safe = dict.fromkeys(inputs, 0.0)
    for label, entry in given.items():
        if label not in held:
            safe[label] = float(entry.flag()) if label in choices.whole_numbers else entry.number()
    for label in inputs:
        variable = choices.variables[label]
        if not variable.low <= safe[label] <= variable.high:
            raise given.get(label, node).error(
                f"the safe value {safe[label]:g} of '{label}' is outside its limits, "
                f"[{variable.low:g}, {variable.high:g}]. Give one within them in `safe`, or `hold`."
            )
    return safe, held


def _udp(fields: Fields, read: tuple[Channel, ...], write: tuple[Channel, ...]) -> Udp:
    size, sent = (max((c.at + width(c, "udp") for c in x), default=0) for x in (read, write))
    if max(size, sent) > MAX_DATAGRAM:
        raise fields.owner.error(f"a datagram holds {MAX_DATAGRAM} bytes. Use several rigs.")
    address = _address(fields["address"], None)
    if fields["listen"].word().isdigit():
        listen = "", fields["listen"].integer(1, 65_535)
    else:
        listen = _address(fields["listen"], None)
    return Udp(
        address,
        listen,
        _address(fields["source"], 0) if "source" in fields else address,
        fields["byte_order"].choice("byte order", _ORDERS),
        fields["read_size"].integer(size, MAX_DATAGRAM) if "read_size" in fields else size,
        sent,
    )


def _default_table(fields: Fields, direction: str) -> str:
    if direction == "write":
        return "holding"
    return fields["read_table"].choice("table", _READ_TABLES) if "read_table" in fields else "input"


def _modbus(fields: Fields, read: tuple[Channel, ...], write: tuple[Channel, ...]) -> Modbus:
    """Only a breaker's coil and an input's register may be both written and read."""
    written = {(c.table, c.at + i): c.label for c in write for i in range(width(c, "modbus"))}
    for channel in read:
        places = ((channel.table, channel.at + i) for i in range(width(channel, "modbus")))
        others = {written[place] for place in places if place in written}
        is_order = channel.table != "coil" and channel.label.endswith(".plugged")
        if others and (is_order or others != {channel.label}):
            kind = "coil" if channel.table == "coil" else "register"
            raise fields["read_table" if "read_table" in fields else "read"].error(
                f"'{channel.label}' is in a {kind} that is also written. Move `write_start`, or "
                "the channel's `at`."
            )
    function = fields["write_function"].integer(0, 255) if "write_function" in fields else 16
    if function not in (6, 16):
        raise fields["write_function"].error(
            "give 16, or 6 for one register a request. Coils get their functions from that."
        )
    for channel in write if function == 6 else ():
        if channel.type in ("int32", "uint32"):
            raise fields["write_function"].error(
                f"'{channel.label}' has the type {channel.type}, which would be far off between "
                "the writes of its two registers. Give it a type of 16 bits."
            )
    return Modbus(
        _address(fields["address"], 502),
        fields["unit"].integer(0, 255) if "unit" in fields else 1,
        fields["word_order"].choice("word order", _ORDERS),
        function,
    )


def _address(node: Node, default_port: int | None) -> Address:
    match = _ADDRESS.fullmatch(node.word("HOST:PORT"))
    if match and not match[0].isdigit():
        if match[3] and 0 < int(match[3]) < 2**16:
            return match[1] or match[2], int(match[3])
        if not match[3] and default_port is not None:
            return match[1] or match[2], default_port
    raise node.error(f"{quoted(node.word())} is no address. Write it like 127.0.0.1:5020.")
