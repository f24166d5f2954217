"""How far DDS looks for other nodes, and who holds a namespace."""

import hashlib
import os
import socket
from dataclasses import dataclass
from pathlib import Path

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.processes import dds_profile
from pnp_fdc.processes.dds_profile import LOOPBACK, FastDds, Tuning

RANGE, STATIC_PEERS = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_STATIC_PEERS"
LOCALHOST, _PROFILE_DECIDES = "LOCALHOST", "SYSTEM_DEFAULT"
# Up to Jazzy, a 1 here overrides the range with LOCALHOST, and turns static peers off.
_OLD_RANGE = "ROS_LOCALHOST_ONLY"
# With any of these, the user may have pointed Fast DDS at a server on another machine.
_DISCOVERY_SERVERS = ("ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE", "FASTDDS_ENVIRONMENT_FILE")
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


def reach(asked: str | None = None) -> str:
    """How far to look for nodes, as a value of `RANGE`. `asked` is the user's `--discovery`.

    An installed ROS sets the range to SUBNET by itself, so there that value is not taken as asked.
    """
    if asked:
        return asked.upper()
    given = inherited_reach()
    return LOCALHOST if given == "SUBNET" and "ROS_DISTRO" in os.environ else given


def inherited_reach() -> str:
    """The same for a process that follows its environment. ROS too takes a typo for LOCALHOST."""
    given = os.environ.get(RANGE, "").upper()
    return given if given in ("SUBNET", "OFF", _PROFILE_DECIDES) else LOCALHOST


@dataclass(frozen=True)
class DdsSettings:
    """The environment of one process, and whether it keeps all of DDS's sockets on loopback."""

    variables: dict[str, str]
    on_loopback: bool = False


def dds_settings(reach: str, release: FastDds | None, tuning: Tuning, folder: Path) -> DdsSettings:
    """`release` is the process's middleware, if that is Fast DDS. Its profile goes into `folder`.

    For the range LOCALHOST, ROS adds shared memory and listens on every interface, whatever the
    profile says. So our profile does that range's work, and ROS is told to add nothing. Without
    that very profile, the same word would mean multicast.
    """
    number = domain()
    if release is None or dds_profile.user_has_profile(release):
        return DdsSettings({RANGE: reach})
    path = folder / "fastdds.xml"
    variables = {RANGE: reach, release.variable: str(path)}
    peers = None
    if reach == LOCALHOST and not any(map(os.environ.get, _DISCOVERY_SERVERS)):
        peers = [LOOPBACK, *_static_peers()]
        variables[RANGE] = _PROFILE_DECIDES
        if _OLD_RANGE in os.environ:
            variables[_OLD_RANGE] = "0"
    try:
        path.write_text(dds_profile.profile(release, number, tuning, peers))
    except OSError as error:
        raise PnpFdcError(f"cannot write the DDS profile {path}: {error.strerror}.") from None
    return DdsSettings(variables, on_loopback=peers == [LOOPBACK])


def _static_peers() -> list[str]:
    """The other addresses that the user has named. ROS ignores them when the profile decides."""
    found = []
    names = (name.strip() for name in os.environ.get(STATIC_PEERS, "").split(";"))
    for name in filter(None, names if os.environ.get(_OLD_RANGE) != "1" else ()):
        try:
            found.append(socket.gethostbyname(name))
        except (OSError, UnicodeError):
            raise InputError(
                f"{STATIC_PEERS}: {name!r} has no IPv4 address. Separate the peers with ';'."
            ) from None
    return [address for address in dict.fromkeys(found) if address != LOOPBACK]
