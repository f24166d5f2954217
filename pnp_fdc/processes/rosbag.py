"""The `ros2 bag` command lines of the launch files."""

import importlib.util
from pathlib import Path

from pnp_fdc.errors import InputError
from pnp_fdc.processes.layout import REPLAY_NAMESPACE, played_topics
from pnp_fdc.scenario.description import Scenario

# A pattern, so that a subsystem that joins later is recorded too.
RECORDED = r"^/(events|diagnostics|plant/(setup|state|record)|\w+/(measurement|command|verdict))$"
# The player waits this long after it has opened its topics, for DDS to match them.
_MATCHING_SECONDS = 3


def require_rosbag(otherwise: str) -> None:
    if importlib.util.find_spec("ros2bag") is None:
        raise InputError(f"'ros2 bag' is not installed. Install rosbag2, or {otherwise}.")


def record_command(bag: Path) -> list[str]:
    return [
        *("ros2", "bag", "record", "--output", str(bag), "--storage", "mcap"),
        *("--regex", RECORDED, "--disable-keyboard-controls"),
    ]


def play_command(
    bag: Path, scenario: Scenario, *, rate: float, start: float, loop: bool
) -> list[str]:
    """Every topic that it plays is moved under /replay, where no rig listens."""
    topics = played_topics(scenario)
    return [
        *("ros2", "bag", "play", str(bag), "--clock", "--rate", str(rate)),
        *("--start-offset", str(start), *["--loop"] * loop, "--disable-keyboard-controls"),
        *("--delay", str(_MATCHING_SECONDS), "--wait-for-all-acked", "1000"),
        *("--topics", *topics),
        *("--remap", *(f"{topic}:={REPLAY_NAMESPACE}{topic}" for topic in topics)),
    ]
