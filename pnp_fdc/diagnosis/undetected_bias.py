"""How wrong a subsystem's values may be without its having noticed, and what children allow for it.

A bias that sets in while the diagnoser watches shows as a jump, unless it is under twice the
threshold of that moment. One that was there before, or came in a gap, shows only as a steady
innovation in the equations that read the state. The children feel that too, and might alarm first,
so its size is estimated and passed on. See docs/method.md, "Shielding the children".
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Final

import numpy as np

from pnp_fdc.diagnosis.paths import innovation_bounds
from pnp_fdc.diagnosis.unseen_faults import estimate_shift
from pnp_fdc.estimation.bank import noise_carried
from pnp_fdc.estimation.linearizations import Linearizations, linearizations_of
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.estimation.predictor import Prediction, Predictor
from pnp_fdc.estimation.state_set import Motion
from pnp_fdc.model.floats import added, larger
from pnp_fdc.scenario.description import DiagnoserSettings

_MEMORY: Final = 32
_FADING: Final = 1 - 1 / _MEMORY
# Evidence is scant below so many samples' weight, and no sample weighs less than this.
_SCANT: Final = 4.0
_LEAST_WEIGHT: Final = 0.01
# How often the shift of an unmeasured state's estimate is worked out anew, in samples.
_SHIFT_SAMPLES: Final = 8


class BiasEvidence:
    """By state: `biases` are what the children are told next, and `widest` is the largest error
    bound so far. `previous` is that of the last sample, if it counted.

    `sums` has the bias that each sample suggests and its uncertainty, summed as they fade, the
    fading peak of the jump that could be missed, and the sum of the samples' weights. It
    `is_current` if a sample has counted since the last in which a bias may have set in unseen.
    """

    def __init__(
        self,
        biases: list[float],
        widest: list[float],
        previous: list[float],
        sums: dict[int, tuple[float, float, float, float]],
        is_current: bool,
    ) -> None:
        self.biases, self.widest, self.previous = biases, widest, previous
        self.sums, self.is_current = sums, is_current

    def paused(self) -> "BiasEvidence":
        """After a sample that does not count."""
        return BiasEvidence(self.biases, self.widest, [], self.sums, self.is_current)

    def interrupted(self) -> "BiasEvidence":
        """After one in which a bias may have set in unseen."""
        return BiasEvidence(self.biases, self.widest, [], {}, False)


def no_evidence(states: int) -> BiasEvidence:
    return BiasEvidence([], [0.0] * states, [], {}, False)


class _Indicator:
    """A bias of the sensor of state `index` adds `effect` times itself to the innovation of `row`.

    Noise can feign a bias of `by_noise` in one sample.
    """

    def __init__(self, index: int, row: int, effect: float, by_noise: float) -> None:
        self.index, self.row, self.effect, self.by_noise = index, row, effect, by_noise


class _ReadSensors:
    """What a bias does to the filters of a subsystem whose states are all read."""

    def __init__(self, predictor: Predictor, settings: DiagnoserSettings) -> None:
        model, noise = predictor.model, np.array(predictor.equations.noise)
        n, filters, transition = (
            len(noise),
            np.array(settings.filters)[:, None],
            predictor.transition,
        )
        settled = noise + noise_carried(settings, transition, noise) / (1 - filters)
        # A threshold is `base + gain * error`. These are twice that.
        self._bases: list[list[float]] = (2 * settled.T).tolist()
        self._gains: list[float] = (2 / (1 - filters[:, 0])).tolist()
        self._predictor, self._quickest = predictor, int(filters.argmin())
        explained, effects = noise + np.abs(transition) @ noise, np.eye(n) - transition
        floor = 1e-6 * np.nan_to_num(predictor.equations.spans[:n], posinf=1)
        self.indicators: list[_Indicator] = []
        for index, state in enumerate(model.states):
            by_noise = (explained + floor) / np.maximum(np.abs(effects[:, index]), 1e-200)
            row = int(by_noise.argmin())
            # A bias that hardly shows in any equation would only make the children deaf.
            shows = by_noise[row] < _MEMORY * (self.onset(index, 0.0) + 4 * floor[index])
            if state.name in model.watched and shows:
                effect = float(effects[row, index])
                self.indicators.append(
                    _Indicator(index, row, effect, float(explained[row]) / abs(effect))
                )

    def onset(self, index: int, error: float) -> float:
        """`2 min over lambda of (rho + (carried + error) / (1 - lambda))`, in the state's units.

        That is twice the lowest settled threshold, so a larger jump raises an alarm.
        """
        least = math.inf
        for base, gain in zip(self._bases[index], self._gains):
            least = min(least, base + gain * error)
        return least

    def after(
        self, evidence: BiasEvidence, found: Prediction, readings: list[float]
    ) -> BiasEvidence:
        """Where a bias shows in the steady innovation, `k` samples after its onset it is at most
        what is shown plus `fading^k` of the jump that could be missed then. Elsewhere the largest
        such jump counts for ever. What is shown is `(|mean nu| + mean error) / |I - A|`, with
        fading means, plus the noise left in them. At first, a masked sample weighs less.
        """
        error, sums, widest = found.error, {}, larger(found.error, evidence.widest)
        biases = [self.onset(index, size) for index, size in enumerate(widest)]
        for sign in self.indicators:
            index, row = sign.index, sign.row
            total, uncertainty, peak, weight = evidence.sums.get(index, (0.0, 0.0, 0.0, 0.0))
            share = self._unmasked(sign, found) if weight < _SCANT else 1.0
            total = _FADING * total + (readings[row] - found.state[row]) / sign.effect
            uncertainty = _FADING * uncertainty + error[row] / abs(sign.effect)
            jump = self._bases[index][self._quickest] + self._gains[self._quickest] * error[index]
            peak, weight = max(_FADING * peak, jump), _FADING * weight + share
            sums[index] = total, uncertainty, peak, weight
            shown = (abs(total) + uncertainty + sign.by_noise) / weight
            biases[index] = max(shown, min(biases[index], shown + peak))
        return BiasEvidence(biases, widest, error, sums, True)

    def _unmasked(self, sign: _Indicator, found: Prediction) -> float:
        """The share of a bias's effect that is sure to be left at this sample's slopes.

        Between the reading and the truth they may be twice as far from the set-point's.
        """
        if found.enclosure is None:
            return 1.0
        predictor, equations = self._predictor, self._predictor.equations
        change = np.subtract(equations.nonlinear_slopes(found.enclosure.centre), predictor.slopes)
        lost = predictor.bounds.hold[sign.row] @ equations.spread(change.tolist())[:, sign.index]
        return min(max(1 - 2 * float(lost) / sign.effect, _LEAST_WEIGHT), 1.0)


@lru_cache(maxsize=1024)
def _read_sensors(predictor: Predictor, settings: DiagnoserSettings) -> _ReadSensors:
    """One for all subsystems that are alike."""
    return _ReadSensors(predictor, settings)


class UndetectedBias:
    """For a subsystem with these `settings`. Its children may feel an unmeasured state of it."""

    def __init__(self, settings: DiagnoserSettings, hidden_is_felt: bool) -> None:
        self._settings, self._hidden_is_felt = settings, hidden_is_felt
        self._sensors: dict[Predictor, _ReadSensors] = {}

    def told(
        self,
        evidence: BiasEvidence,
        model: Linearizations,
        found: Prediction,
        readings: list[float],
        observers: Observers | None,
    ) -> list[float]:
        """By state, and never more than its range. With no evidence yet, this sample must speak."""
        biases = evidence.biases
        if not evidence.is_current:
            first = self.after(
                no_evidence(len(model.equations.noise)), model, found, readings, observers, 0
            ).biases
            biases = larger(first, biases or first)
        return [min(bias, span) for bias, span in zip(biases, found.predictor.equations.spans)]

    def after(
        self,
        evidence: BiasEvidence,
        model: Linearizations,
        found: Prediction,
        readings: list[float],
        observers: Observers | None,
        step: int,
    ) -> BiasEvidence:
        """With one more sample, whose parents were all believed.

        Observers can miss a jump of twice an innovation's bound. An error that only falls is that
        of an estimate that is still narrowing, and is not kept.
        """
        if observers is None:
            predictor = model.scheduled(found.start)
            if (sensors := self._sensors.get(predictor)) is None:
                sensors = self._sensors[predictor] = _read_sensors(predictor, self._settings)
            return sensors.after(evidence, found, readings)
        error, widest = found.error[: len(model.equations.noise)], evidence.widest.copy()
        for index, old in enumerate(evidence.previous):
            if error[index] > 1.01 * old:
                widest[index] = max(widest[index], error[index])
        bounds = added(added(innovation_bounds(found), larger(widest, error)), error, -1.0)
        biases = [2 * bound for bound in bounds]
        if self._hidden_is_felt:
            shift = evidence.biases
            if not (evidence.previous and step % _SHIFT_SAMPLES):
                shift = estimate_shift(observers, found.predictor, biases).tolist()
            states = found.predictor.model.states
            biases = [a if state.measured else b for state, a, b in zip(states, biases, shift)]
        return BiasEvidence(biases, widest, error, {}, True)

    def largest(
        self, calm: Prediction, widest: list[float], observers: Observers | None
    ) -> list[float]:
        """The most that a healthy subsystem tells, long after its errors were the `widest`.

        Every innovation has its whole error, and what noise can leave in the mean of many.
        """
        model = linearizations_of(calm.predictor.model)
        noise = added(calm.predictor.equations.noise, calm.carried)
        readings = added(added(calm.state, calm.error), noise, 3 / _MEMORY)
        ample = dict.fromkeys(range(len(readings)), (0.0, 0.0, 0.0, _SCANT))
        evidence = BiasEvidence([], widest[: len(readings)], [], ample, False)
        for step in range(6 * _MEMORY if observers is None else 1):
            evidence = self.after(evidence, model, calm, readings, observers, step)
        return self.told(evidence, model, calm, readings, observers)


def shielded(motion: Motion, missed: Sequence[tuple[str, float]]) -> Motion:
    """The same motion, allowing for what a parent has `missed`: by port, its parent and that bias.

    With linear coupling that is `max over parents of mass |E| bias`, since one is faulty at a time.
    With nonlinear coupling, every port may be so much further off its path.
    """
    model, start, parents, found = motion.model, motion.start, motion.parents, motion.prediction
    if model.equations.nonlinear_in_parents:
        bounds = [more + bias for more, (_, bias) in zip(parents.intersample, missed)]
        parents = Parents(parents.before, parents.after, bounds)
        return Motion(model, start, parents, model.predict(start, parents, found), [])
    by_parent = (model.usual if found is None else found.predictor).by_parent
    worst = []
    for index in range(len(start.state)):
        most = felt = 0.0
        for slot, (parent, bias) in enumerate(missed):  # a parent's ports follow each other
            is_same = slot > 0 and missed[slot - 1][0] == parent
            felt = (felt if is_same else 0.0) + bias * by_parent[slot][index]
            most = max(most, felt)
        worst.append(most)
    return Motion(model, start, parents, found, worst)
