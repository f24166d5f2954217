"""How wrong a subsystem's sensors may be without its having noticed. Children allow for that.

A bias that sets in while the diagnoser watches shows as a jump, unless noise hides it. One that was
there before, or came in a gap, shows only as a steady surprise in the equations that read the
state. The children feel that too, and might alarm first, so its size is estimated and passed on.
"""

import math

import numpy as np

from pnp_fdc.estimation.predictor import Prediction, Predictor
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Matrix, Numbers

_MEMORY = 32


class Evidence:
    """By state, the bias that each sample suggests and its doubt, summed with fading weights."""

    def __init__(self) -> None:
        self.sums: dict[int, tuple[float, float]] = {}
        self.weight = 0.0


class UndetectedBias:
    """For one set of closed links. `explained` is what noise can add to a sample's surprise."""

    def __init__(
        self, predictor: Predictor, settings: DiagnoserSettings, carried: Matrix, explained: Numbers
    ) -> None:
        model, noise = predictor.model, predictor.noise
        settled = noise + carried / (1 - np.array(settings.filters)[:, None])
        self.onset: list[float] = (2 * settled.min(axis=0)).tolist()
        floor = 1e-6 * np.nan_to_num([state.high - state.low for state in model.states], posinf=1)
        effects = np.eye(len(noise)) - predictor.transition
        self._witnesses: list[tuple[int, int, float, float]] = []
        for index, state in enumerate(model.states):
            blur = (explained + floor) / np.maximum(np.abs(effects[:, index]), 1e-200)
            row = int(blur.argmin())
            # A bias that hardly shows in any equation would only make the children deaf.
            if state.name in model.watched and blur[row] < _MEMORY * (
                self.onset[index] + 4 * floor[index]
            ):
                effect = float(effects[row, index])
                self._witnesses.append((index, row, effect, explained[row] / abs(effect)))

    def update(self, evidence: Evidence, reading: Numbers, expected: Prediction) -> list[float]:
        """Take in one sample, and return the bias that each sensor may have."""
        spots, fading = self.onset, 1 - 1 / _MEMORY
        weight = evidence.weight = fading * evidence.weight + 1
        for index, row, effect, blur in self._witnesses:
            total, doubt = evidence.sums.get(index, (0.0, 0.0))
            total = fading * total + (reading[row] - expected.state[row]) / effect
            doubt = fading * doubt + expected.error[row] / abs(effect)
            if math.isfinite(bias := (abs(total) + doubt + blur) / weight):
                evidence.sums[index] = total, doubt
                if bias > spots[index]:
                    spots = [*spots[:index], bias, *spots[index + 1 :]]
        return spots
