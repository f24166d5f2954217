"""The dead time that would explain a fit's residuals, for each input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pnp_fdc.calibration.optimizer import SIGNIFICANT, Point, Problem, by_parameter
from pnp_fdc.calibration.unknowns import Unknown

# Delays are tried up to so many samples and this share of the rows, each so much above the last.
_LONGEST, _LONGEST_SHARE, _RATIO = 600, 0.1, 1.5
# A delay counts if it explains this share of the squared residuals of its block.
_EXPLAINS = 0.1


def better_delays(
    problem: Problem, point: Point, delays: Sequence[Unknown], sample_time: float
) -> dict[Unknown, float]:
    """In seconds, for those that fit clearly better at another whole number of samples.

    The residuals are taken as linear in the commands and in the free parameters, which adapt.
    """
    found = {}
    for unknown in delays:
        search = _Search(problem, point, unknown)
        if not search.parts:
            continue
        longest = max(min(_LONGEST, _LONGEST_SHARE * search.rows), 2)
        count = int(np.log(longest) / np.log(_RATIO)) + 1
        tried = [0, *np.unique(np.rint(_RATIO ** np.arange(count)).astype(int)).tolist()]
        best = min(tried, key=search.cost)
        if search.cost(best) > (1 - _EXPLAINS / 2) * search.present:
            continue
        stride = max(best // 4, 1)
        while stride:
            near = min((best, best + stride, max(best - stride, 0)), key=search.cost)
            best, stride = near, stride if near != best else stride // 2
        if search.present - search.cost(best) > max(_EXPLAINS * search.present, 2 * SIGNIFICANT):
            found[unknown] = best * sample_time
    return found


class _Search:
    """The sum of the squared residuals, as one delay is changed. It is `present` without."""

    def __init__(self, problem: Problem, point: Point, unknown: Unknown) -> None:
        self.parts, self.rows = [], 0
        self._parameters, self._costs = point.parameters, dict[int, float]()
        units, free = problem.units(point.parameters), np.flatnonzero(problem.free).tolist()
        columns = []
        for likelihood, at in zip(problem.likelihoods, point.smoothed, strict=True):
            block = likelihood.block
            labels = [
                x for name, _, own in unknown.uses if (x := f"{name}.{own}") in block.commands
            ]
            moving = [x for x in labels if np.ptp(block.commands[x].mean(0.0)[block.joined]) > 0]
            if not moving:
                continue
            effects = {x: block.input_slope(at.states, point.parameters, x) for x in moving}
            self.parts.append((block, at, effects))
            self.rows = len(block.joined)
            columns.append(
                [
                    at.unexplained(
                        by_parameter(likelihood, at, point.parameters, x, units[x])[1]
                    ).ravel()
                    if x in block.used
                    else np.zeros(at.residuals.size)
                    for x in free
                ]
            )
        self.present = sum(float(np.vdot(at.residuals, at.residuals)) for _, at, _ in self.parts)
        self._basis = np.linalg.qr(np.hstack(columns).T)[0] if columns and free else None

    def cost(self, samples: int) -> float:
        if samples not in self._costs:
            left = []
            for block, at, effects in self.parts:
                change = np.zeros_like(at.residuals)
                for label, effect in effects.items():
                    commands, now = block.commands[label], block.delay(label, self._parameters)
                    change[1] -= effect * (commands.mean(samples) - commands.mean(now))[:, None]
                left.append((at.residuals + at.unexplained(change * at.weights)).ravel())
            residuals = np.concatenate(left)
            adapted = 0.0 if self._basis is None else np.sum((residuals @ self._basis) ** 2)
            self._costs[samples] = float(residuals @ residuals - adapted)
        return self._costs[samples]
