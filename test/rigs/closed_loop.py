"""Real controllers, diagnosers and a watchful supervisor round a bridge, in one process."""

from collections.abc import Callable

from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop, Step
from pnp_fdc.rigs.bridge import Bridge
from pnp_fdc.signals import Event
from pnp_fdc.supervision.supervisor import Supervisor
from pnp_fdc.synthesis.store import Designs

DESIGNS = Designs()


class ClosedLoop:
    """`wait` lets one sample time pass."""

    def __init__(self, bridge: Bridge, wait: Callable[[], None]) -> None:
        self.bridge, self.scenario, self._wait = bridge, bridge.scenario, wait
        self._loop = Loop(Network(self.scenario), designs=DESIGNS)
        self._loop.plant = bridge
        self.supervisor = self._loop.supervisor = Supervisor(self._loop.network)
        self.steps: list[Step] = []

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> list[Step]:
        first, supervisor = len(self.steps), self.supervisor
        for _ in range(self.scenario.step_at(seconds)):
            self._wait()
            self.steps.append(self._loop.step())
            for verdict in self.steps[-1].verdicts.values():
                supervisor.hear(verdict)
            supervisor.active |= supervisor.wanted
            if until():
                break
        return self.steps[first:]

    def events(self, *kinds: str) -> list[Event]:
        return [event for step in self.steps for event in step.events if event.kind in kinds]

    def story(self) -> list[tuple[str, str]]:
        kinds = ("alarm", "lost", "unplug", "recover", "plug", "failed", "acknowledge")
        return [(event.kind, event.subsystem) for event in self.events(*kinds)]
