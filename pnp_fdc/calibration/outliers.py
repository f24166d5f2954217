"""Readings that a fit cannot explain, and the `spikes` that would set them aside."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import find_objects, label

from pnp_fdc.calibration.likelihood import Likelihood, Smoothed
from pnp_fdc.calibration.parameter_fit import Fit
from pnp_fdc.calibration.records import MOST_IN_A_ROW
from pnp_fdc.calibration.unknowns import Unknown, Unknowns
from pnp_fdc.signals import Matrix, Vector

# A residual is an outlier if it is so many times as large as this share of them.
_FAR, _NEARLY_ALL = 4.0, 0.95
# Outliers are wild readings if no more than this share of their misfit is left without them.
_LEFT = 0.35
# Setting those aside pays if all that is left is below this share of the largest.
_PAYS = 0.6
# By subsystem and state, the length of each run of wild readings.
WildRuns = dict[tuple[str, str], list[int]]


def spikes_wanted(unknowns: Unknowns, wild: WildRuns) -> dict[Unknown, int]:
    """For each `spikes` that is below its sensors' longest run, one more than that, as a margin."""
    found = {}
    for unknown in unknowns.spikes:
        names = {name for name, _, _ in unknown.uses}
        longest = max((max(x) for (name, _), x in wild.items() if name in names), default=0)
        if longest > unknown.given:
            found[unknown] = longest + 1
    return found


def wild_runs(fit: Fit) -> WildRuns:
    """Those of the sensors whose bounds would otherwise be set by a few readings.

    A jump that lasts is no wild reading, and nor is a long run: the equations lack something there.
    """
    found, point = {}, fit.one_step
    for likelihood, at, sigma in zip(fit.likelihoods, point.smoothed, point.sigmas, strict=True):
        block = likelihood.block
        sizes = _misfits(block.all_readings, at, sigma)
        usual = [_far(likelihood, sizes, sigma, column) for column in range(len(block.signals))]
        are_out = np.isfinite(block.all_readings) & (sizes > usual)
        if not are_out.any():
            continue
        without = copy.copy(likelihood)
        without.seen = likelihood.seen & ~are_out
        if (again := without.smooth(at.states, point.parameters, sigma)) is None:
            continue
        left = _misfits(np.where(are_out, np.nan, block.all_readings), again, sigma)
        for column, (name, variable) in enumerate(block.signals):
            read = np.flatnonzero(np.isfinite(block.all_readings[:, column]))
            runs = (
                [read[x] for (x,) in find_objects(label(are_out[read, column])[0])]
                if len(read)
                else []
            )
            if lengths := _wild_among(runs, sizes[:, column], left[:, column]):
                found[name, variable.name] = lengths
    return found


def _misfits(readings: Matrix, at: Smoothed, sigma: Matrix) -> Matrix:
    """By row and signal: the sensor's residual, with that of the step which led to the row."""
    sensor = np.nan_to_num(readings - at.states) / sigma[0]
    return np.asarray(np.hypot(sensor, np.roll(at.residuals[1], 1, axis=0)))


def _far(likelihood: Likelihood, sizes: Matrix, sigma: Matrix, column: int) -> float:
    """The misfit above which a reading is an outlier. Its declared noise never makes one."""
    block = likelihood.block
    if not len(own := sizes[np.isfinite(block.all_readings[:, column]), column]):
        return np.inf
    declared = block.signals[column][1].noise / block.scale[column] / np.hypot(*sigma[:, column])
    return max(_FAR * float(np.quantile(own, _NEARLY_ALL)), 2 * float(declared))


def _wild_among(runs: list[NDArray[np.intp]], sizes: Vector, left: Vector) -> list[int]:
    """The lengths of those runs of rows that are wild, if setting them aside pays."""
    lengths, largest, lasting = [], 0.0, 0.0
    for rows in runs:
        size = float(sizes[rows].max())
        is_mended = left[rows[0] : rows[-1] + 2].max() <= _LEFT * size
        if is_mended and len(rows) <= MOST_IN_A_ROW:
            lengths.append(len(rows))
            largest = max(largest, size)
        else:
            lasting = max(lasting, size)
    return lengths if lasting < _PAYS * largest else []
