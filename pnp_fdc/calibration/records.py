"""Logs as arrays, for fitting."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from pnp_fdc.estimation.timing import mean_error_of, offset_of
from pnp_fdc.logs.measurements import Sample
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Mask, Matrix, Vector

HELD_OUT = 0.3
_SHORTEST_EXCERPT, _LONGEST_EXCERPT = 200, 2000
# The most wild readings in a row that are looked for, unless the scenario declares more.
MOST_IN_A_ROW = 4
# A command that varies within a sample acts as its mean, but for about this share of its spread.
_BESIDES_THE_MEAN = 0.1
# A sensor was silent if it waited for so many times its usual interval.
_SILENT = 2.5


@dataclass(frozen=True)
class Recording:
    """A log, or a stretch of one. The samples before `start` only let the estimators settle.

    `notes` say what had to be assumed in reading it.
    """

    name: str
    samples: Sequence[Sample]
    start: int = 0
    notes: Sequence[str] = ()

    @property
    def steps(self) -> list[int]:
        return [next(iter(sample.values())).step for sample in self.samples]


def with_lost_turns_apart(scenario: Scenario, samples: Iterable[Sample]) -> list[Sample]:
    """Where a wrapped sensor is back from an unusual silence, nothing is predicted.

    Its turn may have been lost there, and equations that are not yet fitted cannot tell.
    """
    found = [dict(sample) for sample in samples]
    for name, own in scenario.subsystems.items():
        for place in (place for place, sensor in enumerate(own.observables) if sensor.wrap):
            read = [x for x in found if name in x and math.isfinite(x[name].state[place])]
            waits = np.diff([x[name].step for x in read])
            for index in np.flatnonzero(waits > _SILENT * np.median(waits)) if len(waits) else ():
                read[index + 1][name] = replace(read[index + 1][name], steady=False)
    return [*found]


def samples_in(recordings: Sequence[Recording]) -> int:
    return sum(len(recording.samples) for recording in recordings)


def split(recordings: Sequence[Recording]) -> tuple[list[Recording], list[Recording], str]:
    """What is fitted, what is held out to validate on, and the latter in words.

    A whole log is the harder test, since it is another run. It is held out if enough remains.
    """
    *rest, last = recordings
    share = len(last.samples) / samples_in(recordings)
    if len(rest) > 1 and 0.05 < share < 0.4:
        return rest, [last], last.name
    cuts = [(x, round(len(x.samples) * (1 - HELD_OUT))) for x in recordings]
    fitted = [replace(x, samples=x.samples[:cut]) for x, cut in cuts]
    held_out = [replace(x, start=cut) for x, cut in cuts]
    return fitted, held_out, f"the last {HELD_OUT:.0%} of {'each' if rest else 'the'} log"


def excerpts(recordings: Sequence[Recording], most: int) -> list[Recording]:
    """Evenly spread stretches of about `most` samples in all, if the logs have more."""
    total = samples_in(recordings)
    if total <= most:
        return list(recordings)
    found = []
    for recording in recordings:
        length = len(recording.samples)
        share = max(length * most // total, min(length, _SHORTEST_EXCERPT))
        count = -(-share // _LONGEST_EXCERPT)
        for start in np.linspace(0, length - share // count, count).astype(int).tolist():
            found.append(replace(recording, samples=recording.samples[start:][: share // count]))
    return found


@dataclass(frozen=True)
class Track:
    """One subsystem through several recordings, end to end: a row a sample, NaN for no value.

    `commands`, `spreads`, `closed` and `lengths` are about the time from a row to the next.
    `joined` says where that can be predicted. A spread is how far the command that would have
    the same effect may be from the given one. A length is in samples. `states` has the
    outputs too. It lacks the readings that are plainly wild, and `all_states` has them.
    """

    states: Matrix
    loads: Matrix
    commands: Matrix
    spreads: Matrix
    closed: Mapping[str, Vector]
    joined: Mask
    lengths: Vector
    all_states: Matrix


def track_of(scenario: Scenario, name: str, recordings: Sequence[Recording]) -> Track:
    own = scenario.subsystems[name]
    rows = samples_in(recordings)
    states, loads, commands = (
        np.full((rows, len(part)), np.nan) for part in (own.observables, own.loads, own.inputs)
    )
    spreads, joined = np.zeros_like(commands), np.zeros(rows, bool)
    lengths = np.ones(rows)
    closed = {parent: np.ones(rows) for parent in scenario.incoming[name]}
    row = 0
    for recording in recordings:
        before = None
        for sample in recording.samples:
            if now := sample.get(name):
                states[row], loads[row] = now.state, now.loads
                for parent, values in closed.items():
                    values[row] = parent in now.parents
                if before and now.step == before.step + 1 and now.steady:
                    joined[row - 1] = before.plugged or scenario.when_unplugged == "runs_on"
                    commands[row - 1] = now.command
                    lengths[row - 1] += (offset_of(now) - offset_of(before)) / scenario.sample_time
                    share = now.delay / scenario.sample_time
                    for index, spread in enumerate(now.command_spread):
                        by_mean = mean_error_of(now, index) + _BESIDES_THE_MEAN * spread
                        spreads[row - 1, index] = min(share * spread, by_mean)
            before, row = now, row + 1
    believed, stretches = states.copy(), np.cumsum(ages(joined) == 0)
    for column, state in enumerate(own.observables):
        read = np.flatnonzero(np.isfinite(states[:, column]))
        if len(read) > 1:
            wild = _wild(states[read, column], stretches[read], own.diagnoser.spikes, state.noise)
            believed[read[wild], column] = np.nan
    if own.model.discretization == "none":
        lengths[:] = 1.0
    return Track(believed, loads, commands, spreads, closed, joined, lengths, states)


def _wild(values: Vector, stretches: NDArray[np.int_], spikes: int, noise: float) -> Mask:
    """Readings far from the median of their neighbours, by the measure of nearly all others.

    A sharp peak is far from it too. So unless `spikes` are declared, the distance must also be
    many times the state's quickest moves. Near the ends of a stretch it tells nothing.
    """
    reach = (spikes or MOST_IN_A_ROW) + 1
    distances = np.abs(values - median_filter(values, 2 * reach + 1, mode="mirror"))
    usual = max(float(np.quantile(distances, 0.95)), noise)
    if not spikes:
        usual = max(usual, float(np.quantile(np.abs(np.diff(values)), 0.98)))
    is_inside = maximum_filter1d(stretches, 2 * reach + 1) == minimum_filter1d(
        stretches, 2 * reach + 1
    )
    return np.asarray((distances > 4 * usual) & is_inside)


def filled(values: Vector, default: float = 0.0) -> Vector:
    """With straight lines in the place of missing values."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), default)
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def ages(joined: Mask) -> NDArray[np.int_]:
    """How many rows each lies after the first of its unbroken stretch."""
    rows = np.arange(len(joined))
    return rows - np.maximum.accumulate(np.where(np.append(True, ~joined[:-1]), rows, 0))
