"""The last minutes of a run's trace, in memory of a fixed size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.report.chart import Range
from pnp_fdc.report.series import MAX_POINTS, Series, reduce_points
from pnp_fdc.results.trace import Columns
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Mask, Matrix, PlantRecord, Verdict

SECONDS = 180.0
# 64 MB of numbers. A large or fast network gets a shorter window.
MOST_CELLS = 8_000_000
# What is known of a subsystem's verdict on a sample.
_UNHEARD, _JUDGED, _SKIPPED = range(3)


@dataclass(frozen=True)
class Excerpt:
    """A copy of the rows that were received, with the columns that one page needs.

    `verdicts` and `plugged` have a column for each subsystem. `chosen` is the place there of the
    one whose signals are in `rows`.
    """

    scenario: Scenario
    chosen: int
    titles: list[str]
    steps: NDArray[np.int64]
    rows: Matrix
    verdicts: NDArray[np.int8]
    plugged: Mask

    @property
    def missed(self) -> int:
        """How many samples between the first and the last were not received."""
        return int((np.diff(self.steps) - 1).sum())

    def series(self) -> Series:
        """No point reaches across a sample or a verdict that was missed, so each shows as a gap.

        Points begin at multiples of their length, so that a curve keeps its shape as it moves.
        Of very many gaps, only the newest part the points.
        """
        if not len(self.steps):
            return Series()
        stride = math.ceil((self.steps[-1] - self.steps[0] + 1) / MAX_POINTS)
        heard = self.verdicts[:, self.chosen] != _UNHEARD
        gaps = np.flatnonzero((np.diff(self.steps) > 1) | np.diff(heard))[-MAX_POINTS:]
        ends = np.union1d(gaps, np.flatnonzero(np.diff(self.steps // stride)))
        points = [[block] for block in np.split(self.rows, ends + 1)]
        columns = {title: place for place, title in enumerate(self.titles)}
        return Series(columns, len(self.steps), *reduce_points(self.titles, points))

    @cached_property
    def unjudged(self) -> dict[str, list[Range]]:
        """When a diagnoser said that it could not judge, after its first sample in service."""
        due = self.plugged[1:] & self.plugged[:-1] & (np.diff(self.steps) == 1)[:, None]
        skipped = due & (self.verdicts[1:] == _SKIPPED)
        names, time_of = list(self.scenario.subsystems), self.scenario.time_of
        found = {}
        for place in np.flatnonzero(skipped.any(axis=0)):
            edges = np.flatnonzero(np.diff(skipped[:, place], prepend=False, append=False))
            spans = self.steps[edges.reshape(-1, 2)[-MAX_POINTS:]] + 1
            found[names[place]] = [(time_of(start), time_of(end)) for start, end in spans.tolist()]
        return found

    def unjudged_now(self) -> set[str]:
        """Those whose diagnosers could not judge the newest sample."""
        if not len(self.steps):
            return set()
        end = self.scenario.time_of(int(self.steps[-1]) + 1)
        return {name for name, spans in self.unjudged.items() if spans[-1][1] == end}


class Window:
    """`stages` are the scenario before any subsystem joined it, and after each join.

    A sample's row is at its step modulo the length, so the newest rows overwrite the oldest.
    """

    def __init__(self, stages: Sequence[Scenario]) -> None:
        self.scenario = stages[-1]
        self._layouts = {len(stage.subsystems): Columns(stage) for stage in stages}
        self._titles = self._layouts[len(self.scenario.subsystems)].names
        wanted = max(self.scenario.step_at(SECONDS), MAX_POINTS)
        self.length = max(min(wanted, MOST_CELLS // len(self._titles)), 2)
        self._steps = np.full(self.length, -1)
        self._rows = np.empty((self.length, len(self._titles)))
        self._verdicts = np.zeros((self.length, len(self.scenario.subsystems)), np.int8)
        self.newest = -1

    def add(self, record: PlantRecord, verdicts: Mapping[str, Verdict]) -> None:
        """A record that fits no stage is left out, and so is a gap."""
        if (layout := self._layouts.get(len(record.plugged))) is None:
            return
        try:
            row = layout.row(record, verdicts)
        except IndexError:
            return
        said = (verdicts.get(name) for name in self.scenario.subsystems)
        known = [_UNHEARD if x is None else _SKIPPED if x.skipped else _JUDGED for x in said]
        place = record.step % self.length
        self._rows[place, : len(row)], self._rows[place, len(row) :] = row, math.nan
        self._steps[place], self._verdicts[place] = record.step, known
        self.newest = max(self.newest, record.step)

    def take_over(self, earlier: "Window") -> None:
        """Keep the rows of the window before a join. Its columns are the first ones here."""
        old = earlier._places(self.length)
        new = earlier._steps[old] % self.length
        self._steps[new], self._rows[new], self.newest = (
            earlier._steps[old],
            math.nan,
            earlier.newest,
        )
        self._rows[new, : len(earlier._titles)] = earlier._rows[old]
        self._verdicts[new, : len(earlier.scenario.subsystems)] = earlier._verdicts[old]

    def clear(self) -> None:
        self._steps[:], self.newest = -1, -1

    def excerpt(self, name: str, samples: int | None = None) -> Excerpt:
        """One subsystem's signals and everyone's breakers, over the last `samples` or over all."""
        places = self._places(samples or self.length)
        names = list(self.scenario.subsystems)
        breakers = [f"{other}.plugged" for other in names]
        shared = {"time", *breakers}
        columns = {
            title: column
            for column, title in enumerate(self._titles)
            if title in shared or title.startswith(f"{name}.")
        }
        return Excerpt(
            self.scenario,
            names.index(name),
            list(columns),
            self._steps[places],
            self._rows[np.ix_(places, np.array([*columns.values()]))],
            self._verdicts[places],
            self._rows[np.ix_(places, np.array([columns[title] for title in breakers]))] == 1,
        )

    def _places(self, samples: int) -> NDArray[np.int64]:
        """Of the rows that were received among the last so many, the oldest first."""
        steps = np.arange(max(self.newest + 1 - min(samples, self.length), 0), self.newest + 1)
        return np.extract(self._steps[steps % self.length] == steps, steps) % self.length
