"""What every protocol offers: frames of raw numbers in and out, with their times."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple, Protocol

from pnp_fdc.scenario.rig import Rig, Topics, Udp

BACKLOG = 10_000


class Arrival(NamedTuple):
    """Raw numbers of `read` channels, which came between two times of the rig's clock.

    `places` are their indices in `Rig.read`, if they are only some. If it is `dated`, the times
    are those at which the readings were taken, so the rig's `age` does not apply.
    """

    raw: Sequence[float]
    earliest: float
    latest: float
    places: Sequence[int] | None = None
    dated: bool = False


class Receipt(NamedTuple):
    """The frame with this sequence number had been handed over by this time of the rig's clock."""

    sequence: int
    time: float


class Failure(NamedTuple):
    """What goes wrong, worded to follow "the rig". It is `fatal` if asking again cannot help."""

    reason: str
    fatal: bool = False


class Transport(Protocol):
    """No method but `close` waits for the other end.

    `dropped` counts failures by cause, and `failure` is the one that lasts at present. If it
    `acknowledges`, the rig's own end answers each frame, so `close` can tell of one that is lost.
    """

    dropped: Counter[str]
    failure: Failure | None

    @property
    def acknowledges(self) -> bool: ...

    def receive(self) -> list[Arrival]:
        """All that came since the last call, oldest first."""

    def send(self, sequence: int, raw: Sequence[float], untouched: Set[int] = frozenset()) -> None:
        """Send the raw numbers of the `write` channels.

        Those at the `untouched` places are left out, unless their message carries others too.
        """

    def read_back(self) -> Mapping[int, float]:
        """By place in `write`, the raw numbers that the rig holds, as far as it can be asked."""

    def receipts(self) -> list[Receipt]:
        """The frames that were handed over since the last call."""

    def close(self) -> str:
        """Let go of the connection. Returns any reason to doubt that the last frame arrived."""


def name_of(rig: Rig) -> str:
    """The rig, as a message names it."""
    wire = rig.wire
    if isinstance(wire, Topics):
        return "rig on ROS topics"
    return f"rig at {wire.address[0]}:{wire.address[1]}"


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
