"""How wrong a subsystem's values may be without its having noticed. Children allow for that.

A bias that sets in while the diagnoser watches shows as a jump, unless it is under twice the
threshold of that moment. One that was there before, or came in a gap, shows only as a steady
innovation in the equations that read the state. The children feel that too, and might alarm first,
so its size is estimated and passed on. See docs/method.md, "Shielding the children".
"""

import math
import operator
from collections.abc import Hashable, Sequence
from typing import Final

import numpy as np

from pnp_fdc.diagnosis.bank import noise_carried
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.prediction import Prediction
from pnp_fdc.estimation.predictor import Predictor
from pnp_fdc.model.floats import larger
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Matrix, Numbers, Vector

_MEMORY: Final = 32
# A bias is told this much too large, so that the children need not redo their sums every sample.
_SLACK: Final = 1.04
_FADING: Final = 1 - 1 / _MEMORY


class BiasEvidence:
    """What a diagnoser remembers across changes of its links.

    `sums` has by state the bias that each sample suggests and its uncertainty, summed with fading
    weights, and the fading peak of the jump that could be missed. `widest` is the largest error
    bound so far, and `biases` what the children are told next.
    """

    def __init__(self, states: int) -> None:
        self.widest = self.previous = [0.0] * states
        self.biases: list[float] = []
        self.restart()

    def restart(self) -> None:
        self.sums: dict[int, tuple[float, float, float]] = {}
        self.weight = 0.0


class UndetectedBias:
    """For one set of closed links. `explained` is what noise can add to a sample's innovation."""

    def __init__(self, predictor: Predictor, settings: DiagnoserSettings) -> None:
        model = predictor.model
        n, noise = len(model.states), np.array([state.noise for state in model.states])
        transition, filters = predictor.transition[:n, :n], np.array(settings.filters)[:, None]
        self.explained: list[float] = (noise + np.abs(transition) @ noise).tolist()
        settled = noise + noise_carried(settings, transition, noise) / (1 - filters)
        gains = (2 / (1 - filters[:, 0])).tolist()
        # By state, each filter's `base + gain * error`, the quickest filter first.
        self._terms: list[list[tuple[float, float]]] = [
            sorted(zip(column, gains), key=operator.itemgetter(1))
            for column in (2 * settled.T).tolist()
        ]
        self._widest: list[float] = []
        self._onsets: list[float] = []
        self.at_rest = [self.onset(index, 0.0) for index in range(n)]
        floor = 1e-6 * np.nan_to_num([state.high - state.low for state in model.states], posinf=1)
        effects = np.eye(n) - transition
        self._indicators: list[tuple[int, int, float, float, float, float]] = []
        for index, state in enumerate(model.states):
            by_noise = (self.explained + floor) / np.maximum(np.abs(effects[:, index]), 1e-200)
            row = int(by_noise.argmin())
            # A bias that hardly shows in any equation would only make the children deaf.
            shows = by_noise[row] < _MEMORY * (self.at_rest[index] + 4 * floor[index])
            if state.name in model.watched and shows:
                effect = float(effects[row, index])
                noisy = self.explained[row] / abs(effect)
                self._indicators.append((index, row, effect, noisy, *self._terms[index][0]))

    def onset(self, index: int, error: float) -> float:
        """`2 min over lambda of (rho + (carried + error) / (1 - lambda))`, in the state's units.

        That is twice the lowest settled threshold, so a larger jump raises an alarm.
        """
        least = math.inf
        for base, gain in self._terms[index]:
            least = min(least, base + gain * error)
        return least

    def largest(self, widest: Numbers, settled: Numbers) -> list[float]:
        """The most that `update` returns while healthy and settled, after errors up to `widest`."""
        biases = [self.onset(index, error) for index, error in enumerate(widest)]
        for index, row, effect, by_noise, base, gain in self._indicators:
            shown = 2 * settled[row] / abs(effect) + 4 * by_noise / _MEMORY
            biases[index] = (
                _SLACK
                * _SLACK
                * max(shown, min(biases[index], shown + base + gain * settled[index]))
            )
        return biases

    def update(
        self, evidence: BiasEvidence, reading: list[float], expected: Prediction
    ) -> list[float]:
        """Take in one sample, and return the bias that each sensor may have.

        Where a bias shows in the steady innovation, `k` samples after its onset it is at most what
        is shown plus `fading^k` of the jump that could be missed then. Elsewhere the largest such
        jump counts for ever. What is shown is `(|mean nu| + mean error) / |I - A|`, with fading
        means, plus the noise left in them.
        """
        error = expected.error
        if any(new > old for new, old in zip(error, evidence.widest)):
            evidence.widest = larger(error, evidence.widest)
        if evidence.widest is not self._widest:
            self._widest = evidence.widest
            self._onsets = [self.onset(index, size) for index, size in enumerate(self._widest)]
            evidence.biases = self._onsets
        onsets, told = self._onsets, evidence.biases or self._onsets
        weight = evidence.weight = _FADING * evidence.weight + 1
        for index, row, effect, by_noise, base, gain in self._indicators:
            total, uncertainty, peak = evidence.sums.get(index, (0.0, 0.0, 0.0))
            total = _FADING * total + (reading[row] - expected.state[row]) / effect
            uncertainty = _FADING * uncertainty + error[row] / abs(effect)
            peak = max(_FADING * peak, base + gain * error[index])
            if (shown := (abs(total) + uncertainty + by_noise) / weight) < math.inf:
                evidence.sums[index] = total, uncertainty, peak
                bias = max(shown, min(onsets[index], shown + peak))
                if not bias <= told[index] <= _SLACK * _SLACK * bias:
                    told = told.copy()
                    told[index] = _SLACK * bias
        return told


def observed_onset(evidence: BiasEvidence, bounds: list[float]) -> list[float]:
    """The same for an observer's sensors, from the `bounds` on their innovations.

    Bounds that only fall are those of an estimate that is still narrowing, and are not kept.
    """
    rising = [new if 0 < 1.01 * old < new else 0.0 for new, old in zip(bounds, evidence.previous)]
    evidence.previous = bounds
    evidence.widest = [max(a, b / 2) for a, b in zip(evidence.widest, rising)]
    return [2 * max(2 * a, b) for a, b in zip(evidence.widest, bounds)]


def unseen_faults(observers: Observers, a: Matrix, effects: Matrix) -> tuple[Vector, Matrix]:
    """The largest constant faults that raise no alarm, and each observer's gain from a constant.

    A fault that adds a column of `effects` to the state each sample leaves each observer with the
    steady error `(I - A (I - L C))^-1 effect`. It is unseen while no residual is twice its
    threshold.
    """
    steady = np.linalg.pinv(np.eye(len(a)) - observers.closed_loops(a), rcond=1e-14)
    innovations = np.abs(steady @ effects)[:, None, observers.sensors]
    residuals = np.maximum(innovations / (1 - observers.filters)[:, :, None], 1e-200)
    sizes = (2 * observers.thresholds[..., None] / residuals).min(axis=(0, 1, 2), initial=1e100)
    return sizes, np.asarray(steady, dtype=np.float64)


def estimate_shift(observers: Observers, predictor: Predictor, biases: Numbers) -> Vector:
    """How far one unseen fault in an equation can shift each state's estimate.

    A sensor that is off by one of `biases` acts likewise, through `A L`.
    """
    a, n = predictor.transition, len(predictor.model.states)
    sizes, steady = unseen_faults(observers, a, predictor.bounds.hold[:, :n])
    by_fault = np.abs(steady @ predictor.bounds.hold[:, :n]) * sizes
    by_bias = np.abs(steady @ a @ observers.gains) * np.array(biases)[observers.sensors]
    beyond = 2 * (observers.radii - observers.radii.min(axis=0))[:, :, None]
    shift = (np.concatenate([by_fault, by_bias], axis=2) + beyond).min(axis=0).max(axis=1)
    spans = [state.high - state.low for state in predictor.model.states]
    capped: Vector = np.fmin(shift[:n], spans)
    return capped


def bias_allowance(predictor: Predictor, biases: Sequence[tuple[Hashable, float]]) -> list[float]:
    """For linear coupling, `max over parents of mass |E| bias`, since one is faulty at a time.

    `biases` has for each port its parent, and what that may have missed.
    """
    felt: dict[Hashable, list[float]] = {}
    nothing = [0.0] * len(predictor.transition)
    for (parent, bias), effects in zip(biases, predictor.by_parent):
        felt[parent] = [
            x + bias * y if y else x for x, y in zip(felt.get(parent, nothing), effects)
        ]
    worst = nothing
    for moved in felt.values():
        worst = larger(worst, moved)
    return worst


def by_innovation(predictor: Predictor) -> list[list[float]]:
    """By state: what a unit of unexplained innovation adds to each inter-sample bound.

    It may be a sensor's jump, or a disturbance of that mean over the sample; each counts twice.
    """
    model, eye = predictor.model, np.eye(len(predictor.transition))
    effects = 2 * (eye + (not model.discrete) * predictor.bounds.bend[1] / model.sample_time)
    return list(effects.T.tolist())
