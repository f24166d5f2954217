"""Logs as arrays, for fitting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from pnp_fdc.logs.measurements import Sample
from pnp_fdc.scenario import Scenario
from pnp_fdc.signals import Mask, Matrix, Vector

HELD_OUT = 0.3
_SHORTEST_EXCERPT, _LONGEST_EXCERPT = 200, 2000


@dataclass(frozen=True)
class Recording:
    """A log, or a stretch of one. The samples before `start` only let the estimators settle."""

    name: str
    samples: Sequence[Sample]
    start: int = 0

    @property
    def steps(self) -> list[int]:
        return [next(iter(sample.values())).step for sample in self.samples]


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

    `commands`, `spreads` and `closed` are about the time from a row to the next.
    `joined` says where that can be predicted. A spread is scaled by the share of the sample that
    it lasted.
    """

    states: Matrix
    loads: Matrix
    commands: Matrix
    spreads: Matrix
    closed: Mapping[str, Vector]
    joined: Mask


def track_of(scenario: Scenario, name: str, recordings: Sequence[Recording]) -> Track:
    own = scenario.subsystems[name]
    rows = samples_in(recordings)
    states, loads, commands = (
        np.full((rows, len(part)), np.nan) for part in (own.states, own.loads, own.inputs)
    )
    spreads, joined = np.zeros_like(commands), np.zeros(rows, bool)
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
                    if len(now.command_spread):
                        share = now.delay / scenario.sample_time
                        spreads[row - 1] = share * np.array(now.command_spread)
            before, row = now, row + 1
    if own.diagnoser.spikes:
        for column, state in enumerate(own.states):
            states[_wild(states[:, column], own.diagnoser.spikes, state.noise), column] = np.nan
    return Track(states, loads, commands, spreads, closed, joined)


def _wild(readings: Vector, spikes: int, noise: float) -> Mask:
    """Readings far from the median of their neighbours, by the measure of nearly all others."""
    values = filled(readings)
    distances = np.abs(values - median_filter(values, 2 * spikes + 3, mode="mirror"))
    return np.asarray(distances > 4 * max(float(np.quantile(distances, 0.95)), noise))


def filled(values: Vector, default: float = 0.0) -> Vector:
    """With straight lines in the place of missing values."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.full(len(values), default)
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def delayed(values: Vector, joined: Mask, samples: int) -> Vector:
    """Each row's value of so many samples before. NaN where the log does not reach back."""
    earlier = np.maximum(np.arange(len(values)) - samples, 0)
    return np.where(ages(joined) >= samples, values[earlier], np.nan)


def ages(joined: Mask) -> NDArray[np.int_]:
    """How many rows each lies after the first of its unbroken stretch."""
    rows = np.arange(len(joined))
    return rows - np.maximum.accumulate(np.where(np.append(True, ~joined[:-1]), rows, 0))
