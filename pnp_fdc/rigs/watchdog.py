"""How long each subsystem on a rig has been impossible to judge, and why."""

from typing import NamedTuple

from pnp_fdc.scenario.description import Scenario


class Problem(NamedTuple):
    """`reason` names the sensor or the rig. It began at `since`, on the rig's clock.

    A silence is not `certain` at first sight: this process may itself have been held up.
    """

    reason: str
    since: float
    variable: str = ""
    certain: bool = False


class Watchdog:
    """`trusted` holds the subsystems that have had a sample without a problem."""

    def __init__(self, scenario: Scenario) -> None:
        self.trusted: set[str] = set()
        self._scenario = scenario
        self._since: dict[str, float] = {}
        self._expired: set[str] = set()

    def expires(self, name: str, problem: Problem | None, now: float, *, driven: bool) -> bool:
        """Whether the problem would outlast `timeout` by the next sample. Call it each sample.

        It says so once, and again only if the subsystem has been taken out and put back since.
        """
        if problem is None or not driven:
            self._expired.discard(name)
        if problem is None:
            self.trusted.add(name)
            self._since.pop(name, None)
            return False
        seen = problem.certain or name in self._since
        since = self._since[name] = min(self._since.get(name, now), problem.since)
        late = now + self._scenario.sample_time - since > self._scenario.rig_of[name].timeout
        if not (driven and seen and late) or name in self._expired:
            return False
        self._expired.add(name)
        return True

    def restart(self) -> None:
        """The clock has jumped back."""
        self._since.clear()
