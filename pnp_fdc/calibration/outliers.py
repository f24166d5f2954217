"""Readings that a fit cannot explain, and the `spikes` that would set them aside."""

from __future__ import annotations

import numpy as np

from pnp_fdc.calibration.parameter_fit import Fit
from pnp_fdc.calibration.records import MOST_IN_A_ROW, runs_of
from pnp_fdc.calibration.unknowns import Unknown, Unknowns
from pnp_fdc.signals import Mask

# A residual is an outlier if it is so many times as large as this share of them.
_FAR, _NEARLY_ALL = 4.0, 0.95


def spikes_wanted(unknowns: Unknowns, fit: Fit) -> dict[Unknown, int]:
    """For each `spikes` that is lower than its sensors' outliers in a row, one more than those.

    The one more is its margin. An outlier would at least double the bounds that the rest needs.
    Longer runs are no wild readings, but something that the equations lack.
    """
    longest: dict[str, int] = {}
    for (name, _), wild in outliers(fit).items():
        runs = runs_of(wild)
        longest[name] = max(longest.get(name, 0), int(runs[runs <= MOST_IN_A_ROW].max(initial=0)))
    wanted = {x: max(longest.get(name, 0) for name, _, _ in x.uses) for x in unknowns.spikes}
    return {unknown: count + 1 for unknown, count in wanted.items() if count > unknown.given}


def outliers(fit: Fit) -> dict[tuple[str, str], Mask]:
    """By subsystem and measured state, the rows whose reading is far from what was to be expected.

    That is by the sensor's own residual, or by that of the step which led to the row.
    """
    found = {}
    for block, at, sigma in zip(
        fit.blocks, fit.one_step.smoothed, fit.one_step.sigmas, strict=True
    ):
        sensor = np.nan_to_num(block.all_readings - at.states) / sigma[0]
        sizes = np.hypot(sensor, np.roll(at.residuals[1], 1, axis=0))
        for column, (name, variable) in enumerate(block.signals):
            is_read = np.isfinite(block.all_readings[:, column])
            if variable.measured and is_read.any():
                own = sizes[is_read, column]
                declared = variable.noise / block.scale[column] / np.hypot(*sigma[:, column])
                far = max(_FAR * float(np.quantile(own, _NEARLY_ALL)), 2 * declared)
                found[name, variable.name] = own > far
    return found
