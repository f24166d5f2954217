"""A real run's bag: replayed, diagnosed, and read without this package."""

import json
import subprocess
import sys
from collections.abc import Callable

import pytest
from rclpy.node import Node

from nodes.runs import COMMAND, Lab, Results, command

READER = """
import collections, json, pathlib, sys
from rosbags.highlevel import AnyReader
counts = collections.Counter()
with AnyReader([pathlib.Path(sys.argv[1])]) as bag:
    for connection, _, data in bag.messages():
        bag.deserialize(data, connection.msgtype)
        counts[connection.topic] += 1
    assert counts.total() == bag.message_count
assert not {"pnp_fdc", "rclpy"} & set(sys.modules)
print(json.dumps(counts))
"""


@pytest.mark.parametrize("run", [("vdp_ring",), ("power_network_fault", "--lockstep")], ids=str)
def test_replay_and_diagnose_give_the_live_alarms(
    lab: Lab, recorded: Callable[..., Results], run: tuple[str, ...]
) -> None:
    live = recorded(*run)
    replayed = lab.offline("replay", live.folder / "bag", "--rate", 1000)
    assert live.alarms
    assert replayed.alarms == lab.diagnose(live).alarms == live.alarms
    assert replayed.steps == live.steps


def test_replay_from_the_middle_raises_no_false_alarm(
    lab: Lab, recorded: Callable[..., Results]
) -> None:
    live = recorded("vdp_ring")
    replayed = lab.offline("replay", live.folder, "--rate", 1000, "--start-offset", 3)
    assert (replayed.steps, replayed.alarms) == (90, [])


def test_looping_repeats_the_true_alarm_and_drives_nothing(
    lab: Lab, recorded: Callable[..., Results], node: Node
) -> None:
    live = recorded("power_network_fault", "--lockstep")
    job = lab.start(*COMMAND, "replay", live.folder, "--rate", 1000, "--start", 45, "--loop")
    job.until_said(" alarm ", times=3)
    job.until(
        lambda: node.count_publishers("/replay/area1/command") and node.count_publishers("/clock")
    )
    outside = {
        name for name, _ in node.get_topic_names_and_types() if not name.startswith("/replay/")
    }
    assert outside <= {"/clock", "/rosout", "/parameter_events"}
    job.interrupt()
    alarms = {tuple(line.split()[:4]) for line in job.said.splitlines() if " alarm " in line}
    assert alarms == {(str(live.alarms[0][0]), "s", "alarm", "area4")}


def test_replay_names_what_is_wrong(lab: Lab, recorded: Callable[..., Results]) -> None:
    folder = recorded("power_network_fault", "--lockstep").folder
    for words, reason in (
        ((folder / "trace.csv",), "not a bag"),
        ((folder, "--scenario", "vdp_ring"), "another scenario"),
        ((folder, "--out", folder, "--overwrite"), "would destroy"),
        ((folder, "--start-offset", 500), "no sample from 500 s on"),
    ):
        done = command("replay", *words)
        assert (done.returncode, reason in done.stderr) == (2, True), done.stderr


def test_rosbags_decodes_every_message_without_this_package(
    recorded: Callable[..., Results],
) -> None:
    live = recorded("vdp_ring")
    line = [sys.executable, "-P", "-c", READER, str(live.folder / "bag")]
    counts = json.loads(subprocess.run(line, capture_output=True, check=True).stdout)
    assert len(counts) == 6 + 3 * 20
    assert counts["/events"] == len(live.summary["events"])
    assert {counts[f"/osc{index}/measurement"] for index in range(1, 21)} == {120}
