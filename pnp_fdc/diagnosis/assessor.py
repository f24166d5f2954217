"""The judging of one subsystem's own states, for one set of closed links."""

import math
from dataclasses import replace

import numpy as np

from pnp_fdc.diagnosis.actuator_error import actuator_errors
from pnp_fdc.diagnosis.bank import TINY, Bank, noise_carried
from pnp_fdc.diagnosis.exchange import READINGS, REPORT, Exchange
from pnp_fdc.diagnosis.parent_bounds import ParentBounds
from pnp_fdc.diagnosis.parent_moves import largest_moves
from pnp_fdc.diagnosis.shielding import AsChild, AsParent
from pnp_fdc.diagnosis.undetected_bias import BiasEvidence, by_innovation
from pnp_fdc.estimation.estimator import Estimator
from pnp_fdc.estimation.prediction import Parents, Prediction, Start
from pnp_fdc.estimation.scheduling import Cell, predictor_in, scheduled_loads
from pnp_fdc.model.floats import added, all_finite, as_list, is_finite, larger
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Measurement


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
        predictor = self.predictor = predictor_in(model, cell)
        self.parent_bounds = ParentBounds(wiring, largest_moves(network, wiring))
        self.is_scheduled = bool(scheduled_loads(model))
        self._noise = [state.noise for state in model.states]
        transition = predictor.transition[: self._n, : self._n]
        carried = noise_carried(settings, transition, np.array(self._noise))
        self._as_child = AsChild(wiring, settings, predictor, carried.T.tolist())
        self._as_parent = AsParent(network, name, predictor)
        self._by_innovation = by_innovation(predictor)
        self._nonlinear_coupling = predictor.equations.nonlinear_in_parents
        self._assumes_moves = predictor.equations.assumes_moves
        # Across the border of a rig, each side sees the other's last reading, held.
        rig = scenario.rig_of.get(name)
        self._across = {parent: 2.0 for parent in parents if scenario.rig_of.get(parent) is not rig}

    def open(
        self,
        start: Start,
        before: Measurement,
        after: Measurement,
        latest: dict[str, Exchange],
        *,
        trusted: bool,
    ) -> Exchange:
        """Our readings, with the inter-sample bound for parents anywhere within their limits.

        `latest` has the last that was heard of each parent, and is kept up to date.
        """
        self._start, self._after, self._latest, self._trusted = start, after, latest, trusted
        self._parents, self._widen = before.parents, self._across
        self._read = as_list(after.state)
        self._observed = self._estimator.observers is not None
        if jitter := (before.skew + after.skew) / self.model.sample_time:
            self._widen = {
                parent: self._across.get(parent, 0) + jitter for parent in before.parents
            }
        self._prior, self._widest = self.parent_bounds.prior(latest, after.step), None
        found = self._widest = self._predict(self._prior)
        told = Exchange(self._name, after.step, READINGS, False, start.state, self._read)
        if found is None or not all_finite(found.intersample):
            if self._observed:  # a child widens our limits to hold the box that we started from
                told.before, told.sway = start.state[: self._n], start.radius[: self._n]
                told.after = [x if x == x else y for x, y in zip(self._read, start.state)]
            return told
        intersample = found.intersample
        if self._observed:
            told.before, told.bounds = start.state[: self._n], start.radius[: self._n]
            if self.model.spikes:  # a reading that was set aside may have been right
                aside = np.abs(np.subtract(before.state, told.before)) + self._noise
                told.bounds = np.fmax(told.bounds, aside).tolist()
            told.after = [x if x == x else y for x, y in zip(self._read, found.state)]
            self._end_radius = added(self._carried_radius, found.error)
        if self._observed or self._assumes_moves:
            intersample = self._innovations(found)[1]
        if self._assumes_moves:  # for what a parent did beyond that, hidden in the noise
            intersample = added(intersample, self._explained)
        if self._as_parent.inputs_felt:
            m = len(self.model.inputs)
            told.before, told.after = told.before + start.held[:m], told.after + start.held[:m]
            intersample = intersample + start.held_radius[:m]
        told.sway, told.trusted = intersample, trusted and all_finite(intersample)
        return told

    def weigh(self, readings: dict[str, Exchange], evidence: BiasEvidence) -> Exchange:
        """Our consistency report, taking the parents at their word."""
        self._readings, bounds = readings, self.parent_bounds
        self._latest.update(readings)
        heard = self._heard = bounds.heard(readings, readings, self._latest, self._widen)
        found = self._found = self._predict(heard) if heard else None
        report = Exchange(self._name, self._after.step, REPORT, False)
        report.severity = self._severity = math.nan
        report.guaranteed = bool(self._after.guarantee)
        if heard and found and self._widest:
            self._severity, report.sway = self._innovations(found)
            report.severity = self._severity
            report.trusted = self._trusted and is_finite(self._severity)
            report.contained = len(readings) == len(self._parents) and (
                self._inside
                if self._prior is bounds.limits
                else bounds.within(heard, bounds.limits)
            )
            as_parent, readings_now = self._as_parent, self._read
            report.blind_spot = evidence.biases or as_parent.bias.at_rest
            if as_parent.has_children and not (evidence.weight or self._observed):
                report.blind_spot = as_parent.first_biases(evidence, readings_now, found)
            if as_parent.inputs_felt:
                errors = actuator_errors(
                    self._in_use,
                    [*self._start.state, *self._start.held, *heard.before],
                    [abs(a - b) for a, b in zip(readings_now, found.state)],
                    self._innovation_bounds(found),
                    self._estimator.observers,
                )
                as_parent.add_actuators(report, errors, self._start)
        return report

    def conclude(
        self, reports: dict[str, Exchange], banks: list[Bank], evidence: BiasEvidence
    ) -> bool:
        """Move the estimate on. Returns whether the sample could be predicted.

        Of two neighbours whose innovations are both too large, the worse is not believed.
        """
        severity, found = self._severity, self._found
        believed = {
            parent: report
            for parent, report in reports.items()
            if report.trusted and (report.severity <= 1 or report.severity < severity)
        }
        if len(believed) < len(reports):
            self._latest.update(self._widened_readings(reports))
        heard = self.parent_bounds.revised(
            self._heard, self._readings, believed, self._latest, self._widen
        )
        self._final, self._believed = heard, believed
        predictor = self._in_use
        if not (found and heard and self._heard and predictor.narrow(found, self._heard, heard)):
            found = self._predict(heard) if heard else None
        # A bound that a suspect has widened must not come back to it as an allowance.
        if found and self._as_parent.has_children and len(believed) == len(self._parents):
            self._remember(evidence, found)
        nonlinear = self._nonlinear_coupling
        if found and heard and nonlinear:
            heard = self._as_child.widened(heard, reports)
            found = self._predict(heard)
        if self._observed or found is None:
            for bank in banks[: self._n]:
                bank.abstain()
            if found and not nonlinear:
                more = self._as_child.allowance(self._in_use, reports)
                found.error = added(found.error, more)
            return self._estimator.close(self._start, heard, found)
        carried = self._as_child.plain if nonlinear else self._as_child.carried(reports)
        for bank, state, error, noise in zip(banks, found.state, found.error, carried):
            bank.advance(state, error, noise)
        return True

    def _widened_readings(self, reports: dict[str, Exchange]) -> dict[str, Exchange]:
        """Each parent's readings with the wider of its two bounds, for when it is not believed."""
        return {
            parent: replace(told, sway=larger(told.sway, reports[parent].sway))
            for parent, told in self._readings.items()
            if parent in reports and reports[parent].sway
        }

    def parents_keep_limits(self) -> bool:
        heard = self._final
        return heard is not None and self.parent_bounds.keep_limits(heard, self._believed)

    def _predict(self, parents: Parents) -> Prediction | None:
        """Also notes the predictor in use, and what the start's radius and the noise explain."""
        widest = self._widest
        self._inside = widest is not None and self.parent_bounds.within(parents, self._prior)
        if self._observed:
            found = self._estimator.predict(self.model, self._start, parents)
            self._in_use = self._estimator.predictor(self.model)
            carried = (np.abs(self._in_use.transition) @ self._start.radius)[: self._n]
            self._carried_radius: list[float] = carried.tolist()
            self._explained = added(self._noise, self._carried_radius)
            return found
        self._in_use, self._explained = self.predictor, self._as_parent.bias.explained
        known = (
            widest.enclosure if widest and self._inside and not self._nonlinear_coupling else None
        )
        return self.predictor.predict_anywhere(self._start, parents, known)

    def _innovation_bounds(self, found: Prediction) -> list[float]:
        return added(self._explained, found.error)

    def _innovations(self, found: Prediction) -> tuple[float, list[float]]:
        """The largest innovation over its bound, and the inter-sample bound.

        The latter is widened by whatever the start's radius and the noise do not explain.
        """
        severity, intersample, explained = 0.0, found.intersample, self._explained
        readings = self._read
        if self._observed:
            ends = [
                noise if x == x else far
                for x, noise, far in zip(readings, self._noise, self._end_radius)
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
                intersample = added(intersample, effects, size - known)
        return severity if all_finite(intersample) else math.nan, intersample

    def _remember(self, evidence: BiasEvidence, found: Prediction) -> None:
        """Work out what this subsystem may have missed of its own sensors and estimates."""
        as_parent = self._as_parent
        if self._observed and (observers := self._estimator.observers):
            bounds = self._innovation_bounds(found)
            evidence.biases = as_parent.observed_biases(
                evidence, observers, self._in_use, bounds, self._after.step
            )
        else:
            evidence.biases = as_parent.bias.update(evidence, self._read, found)
