"""Whom one sample's tests accuse, and what a verdict says of them."""

from typing import Final

from pnp_fdc.estimation.bank import Test
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Verdict

_OUTSIDE: Final = "outside its limits, against its certificate"

# By the accused: the state that gave it away, the step, and the reason if it was no residual.
Accusations = dict[str, tuple[str, int, str]]


def is_alarm(tests: list[Test]) -> bool:
    return any(abs(test.residual) > test.threshold for test in tests)


class Judge:
    """For one subsystem's sensors: its own states, then those that it shares."""

    def __init__(self, own: Subsystem, shared_spans: list[float]) -> None:
        self._name, self._states = own.name, [state.name for state in own.states]
        self._limits = [(state.low, state.high) for state in own.states]
        self._spans = [high - low for low, high in self._limits] + shared_spans

    def by_residuals(
        self, step: int, tests: list[Test], shared: list[tuple[str, str]]
    ) -> Accusations:
        """Each is accused by the residual that is furthest out.

        `shared` has for each shared sensor the subsystem and the variable that its alarm names.
        """
        variables = [(self._name, state) for state in self._states] + shared
        alarms = [
            (abs(test.residual) / test.threshold, variable)
            for test, variable in zip(tests, variables)
            if abs(test.residual) > test.threshold
        ]
        return {name: (variable, step, "") for _, (name, variable) in sorted(alarms)}

    def by_limits(self, step: int, values: list[float], radii: list[float]) -> Accusations:
        """A healthy subsystem keeps its limits while its certificate's assumptions hold."""
        for index, (low, high) in enumerate(self._limits):
            if values[index] - radii[index] > high or values[index] + radii[index] < low:
                return {self._name: (self._states[index], step, _OUTSIDE)}
        return {}

    def is_blind(self, tests: list[Test]) -> bool:
        """Whether one of its own states could cross its whole range under every threshold."""
        return any(tests[index].lowest > self._spans[index] for index in range(len(self._limits)))

    def verdict(self, step: int, tests: list[Test], accusations: Accusations) -> Verdict:
        """A slow filter sums many samples. Where that outgrows the state, their mean is shown."""
        residuals, thresholds = [], []
        for test, span in zip(tests, self._spans):
            scale = 1 - test.pole if test.threshold > span else 1.0
            residuals.append(scale * test.residual)
            thresholds.append(scale * test.threshold)
        verdict = Verdict(self._name, step, residuals, thresholds)
        if accusations:
            verdict.accused = tuple(accusations)
            verdict.variables, verdict.since, verdict.reasons = zip(*accusations.values())
        return verdict
