"""Both ends of the allowance for a parent's unnoticed fault.

See docs/method.md, "Shielding the children".
"""

from collections.abc import Mapping

from pnp_fdc.diagnosis.undetected_bias import (
    BiasEvidence,
    UndetectedBias,
    bias_allowance,
    estimate_shift,
    observed_onset,
)
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.predictor import Parents, Prediction, Predictor, Start
from pnp_fdc.model.equations import read_by
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Exchange, Numbers

# How often the shift of an unmeasured state's estimate is worked out anew, in samples.
_SHIFT_SAMPLES = 8


class AsParent:
    """What a subsystem may have missed of its own sensors, estimates and actuators."""

    def __init__(self, network: Network, name: str, predictor: Predictor) -> None:
        scenario, self._states = network.scenario, predictor.model.states
        self.bias = UndetectedBias(predictor, scenario.subsystems[name].diagnoser)
        links = [scenario.incoming[child][name] for child in scenario.children[name]]
        felt = {index for link in links for index, _ in read_by(scenario, link)}
        self.has_children = bool(links)
        self.inputs_felt = any(index >= len(self._states) for index in felt)
        self._hidden_felt = any(i in felt and not x.measured for i, x in enumerate(self._states))
        self._shift: list[float] = []

    def first_biases(
        self, evidence: BiasEvidence, readings: Numbers, found: Prediction
    ) -> list[float]:
        """With no evidence from earlier samples, this one's innovation must speak at once."""
        first = self.bias.update(BiasEvidence(len(readings)), readings, found)
        return list(map(max, first, evidence.biases or first))

    def observed_biases(
        self,
        evidence: BiasEvidence,
        observers: Observers,
        predictor: Predictor,
        bounds: list[float],
        step: int,
    ) -> list[float]:
        """`bounds` are those of the innovations."""
        biases = observed_onset(evidence, bounds)
        if not self._hidden_felt:
            return biases
        if not (self._shift and step % _SHIFT_SAMPLES):
            self._shift = estimate_shift(observers, predictor, biases).tolist()
        return [a if x.measured else b for x, a, b in zip(self._states, biases, self._shift)]

    @staticmethod
    def add_actuators(opinion: Exchange, errors: list[float], start: Start) -> None:
        opinion.sway = [*opinion.sway, *map(max, errors, start.held_radius)]
        opinion.blind_spot = [*opinion.blind_spot, *[0.0] * len(errors)]


class AsChild:
    """What the parents' opinions add to a child's bounds. `carried` is what its noise adds."""

    def __init__(
        self,
        wiring: Wiring,
        settings: DiagnoserSettings,
        predictor: Predictor,
        carried: list[list[float]],
    ) -> None:
        self._sources, self._tight = wiring.sources, settings.threshold == "tight"
        self._predictor, self.plain = predictor, carried
        self._last: tuple[list[Numbers], list[list[float]]] = [], carried

    def widened(self, heard: Parents, opinions: Mapping[str, Exchange]) -> Parents:
        """For nonlinear coupling: every parent may be off by what it can have missed."""
        pairs = zip(heard.intersample, self._biases(opinions))
        return Parents(heard.before, heard.after, [more + bias for more, (_, bias) in pairs])

    def allowance(self, predictor: Predictor, opinions: Mapping[str, Exchange]) -> list[float]:
        return bias_allowance(predictor, self._biases(opinions))

    def carried(self, opinions: Mapping[str, Exchange]) -> list[list[float]]:
        """By state and filter: what noise adds to the bound, and the allowance."""
        told: list[Numbers] = [opinion.blind_spot for opinion in opinions.values()]
        if told != self._last[0]:
            rows = zip(self.plain, self.allowance(self._predictor, opinions))
            self._last = told, [[x + more for x in row] for row, more in rows]
        return self._last[1]

    def _biases(self, opinions: Mapping[str, Exchange]) -> list[tuple[str, float]]:
        told = {
            parent: x.blind_spot for parent, x in opinions.items() if x.blind_spot and self._tight
        }
        return [(x, told[x][index] if x in told else 0.0) for x, index in self._sources]
