"""Runs that are stopped, killed, or out of disk."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from nodes.runs import JAM, Lab, Results, command, ring, states, succeed

EARLY_FAULT = ring(3, more=f"events: [{{at: 0.3, subsystem: osc2, {JAM}}}]")


@pytest.mark.parametrize(
    ("name", "whom"),
    [
        ("SIGTERM", "launcher"),
        ("SIGKILL", "launcher"),
        ("SIGKILL", "all"),
        pytest.param("SIGINT", "launcher", marks=pytest.mark.thorough),
        pytest.param("SIGINT", "all", marks=pytest.mark.thorough),
        pytest.param("SIGTERM", "all", marks=pytest.mark.thorough),
    ],
)
def test_signal_just_after_a_fault_keeps_the_alarm(lab: Lab, name: str, whom: str) -> None:
    job = lab.run(EARLY_FAULT)
    job.until_said(" alarm ")
    outright = (name, whom) == ("SIGKILL", "all")
    if outright:  # nothing can be written after this one
        job.until(lambda: job.results.alarms)
    (os.killpg if whom == "all" else os.kill)(job.popen.pid, getattr(signal, name))
    results = job.finish(-signal.SIGKILL if name == "SIGKILL" else 0)
    assert results.who("alarm") == ["osc2"]
    assert lab.diagnose(results).alarms == results.alarms
    if outright:
        assert lab.run(ring(3, duration=0.3)).finish().steps == 3, "the domain must stay usable"
    else:
        assert len(results.trace()["time"]) == results.steps
        assert (results.folder / "report.html").exists()
        assert not list(job.temporary.iterdir())


def test_ctrl_c_before_the_first_sample(lab: Lab) -> None:
    job = lab.run(ring(3, more="hosts: {here: [osc1], there: [osc2, osc3]}"), "--host", "here")
    job.until(lambda: (job.results.folder / "summary.json").exists())
    assert job.interrupt().steps == 0
    assert not list(job.temporary.iterdir())


def test_death_of_the_plant_fails_the_run_and_keeps_its_results(lab: Lab) -> None:
    job = lab.run(ring(3))
    steps = job.advance(1)
    os.kill(job.pid("plant"), signal.SIGKILL)
    assert job.finish(1).steps >= steps
    assert "plant ended with code -9" in job.said
    assert job.results.summary["outcome"] == "failed"


def test_full_disk_stops_the_recording_and_not_the_control(lab: Lab) -> None:
    if os.geteuid() or subprocess.run(["unshare", "--mount", "true"], check=False).returncode:
        pytest.skip("mounting a small disk needs root")
    mount = 'mkdir out && mount -t tmpfs -o size=1m tmpfs out && exec "$@"'
    job = lab.run(ring(3), prefix=["unshare", "--mount", "sh", "-c", mount, "sh"])
    disk = Path(f"/proc/{job.popen.pid}/root{job.results.folder}")
    job.until(lambda: Results(disk).steps)
    with (disk / "ballast").open("wb", buffering=0) as ballast:
        job.until(lambda: not _fill(ballast.fileno()))
        job.until(lambda: _fill(ballast.fileno()) == 0 and "Recording has stopped" in job.said)
    assert "No space left" in job.said
    succeed("inject", "osc2", JAM)
    job.until_said("unplug  osc2  (fault)")
    assert states()["osc2"] == "faulty"
    assert "Accused: nobody" in succeed(
        "diagnose", disk / "scenario.yaml", disk / "bag", "--out", job.temporary / "diagnosed"
    )
    job.interrupt(code=1)
    assert "the recording is incomplete" in job.said


def _fill(descriptor: int) -> int:
    try:
        return os.write(descriptor, bytes(2**20))
    except OSError:
        return 0


def test_bad_input_starts_nothing(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "trace.csv").write_text("precious")
    for words, reason in (
        ((), "name a folder"),
        (("--out", tmp_path), "already holds results"),
        (("--out", tmp_path / "new", "--host", "bench"), "no host 'bench'"),
    ):
        done = command("run", "vdp_ring", *words)
        assert (done.returncode, reason in done.stderr) == (2, True), done.stderr
    monkeypatch.setenv("ROS_DOMAIN_ID", "lab")
    assert "ROS_DOMAIN_ID is 'lab'" in command("run", "vdp_ring", "--out", tmp_path / "new").stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("code", [0, 2])
def test_a_process_that_hangs_in_native_code_still_ends_with_its_code(code: int) -> None:
    hang = "import ctypes; ctypes.PyDLL(None).pause()"  # holding Python's lock
    imports = "from pnp_fdc.processes.shutdown_timeout import exit_soon"
    program = f"{imports}; exit_soon({code}, 1); {hang}; exit(9)"
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == code
