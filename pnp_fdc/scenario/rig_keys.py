"""The keys of the `rig` section."""

from pnp_fdc.scenario.rig import TABLES, TOPIC_TYPES, TYPES
from pnp_fdc.scenario.shapes import (
    AMOUNT,
    FLAG,
    NUMBER,
    NUMBERS,
    TEXT,
    Key,
    either,
    listed,
    section,
    table,
    whole,
    words,
)

_TYPE = Key(words(*TYPES), f"How a number is packed: {', '.join(TYPES)}.")
_VALID = listed(either(NUMBER, {"type": "null"}))

RIG_SECTIONS: dict[str, dict[str, Key]] = {
    "rig": {
        "protocol": Key(words("ros", "udp", "modbus"), "One of ros, udp and modbus.", True),
        "subsystems": Key(listed(TEXT), "The subsystems that it serves. The default is all."),
        "delay": Key(AMOUNT, "Worst seconds from sending a command until it acts."),
        "breaker_delay": Key(AMOUNT, "The same for a breaker. The default is `delay`."),
        "age": Key(AMOUNT, "Worst seconds from taking a reading until it arrives."),
        "period": Key(AMOUNT, "Seconds between Modbus polls, and the emulator's readings."),
        "timeout": Key(AMOUNT, "Seconds of silence after which outputs go to `safe`."),
        "safe": Key(table(either(NUMBER, FLAG)), "Outputs while unplugged, or `hold`. Default 0."),
        "breaker_feedback": Key(FLAG, "Add each breaker's position to the default `read`."),
        "handshake": Key(FLAG, "Add counter, echo and sequence to the default maps."),
        "read": Key(listed(either(TEXT, section("channel"))), "The channels from the rig."),
        "write": Key(listed(either(TEXT, section("channel"))), "The channels to the rig."),
        "scale": Key(NUMBERS, "What one raw unit is worth, by variable."),
        "offset": Key(NUMBERS, "What raw zero is worth, by variable."),
        "valid": Key(table(_VALID), "[low, high] by variable: other readings are not believed."),
        "message": Key(TEXT, "ros: the type of its topics. Default Float64MultiArray."),
        "read_topic": Key(TEXT, "ros: the rig publishes here. Default rig/readings."),
        "write_topic": Key(TEXT, "ros: the rig listens here. Default rig/commands."),
        "address": Key(TEXT, "The rig's HOST:PORT."),
        "listen": Key({"type": ["string", "integer"]}, "The PORT or HOST:PORT for readings."),
        "source": Key(TEXT, "udp: HOST or HOST:PORT that readings come from. Default `address`."),
        "type": _TYPE,
        "byte_order": Key(words("big", "little"), "The order of bytes: big or little."),
        "read_size": Key(whole(1, 65_507), "udp: bytes in a reading, if more than `read` needs."),
        "word_order": Key(words("big", "little"), "big if the high word is first, else little."),
        "unit": Key(whole(0, 255), "modbus: the device's identifier. Default 1."),
        "read_table": Key(words("input", "holding"), "modbus: the registers to read."),
        "read_start": Key(whole(0, 65_535), "modbus: the first register of `read`, from 0."),
        "write_start": Key(whole(0, 65_535), "modbus: the first register of `write`, from 0."),
        "write_function": Key({"enum": [6, 16]}, "modbus: 6 for one register a request, or 16."),
    },
    "channel": {
        "variable": Key(TEXT, "S.X, S.OWNER.X, S.plugged, counter, echo or sequence.", True),
        "at": Key(whole(0, 65_535), "Index, byte offset or register. Default: after the last."),
        "type": Key(words(*TOPIC_TYPES), "How the number is packed. The 8-bit types are for ros."),
        "scale": Key(NUMBER, "value = raw * scale + offset."),
        "offset": Key(NUMBER, "value = raw * scale + offset."),
        "valid": Key(_VALID, "[low, high]: other readings are not believed."),
        "topic": Key(TEXT, "ros: its topic. Default `read_topic` or `write_topic`."),
        "message": Key(TEXT, "ros: the topic's type, such as sensor_msgs/msg/Temperature."),
        "field": Key(TEXT, "ros: a path such as twist.linear.x or 'data[2]', or a joint's array."),
        "joint": Key(TEXT, "JointState: the joint's name. The default is the variable."),
        "period": Key(AMOUNT, "Seconds in which a slow sensor renews its reading."),
        "table": Key(words(*TABLES), "modbus: input or holding; for a breaker, coil or discrete."),
    },
}
