"""The scenario's repairs of subsystems on rigs, which the emulator carries out on its own clock."""

import math
from collections.abc import Sequence

from pnp_fdc.rigs.connection import Connection
from pnp_fdc.scenario.description import Action, Scenario


class Repairs:
    """The emulator's clock starts when the first frame reaches it."""

    def __init__(self, scenario: Scenario, connections: Sequence[Connection]) -> None:
        self._scenario, self._connections = scenario, connections
        on_rig = scenario.rig_of
        self._waiting = [e for e in scenario.events if e.subsystem in on_rig and e.kind == "repair"]

    def under_way(self, now: float) -> set[str]:
        """The subsystems that may just have been reset, and their children."""
        started = min(connection.first_sent for connection in self._connections)
        names = [x.subsystem for x in self._waiting if now >= started + self._time_of(x)]
        return {other for name in names for other in (name, *self._scenario.children[name])}

    def take_done(self, since: float, step: int) -> list[Action]:
        """Those whose reset shows in all readings from `since` on. They ask for their plug-in."""
        scenario = self._scenario
        started = min(connection.outputs.first_receipt for connection in self._connections)
        never = all(math.isinf(connection.first_sent) for connection in self._connections)
        done = [
            repair
            for repair in self._waiting
            if since > started + self._time_of(repair) + scenario.rig_of[repair.subsystem].age
            or (never and scenario.time_of(step) >= self._time_of(repair))
        ]
        self._waiting = [repair for repair in self._waiting if repair not in done]
        return done

    def _time_of(self, repair: Action) -> float:
        return self._scenario.time_of(self._scenario.step_at(repair.at))
