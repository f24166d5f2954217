"""Causes and degraded models on ROS 2: where they show, and what survives a restart."""

import json
import os
import shutil
import signal
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from nodes.asking import spin_until
from nodes.runs import TANKS, Job, Lab, Results, status, succeed
from pnp_fdc.logs.bag_reader import decode_from, read_raw
from pnp_fdc.results.from_bag import results_from_bag

NETWORK = TANKS.partition("events:")[0] + "on_alarm: accommodate\n"
BIAS, WORDS = "fault: {bias: {level: 0.15}}", "level reads 0.1"  # its size is told as 0.149 or so
STORY = """
duration: 24
events:
  - {at: 1, subsystem: tank1, fault: {bias: {level: 0.1}}}
  - {at: 4, subsystem: tank1, repair: true}
  - {at: 6, subsystem: tank2, fault: {gain: {pump: 0.6}}}
  - {at: 6, subsystem: tank2, set: {target: 1.4}}
  - {at: 20, subsystem: tank2, fault: {bias: {level: -0.1}}}
"""


def on_topic(results: Results, topic: str) -> list:
    return [decode_from(results.folder, x) for x in read_raw(results.folder) if x[0] == topic]


def assert_degraded() -> None:
    rows = status()
    assert (rows["tank1"]["state"], rows["tank2"]["state"]) == ("degraded", "plugged")
    assert WORDS in rows["tank1"]["cause"] and rows["tank2"]["cause"] is None
    assert rows["tank1"]["control"] == "certified"


def workers_of(job: Job, pid: int) -> set[int]:
    with_children = [
        f"/proc/{pid}/task/{task}/children" for task in os.listdir(f"/proc/{pid}/task")
    ]
    children = {int(x) for path in with_children for x in Path(path).read_text().split()}
    return children & job.processes().keys()


def test_a_degraded_subsystem_shows_everywhere_and_outlives_restarts(lab: Lab, node: Node) -> None:
    health: dict[str, DiagnosticStatus] = {}
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda x: health.update({s.name: s for s in x.status}), 50
    )

    def until_diagnosed(words: str) -> int:
        health.clear()
        name = "/tank1/diagnoser"
        assert spin_until(node, lambda: name in health and words in health[name].message), health
        return health[name].level

    job = lab.run(NETWORK, "--layout", "subsystem")
    job.advance(1)
    succeed("inject", "tank1", BIAS)
    job.until(lambda: job.results.events("accommodate"))
    assert until_diagnosed(f"degraded: {WORDS}") == DiagnosticStatus.WARN
    assert_degraded()
    (row,) = (x for x in succeed("status").splitlines() if x.startswith("tank1"))
    assert row.split()[1:3] == ["degraded", "yes"] and WORDS in row

    workers = workers_of(job, job.pid("tank1"))
    assert workers, "one seeks the causes"
    os.kill(job.pid("tank1"), signal.SIGKILL)
    job.until(lambda: job.results.events("lost"))
    os.kill(job.pid("supervisor"), signal.SIGKILL)
    job.until(lambda: job.results.events("plug", "tank1"))
    assert not workers & job.processes().keys()
    job.advance(3)
    until_diagnosed(f"degraded: {WORDS}")
    assert_degraded()
    assert job.results.who("alarm") == ["tank1"], "its new nodes use the degraded model"

    succeed("inject", "tank1", "repair")
    assert until_diagnosed("healthy") == DiagnosticStatus.OK
    assert [status()["tank1"][key] for key in ("state", "cause")] == ["plugged", None]
    succeed("inject", "tank1", BIAS)
    job.until(lambda: len(job.results.events("accommodate")) == 2)
    succeed("acknowledge", "tank1")
    job.advance(2)
    results = job.interrupt()

    (answered,) = results.events("acknowledge")
    models = {x.step: x.accommodations for x in on_topic(results, "/tank2/measurement")}
    assert json.loads(models[answered["step"] - 1][0])["subsystem"] == "tank1"
    assert not models[answered["step"]]
    assert on_topic(results, "/causes")[0].causes[0].fault == "bias"
    for kind in ("cause", "accommodate"):
        assert any(f" {kind} " in line and WORDS in line for line in job.said.splitlines())
    assert set(results.who("alarm")) == {"tank1"}
    assert results.summary["limit_violations"] == 0


def test_every_way_to_run_gives_the_same_episodes(lab: Lab, tmp_path: Path) -> None:
    live = lab.run(NETWORK + STORY, "--lockstep").finish()
    simulated = lab.offline("simulate", live.folder / "scenario.yaml")
    episodes = simulated.summary["episodes"]
    assert [(x["subsystem"], x["causes"][0]["fault"], x["injected_was"]) for x in episodes] == [
        ("tank1", "bias", "first"),
        ("tank2", "gain", "first"),
        ("tank2", "bias", "first"),
    ]
    assert live.who("accommodate") == ["tank1", "tank2", "tank2"]
    assert live.summary["events"] == simulated.summary["events"]
    assert live.summary["episodes"] == episodes

    def unscored(found: list[dict]) -> list[dict]:
        return [{key: x[key] for key in ("subsystem", "start", "end", "causes")} for x in found]

    for again in (lab.offline("replay", live.folder, "--rate", 1000), lab.diagnose(live)):
        assert unscored(again.summary["episodes"]) == unscored(episodes)
    bag = shutil.copy(live.folder / "bag" / "bag_0.mcap", tmp_path / "alone.mcap")
    results_from_bag(bag, tmp_path / "remade")
    assert Results(tmp_path / "remade").summary["episodes"] == episodes
    succeed("report", bag)
    page = (tmp_path / "alone.report.html").read_text()
    assert WORDS in page and "pump delivers" in page and "degraded" in page
