"""The Fast DDS profile that a control network needs. See docs/networks.md, "Discovery"."""

import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

LOOPBACK = "127.0.0.1"
# A domain has 250 ports. Each participant takes two, from the tenth on, and eight are not used.
_FIRST_PORT, _DOMAIN_PORTS, _SPARE_PORTS = 7400, 250, range(2, 10)
_MOST_PARTICIPANTS = 120
_RECEIVE_BUFFER = 2**22

# Nodes listen on UDP alone. Shared memory has ports that all domains compete for, and locks that a
# killed process can leave held. Types are matched by name: looking each one up from every peer
# would swell the burst of discovery in a mass start.
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors><transport_descriptor>
    <transport_id>pnp_fdc_udp</transport_id><type>UDPv4</type>
    <maxInitialPeersRange>{participants}</maxInitialPeersRange>{interfaces}
  </transport_descriptor></transport_descriptors>
  <participant profile_name="pnp_fdc" is_default_profile="true"><rtps>
    <userTransports><transport_id>pnp_fdc_udp</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
    <propertiesPolicy><properties><property>
      <name>fastdds.type_propagation</name><value>disabled</value>
    </property></properties></propertiesPolicy>
    <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
    <builtin>
      <mutation_tries>{participants}</mutation_tries>{search}
      <discovery_config><leaseAnnouncement>{announcement}</leaseAnnouncement></discovery_config>
    </builtin>
  </rtps></participant>
  <data_writer profile_name="pnp_fdc_writer" is_default_profile="true">{writer}</data_writer>
  {services}
</profiles>
"""
_ONLY_LOOPBACK = f"<interfaceWhiteList><address>{LOOPBACK}</address></interfaceWhiteList>"
# Fast DDS joins its multicast group unless it has a unicast locator, and announces itself there
# unless it has peers.
_UNICAST_SEARCH = """
      <metatrafficUnicastLocatorList><locator><udpv4/></locator></metatrafficUnicastLocatorList>
      <initialPeersList>{}</initialPeersList>"""
_PEER = "<locator><udpv4><address>{}</address></udpv4></locator>"
_MEMORY = "<historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>"
_TIMES = """
    <times>
      <{heartbeat}><sec>0</sec><nanosec>250000000</nanosec></{heartbeat}>
      <{suppression}><sec>0</sec><nanosec>{nanoseconds}</nanosec></{suppression}>
    </times>"""
_LISTENING = (
    "<unicastLocatorList><locator><udpv4><port>{}</port></udpv4></locator></unicastLocatorList>"
)


@dataclass(frozen=True)
class FastDds:
    """A major release: its library, where it looks for a profile, and how it spells two keys."""

    library: str
    variable: str
    default_file: str
    heartbeat: str
    suppression: str


# ROS has the second up to Jazzy.
RELEASES = (
    FastDds(
        "libfastdds.so",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "DEFAULT_FASTDDS_PROFILES.xml",
        "heartbeat_period",
        "nack_supression_duration",
    ),
    FastDds(
        "libfastrtps.so",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
        "DEFAULT_FASTRTPS_PROFILES.xml",
        "heartbeatPeriod",
        "nackSupressionDuration",
    ),
)


@dataclass(frozen=True)
class Tuning:
    """What suits one process.

    Each reliable message wakes the thread of timers, unless NACKs are suppressed for a while. That
    pays if samples are `fast`.

    A new participant often learns of another only from its next announcement, every 3 s by default.
    A `few` processes can afford to make them more often, unless samples are fast.

    Fast DDS offers a message to every reader on its port, and an acknowledgement to every writer.
    Most of those belong to services, which can listen on a `service_port` of their own.
    """

    fast: bool = False
    few: bool = True
    service_port: int | None = None


def profile(release: FastDds, domain: int, tuning: Tuning, peers: Sequence[str] | None) -> str:
    """The file's text. With `peers`, it looks for nodes at these IPv4 addresses alone.

    If the only one is `LOOPBACK`, it also uses no other interface. Without any, the discovery
    range decides.
    """
    first = _FIRST_PORT + _DOMAIN_PORTS * domain + _SPARE_PORTS.stop
    writer = _MEMORY + _TIMES.format(
        heartbeat=release.heartbeat,
        suppression=release.suppression,
        nanoseconds=20_000_000 if tuning.fast else 0,
    )
    services = [
        f'<{kind} profile_name="{name}">{settings}{_LISTENING.format(tuning.service_port)}</{kind}>'
        for kind, settings in (("data_reader", _MEMORY), ("data_writer", writer))
        for name in ("service", "client")
        if tuning.service_port
    ]
    often = tuning.few and not tuning.fast
    return _PROFILE.format(
        participants=min(_MOST_PARTICIPANTS, (2**16 - 2 - first) // 2),
        interfaces=_ONLY_LOOPBACK if peers and set(peers) == {LOOPBACK} else "",
        search=_UNICAST_SEARCH.format("".join(map(_PEER.format, peers))) if peers else "",
        announcement="<sec>0</sec><nanosec>400000000</nanosec>" if often else "<sec>3</sec>",
        writer=writer,
        services="\n  ".join(services),
    )


def loaded_release(middleware: str) -> FastDds | None:
    """The Fast DDS that this process has loaded for the rmw implementation of this name, if any."""
    if not middleware.startswith("rmw_fastrtps"):
        return None
    libraries = Path("/proc/self/maps").read_bytes()
    return next((x for x in RELEASES if f"/{x.library}".encode() in libraries), None)


def user_has_profile(release: FastDds) -> bool:
    """Whether Fast DDS will read one that a variable names, or that the working folder holds."""
    named = any(os.environ.get(x.variable) for x in RELEASES)
    skips_folder = os.environ.get("SKIP_DEFAULT_XML_FILE", "").startswith("1")
    return named or (not skips_folder and os.path.exists(release.default_file))


def reserve_service_port(domain: int, leaving: ExitStack) -> int | None:
    """DDS binds the port only later, so a named socket keeps other processes off it."""
    for port in (_FIRST_PORT + _DOMAIN_PORTS * domain + x for x in _SPARE_PORTS):
        with suppress(OSError), ExitStack() as held, socket.socket(type=socket.SOCK_DGRAM) as trial:
            held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0pnp_fdc-port-{port}")
            trial.bind((LOOPBACK, port))
            leaving.enter_context(held.pop_all())
            return port
    return None


def udp_sockets() -> Iterator[socket.socket]:
    """Those of this process. Each is a copy, which is closed when the next is asked for."""
    for entry in list(Path("/proc/self/fd").iterdir()):
        with suppress(OSError):
            if os.readlink(entry).startswith("socket:"):
                with socket.socket(fileno=os.dup(int(entry.name))) as own:
                    if own.family == socket.AF_INET and own.type == socket.SOCK_DGRAM:
                        yield own


def enlarge_receive_buffers() -> None:
    """For the bursts of discovery and of each sample, whoever's profile opened the sockets."""
    for own in udp_sockets():
        if own.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < _RECEIVE_BUFFER:
            own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
