"""Recording and playing with `ros2 bag`, where a ROS 2 that has it is installed."""

import importlib.util
import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Mapping
from pathlib import Path

from pnp_fdc.errors import InputError, PnpFdcError
from pnp_fdc.processes.launcher import RECORDER_GRACE, Child
from pnp_fdc.processes.layout import Process, Session, played_topics
from pnp_fdc.processes.playback import Playback

# A pattern, so that a subsystem that joins later is recorded too.
_RECORDED = (
    r"/(events|causes|diagnostics|plant/(setup|state|record)|\w+/(measurement|command|verdict))$"
)
# The player waits this long after it has opened its topics, for DDS to match them.
_MATCHING_SECONDS = 3
_POLL_SECONDS = 0.05


def require_rosbag(otherwise: str) -> None:
    if importlib.util.find_spec("ros2bag") is None or not shutil.which("ros2"):
        raise InputError(f"'ros2 bag' is not installed. Install rosbag2, or {otherwise}.")


def record_command(bag: Path, namespace: str) -> list[str]:
    return [
        *("ros2", "bag", "record", "--output", str(bag), "--storage", "mcap"),
        *("--regex", f"^{namespace}{_RECORDED}", "--disable-keyboard-controls"),
    ]


def play_command(playback: Playback) -> list[str]:
    recorded, live = playback.recorded_namespace, playback.live_namespace
    topics = played_topics(playback.scenario)
    return [
        *("ros2", "bag", "play", str(playback.bag), "--clock", "--rate", str(playback.rate)),
        *("--start-offset", str(playback.start), *["--loop"] * playback.loop),
        "--disable-keyboard-controls",
        *("--delay", str(_MATCHING_SECONDS), "--wait-for-all-acked", "1000"),
        *("--topics", *(recorded + topic for topic in topics)),
        *("--remap", *(f"{recorded}{x}:={live}{x}" for x in topics)),
    ]


def record(command: list[str], variables: Mapping[str, str], stop: threading.Event) -> None:
    """Control goes on if it fails, so that is only told at the end."""
    try:
        _run(command, variables, stop)
    finally:
        stop.wait()


def play(
    command: list[str], variables: Mapping[str, str], session: Session, stop: threading.Event
) -> None:
    """It starts once the replay's nodes are up."""
    ready = Child(Process(("ready",)), session.options, session.environment, restarts=False)
    while ready.poll() is None and not stop.wait(_POLL_SECONDS):
        pass
    ready.stop()
    if not ready.reap() and not stop.is_set():
        _run(command, variables, stop)


def _run(command: list[str], variables: Mapping[str, str], stop: threading.Event) -> None:
    environment = {**os.environ, **variables}
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, env=environment) as tool:
        while tool.poll() is None:
            if stop.wait(_POLL_SECONDS):
                tool.send_signal(signal.SIGINT)
                try:
                    tool.wait(RECORDER_GRACE)
                except subprocess.TimeoutExpired:
                    tool.kill()
                return
    if tool.returncode and not stop.wait(_POLL_SECONDS * 4):  # Ctrl-C reaches it before us
        raise PnpFdcError(f"'{' '.join(command[:3])}' ended with code {tool.returncode}.")
