"""The last healthy value of each input, for `safe: hold`."""

import math
from collections import deque

from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Numbers

# Causes of an unplugging that put the latest commands in doubt.
_DOUBTFUL = ("fault", "lost")


class HealthyInputs:
    """It keeps the recent commands of the subsystems that have an input to hold.

    The commands just before an alarm or a loss may answer a wrong reading. No subsystem is driven
    for longer than its rig's `timeout` without being judged, so the command before that counts.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._recent: dict[str, deque[Numbers]] = {
            label.partition(".")[0]: deque(
                maxlen=math.ceil(rig.timeout / scenario.sample_time - 1e-9) + 1
            )
            for rig in scenario.rigs
            for label in rig.held
        }

    def add(self, name: str, commands: Numbers) -> None:
        """Those of one more sample in service."""
        if name in self._recent:
            self._recent[name].append(commands)

    def last(self, name: str, cause: str, present: Numbers) -> Numbers:
        """Of a subsystem that is out of service for this cause. They stay until it is back.

        One that has never been in service keeps its `present` inputs.
        """
        if not (recent := self._recent.get(name)):
            return present
        healthy = recent[0] if cause in _DOUBTFUL else recent[-1]
        recent.clear()
        recent.append(healthy)
        return healthy
