"""One subsystem's diagnoser: it takes messages as they come, and leads each sample's rounds.

Whatever is missing when the caller stops waiting is replaced by set bounds.
"""

from pnp_fdc.diagnosis.exchange import READINGS, REPORT, Exchange
from pnp_fdc.diagnosis.inbox import Inbox
from pnp_fdc.diagnosis.sample import Memory, Procedure, Stage
from pnp_fdc.diagnosis.threshold_slopes import threshold_slopes
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Measurement, Vector, Verdict

Said = Exchange | Verdict


class Diagnoser:
    """Call `begin` with each measurement, `hear` with the neighbours' messages, and `proceed`.

    It also needs to hear the measurements of those in `procedure.listens_to`. `step` and `round`
    say what it is `waiting` for.
    """

    def __init__(self, network: Network, name: str) -> None:
        self.name, self.procedure = name, Procedure(network, name)
        self.step, self.round = -1, READINGS
        self._inbox = Inbox()
        self._memory: Memory | None = None
        self._stage: Stage | None = None

    def swap(self, network: Network) -> None:
        """Go on in the next network, such as one that a neighbour has joined."""
        self.procedure = Procedure(network, self.name)

    @property
    def waiting(self) -> bool:
        return self._stage is not None

    def hear(self, message: Exchange | Measurement) -> None:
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
        while self._stage is not None:
            said += self.proceed(give_up=True)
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
                if found.verdict is not None:
                    said.append(found.verdict)
        return said

    def _lacks_owners(self, heard: dict[str, Exchange]) -> bool:
        """Whether the measurement of one whose state it shares is still to come."""
        owners = self.procedure.consensus.owners if self.round == REPORT else ()
        return any(x in heard and not self._inbox.history(x, self.step) for x in owners)

    def acquit(self) -> None:
        """Drop the accusations, and go on with the same estimate."""
        if self._memory is not None:
            self._memory = self._memory.acquitted()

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
