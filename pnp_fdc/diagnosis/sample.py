"""One sample of one diagnoser, from its `Memory` of the last to that of the next.

READINGS   what its sensors read, and how far it can have strayed between the two samples
REPORT     with the parents' readings: how large its innovations are, and a tighter bound
CONSENSUS  with the parents' reports: its estimates of shared variables

A fault in a parent spills into its children's residuals, so nobody is accused until the parents'
reports are in. Out of service it does all the same, but accuses nobody and gives no verdict.
"""

from collections.abc import Generator

from pnp_fdc.diagnosis.accusations import Accusations, Judge, is_alarm
from pnp_fdc.diagnosis.assessor import Assessor, Conclusion, Context
from pnp_fdc.diagnosis.consensus import Consensus
from pnp_fdc.diagnosis.exchange import READINGS, REPORT, Exchange
from pnp_fdc.diagnosis.inbox import Inbox
from pnp_fdc.diagnosis.parent_bounds import Messages
from pnp_fdc.diagnosis.paths import unpredicted_path
from pnp_fdc.diagnosis.suspicion import Suspicion, first_suspicion
from pnp_fdc.diagnosis.undetected_bias import BiasEvidence, no_evidence
from pnp_fdc.estimation.bank import Bank, Test
from pnp_fdc.estimation.estimator import Estimator, Knowledge, Span, is_driven
from pnp_fdc.estimation.state_set import NARROWING, UNBOUNDED
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.network import Network
from pnp_fdc.signals import GUARANTEE_RENEWED, Measurement, Verdict


class Memory:
    """What a diagnoser carries from one sample to the next.

    `shared` has the filters of its sensors on its parents' states, and `last` its parents' last
    messages. It `is_guaranteed` if every assumption has held since a certified command. A
    `suspicion` lasts from a misfit until the subsystem returns to service, or is acknowledged.
    """

    def __init__(
        self,
        known: Knowledge,
        shared: list[Bank],
        last: Messages,
        evidence: BiasEvidence,
        is_guaranteed: bool,
        accusations: Accusations,
        suspicion: Suspicion | None,
    ) -> None:
        self.known, self.shared, self.last, self.evidence = known, shared, last, evidence
        self.is_guaranteed, self.accusations, self.suspicion = is_guaranteed, accusations, suspicion

    def acquitted(self) -> "Memory":
        """As if no test had failed."""
        return Memory(
            self.known, self.shared, self.last, self.evidence, self.is_guaranteed, {}, None
        )


class Outcome:
    def __init__(self, memory: Memory, verdict: Verdict | None) -> None:
        self.memory, self.verdict = memory, verdict


# Yields each round's message with the neighbours to wait for, is sent those of their messages that
# have come, and ends by yielding the outcome.
Rounds = Generator[tuple[Exchange | Outcome, tuple[str, ...]], Messages, None]


class Procedure:
    """How one subsystem of one network is diagnosed. It keeps nothing between samples.

    It needs the measurements of those in `listens_to`.
    """

    def __init__(self, network: Network, name: str) -> None:
        own, self._network, self._name = network.scenario.subsystems[name], network, name
        self.settings, self._count = own.diagnoser, len(own.states)
        self.estimator, self.consensus = (
            Estimator(network, name, own.diagnoser),
            Consensus(network, name),
        )
        self._judge = Judge(own, self.consensus.spans)
        self._assessors: dict[tuple[str, ...], Assessor] = {}
        permanent = [x for x, link in network.scenario.incoming[name].items() if link.permanent]
        self.listens_to = tuple(sorted({*self.consensus.owners, *permanent}))

    def assessor(self, parents: tuple[str, ...]) -> Assessor:
        if (found := self._assessors.get(parents)) is None:
            found = self._assessors[parents] = Assessor(self._network, self._name, parents)
        return found

    def first(self, after: Measurement) -> Rounds:
        """The first sample that it hears of, which nothing predicts."""
        known = self.estimator.first(after)
        span = Span(known, after, after, self.estimator.model(after.parents), None)
        path, guaranteed = unpredicted_path(span), bool(after.guarantee)
        last = yield path.told(self._name, after.step, READINGS, False, guaranteed), after.parents
        yield path.told(self._name, after.step, REPORT, False, guaranteed), ()
        shared = self.consensus.unpredicted(after)
        memory = Memory(known, shared, last, no_evidence(self._count), False, {}, None)
        if self.consensus.members:
            yield self.consensus.offer(after.step, []), ()
        yield Outcome(memory, self._verdict(memory, self._tests(known, shared), after)), ()

    def next(self, memory: Memory, after: Measurement, inbox: Inbox) -> Rounds:
        """Any later sample. `after` must be newer than the last."""
        step, consensus, earlier = after.step, self.consensus, memory.last
        before, in_gap = memory.known.history[-1], None
        if step > before.step + 1:
            in_gap = self.assessor(before.parents).bounds.possible({}, earlier, step)
        span = self.estimator.open(memory.known, after, in_gap)
        parents, suspicion = span.before.parents, memory.suspicion
        assessor, suspected = self.assessor(parents), _unreliable(span, suspicion)
        opening = assessor.open(Context(span, earlier, memory.evidence, suspected))
        awaited = parents if parents == after.parents else tuple({*parents, *after.parents})
        heard = yield opening.message, awaited
        readings = _with_stand_ins(heard, parents, inbox, step)
        weighing = assessor.weigh(opening, readings)
        reports = yield weighing.message, parents
        conclusion = assessor.conclude(weighing, readings, reports)
        known, shared = self.estimator.close(span, conclusion.motion), memory.shared
        if consensus.members:
            shared = consensus.advanced(shared, span, weighing.message, reports, inbox)
            is_sound = before.plugged and after.plugged and suspicion is None
            banks = known.states.banks(span.readings) + shared if is_sound else []
            offers = yield consensus.offer(step, banks), consensus.linked(after)
            if banks:
                banks = consensus.agreed(banks, offers)
                states, shared = known.states.adopting(banks[: self._count]), banks[self._count :]
                known = Knowledge(known.history, states, known.loads, known.whole)
        is_guaranteed = (
            (after.guarantee == GUARANTEE_RENEWED or (memory.is_guaranteed and after.guarantee > 0))
            and conclusion.parents_keep_limits
            and not span.is_excused
        )
        standing = memory.accusations
        if standing:
            standing = consensus.still_accused(standing, after, inbox)
        last, evidence = earlier | heard | reports, conclusion.evidence
        moved = Memory(known, shared, last, evidence, is_guaranteed, standing, suspicion)
        yield self._judged(moved, span, conclusion, weighing.message.blind_spot, reports), ()

    def _judged(
        self,
        memory: Memory,
        span: Span,
        conclusion: Conclusion,
        missed: list[float],
        reports: Messages,
    ) -> Outcome:
        """Test the sample. `memory` is moved on but for accusations and suspicion."""
        before, after, known = span.before, span.after, memory.known
        tests = self._tests(known, memory.shared)
        alarms: Accusations = {}
        if is_alarm(tests):
            blamed = self.consensus.blamed(span, reports, self._name in memory.accusations)
            alarms = self._judge.by_residuals(after.step, tests, blamed)
        if memory.is_guaranteed and known.states.outcome != UNBOUNDED and not after.problem:
            alarms = self._judge.by_limits(after.step, *known.states.best(span.readings)) | alarms
        suspicion, motion, age = memory.suspicion, conclusion.motion, self.estimator.age(after)
        if suspicion is not None:
            suspicion = suspicion if span.before.children else suspicion.without_children()
            suspicion = suspicion.advanced(motion, known.states, span.readings, age)
        elif self._name in alarms and motion is not None:
            suspicion = first_suspicion(
                motion, missed[: self._count], known.states, span.readings, age
            )
        in_service = is_driven(before) and is_driven(after)
        accusations = alarms | memory.accusations if in_service else {}
        returns = is_driven(after) and not is_driven(before)
        evidence, shared = memory.evidence, memory.shared
        if before.acknowledged != after.acknowledged or (returns and suspicion is not None):
            known = self.estimator.restarted(known, suspicion.by_sensors if suspicion else None)
            shared, evidence = self.consensus.unpredicted(after), no_evidence(self._count)
            accusations, suspicion, tests = {}, None, self._tests(known, shared)
        memory = Memory(
            known, shared, memory.last, evidence, memory.is_guaranteed, accusations, suspicion
        )
        return Outcome(memory, self._verdict(memory, tests, after))

    @staticmethod
    def _tests(known: Knowledge, shared: list[Bank]) -> list[Test]:
        return known.states.tests() + [bank.test() for bank in shared]

    def _verdict(self, memory: Memory, tests: list[Test], after: Measurement) -> Verdict | None:
        if not is_driven(after):
            return None
        verdict, states = (
            self._judge.verdict(after.step, tests, memory.accusations),
            memory.known.states,
        )
        lacks_data = states.outcome == UNBOUNDED or bool(after.problem)
        is_wide = states.outcome == NARROWING or self._judge.is_blind(tests)
        verdict.blind = is_wide and not lacks_data and after.step not in verdict.since
        verdict.skipped = lacks_data or verdict.blind
        if states.observers is not None:
            estimate = self.estimator.estimate(memory.known)
            verdict.estimate = estimate.state + estimate.loads
            verdict.radius = estimate.radius + estimate.load_radius
        return verdict


def _unreliable(span: Span, suspicion: Suspicion | None) -> list[Interval] | None:
    """Where the states began this sample, if the estimate may have missed them."""
    if suspicion is not None:
        return suspicion.ranges()
    if not span.known.states.is_guess:
        return None
    point, radius = span.known.states.best(list(span.before.state))
    return [(x - far, x + far) for x, far, _ in zip(point, radius, span.readings)]


def _with_stand_ins(heard: Messages, parents: tuple[str, ...], inbox: Inbox, step: int) -> Messages:
    """The READINGS of these parents, with their measurements in the place of any that lack."""
    found = {}
    for parent in parents:
        if (message := heard.get(parent) or inbox.stand_in(parent, step)) is not None:
            found[parent] = message
    return found
