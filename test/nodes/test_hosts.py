"""Networks of many processes, and of several shares."""

import os
import re
import signal
from functools import partial
from pathlib import Path

import pytest
from rclpy.node import Node

from nodes.asking import call, spin_until
from nodes.runs import JAM, Lab, example, ring, states, succeed
from pnp_fdc import msg
from pnp_fdc.srv import Status

HOSTS = "hosts: {bench: [plant, osc1], rack: [osc2, osc3], desk: [supervisor]}\n"


def test_shares_wait_for_each_other_and_end_together(lab: Lab) -> None:
    """Here the plant comes last. In the tests below it comes first, or twice."""
    text = ring(3, 1, f"{HOSTS}events: [{{at: 0.3, subsystem: osc2, {JAM}}}]")
    jobs = []
    for host in ("rack", "desk", "bench"):
        jobs.append(lab.run(text, "--host", host))
        jobs[-1].until_said("Starting")
    *_, results = (job.finish() for job in jobs)
    assert results.steps == 10
    assert results.who("alarm") == results.who("unplug") == ["osc2"]


def test_shares_follow_a_plant_that_is_killed_and_started_again(lab: Lab) -> None:
    text = ring(3, more="hosts: {bench: [plant, osc1], rack: [osc2, osc3, supervisor]}")
    rack, bench = lab.run(text, "--host", "rack"), lab.run(text, "--host", "bench")
    bench.advance(5)
    os.kill(bench.pid("plant"), signal.SIGKILL)
    bench.finish(1)
    bench = lab.run(text, "--host", "bench")
    bench.advance(10)
    assert bench.interrupt().summary["events"] == []
    rack.finish()


def test_different_scenarios_refuse_each_other(lab: Lab) -> None:
    text = ring(3, 0.5, "hosts: {bench: [osc1], rack: [osc2, osc3]}")
    bench = lab.run(text, "--host", "bench")
    stranger = lab.run(text.replace("duration: 0.5", "duration: 9"), "--host", "rack")
    stranger.finish(2)
    assert "different scenario" in stranger.said
    bench.until_said("different scenario")
    assert bench.results.steps == 0
    lab.run("# Comments do not count.\n" + text, "--host", "rack").finish()
    assert bench.finish().steps == 5


def test_second_network_in_a_domain_leaves_and_does_no_harm(lab: Lab) -> None:
    first = lab.run(ring(3))
    first.advance(1)
    second = lab.run(ring(3))
    assert not second.finish(1).folder.exists()
    assert "another network runs in this ROS domain" in second.said
    first.advance(5)
    assert first.interrupt().summary["events"] == []


@pytest.mark.alone
@pytest.mark.parametrize(("layout", "ports"), [("auto", 2), ("direct", 1)])
def test_large_network_is_operated_through_spare_ports(lab, ros_domain, layout, ports) -> None:
    """With `direct`, the newcomer's process is started by one that holds such a port."""
    job = lab.run(ring(33), "--layout", layout)
    job.advance(1)
    table = Path("/proc/net/udp").read_text()
    assert all(f":{7402 + 250 * ros_domain + x:04X} " in table for x in range(ports))
    newcomer = lab.write("subsystems: {extra: {model: oscillator}}")
    assert "extra is plugged in." in succeed("join", newcomer)
    assert succeed("unplug", "osc7") == "osc7 is unplugged.\n"
    job.until(lambda: job.results.who("retune") == ["osc6", "osc8"])
    results = job.interrupt()
    assert not results.alarms


@pytest.mark.alone
@pytest.mark.timeout(450)
def test_ring_of_twenty_with_a_process_for_each_node(lab: Lab) -> None:
    endless = example("vdp_ring").replace("duration: 12", "")
    job = lab.run(endless, "--layout", "node")
    job.until(lambda: job.results.alarms, seconds=250)  # the start takes a minute of two cores
    assert sum("pnp_fdc.cli.host" in line for line in job.processes().values()) == 43
    assert len(states()) == 20
    job.until(lambda: "osc11" in job.results.who("unplug"))
    assert job.interrupt().who("alarm") == ["osc11"]


def test_other_ros_nodes_are_reached_without_shared_memory(lab: Lab, node: Node) -> None:
    """To open an idle node's port there can leave a process deaf for a third of a second."""
    heard: dict[str, object] = {}
    topics = {"/plant/state": msg.PlantState, "/osc1/command": msg.Command}
    for topic, kind in topics.items():
        node.create_subscription(kind, topic, partial(heard.__setitem__, topic), 10)
    job = lab.run(ring(2))
    assert spin_until(node, lambda: len(heard) == len(topics))
    assert call(node, Status, "/supervisor/status").subsystems == ["osc1", "osc2"]

    def ports(pid: int) -> list[str]:
        return re.findall(r"/dev/shm/fastdds_port\d+", Path(f"/proc/{pid}/maps").read_text())

    if not ports(os.getpid()):
        pytest.skip("this middleware is not Fast DDS 3 with shared memory")
    assert not [port for pid in job.processes() for port in ports(pid)]
    assert job.interrupt().summary["events"] == []
