"""The course that the nonlinear MPC desires while references move."""

from functools import lru_cache

import numpy as np

from pnp_fdc.control.feedforward import Feedforward, Preview, loads_ahead
from pnp_fdc.control.tracking_problem import TrackingProblem
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Matrix, Numbers, Vector
from pnp_fdc.synthesis.leading import leading_entries

# What is left of a motion is followed for so many samples past the delay.
_LEAST_SAMPLES = 50


class MpcCourse:
    """For a subsystem with references. All is in the scaled units of its `TrackingProblem`."""

    def __init__(self, model: LocalModel, problem: TrackingProblem) -> None:
        self._model, self._problem = model, problem
        self._setpoint = Tape(model.setpoint, names_of(model.loads), "arrays")
        self._feedforward = Feedforward(_preview(model, problem))

    def shifts(self, step: int, loads: Numbers, ahead: Numbers, deviation: Vector) -> Matrix | None:
        """By stage, the desired state at its end and its mean input, less the present target.

        None while the references rest. `deviation` is the state less that target.
        """
        if not (ahead or self._feedforward.is_moving(step)):
            return None
        problem, n = self._problem, len(deviation)
        rows = loads_ahead(self._model, loads, ahead, problem.horizon.depth + _LEAST_SAMPLES)
        targets = np.empty((len(rows), len(problem.scale)))
        with np.errstate(all="ignore"):
            for column, value in enumerate(self._setpoint(rows.T)):
                targets[:, column] = value
        targets = np.nan_to_num((targets - targets[0]) / problem.scale, posinf=0, neginf=0)
        desired = self._feedforward.follow(step, targets, deviation)
        desired[-1] = targets[-1]  # which stands for all that is not shown
        times = problem.horizon.times.astype(int)
        shown = np.minimum(times, len(rows) - 1)
        sums = (desired[:, n:].cumsum(axis=0) - desired[:, n:])[shown]
        sums += np.outer(times - shown, desired[-1, n:])
        inputs = np.diff(sums, axis=0) / problem.horizon.lengths[:, None]
        return np.hstack([desired[shown[1:], :n], inputs])


@lru_cache(maxsize=256)
def _preview(model: LocalModel, problem: TrackingProblem) -> Preview:
    a, b = np.split(problem.one_sample, [len(model.states)], axis=1)
    return Preview(a, b, np.ones(len(problem.scale)), list(leading_entries(model)))
