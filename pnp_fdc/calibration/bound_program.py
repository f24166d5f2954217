"""The linear program for the bounds, about one trial of the diagnosers.

A threshold is nearly linear in the bounds b: `threshold + slopes @ (b - present)`. It must stay
above `|residual|` at every sample. With the margin m on b, a settled one must also stay above
`m^(2/3) |residual|`: where declared limits make up most of it, m would otherwise add little room.
With `spikes`, that is asked only of one sample in each run that is too long to be set aside.

The cost is the mean logarithm of the smallest faults that reach a threshold,
`min over filters (threshold / slope)`, for a fault in each sensor, actuator and state's equation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.optimize import linprog

from pnp_fdc.calibration.trial import Tests, Trial
from pnp_fdc.calibration.unknowns import Unknown
from pnp_fdc.scenario import Subsystem
from pnp_fdc.signals import Matrix, Vector

# A number for each of a trial's tests, by the key of `Trial.tests`.
ByTest = Mapping[tuple[str, int], Matrix]
_ROUNDS = 12


@dataclass(frozen=True)
class _Group:
    """One subsystem's tests. `shortfall` is `|residual| - threshold`, by sample and filter.

    `slopes` and `faults` have a row a filter, and a column a bound or a fault. Each test has grown
    to a `share` of its settled slopes. `varying` has the tolerances' slopes, test by test.
    """

    shortfall: Matrix
    share: Matrix
    typical: Vector
    slopes: Matrix
    faults: Matrix
    weights: Vector
    varying: dict[int, Matrix]

    @property
    def mean_slopes(self) -> Matrix:
        slopes = self.slopes.copy()
        for column, values in self.varying.items():
            slopes[:, column] = np.abs(values).mean(axis=0)
        return slopes

    def worst_rows(self, change: Vector) -> tuple[Matrix, Vector]:
        """For each filter, the constraint `row @ change >= need` that is nearest to failing."""
        left = self.shortfall - self.share * (self.slopes @ change)
        left -= sum(values * change[column] for column, values in self.varying.items())
        worst = left.argmax(axis=0), np.arange(left.shape[1])
        rows = self.share[worst][:, None] * self.slopes
        for column, values in self.varying.items():
            rows[:, column] = values[worst]
        return rows / self.typical[:, None], self.shortfall[worst] / self.typical

    def cost(self, change: Vector) -> tuple[float, Vector]:
        """The cost and its gradient. The minimum over filters is a soft one."""
        slopes = self.mean_slopes
        thresholds = np.maximum(self.typical + slopes @ change, 1e-3 * self.typical)
        reach = self.faults / thresholds[:, None]
        best = reach.max(axis=0)
        soft = (reach / best) ** 6
        by_filter = soft / soft.sum(axis=0) @ self.weights
        return -float(np.log(best) @ self.weights), by_filter / thresholds @ slopes


def _faults(own: Subsystem, tests: Tests) -> tuple[Matrix, Vector]:
    """Each fault's slopes, and its weight. Sensors, equations and actuators count alike."""
    kinds = [("noise", own.observables), ("disturbance", own.states), ("noise", own.inputs)]
    found = [
        [tests.slopes.get((kind, x.name), 0.0) for x in variables] for kind, variables in kinds
    ]
    felt = [[x for x in slopes if 0 < np.max(x) < np.inf] for slopes in found]
    weights = np.array([1 / len(slopes) for slopes in felt for _ in slopes])
    return np.transpose([x for slopes in felt for x in slopes]), weights / weights.sum()


class BoundProgram:
    """`shares` and `tolerances` may be of another trial on the same logs."""

    def __init__(
        self,
        trial: Trial,
        bounds: Mapping[Unknown, float],
        margin: float,
        shares: ByTest,
        tolerances: Mapping[Unknown, ByTest],
    ) -> None:
        place = {(str(x.kind), use[0], use[2]): j for j, x in enumerate(bounds) for use in x.uses}
        present = np.array(list(bounds.values()))
        self.excess = trial.peak  # what the worst threshold would have to be multiplied by
        self._groups: dict[tuple[str, int], _Group] = {}
        for key, tests in trial.tests.items():
            (sizes, thresholds), name = tests.arrays, key[0]
            slopes = np.zeros((key[1], len(bounds)))
            for (kind, variable), column in tests.slopes.items():
                if (kind, name, variable) in place:
                    slopes[:, place[kind, name, variable]] += np.nan_to_num(column)
            faults, weights = _faults(trial.scenario.subsystems[name], tests)
            varying = {
                list(bounds).index(tolerance): found[key]
                for tolerance, found in tolerances.items()
                if key in found and found[key].shape == sizes.shape
            }
            typical = np.median(thresholds, axis=0) + 1e-200
            share = (
                shares[key] if key in shares and shares[key].shape == sizes.shape else 1 + 0 * sizes
            )
            own = share * (slopes @ present) + sum(x * present[j] for j, x in varying.items())
            wanted = sizes * (1 + share * (margin ** (2 / 3) - 1))
            roomy = (wanted - thresholds - (margin - 1) * np.minimum(own, thresholds)) / margin
            if spikes := trial.scenario.subsystems[name].diagnoser.spikes:
                roomy = minimum_filter1d(np.where(sizes > 0, roomy, np.inf), spikes + 1, axis=0)
            shortfall = np.where(sizes > 0, np.maximum(sizes - thresholds, roomy), -1e100)
            self.excess = max(self.excess, 1 + float((shortfall / (thresholds + 1e-200)).max()))
            if len(weights):
                self._groups[key] = _Group(
                    shortfall, share, typical, slopes, faults, weights, varying
                )
        # How much of some typical threshold a unit of each bound makes up, at most.
        self.effects: Vector = np.max(
            [np.zeros(len(bounds))]
            + [(x.mean_slopes / x.typical[:, None]).max(axis=0) for x in self._groups.values()],
            axis=0,
        )

    def cost(self, change: Vector) -> tuple[float, Vector]:
        costs, gradients = zip(
            *(group.cost(change) for group in self._groups.values()), strict=True
        )
        samples = np.array([len(group.shortfall) for group in self._groups.values()])
        shares = samples / samples.sum()
        return float(shares @ costs), shares @ np.array(gradients)

    def shares(self, rises: ByTest, change: Vector) -> ByTest:
        """The share of its settled slopes that each test showed, at this change of the bounds."""
        return {
            key: np.nan_to_num(rises[key] / (group.slopes @ change + 1e-300), nan=1.0).clip(0, 1)
            for key, group in self._groups.items()
        }

    def solve(self, low: Vector, high: Vector, prices: Vector) -> Vector:
        """The cheapest change of the bounds between `low` and `high`, each weighed by its price.

        The cost is linearized, and the worst samples are added, until the answer stays. A test that
        no bound can satisfy is let off at a high price, so that the others are still served.
        """
        units = 1 / np.where(self.effects > 0, self.effects, 1.0)
        change, rows, needs = np.zeros(len(low)), [], []
        limits = np.column_stack([low, np.where(self.effects > 0, high, 0.0)]) / units[:, None]
        limits[self.effects == 0] = 0.0
        for _ in range(_ROUNDS):
            for group in self._groups.values():
                row, need = group.worst_rows(change)
                serves = (row * units).max(axis=1) > 1e-6
                rows.append(row[serves] * units)
                needs.append(need[serves].clip(min=-1e6))
            matrix = np.unique(np.column_stack([np.vstack(rows), np.concatenate(needs)]), axis=0)
            costs = (self.cost(change)[1] * units + 1e-3) * prices
            result = linprog(
                np.append(costs, 1e4),
                np.column_stack([-matrix[:, :-1], -np.ones(len(matrix))]),
                -matrix[:, -1],
                bounds=[*limits.tolist(), (0, None)],
            )
            if result.x is None or np.allclose(result.x[:-1], change / units, atol=2e-3):
                return change if result.x is None else result.x[:-1] * units
            change = result.x[:-1] * units
        return change
