"""Ports and waiting, for tests on real sockets."""

import contextlib
import itertools
import os
import socket
import time
from collections.abc import Callable
from typing import TypeVar

Found = TypeVar("Found")


# Below the ports of DDS and those that the kernel hands out, in a stretch for each worker.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = itertools.cycle(range(2000 + _WORKER % 25 * 200, 7000)[:200])


def free_port() -> int:
    """Free for both TCP and UDP."""
    for port in itertools.islice(_PORTS, 200):
        with (
            socket.socket() as tcp,
            socket.socket(type=socket.SOCK_DGRAM) as udp,
            contextlib.suppress(OSError),
        ):
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
            return port
    raise OSError("no free port")


def eventually(look: Callable[[], Found], seconds: float = 20) -> Found:
    """The first true thing that `look` returns."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found
