"""How far DDS looks for other nodes, and who holds a namespace."""

import hashlib
import os
import socket
from pathlib import Path

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.processes import dds_profile

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_FEW = 12
TAKEN = "another network runs in this ROS domain. Give this one a --namespace or a ROS_DOMAIN_ID."


def domain() -> int:
    text = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not (text.isascii() and text.isdigit() and int(text) <= 232):
        raise InputError(f"ROS_DOMAIN_ID is {text!r}. Give a number from 0 to 232.")
    return int(text)


def reserve(namespace: str) -> socket.socket:
    """The plant's hold on its namespace, on this machine. DDS can take seconds to show another.

    The socket only takes a name, which Linux frees when it closes or its process dies.
    """
    hold = socket.socket(socket.AF_UNIX)
    try:
        hold.bind(f"\0{_hold_name(namespace)}")
    except OSError as error:
        hold.close()
        raise PnpFdcError(TAKEN) from error
    return hold


def is_reserved(namespace: str) -> bool:
    """Whether a plant runs there on this machine."""
    return f"@{_hold_name(namespace)}\n".encode() in Path("/proc/net/unix").read_bytes()


def _hold_name(namespace: str) -> str:
    suffix = hashlib.sha256(namespace.encode()).hexdigest()[:16]
    return f"pnp_fdc-plant-{domain()}" + f"-{suffix}" * bool(namespace)


def environment(
    scratch: Path, asked: str | None = None, *, fast: bool = False, processes: int = 1
) -> dict[str, str]:
    """The variables for a network's processes. `asked` is the user's `--discovery`.

    An installed ROS sets the range to SUBNET by itself, so there that value is not taken as asked.
    """
    given = os.environ.get(RANGE)
    if given == "SUBNET" and "ROS_DISTRO" in os.environ:
        given = None
    found = {RANGE: (asked or given or "localhost").upper(), "OPENBLAS_NUM_THREADS": "1"}
    alone = found[RANGE] == "LOCALHOST" and not os.environ.get("ROS_STATIC_PEERS")
    return found | dds_profile.write(
        scratch, domain(), alone=alone, fast=fast, few=processes <= _FEW
    )


def stay_local() -> None:
    """For a process that is started by hand."""
    domain()
    os.environ[RANGE] = os.environ.get(RANGE) or "LOCALHOST"
