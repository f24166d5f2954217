"""`pnp-fdc run` on rigs that behave as real ones do, and share no code with us."""

import signal
import sys
from contextlib import closing
from pathlib import Path

from nodes.runs import Job, Lab, example
from rigs.plain_device import Ovens

MANAGER = Path(__file__).with_name("controller_manager.py")
# Its rig is a Python process on a busy machine, so the delay is generous.
CARTS = (
    example("ros2_control")
    .replace("duration: 12\n", "")
    .replace("delay: 0.02", "timeout: 1\n  delay: 0.08")
    .replace("at: 6", "at: 600")
)
OVENS = """
sample_time: 0.25
when_unplugged: runs_on
models:
  oven:
    states: {T: {limits: [10, 110], noise: 0.05}}
    inputs: {Q: {limits: [0, 100]}}
    references: {r: {limits: [50, 85]}}
    dynamics: {T: (20 + 0.8*Q - T)/5}
    setpoint: {T: r, Q: auto}
subsystems:
  declared: {model: oven, initial: {r: 70}}
  undeclared: {model: oven, initial: {r: 70}}
rig:
  protocol: modbus
  address: 127.0.0.1:PORT
  word_order: big
  write_function: 6
  type: uint16
  delay: 0.05
  timeout: 1
  scale: {T: 0.01, Q: 0.01}
  read: [{variable: declared.T, period: 1}, undeclared.T]
  write:
    - declared.Q
    - {variable: declared.plugged, table: coil}
    - undeclared.Q
    - {variable: undeclared.plugged, table: coil}
"""


def told_everywhere(job: Job, words: str) -> bool:
    files = (job.results.folder / name for name in ("summary.json", "report.html"))
    return all(words in text for text in (job.said, *(path.read_text() for path in files)))


def test_best_effort_controller_that_freezes_with_a_force_leaves_the_stop_unconfirmed(lab: Lab):
    manager, job = lab.start(sys.executable, MANAGER), lab.run(CARTS)
    job.advance(15)
    manager.popen.send_signal(signal.SIGSTOP)
    try:
        job.until(lambda: job.results.events("lost"))
        results = job.interrupt(1)
    finally:
        manager.popen.kill()
    assert abs(float(manager.said.splitlines()[-1].split()[0])) > 0.01, "it holds a force"
    assert results.summary["outcome"] == "failed"
    assert told_everywhere(job, "may not be safe: the rig on ROS topics is silent on joint_states")
    assert not results.events("notice")


def test_inactive_controller_is_named_as_the_likely_cause(lab: Lab):
    lab.start(sys.executable, MANAGER, "inactive")
    job = lab.run(CARTS)
    job.until(lambda: job.results.events("notice"))
    results = job.interrupt()
    assert results.who("alarm")[0] == results.who("notice")[0] == "left"
    assert told_everywhere(job, "controller may be inactive")


def test_device_with_slow_registers_coils_and_no_function_16(lab: Lab):
    with closing(Ovens(2, lag=5, period=1)) as device:
        job = lab.run(OVENS.replace("PORT", str(device.port)))
        job.until(lambda: any(x.get("variable") for x in job.results.events("notice")))
        job.until(lambda: abs(device.temperatures[0] - 70) < 1 and job.results.steps > 24)
        results = job.interrupt()
    assert results.who("alarm") == results.who("unplug") == ["undeclared"]
    assert set(results.who("notice")) == {"undeclared"}
    assert told_everywhere(job, "and then jumps")
    assert results.summary["judged"]["declared"] > 0.7
    assert (device.holding, device.coils) == ({0: 0, 1: 0}, {0: 1, 1: 0})


def test_a_run_that_waits_names_the_topics(lab: Lab):
    """In one a joint is misspelt. In the other, one topic is missing and one has another type."""
    lab.start(sys.executable, MANAGER)
    misspelt = lab.run(CARTS.replace("left_slider", "left_slide"), "--layout", "direct")
    elsewhere = CARTS.replace("forward_effort_controller/commands", "/joint_states")
    elsewhere = elsewhere.replace("read_topic: joint_states", "read_topic: states")
    clashing = lab.run(elsewhere, "--namespace", "lab", "--layout", "direct")
    misspelt.until_said("left.position in position[left_slide] of joint_states")
    clashing.until_said("a publisher of /lab/states (sensor_msgs/msg/JointState)")
    assert "but another node has it as sensor_msgs/msg/JointState" in clashing.said
