"""One subsystem's diagnoser: three rounds of talk with its neighbours, then a verdict.

READINGS   what its sensors read, and how far it can have swayed between the two samples
OPINION    with the parents' readings: whether its own surprise it, and a tighter sway
CONSENSUS  with the parents' opinions: its estimates of shared variables

A fault in a parent spills into its children's residuals, so nobody is accused until the parents'
opinions are in. Whatever is missing when the caller stops waiting is replaced by set bounds.
"""

import math
from collections.abc import Generator

from pnp_fdc.diagnosis.assessor import OPINION, READINGS, Assessor
from pnp_fdc.diagnosis.bank import Bank
from pnp_fdc.diagnosis.consensus import Consensus
from pnp_fdc.diagnosis.undetected_bias import Evidence
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Exchange, Measurement, Verdict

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
        self._variables += [(share.owner, share.state) for share in own.shares]
        self.extend(network)
        self.reset()

    def extend(self, network: Network) -> None:
        """A neighbour has joined the scenario."""
        self._network, self.consensus = network, Consensus(network, self.name)
        self._assessors: dict[tuple[str, ...], Assessor] = {}

    def reset(self) -> None:
        """Forget everything, accusations too."""
        noise = [state.noise for state in self._own.states] + [x.noise for x in self._own.shares]
        self._banks = [Bank(self._own.diagnoser, bound) for bound in noise]
        self._inbox: dict[tuple[int, int], dict[str, Exchange]] = {}
        self._owners: dict[tuple[str, int], Measurement] = {}
        self._latest: dict[str, Exchange] = {}
        self._accused: dict[str, tuple[str, int]] = {}
        self._evidence = Evidence()
        self._last: Measurement | None = None
        self._rounds: Rounds | None = None
        self._awaited: tuple[str, ...] = ()
        self.step, self.round = -1, READINGS

    def assessor(self, parents: tuple[str, ...]) -> Assessor:
        if parents not in self._assessors:
            self._assessors[parents] = Assessor(self._network, self.name, parents)
        return self._assessors[parents]

    @property
    def waiting(self) -> bool:
        return self._rounds is not None

    def hear(self, message: Exchange | Measurement) -> None:
        """Take a neighbour's message, or the measurement of a parent whose variable we share."""
        if message.step < self.step:
            return
        if isinstance(message, Measurement):
            self._owners[message.subsystem, message.step] = message
            if len(self._owners) > _KEPT_STEPS * len(self.consensus.owners):
                del self._owners[next(iter(self._owners))]
        elif (heard := self._inbox.get((message.step, message.round))) is not None:
            heard[message.subsystem] = message
        else:
            self._inbox[message.step, message.round] = {message.subsystem: message}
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
        if not measurement.plugged:
            self._accused.clear()
            return said
        if before is not None and not (
            before.step == measurement.step - 1
            and before.plugged
            and measurement.steady
            and before.skew + measurement.skew < self._network.scenario.sample_time
        ):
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
        if before is None:
            yield Exchange(name, step, READINGS, False, after=after.state), ()
            yield Exchange(name, step, OPINION, False), ()
            self._evidence = Evidence()
            for bank in banks:
                bank.abstain()
        else:
            parents = before.parents
            if parents != after.parents:
                parents = tuple(parent for parent in parents if parent in after.parents)
            assessor = self.assessor(before.parents)
            own = assessor.open(before, after, self._latest, innocent=name not in self._accused)
            readings = yield own, parents
            self._latest.update(readings)
            opinion = assessor.weigh(readings, self._evidence)
            opinions = yield opinion, parents
            assessor.conclude(opinions, banks)
            if after.shared:
                calm = own.trusted and opinion.severity <= 1
                self._shared_states(before, {name: own} if calm else {}, opinions)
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
        yield self._verdict(reading), ()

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

    def _verdict(self, reading: list[float]) -> Verdict:
        residuals, thresholds, alarms = [], [], []
        for bank, value, variable in zip(self._banks, reading, self._variables):
            residual, threshold = bank.test(value)
            residuals.append(residual)
            thresholds.append(threshold)
            if abs(residual) > threshold:
                alarms.append((abs(residual) / threshold, *variable))
        for _, owner, state in sorted(alarms, reverse=True):
            self._accused.setdefault(owner, (state, self.step))
        verdict = Verdict(self.name, self.step, residuals, thresholds)
        if self._accused:
            verdict.accused = tuple(self._accused)
            verdict.variables, verdict.since = zip(*self._accused.values(), strict=True)
        return verdict
