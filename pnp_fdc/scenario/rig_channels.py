"""Reading a rig's channel maps, or laying them out by default."""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.document import Item
from pnp_fdc.scenario.events import read_seconds
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.scenario.network import NetworkBuilder
from pnp_fdc.scenario.node import Fields, Node
from pnp_fdc.scenario.rig import BIT_TABLES, COUNTER, ECHO, SEQUENCE, TABLES, TYPES, WRAP, Channel
from pnp_fdc.scenario.rig_topics import placed

MAX_PLACE = 65_535

_UNLIMITED_RAW = 64.0


@dataclass
class ChannelChoices:
    """The channels that one direction may carry, each with the variable whose limits it has."""

    variables: dict[str, Variable] = field(default_factory=dict)
    default: list[str] = field(default_factory=list)
    required: list[str] = field(default_factory=list)
    whole_numbers: set[str] = field(default_factory=set)
    written: bool = False

    def offer(self, label: str, variable: Variable, required: bool = True) -> None:
        self.variables[label] = variable
        self.default.append(label)
        if required:
            self.required.append(label)

    def offer_whole_number(self, label: str, high: int, default: bool) -> None:
        self.variables[label] = Variable(label, 0, high)
        self.whole_numbers.add(label)
        if default:
            self.default.append(label)


def channel_choices(
    fields: Fields,
    own: Sequence[str],
    served: Collection[str],
    network: NetworkBuilder,
    monitor: bool,
) -> tuple[ChannelChoices, ChannelChoices]:
    """What the rig of `own` may send and receive. Subsystems outside `served` are simulated."""
    feedback, handshake = (
        key in fields and fields[key].flag() for key in ("breaker_feedback", "handshake")
    )
    read, write = ChannelChoices(), ChannelChoices(written=True)
    linked = {name for link in network.links for name in (link.parent, link.child)}
    switched = {
        x for link in network.links if not link.permanent for x in (link.parent, link.child)
    }
    for name in own:
        subsystem = network.subsystems[name]
        for sensor in subsystem.sensors:
            read.offer(f"{name}.{sensor.name}", sensor)
        for share in (share for share in subsystem.shares if share.owner in served):
            state = next(x for x in network.subsystems[share.owner].states if x.name == share.state)
            read.offer(f"{name}.{share.label}", state, required=False)
        for load in (load for load in subsystem.loads if load.has_sensor):
            read.offer(f"{name}.{load.name}", load)
        for variable in subsystem.inputs:
            (read if monitor else write).offer(f"{name}.{variable.name}", variable)
            read.variables[f"{name}.{variable.name}"] = variable  # for its value at the takeover
        read.offer_whole_number(f"{name}.plugged", 1, feedback)
        write.offer_whole_number(f"{name}.plugged", 1, name in switched or name not in linked)
    felt: dict[str, set[str]] = {}
    separable = set()
    members = set(own)
    for link in network.links:
        if link.child in members and link.parent not in served:
            coupling = network.subsystems[link.child].model.coupling.values()
            felt.setdefault(link.parent, set()).update(names_in(*coupling))
            if not link.permanent:
                separable.add(link.parent)
    for name in (name for name in network.subsystems if name in felt):
        for variable in (*network.subsystems[name].states, *network.subsystems[name].inputs):
            if f"parent.{variable.name}" in felt[name]:
                write.offer(f"{name}.{variable.name}", variable)
        write.offer_whole_number(f"{name}.plugged", 1, name in separable)
    read.offer_whole_number(COUNTER, WRAP - 1, handshake)
    read.offer_whole_number(ECHO, WRAP - 1, handshake and not monitor)
    write.offer_whole_number(SEQUENCE, WRAP - 1, handshake)
    return read, ChannelChoices() if monitor else write


def by_label(node: Node, labels: Collection[str]) -> dict[str, Node]:
    """A table keyed by `S.X`, or by `X` for all subsystems, spread over the labels."""
    short = {label: label.rpartition(".")[2] for label in labels}
    entries = node.entries("variable", dict.fromkeys((*short.values(), *labels)))
    return {
        label: entries[key] for label in labels for key in (short[label], label) if key in entries
    }


def width(channel: Channel, protocol: str) -> int:
    """How many places the channel takes: bytes, registers, bits or array entries."""
    if protocol == "ros" or channel.table in BIT_TABLES:
        return 1
    return struct.calcsize("<" + TYPES[channel.type]) // (2 if protocol == "modbus" else 1)


def read_channels(
    node: Node,
    choices: ChannelChoices,
    protocol: str,
    first: Channel,
    calibration: Mapping[str, Mapping[str, Node]],
) -> tuple[Channel, ...]:
    """`first` holds the defaults and the first place. Any other Modbus table starts at 0."""
    entries = node.items() or [
        Node(Item(label, node.item.line), node.source, node.path) for label in choices.default
    ]
    channels: dict[str, Channel] = {}
    following = {first.table: first.at}
    for entry in entries:
        fields = entry.fields("channel") if entry.is_mapping else Fields(entry, {"variable": entry})
        label = fields["variable"].name_in("channel", choices.variables)
        if label in channels:
            raise entry.error(f"'{label}' is repeated. Remove one.")
        shared = {key: given[label] for key, given in calibration.items() if label in given}
        fields = Fields(entry, shared | fields.written)
        table = _table(fields, label, protocol, choices) if "table" in fields else first.table
        default = replace(first, label=label, table=table, at=following.get(table, 0))
        channel = _scaled(fields, default, protocol, choices)
        if protocol == "ros":
            channel = placed(fields, channel, list(channels.values()))
        if label not in choices.whole_numbers:
            channel = _with_resolution(channel)
        elif (channel.scale, channel.offset) != (1, 0) and "." not in label:
            raise entry.error(f"'{label}' counts in whole numbers. Remove its scale and offset.")
        channels[label] = _fitted(channel, choices, entry)
        following[table] = channel.at + width(channel, protocol)
        if following[table] > MAX_PLACE + 1:
            raise entry.error(f"'{label}' lies past place {MAX_PLACE}. Use several rigs.")
    for label in choices.required:
        if label not in channels:
            raise node.error(f"'{label}' has no channel. Add it to the list.")
    if protocol != "ros":
        _check_overlap(list(channels.values()), protocol, node)
    return tuple(channels.values())


def _table(fields: Fields, label: str, protocol: str, choices: ChannelChoices) -> str:
    node = fields["table"]
    if protocol != "modbus":
        raise node.error(f"a {protocol} channel has no 'table'. Remove it.")
    table = node.choice("table", TABLES)
    if choices.written and table not in ("holding", "coil"):
        raise node.error(f"Modbus cannot write the table '{table}'. Choose holding or coil.")
    if table in BIT_TABLES and not label.endswith(".plugged"):
        raise node.error(f"'{label}' needs a register. Only a breaker, S.plugged, is one bit.")
    if table in BIT_TABLES and "type" in fields:
        raise fields["type"].error("a bit has no 'type'. Remove it.")
    return table


def _scaled(fields: Fields, default: Channel, protocol: str, choices: ChannelChoices) -> Channel:
    """`default` with all that `fields` gives, but for its place on a topic."""
    for key in ("topic", "message", "field", "joint") * (protocol != "ros"):
        if key in fields:
            raise fields[key].error(f"a {protocol} channel has no '{key}'. Remove it.")
    for key in ("period", "valid") * choices.written:
        if key in fields:
            raise fields[key].error(f"only a channel in `read` has '{key}'. Remove it.")
    scale = fields["scale"].number() if "scale" in fields else 1.0
    if not 1e-100 < abs(scale) < 1e100:
        raise fields["scale"].error("that hides the signal. Give what one raw unit is worth.")
    packed = "type" in fields and protocol != "ros"
    kind = "uint16" if default.table in BIT_TABLES else default.type
    return replace(
        default,
        at=fields["at"].integer(0, MAX_PLACE) if "at" in fields else default.at,
        type=fields["type"].choice("type", TYPES) if packed else kind,
        scale=scale,
        offset=fields["offset"].number() if "offset" in fields else 0.0,
        period=read_seconds(fields["period"]) if "period" in fields else 0.0,
        valid=fields["valid"].span(open_ended=True) if "valid" in fields else None,
    )


def _with_resolution(channel: Channel) -> Channel:
    if "int" not in channel.type:
        return channel
    bits = int(channel.type.partition("int")[2])
    low = 0 if channel.type.startswith("u") else -(2 ** (bits - 1))
    return replace(channel, resolution=abs(channel.scale) / 2, span=(low, low + 2**bits - 1))


def _fitted(channel: Channel, choices: ChannelChoices, node: Node) -> Channel:
    """Check that the type holds the variable's limits, and bound the rounding of a float32."""
    variable = choices.variables[channel.label]
    limits = variable.low, variable.high
    if variable.wrap and not choices.written:  # its limits count turns, and its readings do not
        limits = (
            (-variable.wrap, variable.wrap) if "float" in channel.type else (-math.inf, math.inf)
        )
    ends = [(limit - channel.offset) / channel.scale for limit in limits]
    finite = [end for end in ends if math.isfinite(end)]
    if channel.type == "float32" and channel.label not in choices.whole_numbers:
        reach = max([4 * abs(end) for end in finite] + [_UNLIMITED_RAW * (len(finite) < 2), 1e-30])
        reach = min(reach, 3e38)
        channel = replace(channel, resolution=2**-24 * reach * abs(channel.scale))
        channel = replace(channel, span=(-reach, reach))
    low, high = channel.span
    for end in finite:
        if not low - 0.5 <= end <= high + 0.5:
            raise node.error(
                f"a limit of '{channel.label}' is {end:g} in raw units, which {channel.type} "
                "cannot hold. Change its scale, offset or type."
            )
    if 0 < variable.high - variable.low < 16 * channel.resolution:
        raise node.error(
            f"{channel.type} has fewer than 8 steps between the limits of '{channel.label}'. "
            "Give it a smaller `scale`."
        )
    return channel


def _check_overlap(channels: list[Channel], protocol: str, node: Node) -> None:
    for a, b in pairwise(sorted(channels, key=lambda channel: (channel.table, channel.at))):
        if a.table == b.table and a.at + width(a, protocol) > b.at:
            raise node.error(f"'{a.label}' and '{b.label}' are in the same place. Move one.")
