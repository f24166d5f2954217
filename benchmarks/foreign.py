"""An hour of the closed loop on ROS round `TCLabModel`, as docs/calibration.md reports it."""

import importlib
import sys
import tempfile
import time
from pathlib import Path

from common import row, table

HOUR = 3600
WARMING = 600


def main() -> None:
    sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))
    lab = importlib.import_module("rigs.tclab_rig")
    with tempfile.TemporaryDirectory() as name:
        started = time.monotonic()
        lab.calibrate(Path(name), seed=1)
        calibration = time.monotonic() - started
        outcome = lab.close_the_loop(Path(name), seed=2, seconds=WARMING + HOUR)
    table("Calibration, s", "Within 0.5 K from, s", "Worst in the hour, K", "Alarms", "Speed")
    row(
        f"{calibration:.0f}",
        outcome.settled(outcome.weakened),
        f"{abs(outcome.errors[WARMING : outcome.weakened]).max():.2f}",
        ", ".join(f"{who} {seconds:.0f} s after its fault" for who, seconds in outcome.alarms),
        f"{outcome.speed:.0f} times real time",
    )
