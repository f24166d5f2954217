"""Who stands accused by one diagnoser, for what, and since when."""

from collections.abc import Collection

from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Verdict


class Accusations:
    """An alarm accuses its variable's owner, and stands until that is unplugged."""

    def __init__(self, own: Subsystem) -> None:
        self._variables = [(own.name, state.name) for state in own.states]
        self._variables += [(share.owner, share.state) for share in own.shares]
        self._limits = [(state.low, state.high) for state in own.states]
        self.standing: dict[str, tuple[str, int, str]] = {}

    def keep_only(self, present: Collection[str]) -> None:
        self.standing = {who: why for who, why in self.standing.items() if who in present}

    def check_residuals(self, step: int, tests: list[tuple[float, float]]) -> None:
        for residual, threshold in tests:
            if abs(residual) > threshold:
                break
        else:
            return
        alarms = [(abs(a) / b, *x) for (a, b), x in zip(tests, self._variables) if abs(a) > b]
        for _, owner, state in sorted(alarms, reverse=True):
            self.standing.setdefault(owner, (state, step, ""))

    def check_limits(self, step: int, values: list[float], radii: list[float]) -> None:
        """A healthy subsystem keeps its limits while its certificate's assumptions hold."""
        for index, ((low, high), value, radius) in enumerate(zip(self._limits, values, radii)):
            if value - radius > high or value + radius < low:
                owner, state = self._variables[index]
                reason = "outside its limits, against its certificate"
                self.standing.setdefault(owner, (state, step, reason))

    def tell(self, verdict: Verdict) -> None:
        verdict.accused = tuple(self.standing)
        verdict.variables, verdict.since, verdict.reasons = zip(
            *self.standing.values(), strict=True
        )
