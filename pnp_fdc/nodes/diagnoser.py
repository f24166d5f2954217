"""The node `/<subsystem>/diagnoser`."""

import time
from collections import deque

from pnp_fdc.diagnosis.diagnoser import Diagnoser, Said
from pnp_fdc.diagnosis.exchange import Exchange
from pnp_fdc.estimation.estimator import is_driven
from pnp_fdc.isolation.words import accommodation_words, cause_event
from pnp_fdc.model.accommodation import accommodation_of
from pnp_fdc.model.network import Network
from pnp_fdc.ros.causes import CauseSearch
from pnp_fdc.ros.process_context import ERROR, OK, WARN, Health, ProcessContext
from pnp_fdc.ros.subsystem_node import SubsystemNode
from pnp_fdc.signals import Measurement, Verdict

# The share of a sample after which each round's wait ends. Each leaves time for a neighbour that
# had to give up on the round before.
_DEADLINES = (0.45, 0.65, 0.8)
# A replay may be faster or slower than the plant was, so there the shares are of this many seconds.
_REPLAY_PATIENCE = 0.5
# In lockstep a message is missing only if it was sent before its topic was matched.
_LOCKSTEP_PATIENCE = 5.0


class DiagnoserNode(SubsystemNode):
    """While it is inactive it gives no verdicts, but goes on telling its children where it is."""

    def __init__(self, process: ProcessContext, subsystem: str, search: CauseSearch) -> None:
        super().__init__(process, subsystem, "diagnoser")
        self._core, self._search = Diagnoser(process.network, subsystem), search
        search.serve(self, self._core)
        children = (f"{child}/diagnoser" for child in process.scenario.children[subsystem])
        self._exchange = self.advertise(Exchange, "exchange", children)
        self._verdicts = self.advertise(Verdict, "verdict", ("supervisor", "recorder"))
        self._last: Verdict | None = None
        self._overruns = 0
        self._queued: deque[Measurement] = deque()
        self._connect()

    def _connect(self) -> None:
        network, consensus = self.process.network, self._core.procedure.consensus
        for neighbour in (*network.parents(self.subsystem), *consensus.members):
            self.listen(Exchange, f"/{neighbour}/exchange", self._hear_neighbour)
        for parent in self._core.procedure.listens_to:
            self.listen(Measurement, f"/{parent}/measurement", self._hear_neighbour)
        for sharer in (x for x in consensus.members if _shares(network, x, self.subsystem)):
            self.listen(Verdict, f"/{sharer}/verdict", lambda x: self._core.overhear(x))
        self._heard = bool(network.scenario.children[self.subsystem] or consensus.members)

    def prepare(self) -> None:
        for parents in self.process.network.foreseen(self.subsystem):
            self._core.procedure.assessor(parents)
            self._core.procedure.estimator.model(parents)

    def swap(self) -> None:
        self._core.swap(self.process.network)
        self._connect()

    def on_measurement(self, measurement: Measurement) -> None:
        """In lockstep nobody waits for an inactive diagnoser, so it may be a sample behind."""
        self._queued.append(measurement)
        if self.process.settings.lockstep and self._core.waiting:
            deadline = time.monotonic() + _LOCKSTEP_PATIENCE
            self.process.event_loop.at(deadline, lambda: self._catch_up(measurement.step))
        else:
            self._catch_up(measurement.step)

    def _catch_up(self, overdue: int = -1) -> None:
        """Begin the queued samples in turn. Those up to `overdue` wait for nothing."""
        while self._queued and (self._queued[0].step <= overdue or not self._core.waiting):
            self._begin(self._queued.popleft())

    def _begin(self, measurement: Measurement) -> None:
        known = self.process.scenario.incoming[self.subsystem]
        if not all(parent in known for parent in measurement.parents):
            return
        settings = self.process.settings
        if settings.replay and measurement.step <= self._core.step:  # the bag has started again
            self._core = Diagnoser(self.process.network, self.subsystem)
            self._search.serve(self, self._core)
        if not is_driven(measurement):
            self._last = None
        self._say(self._core.begin(measurement) + self._core.proceed())
        if self._core.waiting and not settings.lockstep:
            self._watch(measurement.step, self.process.clock.now(), 0)

    def _watch(self, step: int, started: float, stage: int) -> None:
        def expire() -> None:
            core = self._core
            if core.waiting and core.step == step:
                if core.round <= stage:
                    self._overruns += 1
                    self._say(core.proceed(give_up=True))
                if core.waiting and stage + 1 < len(_DEADLINES):
                    self._watch(step, started, stage + 1)

        span = (
            _REPLAY_PATIENCE if self.process.settings.replay else self.process.scenario.sample_time
        )
        self.wait_until(started + _DEADLINES[stage] * span, expire)

    def _hear_neighbour(self, message: Exchange | Measurement) -> None:
        self._core.hear(message)
        self._say(self._core.proceed())
        self._catch_up()

    def _say(self, said: list[Said]) -> None:
        if self._core.trail.due:
            self._search.follow(self._core)
        for message in said:
            if isinstance(message, Exchange):
                if self._heard:
                    self._exchange.send(message)
            elif self.active:
                self._last, message.findings = message, self._search.counts[self.subsystem]
                self._verdicts.send(message)
        if said and not self._core.waiting:
            self.stop_waiting()

    def health(self) -> Health:
        last = self._last
        values = {
            "threshold margin": 1 - last.severity if last else 1.0,
            "overruns": self._overruns,
        }
        if last and last.accused:
            return Health(ERROR, f"alarm on {', '.join(last.accused)}{self._cause()}", values)
        if trouble := self._search.trouble:
            return Health(WARN, trouble, values)
        texts = self.latest.accommodations if self.latest else ()
        if (taken_in := accommodation_of(self.subsystem, texts)).faults:
            words = accommodation_words(taken_in, self.process.scenario)
            return Health(WARN, f"degraded: {words}", values)
        return Health(OK, "healthy", values)

    def idle_health(self) -> Health:
        return Health(OK, f"inactive{self._cause()}")

    def _cause(self) -> str:
        finding = self._search.newest.get(self.subsystem)
        if finding is None or finding.ended:
            return ""
        return f": {cause_event(finding, self.process.scenario).reason}"


def _shares(network: Network, name: str, owner: str) -> bool:
    return any(share.owner == owner for share in network.scenario.subsystems[name].shares)
