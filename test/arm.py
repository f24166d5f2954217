"""A two-joint arm in MuJoCo: a plant that is not its equations, and that we did not write."""

import csv

import mujoco
import numpy as np

from plants import ROOT

FOLDER = ROOT / "test" / "data" / "plants"
JOINTS, START, SECONDS = ("shoulder", "elbow"), (0.8, 0.6), 0.02
ANGLE_NOISE, SPEED_NOISE = 2e-4, 5e-3


class Arm:
    """`gains` multiply the torques that its motors are given."""

    def __init__(self, seed):
        self._model = mujoco.MjModel.from_xml_path(str(FOLDER / "arm.xml"))
        self._data, self._random = mujoco.MjData(self._model), np.random.default_rng(seed)
        self._data.qpos[:] = START
        mujoco.mj_forward(self._model, self._data)
        self.gravity = self._data.qfrc_bias.copy()
        self._data.act[:], self.gains = self.gravity, np.ones(2)

    def read(self):
        return (
            self._data.qpos + self._random.uniform(-ANGLE_NOISE, ANGLE_NOISE, 2),
            self._data.qvel + self._random.uniform(-SPEED_NOISE, SPEED_NOISE, 2),
        )

    def drive(self, torques):
        self._data.ctrl[:] = self.gains * torques
        mujoco.mj_step(self._model, self._data, round(SECONDS / self._model.opt.timestep))


class Pid:
    def __init__(self, arm):
        self._feed_forward, self._sum = arm.gravity, np.zeros(2)

    def __call__(self, targets, angles, speeds):
        self._sum += SECONDS * (targets - angles)
        feedback = (90, 30) * (targets - angles) + (200, 70) * self._sum - (16, 4.5) * speeds
        return np.clip(self._feed_forward + feedback, (-25, -10), (25, 10))


def write_log(path, arm, controller, targets, fault=None):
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


def steps(seed, seconds, reach=(0.4, 1.1)):
    """Targets that start at the arm's pose, and jump every 1.5 to 3 s."""
    random, targets = np.random.default_rng([seed, 1]), [START] * 50
    while len(targets) < round(seconds / SECONDS):
        targets += [tuple(random.uniform(*reach, 2))] * int(random.integers(75, 150))
    return np.array(targets[: round(seconds / SECONDS)])
