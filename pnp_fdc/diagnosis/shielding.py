"""Both ends of the allowance for a parent's unnoticed fault.

See docs/method.md, "Shielding the children".
"""

from typing import Final

from pnp_fdc.diagnosis.exchange import Exchange
from pnp_fdc.diagnosis.undetected_bias import (
    BiasEvidence,
    UndetectedBias,
    bias_allowance,
    estimate_shift,
    observed_onset,
)
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.prediction import Parents, Prediction, Start
from pnp_fdc.estimation.predictor import Predictor
from pnp_fdc.model.equations import read_by
from pnp_fdc.model.floats import larger
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.scenario.description import DiagnoserSettings

# How often the shift of an unmeasured state's estimate is worked out anew, in samples.
_SHIFT_SAMPLES: Final = 8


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
        self, evidence: BiasEvidence, readings: list[float], found: Prediction
    ) -> list[float]:
        """With no evidence from earlier samples, this one's innovation must speak at once."""
        first = self.bias.update(BiasEvidence(len(readings)), readings, found)
        return larger(first, evidence.biases or first)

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
    def add_actuators(report: Exchange, errors: list[float], start: Start) -> None:
        report.sway = [*report.sway, *larger(errors, start.held_radius)]
        report.blind_spot = [*report.blind_spot, *[0.0] * len(errors)]


class AsChild:
    """What the parents' reports add to a child's bounds. `carried` is what its noise adds."""

    def __init__(
        self,
        wiring: Wiring,
        settings: DiagnoserSettings,
        predictor: Predictor,
        carried: list[list[float]],
    ) -> None:
        self._sources, self._tight = list(wiring.sources), settings.threshold == "tight"
        self._predictor, self.plain = predictor, carried
        self._told: list[list[float]] = []
        self._carried = carried

    def widened(self, heard: Parents, reports: dict[str, Exchange]) -> Parents:
        """For nonlinear coupling: every parent may be off by what it can have missed."""
        bounds = [more + x[1] for more, x in zip(heard.intersample, self._biases(reports))]
        return Parents(heard.before, heard.after, bounds)

    def allowance(self, predictor: Predictor, reports: dict[str, Exchange]) -> list[float]:
        return bias_allowance(predictor, self._biases(reports))

    def carried(self, reports: dict[str, Exchange]) -> list[list[float]]:
        """By state and filter: what noise adds to the bound, and the allowance."""
        told = [report.blind_spot for report in reports.values()]
        if told != self._told:
            self._told, more = told, self.allowance(self._predictor, reports)
            self._carried = [[x + extra for x in row] for row, extra in zip(self.plain, more)]
        return self._carried

    def _biases(self, reports: dict[str, Exchange]) -> list[tuple[str, float]]:
        biases = []
        for parent, index in self._sources:
            report = reports.get(parent) if self._tight else None
            bias = report.blind_spot[index] if report and report.blind_spot else 0.0
            biases.append((parent, bias))
        return biases
