"""The real diagnosers, run over the logs with one set of parameters and bounds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pnp_fdc.calibration.records import Recording, samples_in
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.model.network import Network
from pnp_fdc.report.series import nearness
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Matrix, Vector

_SNAPSHOTS = 5


@dataclass
class Tests:
    """A subsystem's residuals and thresholds: a row a sample, and a column a filter.

    `places` gives the row of each recording's sample. `snapshots` are of the slopes, now and then.
    """

    snapshots: list[dict[tuple[str, str], Vector]] = field(default_factory=list)
    places: dict[tuple[int, int], int] = field(default_factory=dict)
    rows: list[tuple[Vector, Vector]] = field(default_factory=list)

    @cached_property
    def slopes(self) -> dict[tuple[str, str], Vector]:
        """By kind of bound and variable: what a unit of it adds to each settled threshold."""
        late = self.snapshots[min(1, len(self.snapshots) - 1) :]
        return {key: np.median([x[key] for x in late if key in x], axis=0) for key in late[-1]}

    @cached_property
    def arrays(self) -> tuple[Matrix, Matrix]:
        """The residuals' sizes and the thresholds, once all rows are in."""
        both = np.array(self.rows)
        return np.nan_to_num(np.abs(both[:, 0])), np.nan_to_num(both[:, 1], nan=1e100, posinf=1e100)


@dataclass(frozen=True)
class Trial:
    """`tests` is by subsystem and number of filters, which changes as observers start or stop.

    `verdicts` holds for each recording, by subsystem, the residuals and thresholds nearest to an
    alarm, of shape (2, samples, all sensors). `alarms` has the first on each subsystem in
    each recording: the recording's name, the subsystem, and the time. `variables` has the one
    that gave each of those away. `blind` counts each subsystem's samples that were tested under
    thresholds too wide to judge by, and `first_unjudged` has its first without a judgement: the
    recording's name and the time. `due` counts its samples in service that have a reading.
    """

    scenario: Scenario
    tests: dict[tuple[str, int], Tests]
    verdicts: list[dict[str, Matrix]]
    alarms: list[tuple[str, str, float]]
    variables: list[str] = field(default_factory=list)
    blind: Counter[str] = field(default_factory=Counter)
    due: Counter[str] = field(default_factory=Counter)
    first_unjudged: dict[str, tuple[str, float]] = field(default_factory=dict)

    @property
    def peak(self) -> float:
        """The largest residual, as a share of its threshold."""
        return max(peak_of(both) for verdicts in self.verdicts for both in verdicts.values())

    def tightest(self, name: str) -> dict[str, float]:
        """By sensor, the usual threshold of its quickest filter."""
        sensors = [x.name for x in self.scenario.subsystems[name].sensors]
        own = [tests for key, tests in self.tests.items() if key[0] == name]
        if not own:
            return {}
        thresholds = max(own, key=lambda tests: len(tests.rows)).arrays[1]
        usual = np.quantile(thresholds, 0.75, axis=0)
        return dict(zip(sensors, usual.reshape(-1, len(sensors)).min(axis=0).tolist(), strict=True))

    def judged(self, name: str) -> int:
        return max(self.tested(name) - self.blind[name], 0)

    def judged_share(self, name: str) -> float:
        """Of the samples that were due."""
        return min(self.judged(name) / self.due[name], 1.0) if self.due[name] else 0.0

    def nearest(self) -> tuple[int, int, str]:
        """The recording, the sample and the sensor of the `peak`."""
        own = ((peak_of(x[name]), n, name) for n, x in enumerate(self.verdicts) for name in x)
        _, number, name = max(own)
        ratios = np.nan_to_num(nearness(*self.verdicts[number][name]))
        place, column = np.unravel_index(ratios.argmax(), ratios.shape)
        subsystem = self.scenario.subsystems[name]
        labels = [*(x.name for x in subsystem.observables), *(x.label for x in subsystem.shares)]
        return number, int(place), f"{name}.{labels[column]}"

    def tested(self, name: str) -> int:
        """The number of samples at which one of a subsystem's sensors was tested."""
        return sum(int(np.isfinite(x[name][1]).any(axis=1).sum()) for x in self.verdicts)


def rises(before: Trial, after: Trial) -> dict[tuple[str, int], Matrix]:
    """How far each threshold of one trial has risen in another. NaN where that has no such test."""
    found = {}
    for key, tests in before.tests.items():
        found[key] = np.full_like(tests.arrays[1], np.nan)
        if other := after.tests.get(key):
            pairs = [(tests.places[x], row) for x, row in other.places.items() if x in tests.places]
            own, theirs = np.array(pairs, dtype=int).reshape(-1, 2).T
            found[key][own] = other.arrays[1][theirs] - tests.arrays[1][own]
    return found


def peak_of(both: Matrix) -> float:
    return float(np.nan_to_num(nearness(both[0], both[1])).max(initial=0.0))


def run_trial(
    scenario: Scenario, recordings: Sequence[Recording], tick: Callable[[], object]
) -> Trial:
    network, trial = Network(scenario), Trial(scenario, {}, [], [])
    stride = samples_in(recordings) // _SNAPSHOTS + 1
    stride = min(stride, *(len(x.samples) for x in recordings))
    for number, recording in enumerate(recordings):
        diagnosers, count = DiagnoserNetwork(network), len(recording.samples)
        nearest = {
            name: np.full((2, count, len(own.observables) + len(own.shares)), np.nan)
            for name, own in scenario.subsystems.items()
        }
        alarms: dict[str, tuple[float, str]] = {}
        for place, sample in enumerate(recording.samples):
            tick()
            verdicts = diagnosers.judge(sample)
            for name, verdict in verdicts.items():
                diagnoser = diagnosers.diagnosers[name]
                diagnoser.acquit()  # else its children's thresholds would widen
                if place < recording.start:
                    continue
                trial.due[name] += any(map(math.isfinite, sample[name].state))
                if verdict.skipped and place and name not in trial.first_unjudged:
                    trial.first_unjudged[name] = recording.name, scenario.time_of(verdict.step)
                if verdict.skipped and not verdict.blind:
                    continue
                for accused, variable in zip(verdict.accused, verdict.variables, strict=True):
                    alarms.setdefault(accused, (scenario.time_of(verdict.step), variable))
                trial.blind[name] += verdict.blind
                nearest[name][:, place] = verdict.residual, verdict.threshold
                row = diagnoser.tests()
                if not len(row[0]):
                    continue
                if (tests := trial.tests.get(key := (name, len(row[0])))) is None:
                    tests = trial.tests[key] = Tests()
                if not tests.rows or place % stride == stride - 1:
                    tests.snapshots.append(diagnoser.threshold_slopes())
                tests.places[number, place] = len(tests.rows)
                tests.rows.append(row)
        trial.verdicts.append(nearest)
        trial.alarms.extend((recording.name, name, time) for name, (time, _) in alarms.items())
        trial.variables.extend(variable for _, variable in alarms.values())
    return trial
