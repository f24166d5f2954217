"""The judging of one subsystem's own states, for one set of closed links."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pnp_fdc.diagnosis.actuator_error import actuator_errors
from pnp_fdc.diagnosis.bank import TINY, Bank, noise_carried
from pnp_fdc.diagnosis.parent_bounds import ParentBounds
from pnp_fdc.diagnosis.parent_moves import largest_moves
from pnp_fdc.diagnosis.undetected_bias import (
    BiasEvidence,
    UndetectedBias,
    bias_allowance,
    by_innovation,
    estimate_shift,
    observed_onset,
)
from pnp_fdc.estimation.estimator import Estimator
from pnp_fdc.estimation.predictor import Parents, Prediction, Predictor, Start
from pnp_fdc.estimation.scheduling import Cell, predictor_in, scheduled_loads
from pnp_fdc.model.equations import read_by
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Exchange, Measurement, Numbers

READINGS, OPINION = 0, 1
# How often the shift of an unmeasured state's estimate is worked out anew, in samples.
_SHIFT_SAMPLES = 8


class Assessor:
    """A sample is `open`, `weigh` and `conclude`, each with more of what the parents have said."""

    def __init__(
        self,
        network: Network,
        name: str,
        parents: tuple[str, ...],
        estimator: Estimator,
        cell: Cell,
    ) -> None:
        scenario, wiring = network.scenario, network.wiring(name, parents)
        model, settings = wiring.model, scenario.subsystems[name].diagnoser
        self._name, self._estimator, self.model, self._n = name, estimator, model, len(model.states)
        self.predictor, self.parent_bounds = (
            predictor_in(model, cell),
            ParentBounds(wiring, largest_moves(network, wiring)),
        )
        self.is_scheduled = bool(scheduled_loads(model))
        self.bias = UndetectedBias(self.predictor, settings)
        self._noise = np.array([state.noise for state in model.states])
        carried = noise_carried(
            settings, self.predictor.transition[: self._n, : self._n], self._noise
        )
        self._plain: list[list[float]] = carried.T.tolist()
        self._allowance: tuple[list[Numbers], list[list[float]]] = [], self._plain
        self._by_innovation = by_innovation(self.predictor)
        self._sources, self._tight = wiring.sources, settings.threshold == "tight"
        self._has_children = bool(scenario.children[name])
        links = [scenario.incoming[child][name] for child in scenario.children[name]]
        felt = {index for link in links for index, _ in read_by(scenario, link)}
        self._inputs_felt = any(index >= self._n for index in felt)
        self._hidden_felt = any(i in felt and not x.measured for i, x in enumerate(model.states))
        self._shift: list[float] = []
        # The first round then rests on more than the parents' limits, so its outcome is checked.
        self._presumes = self.predictor.equations.nonlinear_in_parents or any(
            port.high - port.low == math.inf for port in model.ports
        )
        # Across the border of a rig, each side sees the other's last reading, held.
        rig = scenario.rig_of.get(name)
        self._across = {parent: 2.0 for parent in parents if scenario.rig_of.get(parent) is not rig}

    @property
    def _in_use(self) -> Predictor:
        return self._estimator.predictor(self.model) if self._observed else self.predictor

    def open(
        self,
        start: Start,
        before: Measurement,
        after: Measurement,
        latest: Mapping[str, Exchange],
        *,
        innocent: bool,
    ) -> Exchange:
        """Our readings, with the inter-sample bound for parents anywhere within their limits."""
        self._start, self._after, self._latest, self._innocent = start, after, latest, innocent
        self._parents, self._widen = before.parents, self._across
        self._observed = self._estimator.observers is not None
        if jitter := (before.skew + after.skew) / self.model.sample_time:
            self._widen = {
                parent: self._across.get(parent, 0) + jitter for parent in before.parents
            }
        self._prior, self._widest = self.parent_bounds.prior(latest, after.step), None
        found = self._widest = self._predict(self._prior)
        told = Exchange(self._name, after.step, READINGS, False, start.state, after.state)
        if found is None:
            return told
        told.sway = found.intersample
        if self._observed:
            told.before, told.bounds = start.state[: self._n], start.radius[: self._n]
            told.after = self._ends = [x if x == x else y for x, y in zip(after.state, found.state)]
            self._end_radius = [a + b for a, b in zip(self._carried_radius, found.error)]
        if self._observed or self._presumes:
            told.sway = self._innovations(found)[1]
        if self._inputs_felt:
            m = len(self.model.inputs)
            told.before, told.after = (
                [*told.before, *start.held[:m]],
                [*told.after, *start.held[:m]],
            )
            told.sway = [*told.sway, *start.held_radius[:m]]
        told.trusted = innocent and math.isfinite(sum(told.sway))
        return told

    def weigh(self, readings: Mapping[str, Exchange], evidence: BiasEvidence) -> Exchange:
        """Our opinion, taking the parents at their word."""
        self._readings, bounds = readings, self.parent_bounds
        heard = self._heard = bounds.heard(readings, readings, self._latest, self._widen)
        found = self._found = self._predict(heard) if heard else None
        opinion = Exchange(self._name, self._after.step, OPINION, False)
        opinion.severity = self._severity = math.nan
        opinion.guaranteed = bool(self._after.guarantee)
        if heard and found and self._widest:
            self._severity, opinion.sway = self._innovations(found)
            opinion.severity = self._severity
            opinion.trusted = self._innocent and math.isfinite(self._severity)
            opinion.contained = len(readings) == len(self._parents) and (
                self._inside
                if self._prior is bounds.limits
                else bounds.within(heard, bounds.limits)
            )
            opinion.blind_spot = evidence.biases or self.bias.at_rest
            if self._has_children and not (evidence.weight or self._observed):
                first = self.bias.update(
                    BiasEvidence(self._n), self._after.state, found, heard=True
                )
                opinion.blind_spot = list(map(max, first, opinion.blind_spot))
            if self._inputs_felt:
                self._tell_of_actuators(opinion, found, heard)
        return opinion

    def conclude(
        self, opinions: Mapping[str, Exchange], banks: Sequence[Bank], evidence: BiasEvidence
    ) -> bool:
        """Move the estimate on. Returns whether the sample could be predicted.

        Of two neighbours whose innovations are both too large, the worse is not believed.
        """
        severity, found = self._severity, self._found
        believed = {
            parent: opinion
            for parent, opinion in opinions.items()
            if opinion.trusted and (opinion.severity <= 1 or opinion.severity < severity)
        }
        heard = self.parent_bounds.revised(
            self._heard, self._readings, believed, self._latest, self._widen
        )
        self._final = heard, believed
        predictor = self._in_use
        if not (found and heard and self._heard and predictor.narrow(found, self._heard, heard)):
            found = self._predict(heard) if heard else None
        if found and self._has_children:
            self._remember(evidence, found, everyone=len(believed) == len(self._parents))
        nonlinear = predictor.equations.nonlinear_in_parents
        if found and heard and nonlinear:
            heard = self._with_biases(heard, opinions)
            found = self._predict(heard)
        if self._observed or found is None:
            for bank in banks[: self._n]:
                bank.abstain()
            if found and not nonlinear:
                more = bias_allowance(self._in_use, self._biases(opinions))
                found.error = [a + b for a, b in zip(found.error, more)]
            return self._estimator.close(self._start, heard, found)
        carried = self._plain if nonlinear else self._carried(opinions)
        for bank, state, error, noise in zip(banks, found.state, found.error, carried):
            bank.advance(state, error, noise)
        return True

    def parents_keep_limits(self) -> bool:
        heard, believed = self._final
        return heard is not None and self.parent_bounds.keep_limits(heard, believed)

    def _with_biases(self, heard: Parents, opinions: Mapping[str, Exchange]) -> Parents:
        """For nonlinear coupling: every parent may be off by what it can have missed."""
        pairs = zip(heard.intersample, self._biases(opinions))
        return Parents(heard.before, heard.after, [more + bias for more, (_, bias) in pairs])

    def _biases(self, opinions: Mapping[str, Exchange]) -> list[tuple[str, float]]:
        told = {
            parent: x.blind_spot for parent, x in opinions.items() if x.blind_spot and self._tight
        }
        return [(x, told[x][index] if x in told else 0.0) for x, index in self._sources]

    def _carried(self, opinions: Mapping[str, Exchange]) -> list[list[float]]:
        """What noise adds to each state's bounds, and a bias that one parent may have missed."""
        biases = [opinion.blind_spot for opinion in opinions.values()]
        if biases != self._allowance[0]:
            rows = zip(self._plain, bias_allowance(self.predictor, self._biases(opinions)))
            self._allowance = biases, [[x + more for x in row] for row, more in rows]
        return self._allowance[1]

    def _predict(self, parents: Parents) -> Prediction | None:
        widest, predictor = self._widest, self.predictor
        self._inside = widest is not None and self.parent_bounds.within(parents, self._prior)
        if self._observed:
            found = self._estimator.predict(self.model, self._start, parents)
            carried = np.abs(self._in_use.transition) @ self._start.radius
            self._carried_radius = carried[: self._n].tolist()
            self._explained = (self._noise + carried[: self._n]).tolist()
            return found
        self._explained = self.bias.explained
        reusable = widest and self._inside and not predictor.equations.nonlinear_in_parents
        return predictor.predict_anywhere(
            self._start, parents, widest.enclosure if widest and reusable else None
        )

    def _innovation_bounds(self, found: Prediction) -> list[float]:
        return [a + b for a, b in zip(self._explained, found.error)]

    def _innovations(self, found: Prediction) -> tuple[float, list[float]]:
        """The largest innovation over its bound, and the inter-sample bound.

        The latter is widened by whatever the start's radius and the noise do not explain.
        """
        severity, intersample, explained = 0.0, found.intersample, self._explained
        readings = self._after.state
        if self._observed:
            ends = [
                noise if x == x else far
                for x, noise, far in zip(readings, self._noise.tolist(), self._end_radius)
            ]
            intersample = [
                x + max(b - a, 0.0) for x, a, b in zip(intersample, self._start.radius, ends)
            ]
            readings = [x if x == x else y for x, y in zip(readings, found.state)]
        for value, expected, error, known, effects in zip(
            readings, found.state, found.error, explained, self._by_innovation
        ):
            size = abs(value - expected)
            if not size <= severity * (known + error):
                severity = size / (known + error + TINY)
            if not size <= known:
                intersample = [
                    x + effect * (size - known) for x, effect in zip(intersample, effects)
                ]
        return severity if math.isfinite(sum(intersample)) else math.nan, intersample

    def _remember(self, evidence: BiasEvidence, found: Prediction, *, everyone: bool) -> None:
        """Work out what this subsystem may have missed of its own sensors and estimates."""
        if (observers := self._estimator.observers) is None:
            evidence.biases = self.bias.update(evidence, self._after.state, found, heard=everyone)
            return
        biases = observed_onset(evidence, self._innovation_bounds(found), heard=everyone)
        if self._hidden_felt:
            if not (self._shift and self._after.step % _SHIFT_SAMPLES):
                predictor = self._in_use
                self._shift = estimate_shift(observers, predictor, biases).tolist()
            biases = [
                a if x.measured else b for x, a, b in zip(self.model.states, biases, self._shift)
            ]
        evidence.biases = biases

    def _tell_of_actuators(self, opinion: Exchange, found: Prediction, heard: Parents) -> None:
        sizes = zip(self._after.state, found.state, self._innovation_bounds(found))
        allowed = [abs(value - expected) + bound for value, expected, bound in sizes]
        predictor = self._in_use
        errors = actuator_errors(predictor, self._start, heard.before, allowed)
        opinion.sway = [*opinion.sway, *map(max, errors, self._start.held_radius)]
        opinion.blind_spot = [*opinion.blind_spot, *[0.0] * len(errors)]
