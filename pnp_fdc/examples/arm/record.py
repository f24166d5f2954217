"""A log of the arm under PID control, to calibrate on: `python -m ...arm.record FILE`."""

import argparse
import csv
from pathlib import Path

import numpy as np

from pnp_fdc.examples.arm.physics import JOINTS, SECONDS, START, Arm
from pnp_fdc.signals import Matrix, Vector

# The least and the most torque of each motor: all that it has, and what the scenario allows it.
Limits = tuple[tuple[float, float], tuple[float, float]]
_MOTORS, _ALLOWED = ((-25, -10), (25, 10)), ((0, -2), (25, 8))
_P, _I, _D = np.array([(90, 30), (200, 70), (16, 4.5)])


class Pid:
    """Its feed-forward is gravity's torque at the start."""

    def __init__(self, arm: Arm, limits: Limits = _MOTORS) -> None:
        self._feed_forward, self._limits, self._sum = arm.gravity, limits, np.zeros(2)

    def __call__(self, targets: Vector, angles: Vector, speeds: Vector) -> Vector:
        self._sum += SECONDS * (targets - angles)
        feedback = _P * (targets - angles) + _I * self._sum - _D * speeds
        return np.asarray(np.clip(self._feed_forward + feedback, *self._limits))


def write_log(
    path: Path,
    arm: Arm,
    controller: Pid,
    targets: Matrix,
    fault: tuple[int, tuple[float, float]] | None = None,
) -> Path:
    """`targets` has a row a sample. `fault` is the sample at which the gains change, and those."""
    with path.open("w", newline="") as file:
        log = csv.writer(file)
        log.writerow(["time", *(f"{j}.{x}" for x in ("q", "w", "tau", "target") for j in JOINTS)])
        for step, target in enumerate(targets):
            if fault and step == fault[0]:
                arm.gains = np.array(fault[1])
            angles, speeds = arm.read()
            torques = controller(target, angles, speeds)
            log.writerow([round(step * SECONDS, 6), *angles, *speeds, *torques, *target])
            arm.drive(torques)
    return path


def steps(seed: int, seconds: float, reach: tuple[float, float] = (0.4, 1.1)) -> Matrix:
    """Targets that start at the arm's pose, and jump every 1.5 to 3 s."""
    random, targets = np.random.default_rng([seed, 1]), [START] * 50
    while len(targets) < round(seconds / SECONDS):
        shoulder, elbow = random.uniform(*reach, 2)
        targets += [(shoulder, elbow)] * int(random.integers(75, 150))
    return np.array(targets[: round(seconds / SECONDS)])


def main() -> None:
    parser = argparse.ArgumentParser(description="Log 30 s of steps of the healthy arm.")
    parser.add_argument("file", type=Path, metavar="FILE", help="the CSV file to write")
    arm = Arm(0)
    write_log(parser.parse_args().file, arm, Pid(arm, _ALLOWED), steps(0, 30, (0.55, 0.9)))


if __name__ == "__main__":
    main()
