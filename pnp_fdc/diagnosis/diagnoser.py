"""One subsystem's diagnoser: three rounds of messages with its neighbours, then a verdict.

READINGS   what its sensors read, and how far it can have strayed between the two samples
REPORT     with the parents' readings: how large its innovations are, and a tighter bound
CONSENSUS  with the parents' reports: its estimates of shared variables

A fault in a parent spills into its children's residuals, so nobody is accused until the parents'
reports are in. Whatever is missing when the caller stops waiting is replaced by set bounds.
"""

import math
from collections.abc import Generator

import numpy as np

from pnp_fdc.diagnosis.accusations import Accusations
from pnp_fdc.diagnosis.assessor import Assessor
from pnp_fdc.diagnosis.bank import Bank
from pnp_fdc.diagnosis.consensus import Consensus
from pnp_fdc.diagnosis.exchange import READINGS, REPORT, Exchange
from pnp_fdc.diagnosis.inbox import Inbox
from pnp_fdc.diagnosis.threshold_slopes import threshold_slopes
from pnp_fdc.diagnosis.undetected_bias import BiasEvidence
from pnp_fdc.estimation.estimator import Estimator
from pnp_fdc.estimation.scheduling import Cell, cell_of
from pnp_fdc.model.floats import added, as_list
from pnp_fdc.model.network import Network
from pnp_fdc.signals import GUARANTEE_RENEWED, Measurement, Numbers, Vector, Verdict

Said = Exchange | Verdict
# A round's own message, and the neighbours whose messages of that round it then waits for.
Rounds = Generator[tuple[Said, tuple[str, ...]], dict[str, Exchange], None]


class Diagnoser:
    """Call `begin` with each measurement, `hear` with the neighbours' messages, and `proceed`.

    It also needs to hear the measurements of those in `listens_to`.
    """

    def __init__(self, network: Network, name: str) -> None:
        self.name = name
        own = self._own = network.scenario.subsystems[name]
        self._noise = [state.noise for state in own.states]
        self._inbox, self._accusations = Inbox(), Accusations(own)
        self._estimator = Estimator(network, name, own.diagnoser.filters)
        self.extend(network)
        self.reset()

    def extend(self, network: Network) -> None:
        """A neighbour has joined the scenario."""
        self._network, self.consensus = network, Consensus(network, self.name)
        self._assessors: dict[tuple[tuple[str, ...], Cell], Assessor] = {}
        self._estimator.extend(network)
        links = network.scenario.incoming[self.name]
        self._inbox.permanent = {parent for parent, link in links.items() if link.permanent}
        self.listens_to = tuple(sorted({*self.consensus.owners, *self._inbox.permanent}))
        self._inbox.measured = self.listens_to

    def reset(self) -> None:
        """Forget everything, accusations too."""
        noise = [*self._noise, *(share.noise for share in self._own.shares)]
        self._banks = [Bank(self._own.diagnoser, bound) for bound in noise]
        self._inbox.clear()
        self._latest: dict[str, Exchange] = {}
        self.clear_accusations()
        self._evidence = BiasEvidence(len(self._own.states))
        self._estimator.reset()
        self._guaranteed = False
        self._last: Measurement | None = None
        self._rounds: Rounds | None = None
        self._awaited: tuple[str, ...] = ()
        self.step, self.round = -1, READINGS

    def clear_accusations(self) -> None:
        """Drop the accusations, and go on with the same estimate."""
        self._accusations.standing.clear()

    def assessor(self, parents: tuple[str, ...], loads: Numbers = ()) -> Assessor:
        found = self._assessors.get((parents, ())) or self._add_assessor(parents, ())
        if found.is_scheduled and loads:
            cell = cell_of(found.model, loads)
            return self._assessors.get((parents, cell)) or self._add_assessor(parents, cell)
        return found

    def _add_assessor(self, parents: tuple[str, ...], cell: Cell) -> Assessor:
        found = Assessor(self._network, self.name, parents, self._estimator, cell)
        self._assessors[parents, cell] = found
        return found

    @property
    def waiting(self) -> bool:
        return self._rounds is not None

    def hear(self, message: Exchange | Measurement) -> None:
        """Take a neighbour's message, or the measurement of one of `listens_to`."""
        if message.step < self.step:
            return
        if isinstance(message, Exchange):
            self._inbox.add(message)
        else:
            self._inbox.add_measurement(message)

    def begin(self, measurement: Measurement) -> list[Said]:
        """Start on a new sample, first finishing the last with what has been heard."""
        if measurement.step <= self.step:
            return []
        said: list[Said] = []
        while self._rounds is not None:
            said += self.proceed(give_up=True)
        before, self._last, self.step = self._last, measurement, measurement.step
        driven = measurement.plugged or measurement.recovering
        if not driven or (before is not None and before.acknowledged != measurement.acknowledged):
            self.clear_accusations()
            self._estimator.reset()
            before, self._evidence = None, BiasEvidence(len(self._noise))
        if not driven:
            return said
        if before is not None and not (before.plugged or before.recovering):
            before = None
        self._rounds = self._sample(before, measurement)
        first, self._awaited = next(self._rounds)
        self.round = READINGS
        said.append(first)
        return said

    def proceed(self, *, give_up: bool = False) -> list[Said]:
        """Go through every round whose messages are in. `give_up` ends the wait for one."""
        said: list[Said] = []
        while self._rounds is not None:
            heard = self._inbox.heard(self.step, self.round, self._awaited)
            if len(heard) < len(self._awaited) and not give_up:
                return said
            if self.round == REPORT and not give_up:
                for owner in self.consensus.owners:
                    if owner in heard and (owner, self.step) not in self._inbox.measurements:
                        return said
            give_up = False
            message, self._awaited = self._rounds.send(heard)
            said.append(message)
            self.round += 1
            if isinstance(message, Verdict):
                self._rounds = None
        return said

    def _sample(self, before: Measurement | None, after: Measurement) -> Rounds:
        name, step, consensus, banks = self.name, self.step, self.consensus, self._banks
        if self._accusations.standing:
            self._accusations.keep_only((name, *after.parents))
        start, judged = self._estimator.open(after), before is None
        if before is None or start is None:
            judged |= self._estimator.close(None, None, None)
            own = Exchange(name, step, READINGS, False, after=as_list(after.state))
            self._latest.update((yield self._claimed(own), after.parents))
            yield Exchange(name, step, REPORT, False), ()
            self._evidence.restart()
            self._guaranteed = False
            for bank in banks:
                bank.abstain()
        else:
            parents = before.parents
            if parents != after.parents:
                parents = tuple(parent for parent in parents if parent in after.parents)
            assessor = self.assessor(before.parents, before.loads)
            trusted = name not in self._accusations.standing and not self._estimator.is_doubted
            own = assessor.open(start, before, after, self._latest, trusted=trusted)
            readings = yield self._claimed(own), parents
            report = assessor.weigh(readings, self._evidence)
            reports = yield report, parents
            judged = assessor.conclude(reports, banks, self._evidence)
            self._guaranteed = bool(
                after.guarantee
                and (self._guaranteed or after.guarantee == GUARANTEE_RENEWED)
                and before.step == step - 1
                and assessor.parents_keep_limits()
            )
            if after.shared:
                calm = own.trusted and report.severity <= 1
                bounds = added(report.sway, report.blind_spot)
                told = Exchange(name, step, READINGS, True, own.before, own.after, bounds)
                told.bounds = own.bounds
                self._shared_states(before, {name: told} if calm else {}, reports)
        if consensus.members and self._estimator.observers is not None:
            self._offer_estimate(after)
        reading = [*after.state, *after.shared]
        if consensus.members:
            members = tuple([x for x in consensus.members if x in after.parents + after.children])
            offers = yield consensus.offer(step, banks), members
            for offer in offers.values():
                consensus.agree(offer, banks)
            for index, share in enumerate(self._own.shares):
                if share.owner not in after.parents:
                    reading[len(self._noise) + index] = math.nan
        skipped = not judged or bool(after.problem) or self._estimator.is_doubted
        yield self._verdict(after, reading, skipped=skipped), ()

    def _claimed(self, readings: Exchange) -> Exchange:
        """With a doubted estimate, the children learn that nothing bounds the unmeasured states."""
        if self._estimator.is_doubted:
            readings.after = readings.after.copy()
            for index, state in enumerate(self._own.states):
                if not state.measured:
                    readings.after[index] = math.inf
        return readings

    def _shared_states(
        self, before: Measurement, own: dict[str, Exchange], reports: dict[str, Exchange]
    ) -> None:
        banks = self._banks[len(before.state) :]
        for bank, share, reading in zip(banks, self._own.shares, before.shared, strict=True):
            report = reports.get(share.owner)
            first = self._inbox.measurements.get((share.owner, self.step - 1))
            second = self._inbox.measurements.get((share.owner, self.step))
            if report and report.trusted and report.contained and first and second:
                self.consensus.advance(bank, share, reading, (first, second), own)
            else:
                bank.abstain()

    def _offer_estimate(self, after: Measurement) -> None:
        """Those who share one of our states set their sensors against the observers' estimate."""
        estimate = self._estimator.estimate(after)
        unsure = self._own.diagnoser.spikes or self._estimator.is_doubted
        for bank, value, radius in zip(self._banks, estimate.state, estimate.radius):
            bank.hold(value, math.inf if unsure else radius)

    def _verdict(self, after: Measurement, reading: list[float], *, skipped: bool) -> Verdict:
        tests = [bank.test(value) for bank, value in zip(self._banks, reading)]
        verdict = Verdict(self.name, self.step, (), ())
        verdict.skipped = skipped
        values, radii, accusations = as_list(after.state), self._noise, self._accusations
        if (observers := self._estimator.observers) is not None:
            tests[: len(values)] = observers.nearest_tests(len(values))
            estimate = self._estimator.estimate(after)
            values, radii = estimate.state, estimate.radius
            verdict.estimate, verdict.radius = values + estimate.loads, radii + estimate.load_radius
            if self._estimator.is_doubted:
                verdict.radius = [math.inf] * len(verdict.radius)
                for index, (residual, threshold) in enumerate(tests[: len(values)]):
                    if not math.isnan(residual):  # as in every sample that is not judged
                        tests[index] = 0.0, threshold
        verdict.residual = [residual for residual, _ in tests]
        verdict.threshold = [threshold for _, threshold in tests]
        accusations.check_residuals(self.step, tests)
        if self._guaranteed and not skipped:
            accusations.check_limits(self.step, values, radii)
        if accusations.standing:
            accusations.tell(verdict)
        return verdict

    def tests(self) -> tuple[Vector, Vector]:
        """After a verdict: every residual of its own sensors, and every threshold.

        The order is that of `threshold_slopes`, and changes when observers start or stop.
        """
        if (observers := self._estimator.observers) is not None:
            return (observers.residuals * observers.read).ravel(), observers.thresholds.ravel()
        pairs = np.array([bank.tests for bank in self._banks[: len(self._noise)]])
        return pairs[:, :, 0].T.ravel(), pairs[:, :, 1].T.ravel()

    def threshold_slopes(self) -> dict[tuple[str, str], Vector]:
        """By ("noise" or "disturbance", variable): what a unit of that bound adds to thresholds."""
        parents = self._last.parents if self._last else self._network.parents(self.name)
        predictor = self._estimator.predictor(self.assessor(parents).model)
        return threshold_slopes(predictor, self._own.diagnoser, self._estimator.observers)
