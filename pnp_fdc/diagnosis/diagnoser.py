"""One subsystem's diagnoser: three rounds of talk with its neighbours, then a verdict.

READINGS   what its sensors read, and how far it can have swayed between the two samples
OPINION    with the parents' readings: whether its own surprise it, and a tighter sway
CONSENSUS  with the parents' opinions: its estimates of shared variables

A fault in a parent spills into its children's residuals, so nobody is accused until the parents'
opinions are in. Whatever is missing when the caller stops waiting is replaced by set bounds.
"""

import math
from collections.abc import Generator
from typing import TypeVar

import numpy as np

from pnp_fdc.diagnosis.assessor import Assessor
from pnp_fdc.diagnosis.bank import Bank
from pnp_fdc.diagnosis.consensus import Consensus
from pnp_fdc.diagnosis.predictor import Prediction
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Exchange, Matrix, Measurement, Vector, Verdict

READINGS, OPINION = 0, 1
_KEPT_STEPS = 4

Said = Exchange | Verdict
Result = TypeVar("Result")
# A round's own message, and the neighbours whose messages of that round it then waits for.
Rounds = Generator[tuple[Said, tuple[str, ...]], dict[str, Exchange], Result]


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
        self._bank = Bank(self._own.diagnoser, np.array(noise))
        self._inbox: dict[tuple[int, int], dict[str, Exchange]] = {}
        self._owners: dict[tuple[str, int], Measurement] = {}
        self._latest: dict[str, Exchange] = {}
        self._accused: dict[str, tuple[str, int]] = {}
        self._last: Measurement | None = None
        self._rounds: Rounds[None] | None = None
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
            heard = self._inbox.get((self.step, self.round), {})
            if not give_up and not self._complete(heard):
                break
            give_up = False
            message, self._awaited = self._rounds.send(heard)
            said.append(message)
            self.round += 1
            if isinstance(message, Verdict):
                self._rounds = None
        return said

    def _complete(self, heard: dict[str, Exchange]) -> bool:
        for name in self._awaited:
            if name not in heard:
                return False
        if self.round == OPINION and self.consensus.owners:
            owners = (owner for owner in self.consensus.owners if owner in self._awaited)
            return all((owner, self.step) in self._owners for owner in owners)
        return True

    def _sample(self, before: Measurement | None, after: Measurement) -> Rounds[None]:
        reading = np.array([*after.state, *after.shared])
        bank, consensus, n = self._bank, self.consensus, len(after.state)
        if self._accused:
            present = (self.name, *after.parents)
            self._accused = {name: why for name, why in self._accused.items() if name in present}
        if before is None:
            yield Exchange(self.name, self.step, READINGS, False, after=after.state), ()
            yield Exchange(self.name, self.step, OPINION, False), ()
            found = None
            own, opinions = dict[str, Exchange](), dict[str, Exchange]()
        else:
            found, own, opinions = yield from self._own_states(before, after, reading[:n])
        if found is not None and n == len(reading):
            estimate, bound = bank.propose(*found)
        else:
            prediction, error = np.full(len(reading), np.nan), np.full(bank.noise.shape, np.nan)
            if found is not None:
                prediction[:n], error[:, :n] = found
            if before is not None:
                self._shared_states(before, own, opinions, prediction[n:], error[:, n:])
            estimate, bound = bank.propose(prediction, error)
        if consensus.members:
            present = (*after.parents, *after.children)
            members = tuple(member for member in consensus.members if member in present)
            offers = yield consensus.offer(self.step, bank, estimate, bound), members
            consensus.agree((offers[m] for m in members if m in offers), bank, estimate, bound)
            for column, share in enumerate(self._own.shares, n):
                if share.owner not in after.parents:
                    reading[column] = np.nan
        yield self._verdict(*bank.test(estimate, bound, reading)), ()

    def _own_states(
        self, before: Measurement, after: Measurement, reading: Vector
    ) -> Rounds[tuple[tuple[Vector, Matrix] | None, dict[str, Exchange], dict[str, Exchange]]]:
        """Returns the prediction with its bound, our own readings if unsuspicious, and opinions."""
        assessor, name, step = self.assessor(before.parents), self.name, self.step
        predictor, hearsay = assessor.predictor, assessor.hearsay
        parents = before.parents
        if parents != after.parents:
            parents = tuple(parent for parent in parents if parent in after.parents)
        widen = assessor.across
        if jitter := (before.skew + after.skew) / self._network.scenario.sample_time:
            widen = {parent: widen.get(parent, 0.0) + jitter for parent in parents}
        innocent = name not in self._accused

        found = predictor.predict(before, after, hearsay.prior(self._latest))
        sway = found.sway.tolist() if found else []
        trusted = innocent and math.isfinite(sum(sway) if found else math.nan)
        own = Exchange(name, step, READINGS, trusted, before.state, after.state, sway)
        readings = yield own, parents
        readings = {parent: readings[parent] for parent in parents if parent in readings}
        self._latest.update(readings)

        def predict(
            sways: dict[str, Exchange], wider: Prediction | None
        ) -> tuple[Prediction | None, bool]:
            heard = hearsay.heard(readings, sways, self._latest, widen)
            if heard is None:
                return None, False
            inside = hearsay.contained(heard)
            reuse = wider.curved if wider and inside and not predictor.curved_in_parents else None
            return predictor.predict(before, after, heard, reuse), inside

        second, inside = predict(readings, found)
        severity, sway = assessor.opinion(second, reading) if second else (math.nan, [])
        opinion = Exchange(name, step, OPINION, innocent and math.isfinite(severity), sway=sway)
        opinion.severity, opinion.blind_spot = severity, assessor.blind_spot
        opinion.contained = inside and len(readings) == len(before.parents)
        opinions = yield opinion, parents

        # Of two neighbours that are both surprised, the more surprised is not believed.
        opinions = {parent: opinions[parent] for parent in parents if parent in opinions}
        believed = {p: o for p, o in opinions.items() if o.severity <= 1 or o.severity < severity}
        final, _ = predict(believed, found)
        calm = {name: own} if trusted and severity <= 1 else {}
        if final is None:
            return None, calm, opinions
        return (final.state, assessor.carried(opinions) + final.error), calm, opinions

    def _shared_states(
        self,
        before: Measurement,
        own: dict[str, Exchange],
        opinions: dict[str, Exchange],
        prediction: Vector,
        error: Matrix,
    ) -> None:
        for slot, share in enumerate(self._own.shares):
            opinion = opinions.get(share.owner)
            first, second = (self._owners.get((share.owner, self.step - lag)) for lag in (1, 0))
            if opinion and opinion.trusted and opinion.contained and first and second:
                found = self.consensus.predict(share, before.shared[slot], (first, second), own)
                if found is not None:
                    prediction[slot], error[:, slot] = found

    def _verdict(self, residual: list[float], threshold: list[float]) -> Verdict:
        for value, limit, (owner, _) in zip(residual, threshold, self._variables, strict=False):
            if abs(value) > limit and owner not in self._accused:
                ours = [i for i, (name, _) in enumerate(self._variables) if name == owner]
                worst = max(ours, key=lambda i: np.nan_to_num(abs(residual[i]) / threshold[i]))
                self._accused[owner] = self._variables[worst][1], self.step
        verdict = Verdict(self.name, self.step, residual, threshold)
        if self._accused:
            verdict.accused = tuple(self._accused)
            verdict.variables, verdict.since = zip(*self._accused.values(), strict=True)
        return verdict
