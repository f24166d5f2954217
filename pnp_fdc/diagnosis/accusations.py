"""Whom one sample's tests accuse, and what a verdict says of them."""

import math
from typing import Final

from pnp_fdc.estimation.bank import Test
from pnp_fdc.estimation.estimator import Estimate
from pnp_fdc.estimation.state_set import NARROWING, UNBOUNDED
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.scenario.description import Subsystem
from pnp_fdc.signals import Measurement, Verdict

_OUTSIDE: Final = "outside its limits, against its certificate"

# The state that gave a subsystem away, the step, and the reason if it was no residual.
Accusation = tuple[str, int, str]
Accusations = dict[str, Accusation]


def is_alarm(tests: list[Test]) -> bool:
    return any(abs(test.residual) > test.threshold for test in tests)


class Judge:
    """For one subsystem's sensors: its own states and outputs, then the states that it shares."""

    def __init__(self, own: Subsystem, model: LocalModel, shared_spans: list[float]) -> None:
        self._name, self._states = own.name, names_of(own.observables)
        self._limits = [(state.low, state.high) for state in own.states]
        ranges = self._limits + [enclose(value, model.box) for value in model.values]
        self._spans = [
            min(high - low, x.high - x.low, x.wrap / 2 or math.inf)
            for x, (low, high) in zip(own.observables, ranges)
        ] + shared_spans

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

    def verdict(
        self,
        now: Measurement,
        outcome: int,
        tests: list[Test],
        accusations: Accusations,
        estimate: Estimate | None,
    ) -> Verdict:
        """A sample is blind if one of its own readings could cross its range under every threshold.

        A slow filter sums many samples. Where that outgrows the state, their mean is shown.
        """
        residuals, thresholds, is_wide = [], [], outcome == NARROWING
        for index, test in enumerate(tests):
            span = self._spans[index]
            scale = 1 - test.pole if test.threshold > span else 1.0
            residuals.append(scale * test.residual)
            thresholds.append(scale * test.threshold)
            is_wide = is_wide or (test.lowest > span and index < len(self._states))
        verdict = Verdict(self._name, now.step, residuals, thresholds)
        if accusations:
            verdict.accused = tuple(accusations)
            verdict.variables, verdict.since, verdict.reasons = zip(*accusations.values())
        if outcome == UNBOUNDED or now.problem:
            verdict.skipped = True
        elif is_wide and now.step not in verdict.since:
            verdict.skipped = verdict.blind = True
        if estimate is not None:
            verdict.estimate = estimate.state + estimate.loads
            verdict.radius = estimate.radius + estimate.load_radius
        return verdict
