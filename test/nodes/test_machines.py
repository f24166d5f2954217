"""Three machines on a bridge, as network namespaces. No packet can leave them."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

from nodes.runs import COMMAND, JAM, PATIENCE, Job, Lab, command, ring, states, succeed

HOSTS = {"bench": "[osc1, osc2]", "rack": "[osc3, osc4]", "shed": "[osc5, osc6]"}
SCENARIO = ring(6, more="hosts:\n" + "".join(f"  {k}: {v}\n" for k, v in HOSTS.items()))

# A node that knows nothing of our settings. It ends once it has heard the plant.
LISTENER = """
import rclpy
from pnp_fdc.msg import PlantState
rclpy.init()
node, heard = rclpy.create_node("listener"), []
node.create_subscription(PlantState, "/plant/state", heard.append, 10)
while not heard:
    rclpy.spin_once(node)
"""
OWN_PROFILE = """<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="own" is_default_profile="true"><rtps><defaultUnicastLocatorList>
    <locator><udpv4><port>6543</port></udpv4></locator>
  </defaultUnicastLocatorList></rtps></participant>
</profiles>"""


class Machine:
    """A namespace that has no name, and ends with the processes in it."""

    def __init__(self, cleanup: contextlib.ExitStack) -> None:
        line = ["unshare", "--net", "sh", "-c", "echo; exec cat"]
        holder = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        cleanup.enter_context(holder)
        if not holder.stdout.readline():
            pytest.skip("network namespaces are not allowed here")
        self.pid, self.enter = holder.pid, ["nsenter", "--net", "--target", str(holder.pid)]
        self.do("ip link set lo up")

    def do(self, *lines: str) -> None:
        for line in lines:
            subprocess.run([*self.enter, *line.split()], check=True)

    def drop(self, which: str) -> None:
        """Drop these of the packets that come in on its cable."""
        self._add_rule("input", f"iifname cable {which} drop")

    def count_sent(self) -> None:
        """All that leaves on its cable from now on, but for the kernel's own IPv6 greetings."""
        self._add_rule("output", "oifname cable meta l4proto != ipv6-icmp counter")

    @property
    def sent(self) -> int:
        return int(re.search(r"packets (\d+)", self._ask("nft list ruleset"))[1])

    @property
    def sockets(self) -> str:
        return self._ask("ss --no-header --all --numeric --tcp --udp")

    @property
    def addresses(self) -> set[str]:
        """Those to which its TCP and UDP sockets are bound."""
        return {row.split()[4].rpartition(":")[0] for row in self.sockets.splitlines()}

    def _ask(self, line: str) -> str:
        return subprocess.check_output([*self.enter, *line.split()], text=True)

    def _add_rule(self, hook: str, rule: str) -> None:
        rules = f"""table inet cable {{
            chain on_{hook} {{ type filter hook {hook} priority 0; {rule}; }}
        }}"""
        subprocess.run([*self.enter, "nft", "-f", "-"], input=rules, text=True, check=True)


@pytest.fixture
def machines() -> Iterator[dict[str, Machine]]:
    if os.geteuid() or not all(map(shutil.which, ("ip", "nft", "unshare", "nsenter"))):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    with contextlib.ExitStack() as cleanup:
        found = {name: Machine(cleanup) for name in ("switch", *HOSTS)}
        found["switch"].do("ip link add hub type bridge mcast_snooping 0", "ip link set hub up")
        for number, name in enumerate(HOSTS, 1):
            found["switch"].do(
                f"ip link add {name} type veth peer name cable netns {found[name].pid}",
                f"ip link set dev {name} master hub up",
            )
            found[name].do(
                f"ip address add 10.77.0.{number}/24 dev cable",
                "ip link set cable up",
                "ip route add 224.0.0.0/4 dev cable",
            )
        yield found


def start(lab: Lab, machines: dict[str, Machine]) -> list[Job]:
    return [
        lab.run(SCENARIO, "--host", name, "--discovery", "subnet", prefix=machines[name].enter)
        for name in HOSTS
    ]


@pytest.mark.thorough
def test_five_per_cent_packet_loss(lab: Lab, machines: dict[str, Machine]) -> None:
    bench, *others = start(lab, machines)
    bench.advance(1)
    for name in HOSTS:
        machines[name].drop("numgen random mod 100 < 5")
    bench.advance(40)
    assert not bench.results.alarms
    succeed("inject", "osc3", JAM, prefix=machines["bench"].enter)
    bench.until(lambda: bench.results.alarms and "osc3" in bench.results.unplugged)
    bench.advance(6)
    repair = "repair: {state: {position: 1, velocity: 0}}"
    succeed("inject", "osc3", repair, "--discovery", "subnet", prefix=machines["shed"].enter)
    bench.until(lambda: not bench.results.unplugged)
    results = bench.interrupt()
    assert results.who("alarm") == ["osc3"]
    assert results.summary["missed_deadlines"] > 0, "the loss must have been felt"
    assert results.summary["limit_violations"] == 0
    for job in others:
        job.finish()


def test_of_two_plants_that_meet_the_younger_leaves(lab: Lab, machines: dict[str, Machine]) -> None:
    machines["switch"].do("ip link set dev shed nomaster")
    older = lab.run(ring(3), "--discovery", "subnet", prefix=machines["bench"].enter)
    older.advance(1)
    younger = lab.run(ring(4), "--discovery", "subnet", prefix=machines["shed"].enter)
    younger.advance(1)
    machines["switch"].do("ip link set dev shed master hub")
    younger.finish(1)
    assert "another network runs in this ROS domain" in younger.said
    older.advance(3)
    assert not older.interrupt().alarms


def test_partition_of_two_seconds(lab: Lab, machines: dict[str, Machine]) -> None:
    bench, *others = start(lab, machines)
    bench.advance(3)
    machines["switch"].do("ip link set dev shed nomaster")
    bench.advance(20)
    assert bench.results.unplugged == {"osc5", "osc6"}, "nothing may get round the partition"
    machines["switch"].do("ip link set dev shed master hub")
    bench.until(lambda: not bench.results.unplugged)
    assert set(states(prefix=machines["bench"].enter).values()) == {"plugged"}
    results = bench.interrupt()
    assert not results.alarms
    assert set(results.who("lost")) == {"osc5", "osc6"}
    assert results.summary["limit_violations"] == 0
    for job in others:
        job.finish()


@pytest.mark.parametrize("reach", ["subnet", "localhost"])
def test_static_peers_without_multicast(lab: Lab, machines: dict[str, Machine], reach: str) -> None:
    """The bench has more processes than the four that Fast DDS greets by default."""
    text = ring(5, 0.5, "hosts: {bench: [osc1, osc2], rack: [osc3, osc4, osc5]}")
    jobs = []
    for name, peer in (("bench", "10.77.0.2"), ("rack", "10.77.0.1")):
        machines[name].drop("ip daddr 224.0.0.0/4")
        prefix = [*machines[name].enter, "env", f"ROS_STATIC_PEERS={peer}"]
        flags = (
            "--host",
            name,
            "--discovery",
            reach,
            "--layout",
            "node" if reach == "subnet" else "auto",
        )
        jobs.append(lab.run(text, *flags, prefix=prefix))
    assert jobs[0].finish().steps == 5
    jobs[1].finish()


def test_a_default_run_stays_on_loopback_where_ordinary_nodes_see_it(
    lab: Lab, machines: dict[str, Machine]
) -> None:
    """The shell is that of an installed ROS 2, which sets the range to SUBNET by itself."""
    bench, rack = machines["bench"], machines["rack"]
    bench.count_sent()
    shell = [*bench.enter, "env", "ROS_DISTRO=kilted", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET"]
    job = lab.run(ring(2), prefix=shell)
    job.advance(1)
    assert set(states(prefix=shell).values()) == {"plugged"}
    assert (bench.addresses, bench.sent) == ({"127.0.0.1"}, 0)

    listen = [sys.executable, "-c", LISTENER]
    subprocess.run([*bench.enter, *listen], check=True, timeout=PATIENCE)
    assert bench.sent == 0
    subprocess.run([*shell, *listen], check=True, timeout=PATIENCE)
    assert bench.sent > 0, "that node multicasts, so the counter works"

    naming_us = [*rack.enter, "env", "ROS_STATIC_PEERS=10.77.0.1"]
    assert "no running network" in command("status", "--timeout", 1.5, prefix=naming_us).stderr
    assert job.interrupt().steps > 0


@pytest.mark.parametrize("named", [True, False], ids=["by a variable", "in the working folder"])
def test_a_profile_of_the_users_own_is_used_and_does_not_multicast(
    machines: dict[str, Machine], tmp_path: Path, named: bool
) -> None:
    """This one has no transport or peers, so only the range keeps it off the cable."""
    path = tmp_path / ("own.xml" if named else "DEFAULT_FASTDDS_PROFILES.xml")
    path.write_text(OWN_PROFILE)
    bench = machines["bench"]
    bench.count_sent()
    setting = f"FASTDDS_DEFAULT_PROFILES_FILE={path}" if named else f"--chdir={tmp_path}"
    line = [*bench.enter, "env", setting, *COMMAND, "emulate", "ros2_control"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            assert any(row.startswith("Ready") for row in emulator.stdout)
            assert ":6543 " in bench.sockets
        finally:
            emulator.terminate()
    assert (emulator.returncode, bench.sent) == (0, 0)
