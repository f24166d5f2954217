"""One sample of one diagnoser, from its `Memory` of the last to that of the next.

READINGS   what its sensors read, and how far it can have strayed between the two samples
REPORT     with the parents' readings: how large its innovations are, and a tighter bound
CONSENSUS  with the parents' reports: its estimates of shared variables

A fault in a parent spills into its children's residuals, so nobody is accused until the parents'
reports are in. Out of service it does all the same, but accuses nobody and gives no verdict.
"""

from pnp_fdc.diagnosis.accusations import Accusations, Judge, is_alarm
from pnp_fdc.diagnosis.assessor import Assessor, Conclusion, Context, Round
from pnp_fdc.diagnosis.consensus import Consensus, Shared
from pnp_fdc.diagnosis.exchange import READINGS, REPORT, Exchange
from pnp_fdc.diagnosis.inbox import Inbox
from pnp_fdc.diagnosis.parent_bounds import Messages
from pnp_fdc.diagnosis.patience import NO_HOLD, Hold, Patience
from pnp_fdc.diagnosis.suspicion import Suspicion, first_suspicion, unreliable_start
from pnp_fdc.diagnosis.trail import Record, Sensed
from pnp_fdc.diagnosis.undetected_bias import BiasEvidence, no_evidence
from pnp_fdc.estimation.bank import Bank
from pnp_fdc.estimation.estimator import Estimator, Knowledge, Span, is_driven
from pnp_fdc.estimation.port_ranges import anywhere_in
from pnp_fdc.estimation.state_set import UNBOUNDED, Motion
from pnp_fdc.model.accommodation import is_remodelled
from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.network import Network
from pnp_fdc.signals import GUARANTEE_RENEWED, Measurement, Verdict


class Standing:
    """What failed tests have led to: the `accusations` that stand, and an alarm on `hold`.

    A `suspicion` lasts from a misfit until the subsystem returns to service, or is acknowledged.
    """

    def __init__(self, accusations: Accusations, suspicion: Suspicion | None, hold: Hold) -> None:
        self.accusations, self.suspicion, self.hold = accusations, suspicion, hold


CLEAR = Standing({}, None, NO_HOLD)


class Memory:
    """What a diagnoser carries from one sample to the next.

    `shared` is what it knows of its sensors on its parents' states, and `last` has its parents'
    last messages. It `is_guaranteed` if every assumption has held since a certified command.
    """

    def __init__(
        self,
        known: Knowledge,
        shared: Shared,
        last: Messages,
        evidence: BiasEvidence,
        is_guaranteed: bool,
        standing: Standing,
    ) -> None:
        self.known, self.shared, self.last, self.evidence = known, shared, last, evidence
        self.is_guaranteed, self.standing = is_guaranteed, standing

    def with_standing(self, standing: Standing) -> "Memory":
        return Memory(
            self.known, self.shared, self.last, self.evidence, self.is_guaranteed, standing
        )


class Stage:
    """A sample that has sent `message`, and waits for that round's of each of the `awaited`.

    `memory` is still that of the sample before. `found` is what the assessor's last round gave,
    and `heard` has the parents' newest messages of this sample.
    """

    def __init__(
        self,
        memory: Memory,
        found: Round,
        heard: Messages,
        message: Exchange,
        awaited: tuple[str, ...],
        closed: "_Closed | None" = None,
    ) -> None:
        self.memory, self.found, self.heard, self.closed = memory, found, heard, closed
        self.message, self.awaited = message, awaited


class _Closed:
    """The estimate at the sample's end, before it is tested. `banks` went into the consensus.

    `readings` are the parents' messages of the first round.
    """

    def __init__(
        self,
        conclusion: Conclusion,
        known: Knowledge,
        shared: Shared,
        banks: list[Bank],
        readings: Messages,
    ) -> None:
        self.conclusion, self.known, self.shared, self.banks = conclusion, known, shared, banks
        self.readings = readings


class Outcome:
    def __init__(self, memory: Memory, verdict: Verdict | None, record: Record) -> None:
        self.memory, self.verdict, self.record = memory, verdict, record


class Procedure:
    """How one subsystem of one network is diagnosed. It keeps nothing between calls.

    A sample is `begin`, then `advance` with each round's messages until that gives the outcome. It
    needs the measurements of those in `listens_to`.
    """

    def __init__(self, network: Network, name: str) -> None:
        own, self._network, self._name = network.scenario.subsystems[name], network, name
        self.settings, self._count = own.diagnoser, len(own.states)
        self.estimator = Estimator(network, name, own.diagnoser)
        self.consensus = Consensus(network, name)
        self._runs_on = network.scenario.moves_unplugged(name)
        self._patience = Patience(network, name)
        self._judge = Judge(own, network.wiring(name, ()).model, self.consensus.spans)
        self._assessors: dict[tuple[str, ...], Assessor] = {}
        permanent = [x for x, link in network.scenario.incoming[name].items() if link.permanent]
        self.listens_to = tuple(sorted({*self.consensus.owners, *permanent}))

    def assessor(self, parents: tuple[str, ...]) -> Assessor:
        if (found := self._assessors.get(parents)) is None:
            found = self._assessors[parents] = Assessor(self._network, self._name, parents)
        return found

    def begin(self, memory: Memory | None, after: Measurement) -> Stage:
        """`after` must be newer than all in `memory`. The first sample spans no time."""
        if memory is None:
            known, shared = self.estimator.first(after), self.consensus.unpredicted(after)
            memory = Memory(known, shared, {}, no_evidence(self._count), False, CLEAR)
            span = Span(known, after, after, self.estimator.model(after.parents), None)
        else:
            before, in_gap = memory.known.history[-1], None
            if after.step > before.step + 1:
                in_gap = self.assessor(before.parents).bounds.possible({}, memory.last, after.step)
            span = self.estimator.open(memory.known, after, in_gap)
        parents, suspected = span.before.parents, unreliable_start(span, memory.standing.suspicion)
        found = self.assessor(parents).open(Context(span, memory.last, memory.evidence, suspected))
        awaited = parents if parents == after.parents else tuple({*parents, *after.parents})
        return Stage(memory, found, {}, found.message, awaited)

    def advance(self, stage: Stage, heard: Messages, inbox: Inbox) -> Stage | Outcome:
        """`heard` has those of the awaited messages that have come."""
        if stage.message.round == READINGS:
            return self._weighed(stage, heard, inbox)
        if stage.message.round == REPORT:
            stage = self._concluded(stage, heard, inbox)
            return stage if self.consensus.members else self._judged(stage, {}, inbox)
        return self._judged(stage, heard, inbox)

    def _weighed(self, stage: Stage, readings: Messages, inbox: Inbox) -> Stage:
        span = stage.found.context.span
        parents = span.before.parents
        told = inbox.with_stand_ins(readings, parents, span.after.step)
        found = self.assessor(parents).weigh(stage.found, told)
        return Stage(stage.memory, found, readings, found.message, parents)

    def _concluded(self, stage: Stage, reports: Messages, inbox: Inbox) -> Stage:
        memory, weighing, span = stage.memory, stage.found, stage.found.context.span
        before, after, consensus = span.before, span.after, self.consensus
        heard = stage.heard | reports
        told = inbox.with_stand_ins(heard, before.parents, after.step)
        conclusion = self.assessor(before.parents).conclude(weighing, told)
        known = memory.known if before is after else self.estimator.close(span, conclusion.motion)
        if not consensus.members:
            closed = _Closed(conclusion, known, memory.shared, [], stage.heard)
            return Stage(memory, weighing, heard, weighing.message, (), closed)
        shared = consensus.advanced(memory.shared, span, weighing.message, reports, inbox)
        is_sound = before.plugged and after.plugged and memory.standing.suspicion is None
        banks = known.states.banks(span.readings) + shared.banks if is_sound else []
        offer, closed = (
            consensus.offer(after.step, banks),
            _Closed(conclusion, known, shared, banks, stage.heard),
        )
        return Stage(memory, weighing, heard, offer, consensus.linked(after), closed)

    def _judged(self, stage: Stage, offers: Messages, inbox: Inbox) -> Outcome:
        memory, span, closed = stage.memory, stage.found.context.span, stage.closed
        assert closed is not None
        before, after, known, shared = span.before, span.after, closed.known, closed.shared
        if closed.banks:
            banks = self.consensus.agreed(closed.banks, offers)
            known = known.with_states(known.states.adopting(banks[: self._count]))
            shared = Shared(banks[self._count :], shared.have_agreed, shared.have_left)
        is_guaranteed = (
            (after.guarantee == GUARANTEE_RENEWED or (memory.is_guaranteed and after.guarantee > 0))
            and closed.conclusion.parents_keep_limits
            and not span.is_excused
        )
        tests = known.states.tests() + [bank.test() for bank in shared.banks]
        alarms: Accusations = {}
        if is_guaranteed and known.states.outcome != UNBOUNDED and not after.problem:
            alarms = self._judge.by_limits(after.step, *known.states.best(span.readings))
        if is_alarm(tests):
            is_accused = self._name in memory.standing.accusations
            blamed = self.consensus.blamed(shared, is_accused)
            alarms |= self._judge.by_residuals(after.step, tests, blamed)
        standing, misfit = self._standing(stage, closed, alarms, inbox)
        evidence, returns = closed.conclusion.evidence, is_driven(after) and not is_driven(before)
        is_answered = before.acknowledged != after.acknowledged
        if is_answered or standing.hold.is_excused or (returns and standing.suspicion is not None):
            known = self._restarted(known, standing.suspicion, span)
            shared, evidence = self.consensus.unpredicted(after), no_evidence(self._count)
            tests = known.states.tests() + [bank.test() for bank in shared.banks]
            standing, misfit = CLEAR, ""
        last = memory.last | {x: told for x, told in stage.heard.items() if all_finite(told.after)}
        memory = Memory(known, shared, last, evidence, is_guaranteed, standing)
        record = self._record(stage, memory, closed)
        record.misfit, record.is_driven = misfit, is_driven(before) and is_driven(after)
        record.is_cleared = returns or is_answered or bool(before.accused and not after.accused)
        if not is_driven(after):
            return Outcome(memory, None, record)
        estimate = None if known.states.observers is None else self.estimator.estimate(known)
        outcome, alarms = known.states.outcome, standing.accusations
        return Outcome(memory, self._judge.verdict(after, outcome, tests, alarms, estimate), record)

    def _standing(
        self, stage: Stage, closed: _Closed, alarms: Accusations, inbox: Inbox
    ) -> tuple[Standing, str]:
        """After this sample's `alarms`; and the variable that gives us away in it, if one does."""
        memory, span, name = stage.memory, stage.found.context.span, self._name
        earlier, own = memory.standing, alarms.get(name)
        suspicion, hold = self._suspicion(stage, closed, own is not None), NO_HOLD
        if not (is_driven(span.before) and is_driven(span.after)):
            return Standing({}, suspicion, hold), "" if own is None else own[0]
        if name not in earlier.accusations:
            severity, step = stage.found.message.severity, span.after.step
            held = self._patience.after(earlier.hold, step, stage.heard, memory.last, severity, own)
            if held is not None:
                hold, own = held, held.released
                alarms = {x: why for x, why in alarms.items() if x != name}
                alarms |= {} if own is None else {name: own}
        if earlier.accusations:
            alarms = alarms | self.consensus.still_accused(earlier.accusations, span.after, inbox)
        if not alarms and suspicion is None and hold is NO_HOLD:
            return CLEAR, ""
        return Standing(alarms, suspicion, hold), "" if own is None else own[0]

    def _restarted(self, known: Knowledge, suspicion: Suspicion | None, span: Span) -> Knowledge:
        """A set belongs to one model, so nothing is kept of it when the model has changed."""
        if not is_remodelled(span.before, span.after):
            return self.estimator.restarted(known, suspicion.by_sensors if suspicion else None)
        fresh = self.estimator.first(span.after)
        return Knowledge(known.history, fresh.states, fresh.loads, fresh.whole, known.count)

    def _record(self, stage: Stage, memory: Memory, closed: _Closed) -> Record:
        """A parent that feels a suspect cannot vouch for its own actuators. The causes are single
        faults of ours, and under any of them those actuators do as they are commanded.
        """
        span, states, suspicion = (
            stage.found.context.span,
            memory.known.states,
            memory.standing.suspicion,
        )
        centre, radius, motion = states.centre, states.radius, closed.conclusion.motion
        if stage.memory.standing.suspicion is not None and motion is not None:
            ports = self.assessor(span.before.parents).bounds
            parents = ports.as_commanded(motion.parents, closed.readings)
            motion = Motion(motion.model, motion.start, parents, None, motion.allowance)
        if suspicion is not None:
            box = anywhere_in(suspicion.ranges())
            centre, radius = box.before, box.intersample
        offsets, bounds = self.consensus.offsets(span, stage.heard)
        age, moved = self.estimator.age(span.after), self._runs_on or is_driven(span.before)
        sensed = Sensed(span.readings, age, centre, radius, offsets, bounds)
        acted = None if span.is_excused else motion
        record = Record(span.after.step, span.before.parents, moved, sensed, acted)
        record.accommodations = span.after.accommodations
        return record

    def _suspicion(self, stage: Stage, closed: _Closed, is_misfit: bool) -> Suspicion | None:
        earlier, span, motion = (
            stage.memory.standing.suspicion,
            stage.found.context.span,
            closed.conclusion.motion,
        )
        if earlier is None and not (is_misfit and motion is not None):
            return None
        states, age = closed.known.states, self.estimator.age(span.after)
        if earlier is not None:
            earlier = earlier if span.before.children else earlier.without_children()
            return earlier.advanced(motion, states, span.readings, age)
        assert motion is not None
        missed = stage.found.message.blind_spot[: self._count]
        return first_suspicion(motion, missed, states, span.readings, age)
