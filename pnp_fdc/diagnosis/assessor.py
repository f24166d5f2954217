"""The three rounds in which a diagnoser bounds its subsystem's motion over one sample.

Each takes the value that the round before has returned, and more of what the parents have said.
See docs/method.md, "Thresholds".
"""

from pnp_fdc.diagnosis.exchange import READINGS, REPORT, Exchange
from pnp_fdc.diagnosis.parent_bounds import Messages, ParentBounds, lags_of, moves_of
from pnp_fdc.diagnosis.paths import (
    Path,
    commanded_inputs,
    first_path,
    possible_inputs,
    predicted_path,
    unpredicted_path,
)
from pnp_fdc.diagnosis.undetected_bias import BiasEvidence, UndetectedBias, shielded
from pnp_fdc.estimation.estimator import Span
from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.estimation.predictor import Prediction
from pnp_fdc.estimation.state_set import Motion
from pnp_fdc.model.equations import read_by
from pnp_fdc.model.floats import all_finite, as_list, is_finite
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.network import Network


class Context:
    """What stays the same through a sample's rounds.

    `last` has each parent's last message from before. `suspected` has the ranges in which the
    states began, if the estimate cannot be relied on.
    """

    def __init__(
        self, span: Span, last: Messages, evidence: BiasEvidence, suspected: list[Interval] | None
    ) -> None:
        self.span, self.last, self.evidence, self.suspected = span, last, evidence, suspected


class Round:
    """What a round has found: the `prediction`, if there is one, and the `message` to send."""

    def __init__(self, context: Context, prediction: Prediction | None, message: Exchange) -> None:
        self.context, self.prediction, self.message = context, prediction, message


class Conclusion:
    """The `motion` to test the readings against, or None if nothing bounds the sample."""

    def __init__(
        self, motion: Motion | None, evidence: BiasEvidence, parents_keep_limits: bool
    ) -> None:
        self.motion, self.evidence, self.parents_keep_limits = motion, evidence, parents_keep_limits


class Assessor:
    """For one subsystem and one set of closed links. It keeps nothing between calls."""

    def __init__(self, network: Network, name: str, parents: tuple[str, ...]) -> None:
        scenario, wiring = network.scenario, network.wiring(name, parents)
        own, self._name, self._parents = scenario.subsystems[name], name, parents
        self.bounds = ParentBounds(
            wiring, moves_of(network, wiring), lags_of(network, name, wiring)
        )
        links = [scenario.incoming[child][name] for child in scenario.children[name]]
        felt = {index for link in links for index, _ in read_by(scenario, link)}
        self._has_children, self._inputs_felt = bool(links), max(felt, default=0) >= len(own.states)
        hidden_felt = any(i in felt and not state.measured for i, state in enumerate(own.states))
        self._sensors_felt = [i for i, x in enumerate(own.states) if i in felt and x.measured]
        shares = (x for child in scenario.children[name] for x in scenario.subsystems[child].shares)
        self._is_shared = any(share.owner == name for share in shares)
        self._bias = UndetectedBias(own.diagnoser, hidden_felt)
        self._shields, self._seconds = own.diagnoser.threshold == "tight", scenario.sample_time

    def open(self, context: Context) -> Round:
        """Our readings, and how far we strayed between them, before any parent has spoken."""
        span = context.span
        parents = self.bounds.expected(context.last, span.after.step)
        found = span.model.predict(span.start, parents, rough=True) if span.start else None
        if found is None:
            return Round(context, None, self._told(context, READINGS, unpredicted_path(span), []))
        path = first_path(found, as_list(span.before.state), span.readings)
        inputs = commanded_inputs(found) if self._inputs_felt else []
        return Round(context, found, self._told(context, READINGS, path, inputs))

    def weigh(self, opening: Round, readings: Messages) -> Round:
        """Our report: the innovations against their bounds, taking the parents at their word."""
        context, span = opening.context, opening.context.span
        believed = {parent: told for parent, told in readings.items() if told.trusted}
        parents = self._ports(context, believed, readings)
        found = span.model.predict(span.start, parents, opening.prediction) if span.start else None
        if found is None:
            return Round(context, None, self._told(context, REPORT, unpredicted_path(span), []))
        path = predicted_path(found, as_list(span.before.state), span.readings)
        observers = span.known.states.observers
        inputs = possible_inputs(found, span.readings, observers) if self._inputs_felt else []
        report = self._told(context, REPORT, path, inputs)
        if self._has_children:
            biases = self._bias.told(context.evidence, span.model, found, span.readings, observers)
            report.blind_spot = biases + [0.0] * len(inputs)
        if self._is_shared and len(believed) == len(self._parents):
            report.contained = parents.within(self.bounds.limits)
        return Round(context, found, report)

    def conclude(self, weighing: Round, told: Messages) -> Conclusion:
        """The final bound, with an allowance for what the parents may have missed.

        `told` has each parent's report, or else its readings. Of two neighbours whose
        innovations are both too large, the worse is not believed.
        """
        context, severity = weighing.context, weighing.message.severity
        span, evidence = context.span, context.evidence
        believed = {
            parent: x
            for parent, x in told.items()
            if x.round == REPORT and x.trusted and (x.severity <= 1 or x.severity < severity)
        }
        all_believed = len(believed) == len(self._parents)
        parents = self._ports(context, believed, told)
        if span.start is None or not all_finite(parents.intersample):
            return Conclusion(None, evidence.interrupted(), False)
        found = span.model.predict(span.start, parents, weighing.prediction)
        # A bound that a suspect has widened must not come back to it as an allowance.
        if found is not None and all_believed and self._has_children:
            observers = span.known.states.observers
            evidence = self._bias.after(
                evidence, span.model, found, span.readings, observers, span.after.step
            )
        else:
            evidence = evidence.paused()
        missed = self.bounds.missed(told if self._shields else {})
        motion = shielded(Motion(span.model, span.start, parents, found, []), missed)
        return Conclusion(motion, evidence, self.bounds.keep_limits(believed))

    def _ports(self, context: Context, believed: Messages, told: Messages) -> Parents:
        span, otherwise = context.span, self.bounds.limits
        if len(believed) < len(self._parents):
            otherwise = self.bounds.possible(told, context.last, span.after.step)
        jitter = (span.before.skew + span.after.skew) / self._seconds
        return self.bounds.heard(believed, otherwise, jitter)

    def _told(self, context: Context, stage: int, path: Path, inputs: list[Interval]) -> Exchange:
        after, suspected = context.span.after, context.suspected
        if suspected is not None:
            path = path.starting_within(suspected)
        if inputs:
            path = path.with_inputs(inputs)
        message = path.told(self._name, after.step, stage, suspected is None, bool(after.guarantee))
        for index in self._sensors_felt:
            message.unread = message.unread or not is_finite(context.span.readings[index])
        return message
