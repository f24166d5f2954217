"""Datagrams of packed numbers, as real-time simulators send them."""

import select
import socket
import struct
import threading
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence, Set
from typing import Any

from pnp_fdc.errors import InputError
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.packing import pack_bytes, unpack_bytes
from pnp_fdc.rigs.transport import BACKLOG, Arrival, Failure, Receipt
from pnp_fdc.scenario.rig import Address, Rig, Udp

_SO_TIMESTAMPNS = 35  # Linux; the socket module lacks the name
_TIMESPEC = struct.Struct("ll")
_DRAIN_SECONDS = 0.02
_BATCH = 1_000


class UdpRig:
    """Arrivals carry the kernel's time, so they stay true however late this process wakes.

    A thread empties the socket between samples, since a full buffer drops the newest datagrams.
    """

    acknowledges = False

    def __init__(self, rig: Rig, wire: Udp, clock: Clock) -> None:
        self.dropped: Counter[str] = Counter()
        self.failure: Failure | None = None
        self._rig, self._wire, self._clock = rig, wire, clock
        family, self._target = _resolve(wire.address, socket.AF_UNSPEC)
        self._source = _resolve(wire.source, family)[1]
        self._socket = _bound(wire.listen, family, self._target)
        self._arrivals: deque[tuple[bytes, float]] = deque(maxlen=BACKLOG)
        self._receipts: list[Receipt] = []
        self._draining = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_draining, name="udp rig", daemon=True)
        self._thread.start()

    def receive(self) -> list[Arrival]:
        self._drain()
        came = [self._arrivals.popleft() for _ in range(len(self._arrivals))]
        self._clock.now()  # a simulated one catches up, so that it is no older than the datagrams
        arrivals = []
        for data, monotonic in came:
            when = self._clock.at(monotonic)
            raw = unpack_bytes(self._rig.read, data, self._wire.byte_order)
            arrivals.append(Arrival(raw, when, when + self._clock.step))
        return arrivals

    def send(self, sequence: int, raw: Sequence[float], untouched: Set[int] = frozenset()) -> None:
        data = pack_bytes(self._rig.write, raw, self._wire.byte_order, self._wire.write_size)
        try:
            self._socket.sendto(data, self._target)
        except OSError as error:
            self._drop("unsent", f"cannot be sent to: {error.strerror}")
        else:
            self._receipts.append(Receipt(sequence, self._clock.now() + self._clock.step))

    def read_back(self) -> Mapping[int, float]:
        return {}

    def receipts(self) -> list[Receipt]:
        receipts, self._receipts = self._receipts, []
        return receipts

    def close(self) -> str:
        self._closing.set()
        self._thread.join()
        self._socket.close()
        return ""

    def _drop(self, counter: str, reason: str) -> None:
        self.dropped[counter] += 1
        self.failure = Failure(reason)

    def _keep_draining(self) -> None:
        while not self._closing.wait(_DRAIN_SECONDS):
            if select.select([self._socket], [], [], 0)[0]:
                self._drain()

    def _drain(self) -> None:
        size, (host, port) = self._wire.read_size, self._source[:2]
        with self._draining:
            for _ in range(_BATCH):
                try:
                    data, notes, _, sender = self._socket.recvmsg(size + 1, 64)
                except BlockingIOError:
                    return
                if sender[0] != host or port not in (0, sender[1]):
                    sent_from = f"{sender[0]}:{sender[1]}"
                    self._drop("foreign", f"is silent, while {sent_from}, not `source`, sends")
                elif len(data) != size:
                    kind = "short" if len(data) < size else "long"
                    self._drop(kind, f"sends datagrams too {kind} for the {size} bytes of `read`")
                else:
                    seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2])
                    self._arrivals.append((data, monotonic_of(seconds * 10**9 + nanoseconds)))
                    self.failure = None


def monotonic_of(wall_nanoseconds: int) -> float:
    """A recent time of this machine's wall clock, on its monotonic clock."""
    while True:
        before, wall, after = time.monotonic(), time.time_ns(), time.monotonic()
        if after - before < 1e-4:  # else the thread was paused between the two clocks
            return after - max(0, wall - wall_nanoseconds) / 1e9


def _resolve(address: Address, family: int) -> tuple[int, Any]:
    try:
        found = socket.getaddrinfo(*address, family, socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"rig: cannot find '{address[0]}': {error}. Check the name.") from None
    best = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return best[0], best[4]


def _bound(listen: Address, family: int, target: Any) -> socket.socket:
    host, port = listen
    opened = socket.socket(family, socket.SOCK_DGRAM)
    try:
        if not host:
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect(target)  # chooses the route, and sends nothing
                host = probe.getsockname()[0]
        opened.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        opened.setblocking(False)
        opened.bind((host, port))
    except OSError as error:
        opened.close()
        raise InputError(
            f"rig: cannot listen at {host}:{port}: {error.strerror}. "
            "Stop what uses that port, or change `listen` and `address`."
        ) from None
    return opened
