"""One subsystem's diagnoser: it takes messages as they come, and leads each sample's rounds.

Whatever is missing when the caller stops waiting is replaced by set bounds.
"""

from pnp_fdc.diagnosis.exchange import READINGS, REPORT, Exchange
from pnp_fdc.diagnosis.inbox import Inbox
from pnp_fdc.diagnosis.sample import CLEAR, Memory, Procedure, Stage, Standing
from pnp_fdc.diagnosis.threshold_slopes import threshold_slopes
from pnp_fdc.diagnosis.trail import Trail
from pnp_fdc.model.accommodation import accommodation_of
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Cause, Finding, Measurement, Vector, Verdict

Said = Exchange | Verdict


class Diagnoser:
    """Call `begin` with each measurement, `hear` with the neighbours' messages, and `proceed`.

    It also needs to hear the measurements of those in `procedure.listens_to`. `step` and `round`
    say what it is `waiting` for. `trail` has what an investigator needs after an alarm.
    """

    def __init__(self, network: Network, name: str) -> None:
        self.name, self.procedure, self._network = name, Procedure(network, name), network
        self.step, self.round = -1, READINGS
        self.trail, self._inbox = Trail(), Inbox()
        self._memory: Memory | None = None
        self._stage: Stage | None = None
        self._causes: tuple[Cause, ...] = ()
        self._cleared = 0

    def swap(self, network: Network) -> None:
        """Go on in the next network, such as one that a neighbour has joined."""
        self._network = network.accommodating(self._network.accommodations)
        self.procedure = Procedure(self._network, self.name)

    @property
    def waiting(self) -> bool:
        return self._stage is not None

    @property
    def problem(self) -> str:
        """Why readings of the last sample were missing or not believed."""
        return "" if self._memory is None else self._memory.known.history[-1].problem

    def hear(self, message: Exchange | Measurement) -> None:
        if message.step < self.step:
            return
        if isinstance(message, Exchange):
            self._inbox.add(message)
        else:
            self._inbox.add_measurement(message)

    def overhear(self, verdict: Verdict) -> None:
        """That of a child which shares one of its states, and so may accuse it."""
        for name, variable, step in zip(verdict.accused, verdict.variables, verdict.since):
            if name == self.name:
                self.trail.accuse(step, variable)

    def begin(self, measurement: Measurement) -> list[Said]:
        """Start on a new sample, first finishing the last with what has been heard."""
        if measurement.step <= self.step:
            return []
        said: list[Said] = []
        while self._stage is not None:
            said += self.proceed(give_up=True)
        if self._causes:
            self._memory = self._informed(self._memory)
        if measurement.accommodations != self._network.accommodations:
            self._network = self._network.accommodating(measurement.accommodations)
            self.swap(self._network)
        self._stage = self.procedure.begin(self._memory, measurement)
        self.step, self.round = measurement.step, READINGS
        said.append(self._stage.message)
        return said

    def proceed(self, *, give_up: bool = False) -> list[Said]:
        """Go through every round whose messages are in. `give_up` ends the wait for one."""
        said: list[Said] = []
        while (stage := self._stage) is not None:
            heard = self._inbox.heard(self.step, self.round, stage.awaited)
            if not give_up and (len(heard) < len(stage.awaited) or self._lacks_owners(heard)):
                return said
            found, give_up = self.procedure.advance(stage, heard, self._inbox), False
            if isinstance(found, Stage):
                self._stage, self.round = found, found.message.round
                said.append(found.message)
            else:
                self._memory, self._stage = found.memory, None
                self.trail.add(found.record)
                if found.record.is_cleared:
                    self._cleared, self._causes = self.step, ()
                if found.verdict is not None:
                    said.append(found.verdict)
        return said

    def _lacks_owners(self, heard: dict[str, Exchange]) -> bool:
        """Whether the measurement of one whose state it shares is still to come."""
        owners = self.procedure.consensus.owners if self.round == REPORT else ()
        return any(x in heard and not self._inbox.history(x, self.step) for x in owners)

    def learn(self, finding: Finding) -> None:
        """The causes of its alarm say how far its sensors can be off, which its children need."""
        if finding.causes and not finding.ended and finding.alarm >= self._cleared:
            self._causes = finding.causes

    def _informed(self, memory: Memory | None) -> Memory | None:
        causes, self._causes = self._causes, ()
        if memory is None or (suspicion := memory.standing.suspicion) is None:
            return memory
        states, standing = self._network.scenario.subsystems[self.name].states, memory.standing
        taken_in = accommodation_of(self.name, self._network.accommodations)
        suspicion = suspicion.given(causes, states, taken_in)
        return memory.with_standing(Standing(standing.accusations, suspicion, standing.hold))

    def acquit(self) -> None:
        """Drop all accusations, and go on with the same estimate."""
        if self._memory is not None:
            self._memory = self._memory.with_standing(CLEAR)

    def tests(self) -> tuple[Vector, Vector]:
        """After a verdict: every residual of its own sensors, and every threshold.

        The order is that of `threshold_slopes`, and changes when observers start or stop.
        """
        assert self._memory is not None
        return self._memory.known.states.all_tests()

    def threshold_slopes(self) -> dict[tuple[str, str], Vector]:
        """By ("noise" or "disturbance", variable): what a unit of that bound adds to thresholds."""
        assert self._memory is not None
        known, procedure = self._memory.known, self.procedure
        predictor = procedure.estimator.model(known.history[-1].parents).usual
        return threshold_slopes(predictor, procedure.settings, known.states.observers)
