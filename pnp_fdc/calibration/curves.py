"""What the fitted equations predict, from the commands alone, beside what was measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pnp_fdc.calibration.block import Block
from pnp_fdc.calibration.records import ages
from pnp_fdc.signals import Matrix, Vector

# Samples ahead. The longest is used over which the equations stay near the readings.
_HORIZONS = (1000, 200, 40, 8, 1)
NEAR = 0.5  # of the readings' standard deviation


@dataclass(frozen=True)
class Curve:
    """A state over all recordings, end to end. The predictions start afresh from the likeliest
    state every `horizon` samples. `guessed` is by the parameters that the user gave."""

    measured: Vector
    predicted: Vector
    guessed: Vector
    horizon: int

    def part(self, rows: slice) -> Curve:
        return Curve(self.measured[rows], self.predicted[rows], self.guessed[rows], self.horizon)

    def error(self, values: Vector) -> float:
        """The root mean square of its distance from the readings."""
        seen = np.isfinite(self.measured)
        errors = np.nan_to_num(values - self.measured, nan=1e100)[seen].clip(-1e100, 1e100)
        return float(np.sqrt(np.mean(errors**2)))


def curves_of(
    block: Block, states: Matrix, parameters: Vector, guesses: Vector
) -> dict[tuple[str, str], Curve]:
    """By subsystem and sensor."""
    for horizon in _HORIZONS:
        predicted = _simulated(block, states, parameters, horizon)
        if _error(block, predicted) < NEAR:
            break
    guessed = _simulated(block, states, guesses, horizon)
    parts = [values * block.scale for values in (block.readings, predicted, guessed)]
    return {
        (name, state.name): Curve(parts[0][:, i], parts[1][:, i], parts[2][:, i], horizon)
        for i, (name, state) in enumerate(block.signals)
        if state.measured
    }


def simulation_error(block: Block, states: Matrix, parameters: Vector, horizon: int) -> float:
    return _error(block, _simulated(block, states, parameters, horizon))


def _error(block: Block, predicted: Matrix) -> float:
    """The largest root mean square error of a sensor, in units of its scale."""
    seen = np.isfinite(block.readings)
    errors = np.where(seen, np.nan_to_num(predicted - block.readings, nan=1e9), 0.0).clip(-1e9, 1e9)
    return float(np.sqrt((errors**2).sum(axis=0) / seen.sum(axis=0).clip(1)).max())


def _simulated(block: Block, states: Matrix, parameters: Vector, horizon: int) -> Matrix:
    rows, found = np.flatnonzero(ages(block.joined) % horizon == 0), states.copy()
    now = states[rows]
    for _ in range(horizon):
        goes_on = block.joined[rows]
        if not goes_on.any():
            break
        now = block.advance(now[goes_on], parameters, rows[goes_on])[0]
        rows = rows[goes_on] + 1
        found[rows] = now
    return found
