"""Between values in the scenario's units, raw numbers, bytes and registers."""

import math
import struct
from collections.abc import Sequence

from pnp_fdc.scenario.rig import TYPES, Channel, Endianness
from pnp_fdc.scenario.rig_channels import width

# By table and address. A bit is held as a register of 0 or 1.
Registers = dict[tuple[str, int], int]

_LARGEST_FLOAT32 = 3.4e38


def to_raw(channel: Channel, value: float) -> float:
    """The nearest number that the channel's type can hold."""
    raw = (value - channel.offset) / channel.scale
    if channel.type == "float64":
        return raw
    if channel.type == "float32":
        raw = math.copysign(min(abs(raw), _LARGEST_FLOAT32), raw)
        return float(struct.unpack("f", struct.pack("f", raw))[0])
    return round(min(max(raw, channel.span[0]), channel.span[1]))


def to_value(channel: Channel, raw: float) -> float:
    return raw * channel.scale + channel.offset


def _format(channel: Channel, order: Endianness) -> str:
    return (">" if order == "big" else "<") + TYPES[channel.type]


def pack_bytes(
    channels: Sequence[Channel], raw: Sequence[float], order: Endianness, size: int
) -> bytes:
    data = bytearray(size)
    for channel, number in zip(channels, raw, strict=True):
        struct.pack_into(_format(channel, order), data, channel.at, number)
    return bytes(data)


def unpack_bytes(channels: Sequence[Channel], data: bytes, order: Endianness) -> list[float]:
    return [struct.unpack_from(_format(c, order), data, c.at)[0] for c in channels]


def registers_of(channel: Channel) -> range:
    return range(channel.at, channel.at + width(channel, "modbus"))


def pack_registers(
    channels: Sequence[Channel], raw: Sequence[float], order: Endianness
) -> Registers:
    """`order` is that of the words; Modbus fixes that of their bytes."""
    registers: Registers = {}
    for channel, number in zip(channels, raw, strict=True):
        places = [(channel.table, at) for at in registers_of(channel)]
        words = struct.unpack(f">{len(places)}H", struct.pack(_format(channel, "big"), number))
        registers.update(zip(places, words if order == "big" else words[::-1], strict=True))
    return registers


def unpack_registers(
    channels: Sequence[Channel], registers: Registers, order: Endianness
) -> list[float]:
    raw = []
    for channel in channels:
        words = [registers[channel.table, at] for at in registers_of(channel)]
        data = struct.pack(f">{len(words)}H", *(words if order == "big" else words[::-1]))
        raw.append(struct.unpack(_format(channel, "big"), data)[0])
    return raw


def blocks(channels: Sequence[Channel], longest: int) -> list[range]:
    """Runs of registers, a request each, that split no number and touch no unmapped register."""
    found: list[range] = []
    for places in sorted(map(registers_of, channels), key=lambda places: places.start):
        if found and found[-1].stop == places.start and len(found[-1]) + len(places) <= longest:
            found[-1] = range(found[-1].start, places.stop)
        else:
            found.append(places)
    return found
