"""What the `rig` section says."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Address = tuple[str, int]
Endianness = Literal["big", "little"]

# Channels that belong to no subsystem, and the number at which they wrap to 0.
COUNTER, ECHO, SEQUENCE = "counter", "echo", "sequence"
WRAP = 2**15
# Instruments mark an overflow with numbers such as 9.9e37. From this size on, one is no reading.
OVERFLOW = 1e30

# The code of each type in the `struct` module.
TYPES = {"float64": "d", "float32": "f", "int32": "i", "uint32": "I", "int16": "h", "uint16": "H"}
TOPIC_TYPES = (*TYPES, "int8", "uint8")
# Those of a Modbus device: two of registers, then two of bits.
BIT_TABLES = ("coil", "discrete")
TABLES = ("input", "holding", *BIT_TABLES)
ARRAY, JOINT_STATE = "std_msgs/msg/Float64MultiArray", "sensor_msgs/msg/JointState"


@dataclass(frozen=True)
class Channel:
    """One number on the wire: `value = raw * scale + offset`.

    `label` is `S.X`, `S.plugged`, `S.OWNER.X` for a shared sensor, or a handshake channel. `at` is
    an array index, a byte offset or an address in a Modbus `table`. On ROS it lies at the path
    `field` of a `message` on `topic`, or for a `joint` in the array `field` of a JointState.
    Rounding to `type` moves a value by at most `resolution`, while the raw number lies strictly
    within `span`. `period` is the seconds in which a slow sensor renews its reading, or 0 if the
    file does not say. A value outside `valid` is never believed.
    """

    label: str
    at: int = 0
    type: str = "float64"
    scale: float = 1.0
    offset: float = 0.0
    joint: str = ""
    field: str = ""
    resolution: float = 0.0
    span: tuple[float, float] = (-math.inf, math.inf)
    topic: str = ""
    message: str = ""
    period: float = 0.0
    valid: tuple[float, float] | None = None
    table: str = ""

    @property
    def place(self) -> str:
        """Where it lies, in words."""
        if self.table in BIT_TABLES:
            return f"at {self.table} {self.at}"
        if not self.topic:
            return f"at {self.at}"
        return f"in {self.field}{f'[{self.joint}]' * bool(self.joint)} of {self.topic}"


@dataclass(frozen=True)
class Topics:
    """The defaults of a rig's channels. A name with no leading slash is in the run's namespace."""

    message: str = ARRAY
    read_topic: str = "rig/readings"
    write_topic: str = "rig/commands"


@dataclass(frozen=True)
class Udp:
    """The rig listens at `address` and sends from `source`, whose port 0 means any, to `listen`.

    An empty host in `listen` means the interface that leads to the rig.
    """

    address: Address
    listen: Address
    source: Address
    byte_order: Endianness
    read_size: int
    write_size: int


@dataclass(frozen=True)
class Modbus:
    """`write_function` is 16 for runs of registers, or 6 for one register or coil a request."""

    address: Address
    unit: int
    word_order: Endianness
    write_function: int = 16


@dataclass(frozen=True)
class Rig:
    """One connection to hardware. Times are in seconds.

    `delay` is the worst time from sending a command until it acts, and `breaker_delay` the same
    for a breaker. `age` is the worst time from taking a reading until it arrives. `period` is the
    time between polls. After `timeout` of silence, outputs take their `safe` values, by label.
    The inputs that are `held` have none, and keep their last healthy value.
    """

    subsystems: tuple[str, ...]
    delay: float
    wire: Topics | Udp | Modbus = Topics()
    read: tuple[Channel, ...] = ()
    write: tuple[Channel, ...] = ()
    age: float = 0.0
    breaker_delay: float = 0.0
    period: float = 0.01
    timeout: float = 1.0
    safe: Mapping[str, float] = field(default_factory=dict)
    held: tuple[str, ...] = ()

    def is_input(self, written: Channel) -> bool:
        """Whether this channel of `write` commands an input of one of its subsystems."""
        name, _, variable = written.label.partition(".")
        return name in self.subsystems and variable not in ("", "plugged")

    @property
    def sensed(self) -> tuple[Channel, ...]:
        """`read`, less the inputs that are read only for their value at the takeover."""
        written = {channel.label for channel in self.write if self.is_input(channel)}
        return tuple(channel for channel in self.read if channel.label not in written)

    @property
    def latency(self) -> float:
        """The worst time from taking a reading until the command that answers it acts."""
        return self.delay + self.age + self.period
