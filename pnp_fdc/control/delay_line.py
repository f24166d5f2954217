"""The commands that a controller must remember, because its inputs wait or have rate limits."""

import numpy as np

from pnp_fdc.model.local import LocalModel
from pnp_fdc.signals import Matrix, Measurement, Vector
from pnp_fdc.synthesis.actuation import actuation_of


def probe_sign(step: int) -> int:
    return 1 - 2 * (step % 2)


class DelayLine:
    """Past commands as the plant reports them, without their probe. The oldest comes first."""

    def __init__(self, model: LocalModel) -> None:
        timing = actuation_of(model)
        self._samples, self._probe = timing.samples, np.array(model.probe)
        self._commands = np.zeros((timing.delay + 1, len(model.inputs)))
        self._step = -1
        self._certain_from = 0

    @property
    def is_certain(self) -> bool:
        """False while a command that is still waiting fell in a gap between measurements."""
        return self._step >= self._certain_from

    def record(self, measurement: Measurement) -> None:
        if measurement.step == self._step:
            return
        if measurement.step != self._step + 1:
            self._certain_from = measurement.step + len(self._commands) - 1
        self._commands, self._step = self._after(measurement), measurement.step

    def _after(self, measurement: Measurement) -> Matrix:
        """Over a gap, and before the start, the command is taken to have been held."""
        count, passed = len(self._commands), measurement.step - self._step
        new = passed if self._step >= 0 and 0 <= passed < count else count
        signs = [probe_sign(step) for step in range(measurement.step - new, measurement.step)]
        held = np.array(measurement.command) - np.outer(signs, self._probe)
        return np.vstack([self._commands[new:], held])

    def decided(self, measurement: Measurement, held_back: Matrix | None = None) -> Matrix:
        """The inputs of the past sample, and of each until the slowest takes a new command.

        Those that faster inputs have not yet been sent come from `held_back`, which has the same
        rows, or else repeat their last command.
        """
        commands = self._commands if measurement.step == self._step else self._after(measurement)
        if min(self._samples) == len(commands) - 1:
            return commands
        inputs = (
            np.tile(commands[-1], (len(commands), 1)) if held_back is None else held_back.copy()
        )
        for i, samples in enumerate(self._samples):
            inputs[: samples + 1, i] = commands[-samples - 1 :, i]
        return inputs

    def due(self, decided: Matrix, new: Vector) -> tuple[Vector, Matrix]:
        """What to send now, and what `decided` should be at the next sample."""
        following = np.vstack([decided[1:], new])
        return following[self._samples, range(len(new))], following
