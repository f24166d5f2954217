"""Whether subsystems that share a fitted parameter would each need a value of their own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pnp_fdc.calibration.parameter_fit import Fit, refit
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.unknowns import Unknown, Use

_MOST_PARAMETERS = 40
# Own values must lower the cost by this much a reading, which is 5 % off the prediction errors,
# and differ by this share and by so many standard errors.
_GAIN, _SHARE, _ERRORS = 0.1, 0.2, 5.0


def disagreements(
    fit: Fit, recordings: Sequence[Recording], tick: Callable[[], object]
) -> dict[Unknown, dict[str, float]]:
    """For each such parameter, the value that each subsystem would take."""
    parts: list[tuple[Unknown, str, Unknown]] = []
    for unknown, estimate in fit.estimates.items():
        uses: dict[str, list[Use]] = defaultdict(list)
        for use in [] if estimate.reason else unknown.uses:
            uses[use[0]].append(use)
        parts += [
            (unknown, name, replace(unknown, given=estimate.value, uses=x))
            for name, x in uses.items()
        ]
    if not len({unknown for unknown, _, _ in parts}) < len(parts) <= _MOST_PARAMETERS:
        return {}
    apart = refit(fit, [part for _, _, part in parts], recordings, tick)
    readings = sum(int(np.isfinite(block.readings).sum()) for block in fit.blocks)
    if apart is None or fit.point.cost - apart.point.cost < _GAIN * readings:
        return {}
    found = {}
    for unknown in fit.estimates:
        own = {name: apart.estimates[part] for whole, name, part in parts if whole is unknown}
        if any(
            abs(a.value - b.value) > max(_SHARE * abs(a.value), _ERRORS * (a.error + b.error))
            for a in own.values()
            for b in own.values()
        ):
            found[unknown] = {name: estimate.value for name, estimate in own.items()}
    return found
