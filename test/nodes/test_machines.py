"""Three machines on a bridge, as network namespaces. No packet can leave them."""

import contextlib
import os
import shutil
import subprocess
from collections.abc import Iterator

import pytest

from nodes.runs import JAM, Job, Lab, ring, states, succeed

HOSTS = {"bench": "[osc1, osc2]", "rack": "[osc3, osc4]", "shed": "[osc5, osc6]"}
SCENARIO = ring(6, more="hosts:\n" + "".join(f"  {k}: {v}\n" for k, v in HOSTS.items()))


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
        rules = f"""table inet cable {{
            chain coming {{ type filter hook input priority 0; iifname cable {which} drop; }}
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


def test_static_peers_without_multicast(lab: Lab, machines: dict[str, Machine]) -> None:
    """Each machine has more processes than the four that Fast DDS greets by default."""
    text = ring(5, 0.5, "hosts: {bench: [osc1, osc2], rack: [osc3, osc4, osc5]}")
    jobs = []
    for name, peer in (("bench", "10.77.0.2"), ("rack", "10.77.0.1")):
        machines[name].drop("ip daddr 224.0.0.0/4")
        prefix = [*machines[name].enter, "env", f"ROS_STATIC_PEERS={peer}"]
        flags = ("--host", name, "--discovery", "subnet", "--layout", "node")
        jobs.append(lab.run(text, *flags, prefix=prefix))
    assert jobs[0].finish().steps == 5
    jobs[1].finish()
