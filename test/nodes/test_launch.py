"""The launch files, under the real `ros2 launch`."""

import importlib.util
import os
import re
import shutil
import signal
from collections.abc import Callable
from pathlib import Path
from subprocess import TimeoutExpired

import pytest

from nodes.runs import COMMAND, JAM, ROOT, Job, Lab, ring
from pnp_fdc.processes.layout import played_topics, recorded_topics
from pnp_fdc.processes.rosbag import RECORDED, play_command
from pnp_fdc.scenario import load_scenario

HAS_ROSBAG = importlib.util.find_spec("rosbag2_py") is not None
needs_rosbag = pytest.mark.skipif(not HAS_ROSBAG, reason="rosbag2 comes with an installed ROS 2")
FAULT = f"events: [{{at: 0.3, subsystem: osc2, {JAM}}}]"


@pytest.fixture
def launch(lab: Lab) -> Callable[..., Job]:
    pytest.importorskip("launch_ros.actions", reason="launch_ros comes with an installed ROS 2")
    if not shutil.which("ros2"):
        pytest.skip("the ros2 command comes with an installed ROS 2")

    def start(name: str, **arguments: object) -> Job:
        words = (f"{key}:={value}" for key, value in {"out": "out", **arguments}.items())
        return lab.start("ros2", "launch", ROOT / "launch" / f"{name}.launch.py", *words)

    return start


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
    assert all(re.search(RECORDED, topic) for topic in recorded_topics(scenario))
    assert not any(re.search(RECORDED, x) for x in ("/osc1/exchange", "/replay/osc1/command"))
    words = play_command(Path("bag"), scenario, rate=1, start=0, loop=False)
    played, rules = (
        words[words.index("--topics") + 1 : words.index("--remap")],
        words[words.index("--remap") + 1 :],
    )
    assert played == played_topics(scenario)
    assert rules == [f"{topic}:=/replay{topic}" for topic in played]
