"""The range that lets the profile decide is given only together with our profile."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.processes import dds_profile, discovery
from pnp_fdc.processes.dds_profile import RELEASES, Tuning
from pnp_fdc.processes.discovery import RANGE


@pytest.fixture
def settings(tmp_path, monkeypatch):
    def under(reach="LOCALHOST", release=RELEASES[0], **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        return discovery.dds_settings(reach, release, Tuning(), tmp_path)

    return under


def addresses(settings, tag, release=RELEASES[0]):
    root = ElementTree.parse(Path(settings.variables[release.variable]))
    return [x.text for x in root.iterfind(f".//{{*}}{tag}//{{*}}address")]


@pytest.mark.parametrize("release", RELEASES)
def test_localhost_is_a_profile_for_loopback(settings, release):
    found = settings(release=release, ROS_LOCALHOST_ONLY="1", ROS_STATIC_PEERS="10.0.0.2")
    assert found.on_loopback
    assert (found.variables[RANGE], found.variables["ROS_LOCALHOST_ONLY"]) == (
        "SYSTEM_DEFAULT",
        "0",
    )
    for tag in ("interfaceWhiteList", "initialPeersList"):
        assert addresses(found, tag, release) == ["127.0.0.1"]


def test_static_peers_are_greeted_from_every_interface(settings):
    found = settings(ROS_STATIC_PEERS="10.0.0.2; localhost;10.0.0.3;")
    assert addresses(found, "initialPeersList") == ["127.0.0.1", "10.0.0.2", "10.0.0.3"]
    assert not found.on_loopback and not addresses(found, "interfaceWhiteList")
    with pytest.raises(InputError, match=r"ROS_STATIC_PEERS: 'a\.\.b' has no IPv4 address"):
        settings(ROS_STATIC_PEERS="a..b")


@pytest.mark.parametrize("reach", ["LOCALHOST", "SUBNET", "OFF"])
def test_other_middleware_and_a_users_profile_get_the_range_alone(settings, reach):
    assert dds_profile.loaded_release("rmw_cyclonedds_cpp") is None
    assert settings(reach, release=None).variables == {RANGE: reach}
    assert settings(reach, FASTRTPS_DEFAULT_PROFILES_FILE="own.xml").variables == {RANGE: reach}


@pytest.mark.parametrize(
    ("reach", "variables"),
    [("SUBNET", {}), ("OFF", {}), ("LOCALHOST", {"ROS_DISCOVERY_SERVER": "10.0.0.2"})],
)
def test_other_ways_to_find_nodes_keep_their_range(settings, reach, variables):
    found = settings(reach, **variables)
    assert (found.variables[RANGE], found.on_loopback) == (reach, False)
    assert not addresses(found, "interfaceWhiteList") + addresses(found, "initialPeersList")


@pytest.mark.parametrize(
    ("given", "distro", "asked", "reach"),
    [
        ("", None, None, "LOCALHOST"),
        ("everywhere", None, None, "LOCALHOST"),
        ("SUBNET", None, None, "SUBNET"),
        ("SUBNET", "jazzy", None, "LOCALHOST"),
        ("SUBNET", "jazzy", "subnet", "SUBNET"),
        ("SYSTEM_DEFAULT", None, "localhost", "LOCALHOST"),
    ],
)
def test_multicast_has_to_be_asked_for(monkeypatch, given, distro, asked, reach):
    monkeypatch.setenv(RANGE, given)
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    if distro:
        monkeypatch.setenv("ROS_DISTRO", distro)
    assert discovery.reach(asked) == reach
