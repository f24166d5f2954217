"""What every protocol offers: frames of raw numbers in and out, with their times."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from pnp_fdc.scenario.rig import Rig, Topics, Udp

BACKLOG = 10_000


class Arrival(NamedTuple):
    """The raw numbers of the `read` channels, which came between two monotonic times."""

    raw: Sequence[float]
    earliest: float
    latest: float


class Receipt(NamedTuple):
    """The frame with this sequence number had been handed over by this monotonic time."""

    sequence: int
    time: float


class Transport(Protocol):
    """No method but `close` waits for the other end. `dropped` counts failures by cause."""

    dropped: Counter[str]

    def receive(self) -> list[Arrival]:
        """All that came since the last call, oldest first."""

    def send(self, sequence: int, raw: Sequence[float]) -> None:
        """Send the raw numbers of the `write` channels."""

    def receipts(self) -> list[Receipt]:
        """The frames that were handed over since the last call."""

    def close(self) -> None:
        """Give the last frame a moment to leave, then let go of the connection."""


def mirrored(rig: Rig) -> Rig:
    """A UDP or ROS connection as the rig's own end sees it."""
    wire = rig.wire
    if isinstance(wire, Topics):
        wire = replace(wire, read_topic=wire.write_topic, write_topic=wire.read_topic)
    elif isinstance(wire, Udp):
        bridge = wire.listen
        if bridge[0] in ("", "0.0.0.0", "::"):
            bridge = wire.address[0], bridge[1]
        wire = Udp(bridge, wire.address, bridge, wire.byte_order, wire.write_size, wire.read_size)
    return replace(rig, wire=wire, read=rig.write, write=rig.read)
