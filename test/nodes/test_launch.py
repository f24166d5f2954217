"""The launch files, under the real `ros2 launch`."""

import ast
import importlib.util
import os
import re
import shutil
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from subprocess import TimeoutExpired

import pytest

from nodes.runs import COMMAND, JAM, ROOT, Job, Lab, ring, states
from pnp_fdc.logs.bag_reader import read_raw
from pnp_fdc.processes.layout import played_topics, recorded_topics
from pnp_fdc.processes.playback import Playback
from pnp_fdc.processes.rosbag import play_command, record_command
from pnp_fdc.scenario import load_scenario

HAS_ROSBAG = importlib.util.find_spec("rosbag2_py") is not None
needs_rosbag = pytest.mark.skipif(not HAS_ROSBAG, reason="rosbag2 comes with an installed ROS 2")
FAULT = f"events: [{{at: 0.3, subsystem: osc2, {JAM}}}]"
PARENT = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter

def generate_launch_description():
    arguments = [("scenario", "vdp_ring"), ("out", "out"), ("namespace", "ring")]
    actions = [PushRosNamespace("lab"), SetParameter("dwell_time", 0.5), SetParameter("gain", 2)]
    actions.append(IncludeLaunchDescription("{path}", launch_arguments=arguments))
    return LaunchDescription([GroupAction(actions)])
"""


@pytest.fixture
def launch(lab: Lab) -> Callable[..., Job]:
    if not shutil.which("ros2"):
        pytest.skip("the ros2 command comes with an installed ROS 2")

    def start(name: str, **arguments: object) -> Job:
        words = (f"{key}:={value}" for key, value in {"out": "out", **arguments}.items())
        return lab.start("ros2", "launch", ROOT / "launch" / f"{name}.launch.py", *words)

    return start


def test_launch_files_import_only_ros_and_the_standard_library() -> None:
    imported = set()
    for path in ROOT.glob("launch/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported}
    assert packages - sys.stdlib_module_names == {"launch", "launch_ros"}


def test_ring_tells_its_story_in_a_pushed_namespace(lab: Lab, launch: Callable[..., Job]) -> None:
    parent = lab.write(PARENT.format(path=ROOT / "launch/network.launch.py"))
    job = lab.start("ros2", "launch", parent.rename(parent.with_name("lab.launch.py")))
    job.advance(1)
    assert len(states("--namespace", "/lab/ring")) == 20
    results = job.finish()
    assert results.alarms == [(26, "osc11", "velocity")]
    assert results.who("retune") == ["osc10", "osc12"] * 2
    assert results.who("unplug") == results.who("plug") == ["osc11"]
    assert all(raw[0].startswith("/lab/ring/") for raw in read_raw(results.folder))
    assert "the parameter 'gain' has no effect" in job.said
    assert "'dwell_time'" not in job.said


def test_ros2_lists_and_sets_parameters(lab: Lab, launch: Callable[..., Job]) -> None:
    job = launch("network", scenario=lab.write(ring(3)), namespace="left", sead=3)
    job.advance(1)
    assert "the argument 'sead' has no effect" in job.said

    def param(*words: object, discovery: int = 2) -> str:
        asked = lab.start("ros2", "param", *words, "--no-daemon", "--spin-time", discovery)
        asked.finish()
        return asked.said

    listed = param("list", discovery=4)
    assert (listed.count("use_sim_time"), "timed out" in listed) == (9, False)
    assert "successful" in param("set", "/left/supervisor", "dwell_time", "1e-3")
    assert "0.001" in param("get", "/left/supervisor", "dwell_time")
    job.interrupt()


def test_replay_with_the_builtin_player(lab: Lab, launch: Callable[..., Job]) -> None:
    live = lab.run(ring(3, 1, FAULT), "--lockstep").finish()
    replayed = launch("replay", bag=live.folder, player="builtin", rate=100).finish()
    assert replayed.alarms == live.alarms != []


def test_launch_ends_with_the_run(lab: Lab, launch: Callable[..., Job]) -> None:
    scenario = lab.write(ring(3, 2, FAULT))
    job = launch("network", scenario=scenario, lockstep="True", seed=4, noise="extreme")
    simulated = lab.offline("simulate", scenario, "--seed", 4, "--noise", "extreme")
    results = job.finish()
    assert results.alarms == simulated.alarms != []
    assert results.trace()["osc1.position"] == pytest.approx(simulated.trace()["osc1.position"])
    assert not list(job.temporary.iterdir())


def test_launch_restarts_the_dead_and_keeps_results(lab: Lab, launch: Callable[..., Job]) -> None:
    job = launch("network", scenario=lab.write(ring(3, more=FAULT)), layout="subsystem")
    job.until(lambda: job.results.events("retune"))
    for name, state in (("/osc2/controller", "inactive"), ("/osc1/diagnoser", "active")):
        asked = lab.start("ros2", "lifecycle", "get", "--no-daemon", "--spin-time", 3, name)
        asked.finish()
        assert asked.said.split()[0] == state
    os.kill(job.pid("osc1"), signal.SIGKILL)
    job.until(lambda: job.results.events("plug", "osc1"))
    results = job.interrupt()
    assert (results.who("alarm"), results.who("lost")) == (["osc2"], ["osc1"])
    assert (results.folder / "report.html").exists()
    assert not list(job.temporary.iterdir())


def test_launch_of_one_share_ends_with_the_plant(lab: Lab, launch: Callable[..., Job]) -> None:
    scenario = lab.write(ring(3, 0.5, "hosts: {bench: [osc1], rack: [osc2, osc3]}"))
    rack = launch("network", scenario=scenario, host="rack", discovery="localhost")
    assert (
        lab.start(*COMMAND, "run", scenario, "--host", "bench", "--out", "out").finish().steps == 5
    )
    rack.finish()


def test_launch_fails_when_the_plant_dies(lab: Lab, launch: Callable[..., Job]) -> None:
    job = launch("network", scenario=lab.write(ring(3)))
    job.advance(1)
    os.kill(job.pid("plant"), signal.SIGKILL)
    assert (job.finish(1).folder / "report.html").exists()


def test_launch_names_bad_input(launch: Callable[..., Job]) -> None:
    for name, arguments, reason in (
        ("network", {"scenario": "nowhere.yaml"}, "nowhere.yaml"),
        ("network", {"scenario": "vdp_ring", "seed": "-1"}, "seed: '-1' is not a whole number"),
        ("network", {"scenario": "vdp_ring", "lockstep": "maybe"}, "neither true nor false"),
        ("replay", {"bag": "nowhere"}, "no such file or folder"),
    ):
        job = launch(name, **arguments)
        assert not job.finish(1).folder.exists()
        assert reason in job.said


@needs_rosbag
def test_rosbag2_records_and_plays(lab: Lab, launch: Callable[..., Job]) -> None:
    live = launch("network", scenario=lab.write(ring(3, 2, FAULT)), recorder="rosbag2").finish()
    replayed = launch("replay", bag=live.folder).finish()
    assert replayed.alarms == lab.diagnose(live).alarms == live.alarms != []


def test_ready_process_ends_once_a_replays_nodes_are_up(lab: Lab, tmp_path: Path) -> None:
    (tmp_path / "scenario.yaml").write_text(ring(3))
    host = [COMMAND[0], "-m", "pnp_fdc.cli.host", "--replay", "--folder", tmp_path]
    ready = lab.start(*host, "ready")
    supervisor = lab.start(*host, "supervisor", "recorder")
    with pytest.raises(TimeoutExpired):
        ready.popen.wait(2)
    lab.start(*host, "diagnoser", "--subsystems", "osc1", "osc2", "osc3")
    ready.finish()
    supervisor.interrupt()


def test_rosbag2_records_all_our_topics_and_plays_none_in_place() -> None:
    scenario = load_scenario("vdp_ring")
    words = record_command(Path("bag"), "/left")
    pattern = words[words.index("--regex") + 1]
    assert all(re.search(pattern, f"/left{topic}") for topic in recorded_topics(scenario))
    others = ("/left/osc1/exchange", "/left/replay/osc1/command", "/right/events", "/events")
    assert not any(re.search(pattern, topic) for topic in others)
    words = play_command(Playback(Path("bag"), scenario, "/left", "/lab"))
    played, rules = (
        words[words.index("--topics") + 1 : words.index("--remap")],
        words[words.index("--remap") + 1 :],
    )
    assert played == [f"/left{topic}" for topic in played_topics(scenario)]
    assert rules == [f"/left{topic}:=/lab/replay{topic}" for topic in played_topics(scenario)]
