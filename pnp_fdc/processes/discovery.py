"""How far DDS looks for other nodes, and the Fast DDS settings that a control network needs."""

import hashlib
import os
import socket
from pathlib import Path

from pnp_fdc.errors import InputError, PnpFdcError

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PROFILES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
# A domain's participants on one machine. Each takes two ports, from 7410 + 250 * domain.
_PORTS = 120
TAKEN = "another network runs in this ROS domain. Give this one a --namespace or a ROS_DOMAIN_ID."

# Nodes listen on UDP alone. Shared memory has ports that all domains compete for, and locks that a
# killed process can leave held. The large buffer takes the burst of discovery in a mass start.
# Types are matched by name: looking each one up from every peer would swell that burst.
# Without multicast, Fast DDS greets only the first 4 participants of a peer, or 32 on localhost.
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors><transport_descriptor>
    <transport_id>pnp_fdc_udp</transport_id><type>UDPv4</type>
    <receiveBufferSize>4194304</receiveBufferSize>
    <maxInitialPeersRange>{ports}</maxInitialPeersRange>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="pnp_fdc" is_default_profile="true"><rtps>
    <userTransports><transport_id>pnp_fdc_udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
    <propertiesPolicy><properties><property>
      <name>fastdds.type_propagation</name><value>disabled</value>
    </property></properties></propertiesPolicy>
    <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
    <builtin><mutation_tries>{ports}</mutation_tries></builtin>
  </rtps></participant>
  <data_writer profile_name="pnp_fdc_writer" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times><{heartbeat}><sec>0</sec><nanosec>250000000</nanosec></{heartbeat}></times>
  </data_writer>
</profiles>
"""


def domain() -> int:
    text = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not (text.isascii() and text.isdigit() and int(text) <= 232):
        raise InputError(f"ROS_DOMAIN_ID is {text!r}. Give a number from 0 to 232.")
    return int(text)


def reserve(namespace: str) -> socket.socket:
    """The plant's hold on its namespace, on this machine. DDS can take seconds to show a rival.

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


def environment(scratch: Path, asked: str | None = None) -> dict[str, str]:
    """The variables for a network's processes. `asked` is the user's `--discovery`.

    An installed ROS sets the range to SUBNET by itself, so there that value is not taken as asked.
    """
    given = os.environ.get(RANGE)
    if given == "SUBNET" and "ROS_DISTRO" in os.environ:
        given = None
    found = {RANGE: (asked or given or "localhost").upper(), "OPENBLAS_NUM_THREADS": "1"}
    ports = min(_PORTS, (2**16 - 7412 - 250 * domain()) // 2)
    if not any(name in os.environ for name in _PROFILES):
        old = _fast_dds_2()
        heartbeat = "heartbeatPeriod" if old else "heartbeat_period"
        path = scratch / "fastdds.xml"
        path.write_text(_PROFILE.format(ports=ports, heartbeat=heartbeat))
        found[_PROFILES[old]] = str(path)
    return found


def _fast_dds_2() -> bool:
    """Up to Jazzy, ROS comes with Fast DDS 2, which spells its settings differently."""
    folders = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    return any(any(Path(folder).glob("libfastrtps.so*")) for folder in folders if folder)


def stay_local() -> None:
    """For a process that is started by hand."""
    domain()
    os.environ[RANGE] = os.environ.get(RANGE) or "LOCALHOST"
