"""One subsystem's diagnoser: three rounds of talk with its neighbours, then a verdict.

READINGS   what its sensors read, and how far it can have strayed between the two samples
OPINION    with the parents' readings: how large its innovations are, and a tighter bound
CONSENSUS  with the parents' opinions: its estimates of shared variables

A fault in a parent spills into its children's residuals, so nobody is accused until the parents'
opinions are in. Whatever is missing when the caller stops waiting is replaced by set bounds.
"""

import math
from collections.abc import Generator

import numpy as np

from pnp_fdc.diagnosis.assessor import OPINION, READINGS, Assessor
from pnp_fdc.diagnosis.bank import Bank
from pnp_fdc.diagnosis.consensus import CONSENSUS, Consensus
from pnp_fdc.diagnosis.threshold_slopes import threshold_slopes
from pnp_fdc.diagnosis.undetected_bias import BiasEvidence
from pnp_fdc.estimation.estimator import Estimator
from pnp_fdc.estimation.scheduling import Cell, cell_of
from pnp_fdc.model.network import Network
from pnp_fdc.signals import GUARANTEE_RENEWED, Exchange, Measurement, Numbers, Vector, Verdict

_NOTHING: dict[str, Exchange] = {}
_KEPT_STEPS = 4

Said = Exchange | Verdict
# A round's own message, and the neighbours whose messages of that round it then waits for.
Rounds = Generator[tuple[Said, tuple[str, ...]], dict[str, Exchange], None]


class Diagnoser:
    """Call `begin` with each measurement, `hear` with the neighbours' messages, and `proceed`."""

    def __init__(self, network: Network, name: str) -> None:
        self.name = name
        own = self._own = network.scenario.subsystems[name]
        self._variables = [(name, state.name) for state in own.states]
        self._noise: Numbers = [state.noise for state in own.states]
        self._variables += [(share.owner, share.state) for share in own.shares]
        self._estimator = Estimator(network, name, own.diagnoser.filters)
        self.extend(network)
        self.reset()

    def extend(self, network: Network) -> None:
        """A neighbour has joined the scenario."""
        self._network, self.consensus = network, Consensus(network, self.name)
        self._assessors: dict[tuple[tuple[str, ...], Cell], Assessor] = {}
        self._estimator.extend(network)
        links = network.scenario.incoming[self.name]
        self._permanent = {parent for parent, link in links.items() if link.permanent}
        # Whose measurements it needs. A parent that stays coupled says nothing once unplugged.
        self.listens_to = tuple(sorted({*self.consensus.owners, *self._permanent}))

    def reset(self) -> None:
        """Forget everything, accusations too."""
        noise = [*self._noise, *(share.noise for share in self._own.shares)]
        self._banks = [Bank(self._own.diagnoser, bound) for bound in noise]
        self._inbox: dict[tuple[int, int], dict[str, Exchange]] = {}
        self._owners: dict[tuple[str, int], Measurement] = {}
        self._latest: dict[str, Exchange] = {}
        self._accused: dict[str, tuple[str, int, str]] = {}
        self._evidence = BiasEvidence(len(self._own.states))
        self._estimator.reset()
        self._guaranteed = False
        self._last: Measurement | None = None
        self._rounds: Rounds | None = None
        self._awaited: tuple[str, ...] = ()
        self.step, self.round = -1, READINGS

    def acquit(self) -> None:
        """Drop the accusations, and go on with the same estimate."""
        self._accused.clear()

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
        if isinstance(message, Measurement):
            self._owners[message.subsystem, message.step] = message
            if len(self._owners) > _KEPT_STEPS * len(self.listens_to):
                del self._owners[next(iter(self._owners))]
            if message.subsystem in self._permanent and not (message.plugged or message.recovering):
                earlier = self._owners.get((message.subsystem, message.step - 1), message)
                silent = Exchange(
                    message.subsystem, message.step, READINGS, False, earlier.state, message.state
                )
                for stage in (READINGS, OPINION, CONSENSUS):
                    self._file(silent, stage)
        else:
            self._file(message, message.round)

    def _file(self, message: Exchange, stage: int) -> None:
        if (heard := self._inbox.get((message.step, stage))) is not None:
            heard[message.subsystem] = message
        else:
            self._inbox[message.step, stage] = {message.subsystem: message}
            if len(self._inbox) > 3 * _KEPT_STEPS:
                del self._inbox[next(iter(self._inbox))]

    def begin(self, measurement: Measurement) -> list[Said]:
        """Start on a new sample, first finishing the last with what has been heard."""
        if measurement.step <= self.step:
            return []
        said: list[Said] = []
        while self._rounds is not None:
            said += self.proceed(give_up=True)
        before, self._last, self.step = self._last, measurement, measurement.step
        if not (measurement.plugged or measurement.recovering):
            self._accused.clear()
            self._estimator.reset()
            return said
        if before is not None and before.acknowledged != measurement.acknowledged:
            self._accused.clear()
            self._estimator.reset()
            before = None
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
            inbox, heard = self._inbox.get((self.step, self.round), _NOTHING), {}
            for name in self._awaited:
                if name in inbox:
                    heard[name] = inbox[name]
                elif not give_up:
                    return said
            if self.round == OPINION and not give_up:
                for owner in self.consensus.owners:
                    if owner in heard and (owner, self.step) not in self._owners:
                        return said
            give_up = False
            message, self._awaited = self._rounds.send(heard)
            said.append(message)
            self.round += 1
            if type(message) is Verdict:
                self._rounds = None
        return said

    def _sample(self, before: Measurement | None, after: Measurement) -> Rounds:
        name, step, consensus, banks = self.name, self.step, self.consensus, self._banks
        if self._accused:
            present = (name, *after.parents)
            self._accused = {who: why for who, why in self._accused.items() if who in present}
        start, judged = self._estimator.open(after), before is None
        if before is None or start is None:
            judged |= self._estimator.close(None, None, None)
            self._latest.update(
                (yield Exchange(name, step, READINGS, False, after=after.state), after.parents)
            )
            yield Exchange(name, step, OPINION, False), ()
            self._evidence.restart()
            self._guaranteed = False
            for bank in banks:
                bank.abstain()
        else:
            parents = before.parents
            if parents != after.parents:
                parents = tuple(parent for parent in parents if parent in after.parents)
            assessor = self.assessor(before.parents, before.loads)
            own = assessor.open(
                start, before, after, self._latest, innocent=name not in self._accused
            )
            readings = yield own, parents
            self._latest.update(readings)
            opinion = assessor.weigh(readings, self._evidence)
            opinions = yield opinion, parents
            judged = assessor.conclude(opinions, banks, self._evidence)
            self._guaranteed = bool(
                after.guarantee
                and (self._guaranteed or after.guarantee == GUARANTEE_RENEWED)
                and before.step == step - 1
                and assessor.parents_keep_limits()
            )
            if after.shared:
                calm = own.trusted and opinion.severity <= 1
                self._shared_states(before, {name: own} if calm else {}, opinions)
        if consensus.members and self._estimator.observers is not None:
            self._offer_estimate(after)
        reading = [*after.state, *after.shared]
        if consensus.members:
            present = (*after.parents, *after.children)
            members = tuple(member for member in consensus.members if member in present)
            offers = yield consensus.offer(step, banks), members
            for offer in offers.values():
                consensus.agree(offer, banks)
            for column, share in enumerate(self._own.shares, len(after.state)):
                if share.owner not in after.parents:
                    reading[column] = math.nan
        yield self._verdict(after, reading, skipped=not judged or bool(after.problem)), ()

    def _shared_states(
        self, before: Measurement, own: dict[str, Exchange], opinions: dict[str, Exchange]
    ) -> None:
        banks = self._banks[len(before.state) :]
        for bank, share, reading in zip(banks, self._own.shares, before.shared, strict=True):
            opinion = opinions.get(share.owner)
            first = self._owners.get((share.owner, self.step - 1))
            second = self._owners.get((share.owner, self.step))
            if opinion and opinion.trusted and opinion.contained and first and second:
                self.consensus.advance(bank, share, reading, (first, second), own)
            else:
                bank.abstain()

    def _offer_estimate(self, after: Measurement) -> None:
        """Those who share one of our states set their sensors against the observers' estimate."""
        estimate = self._estimator.estimate(after)
        for bank, value, radius in zip(self._banks, estimate.state, estimate.radius):
            bank.hold(value, math.inf if self._own.diagnoser.spikes else radius)

    def _verdict(self, after: Measurement, reading: list[float], *, skipped: bool) -> Verdict:
        verdict = Verdict(self.name, self.step, [], [], skipped=skipped)
        tests = [bank.test(value) for bank, value in zip(self._banks, reading)]
        values, radii = after.state, self._noise
        if (observers := self._estimator.observers) is not None:
            tests[: len(values)] = observers.nearest_tests(len(values))
            estimate = self._estimator.estimate(after)
            values, radii = estimate.state, estimate.radius
            verdict.estimate = [*values, *estimate.loads]
            verdict.radius = [*radii, *estimate.load_radius]
        verdict.residual, verdict.threshold = [x for x, _ in tests], [x for _, x in tests]
        alarms = [
            (abs(residual) / threshold, *variable)
            for (residual, threshold), variable in zip(tests, self._variables)
            if abs(residual) > threshold
        ]
        for _, owner, state in sorted(alarms, reverse=True):
            self._accused.setdefault(owner, (state, self.step, ""))
        if self._guaranteed and not skipped:
            self._check_limits(values, radii)
        if self._accused:
            verdict.accused = tuple(self._accused)
            verdict.variables, verdict.since, verdict.reasons = zip(
                *self._accused.values(), strict=True
            )
        return verdict

    def _check_limits(self, values: Numbers, radii: Numbers) -> None:
        """A healthy subsystem keeps its limits while its certificate's assumptions hold."""
        for state, value, radius in zip(self._own.states, values, radii):
            if value - radius > state.high or value + radius < state.low:
                reason = "outside its limits, against its certificate"
                self._accused.setdefault(self.name, (state.name, self.step, reason))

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
