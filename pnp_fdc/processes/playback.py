"""What a replay plays, and how fast. Both players take it."""

from dataclasses import dataclass
from pathlib import Path

from pnp_fdc.processes.layout import REPLAY_NAMESPACE
from pnp_fdc.scenario.description import Scenario


@dataclass(frozen=True)
class Playback:
    """As the flags of `pnp-fdc replay`. `rate` is times real time, and `start` is in seconds."""

    bag: Path
    scenario: Scenario
    recorded_namespace: str = ""
    namespace: str = ""
    rate: float = 1.0
    start: float = 0.0
    loop: bool = False

    @property
    def live_namespace(self) -> str:
        """Where the recorded topics are played. No rig listens there."""
        return self.namespace + REPLAY_NAMESPACE
