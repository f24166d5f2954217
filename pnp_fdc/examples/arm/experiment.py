"""The simulator and the network together, a fault, and what truly became of the arm."""

import csv
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rclpy

from pnp_fdc.examples.arm.physics import JOINTS, SECONDS, START, Arm
from pnp_fdc.examples.arm.simulator import Simulator
from pnp_fdc.processes import discovery
from pnp_fdc.ros.startup import RosStartup
from pnp_fdc.signals import Vector

# In simulated seconds: when the fault begins, how long the run goes on once nobody is accused,
# and how long it waits for that.
ONSET, _AFTERWARDS, _LONGEST = 1.0, 2.0, 60.0


@dataclass(frozen=True)
class Experiment:
    """`fault` is `gain`, `bias` or `none`. The run lasts at least `seconds`."""

    scenario: str
    fault: str
    joint: str
    size: float
    seconds: float
    seed: int


def conduct(experiment: Experiment, out: Path, *, overwrite: bool) -> int:
    """Returns the exit code of `pnp-fdc run`, which writes its results to `out`."""
    words = ["run", experiment.scenario, "--use-sim-time", "--out", str(out)]
    words += ["--parent", str(os.getpid()), *["--overwrite"] * overwrite]
    startup = RosStartup(discovery.reach())  # it keeps DDS on this machine, as `run` does
    simulator = Simulator(Arm(experiment.seed))
    startup.finish()
    angles: list[Vector] = []
    with subprocess.Popen([sys.executable, "-m", "pnp_fdc", *words]) as run:
        signal.signal(signal.SIGINT, lambda *_: run.send_signal(signal.SIGINT))
        try:
            _drive(simulator, experiment, run, angles)
        finally:
            run.send_signal(signal.SIGINT)
    rclpy.shutdown()
    if angles:
        _tell_the_truth(angles, out / "true_angles.csv")
    return run.returncode if run.returncode >= 0 else 1


def _drive(
    simulator: Simulator, experiment: Experiment, run: subprocess.Popen[bytes], angles: list[Vector]
) -> None:
    """Until it is over, or the run ends. `angles` gets the true ones of each sample."""
    arm, joint, end = simulator.arm, JOINTS.index(experiment.joint), experiment.seconds
    while (now := len(angles) * SECONDS) < end and run.poll() is None:
        if len(angles) == round(ONSET / SECONDS) and experiment.fault != "none":
            (arm.gains if experiment.fault == "gain" else arm.biases)[joint] = experiment.size
        before = arm.angles
        if simulator.step():
            angles.append(before)
            if any(simulator.network.accused) and now < _LONGEST:
                end = max(end, now + _AFTERWARDS)


def _tell_the_truth(angles: list[Vector], path: Path) -> None:
    """The run's own results know only what the encoders said."""
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["time", *(f"{joint}.q" for joint in JOINTS)])
        table.writerows([round(step * SECONDS, 6), *row] for step, row in enumerate(angles))
    errors = np.abs(np.array(angles) - START)
    print(
        f"The true arm strayed at most {errors.max():.4f} rad from its first pose, and ended "
        f"{errors[-1].max():.4f} rad from it: {path}"
    )
