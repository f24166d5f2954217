"""The rows of the logs that decide how large each bound must be."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pnp_fdc.calibration.bound_program import ByTest
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import Trial
from pnp_fdc.calibration.unknowns import Unknown


class DecidingRow(NamedTuple):
    """The reading of a `sensor`, as `S.X`, at a `time` of the log with this `number`."""

    number: int
    time: float
    sensor: str


def deciding_rows(
    trial: Trial, recordings: Sequence[Recording], bounds: Mapping[Unknown, float], shares: ByTest
) -> dict[Unknown, DecidingRow]:
    """For each bound that was raised, the test that would fail first if it alone were lowered.

    That is where the room left under the threshold, over the bound's slope, is least. Just after
    a start, a threshold has only one of the `shares` of that slope.
    """
    found, scenario = {}, trial.scenario
    for bound in (bound for bound, value in bounds.items() if value > bound.given):
        least = np.inf
        for (name, filters), tests in trial.tests.items():
            own = [variable for owner, _, variable in bound.uses if owner == name]
            if bound.kind == "tolerance":  # it acts as a disturbance does
                keys = [key for key in tests.slopes if own and key[0] == "disturbance"]
            else:
                keys = [key for key in tests.slopes if key[0] == bound.kind and key[1] in own]
            if not keys:
                continue
            sizes, thresholds = tests.arrays
            slopes = np.nan_to_num(np.sum([tests.slopes[key] for key in keys], axis=0))
            if (share := shares.get((name, filters))) is not None and share.shape == sizes.shape:
                slopes = slopes * share
            counts = (sizes > 0) & (slopes > 0)
            with np.errstate(all="ignore"):
                room = np.where(counts, (thresholds - sizes) / slopes, np.inf)
            row, column = np.unravel_index(room.argmin(), room.shape)
            if room[row, column] < least:
                least, (number, place) = room[row, column], list(tests.places)[row]
                sensors = [x.name for x in scenario.subsystems[name].sensors]
                time = scenario.time_of(recordings[number].samples[place][name].step)
                found[bound] = DecidingRow(number, time, f"{name}.{sensors[column % len(sensors)]}")
    return found
