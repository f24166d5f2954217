"""The Fast DDS settings that a control network needs. A profile of the user's own replaces them."""

import ctypes
import os
import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_FILE = "fastdds.xml"
_UDP_ONLY = Path(__file__).parents[1] / "libudp_only.so"
# A domain has 250 ports. Each participant takes two, from the tenth on, and eight are not used.
_FIRST_PORT, _DOMAIN_PORTS, _SPARE_PORTS = 7400, 250, range(2, 10)
_MOST_PARTICIPANTS, _GREETED_ON_LOCALHOST = 120, 32
_RECEIVE_BUFFER = 2**22

# Nodes listen on UDP alone. Shared memory has ports that all domains compete for, and locks that a
# killed process can leave held. Types are matched by name: looking each one up from every peer
# would swell the burst of discovery in a mass start.
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors><transport_descriptor>
    <transport_id>pnp_fdc_udp</transport_id><type>UDPv4</type>
    <maxInitialPeersRange>{participants}</maxInitialPeersRange>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="pnp_fdc" is_default_profile="true"><rtps>
    {transport}
    <propertiesPolicy><properties><property>
      <name>fastdds.type_propagation</name><value>disabled</value>
    </property></properties></propertiesPolicy>
    <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
    <builtin>
      <mutation_tries>{participants}</mutation_tries>{peers}
      <discovery_config><leaseAnnouncement>{announcement}</leaseAnnouncement></discovery_config>
    </builtin>
  </rtps></participant>
  <data_writer profile_name="pnp_fdc_writer" is_default_profile="true">
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <times>
      <{heartbeat}><sec>0</sec><nanosec>250000000</nanosec></{heartbeat}>
      <{suppression}><sec>0</sec><nanosec>{suppression_ns}</nanosec></{suppression}>
    </times>
  </data_writer>
</profiles>
"""
_OWN_TRANSPORT = """<userTransports><transport_id>pnp_fdc_udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>"""
_PEER = "<locator><udpv4><address>127.0.0.1</address><port>{}</port></udpv4></locator>"
_LISTENING = (
    "<unicastLocatorList><locator><udpv4><port>{}</port></udpv4></locator></unicastLocatorList>"
)
_READER = "<historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>"


def write(folder: Path, domain: int, *, alone: bool, fast: bool, few: bool) -> dict[str, str]:
    """Returns the variable that names the profile.

    Without multicast, Fast DDS greets only the first 4 participants of a peer, or 32 on localhost.
    A transport of our own greets them all. But for localhost ROS adds one too, and each packet then
    goes out on both. So a machine that is `alone` does without ours, and lists the other ports.

    Each reliable message wakes the thread of timers, unless NACKs are suppressed for a while. That
    pays if samples are `fast`.

    A new participant often learns of another only from its next announcement, every 3 s by default.
    A `few` processes can afford to make them more often, unless samples are fast.
    """
    if any(name in os.environ for name in _VARIABLES):
        return {}
    old, first = _fast_dds_2(), _FIRST_PORT + _DOMAIN_PORTS * domain + _SPARE_PORTS.stop
    participants = min(_MOST_PARTICIPANTS, (2**16 - 2 - first) // 2)
    ungreeted = range(_GREETED_ON_LOCALHOST, participants if alone else 0)
    listed = "".join(_PEER.format(first + 2 * x) for x in ungreeted)
    text = _PROFILE.format(
        participants=participants,
        transport="" if alone else _OWN_TRANSPORT,
        peers=listed and f"<initialPeersList>{listed}</initialPeersList>",
        heartbeat="heartbeatPeriod" if old else "heartbeat_period",
        suppression="nackSupressionDuration" if old else "nack_supression_duration",
        suppression_ns=20_000_000 * fast,
        announcement="<sec>0</sec><nanosec>400000000</nanosec>"
        if few and not fast
        else "<sec>3</sec>",
    )
    (folder / _FILE).write_text(text)
    return {_VARIABLES[old]: str(folder / _FILE)}


def _fast_dds_2() -> bool:
    """Up to Jazzy, ROS comes with Fast DDS 2, which spells its settings differently."""
    folders = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    return any(any(Path(folder).glob("libfastrtps.so*")) for folder in folders if folder)


def avoid_shared_memory(folder: Path | None = None) -> None:
    """Reach other ROS nodes over UDP too, unless the user has a profile. See src/udp_only.c.

    Call it before ROS starts. `folder` holds our own profile, if there is one.
    """
    if any(Path(os.environ[x]).parent != folder for x in _VARIABLES if x in os.environ):
        return
    try:
        ctypes.CDLL(str(_UDP_ONLY), ctypes.RTLD_GLOBAL)
    except OSError as error:
        advice = "Other ROS nodes may hold up this process. Build the package again."
        print(f"Warning: {error}. {advice}", file=sys.stderr)


def choose(folder: Path, domain: int, leaving: ExitStack, *, spare_port: bool) -> None:
    """This process's profile, before its first node exists. It may have inherited its parent's.

    Fast DDS offers a message to every reader on its port, and an acknowledgement to every writer.
    Most of those belong to services, which can listen on a `spare_port`, while one is free.
    """
    variable = next((x for x in _VARIABLES if Path(os.environ.get(x, "")).parent == folder), None)
    if variable is None or not (path := folder / _FILE).exists():
        return
    if spare_port and (port := _reserve_spare_port(domain, leaving)):
        text, path = path.read_text(), folder / f"{port}-{_FILE}"
        writer = text.partition("<data_writer")[2].partition(">")[2].partition("</data_writer>")[0]
        added = "".join(
            f'<{kind} profile_name="{name}">{settings}{_LISTENING.format(port)}</{kind}>\n'
            for kind, settings in (("data_reader", _READER), ("data_writer", writer))
            for name in ("service", "client")
        )
        path.write_text(text.replace("</profiles>", f"{added}</profiles>"))
    os.environ[variable] = str(path)


def _reserve_spare_port(domain: int, leaving: ExitStack) -> int | None:
    """DDS binds the port only later, so a named socket keeps other processes off it."""
    for port in (_FIRST_PORT + _DOMAIN_PORTS * domain + x for x in _SPARE_PORTS):
        with suppress(OSError), ExitStack() as held, socket.socket(type=socket.SOCK_DGRAM) as trial:
            held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0pnp_fdc-port-{port}")
            trial.bind(("", port))
            leaving.enter_context(held.pop_all())
            return port
    return None


def enlarge_receive_buffers() -> None:
    """For the bursts of discovery and of each sample. Call it once the first node exists.

    No profile reaches the transport that ROS adds, so this sets the process's UDP sockets itself.
    """
    for entry in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if os.readlink(entry).startswith("socket:"):
                with socket.socket(fileno=os.dup(int(entry.name))) as own:
                    size = own.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
                    if own.type == socket.SOCK_DGRAM and size < _RECEIVE_BUFFER:
                        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
