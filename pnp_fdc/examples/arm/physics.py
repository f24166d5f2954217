"""The arm itself: a plant that is not its equations. Radians, newton metres and seconds."""

from pathlib import Path

import mujoco
import numpy as np

from pnp_fdc.signals import Vector

JOINTS, START, SECONDS = ("shoulder", "elbow"), (0.8, 0.6), 0.02
ANGLE_NOISE, SPEED_NOISE = 2e-4, 5e-3


class Arm:
    """Its faults: `gains` multiply the motors' torques, and `biases` are added to the encoders."""

    def __init__(self, seed: int | list[int]) -> None:
        self._model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("arm.xml")))
        self._data, self._random = mujoco.MjData(self._model), np.random.default_rng(seed)
        self._data.qpos[:] = START
        mujoco.mj_forward(self._model, self._data)
        self.gravity: Vector = self._data.qfrc_bias.copy()
        self._data.act[:] = self.gravity
        self.gains, self.biases = np.ones(2), np.zeros(2)

    @property
    def angles(self) -> Vector:
        """The true ones."""
        return np.array(self._data.qpos)

    def read(self) -> tuple[Vector, Vector]:
        """The angles and the speeds, as its sensors give them."""
        return (
            self.angles + self.biases + self._random.uniform(-ANGLE_NOISE, ANGLE_NOISE, 2),
            self._data.qvel + self._random.uniform(-SPEED_NOISE, SPEED_NOISE, 2),
        )

    def drive(self, torques: Vector) -> None:
        """Hold these commands for one sample."""
        self._data.ctrl[:] = self.gains * torques
        mujoco.mj_step(self._model, self._data, round(SECONDS / self._model.opt.timestep))
