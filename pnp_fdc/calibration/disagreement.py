"""Whether subsystems that share a fitted parameter would each need a value of their own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pnp_fdc.calibration.fit_problem import first_problem
from pnp_fdc.calibration.identifiability import covariance_of
from pnp_fdc.calibration.optimizer import ENOUGH, point_at, promised_gain
from pnp_fdc.calibration.parameter_fit import Fit, descend, refined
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
    for unknown, value in zip(fit.estimates, fit.one_step.parameters.tolist(), strict=True):
        uses: dict[str, list[Use]] = defaultdict(list)
        for use in unknown.uses:
            uses[use[0]].append(use)
        parts += [
            (unknown, name, replace(unknown, given=value, uses=x)) for name, x in uses.items()
        ]
    if not len({unknown for unknown, _, _ in parts}) < len(parts) <= _MOST_PARAMETERS:
        return {}
    problem, _ = first_problem(fit.scenario, [part for _, _, part in parts], recordings)
    ranges = zip(fit.one_step.sigmas, problem.least, problem.most, strict=True)
    sigmas = [sigma.clip(least, most) for sigma, least, most in ranges]
    start = point_at(problem, problem.guesses, sigmas, fit.one_step.states)
    readings = sum(int(likelihood.seen.sum()) for likelihood in problem.likelihoods)
    if (
        start is None
        or promised_gain(problem, start := refined(problem, start)) < _GAIN * readings / 2
    ):
        return {}
    apart = descend(problem, start, tick, 10 * ENOUGH)
    if fit.one_step.cost - apart.cost < _GAIN * readings:
        return {}
    values, errors = apart.parameters, np.sqrt(covariance_of(problem, apart).diagonal())
    allowed = np.maximum(_SHARE * np.abs(values), _ERRORS * np.add.outer(errors, errors))
    differ = np.abs(np.subtract.outer(values, values)) > allowed
    found = {}
    for unknown in fit.estimates:
        own = [index for index, (whole, _, _) in enumerate(parts) if whole is unknown]
        if differ[np.ix_(own, own)].any():
            found[unknown] = {parts[index][1]: float(values[index]) for index in own}
    return found
