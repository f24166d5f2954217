"""The course that the nonlinear MPC desires while references move.

All is in the scaled units of its `TrackingProblem`. See docs/method.md, "Moving references".
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.control.feedforward import Feedforward, Preview, loads_ahead
from pnp_fdc.control.horizon import condensed
from pnp_fdc.control.tracking_problem import TrackingProblem
from pnp_fdc.model.flow import powers
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Matrix, Numbers, Vector
from pnp_fdc.synthesis.leading import in_plan, leading_entries

# What is left of a motion is followed for so many samples past the delay.
_LEAST_SAMPLES = 50
# The course is given so many samples to come to rest where the references are no longer shown.
_STOPPING = 20


@dataclass(frozen=True, eq=False)
class Course:
    """`shifts` has each stage's last state and mean input, less the present target.

    A long stage holds one input, so it cannot keep to that course. `correction` takes out of the
    first move what the plan would do about that.
    """

    shifts: Matrix
    correction: Vector


class MpcCourse:
    """For a subsystem with inputs and references."""

    def __init__(self, model: LocalModel, problem: TrackingProblem) -> None:
        self._model, self._problem = model, problem
        self._setpoint = Tape(model.setpoint, names_of(model.loads), "arrays")
        self._feedforward = Feedforward(_preview(model, problem))

    def at(self, step: int, loads: Numbers, ahead: Numbers, deviation: Vector) -> Course | None:
        """None while the references rest. `deviation` is the state less the present target."""
        if not (ahead or self._feedforward.is_moving(step)):
            return None
        problem, n = self._problem, len(deviation)
        rows = loads_ahead(self._model, loads, ahead, problem.horizon.depth + _LEAST_SAMPLES)
        targets = np.empty((len(rows), len(problem.scale)))
        with np.errstate(all="ignore"):
            for column, value in enumerate(self._setpoint(rows.T)):
                targets[:, column] = value
        targets = np.nan_to_num((targets - targets[0]) / problem.scale, posinf=0, neginf=0)
        targets = np.pad(targets, ((0, _STOPPING), (0, 0)), mode="edge")
        desired = self._feedforward.follow(step, targets, deviation) - targets[-1]
        desired[-1] = 0.0  # which stands for all that comes later
        inputs, shown = (
            desired[:, n:],
            np.minimum(problem.horizon.times, len(desired) - 1).astype(int),
        )
        means = (
            np.diff((inputs.cumsum(axis=0) - inputs)[shown], axis=0)
            / problem.horizon.lengths[:, None]
        )
        return Course(
            np.hstack([desired[shown[1:], :n], means]) + targets[-1],
            -_move_by_ripple(problem, len(inputs)) @ inputs.ravel(),
        )


@lru_cache(maxsize=256)
def _preview(model: LocalModel, problem: TrackingProblem) -> Preview:
    a, b = np.split(problem.one_sample, [len(model.states)], axis=1)
    rows = in_plan(model, problem.scale, leading_entries(model), len(a))
    return Preview(a, b, np.ones(len(problem.scale)), rows)


@lru_cache(maxsize=256)
def _move_by_ripple(problem: TrackingProblem, count: int) -> Matrix:
    """The first move that a desired input causes by not being constant within its stage.

    An input `i` samples before the end of a stage of `L` leaves the drift `B_L / L - A^i B` there.
    The result has the shape (m, count * m), for the inputs of so many samples.
    """
    horizon, (n, size) = problem.horizon, problem.one_sample.shape
    m, times = size - n, horizon.times.astype(int)
    long = np.flatnonzero((horizon.lengths > 1) & (times[:-1] < count))
    found = np.zeros((m, count, m))
    if not len(long):
        return found.reshape(m, -1)
    each = np.repeat(problem.at_rest, len(horizon.lengths), axis=0)
    stages = problem.linearization.sampled(each, horizon.doublings)[:, :, :-1]
    knowns = n * len(long)
    drifts = np.zeros((len(stages), n, knowns))
    drifts[long] = np.eye(knowns).reshape(len(long), n, knowns)
    states = condensed(
        np.concatenate([stages, drifts], axis=2),
        np.zeros((n, knowns)),
        np.pad(horizon.acting, ((0, 0), (0, 0), (0, knowns))),
    )
    moves = -np.linalg.solve(*problem.cost(states, np.zeros((size, knowns))))[horizon.first]
    a, b = np.split(problem.one_sample, [n], axis=1)
    for stage, by_drift in zip(long, np.split(moves, len(long), axis=1), strict=True):
        start, end = times[stage], min(times[stage + 1], count)
        effects = (
            np.linalg.matrix_power(a, times[stage + 1] - end) @ powers(a, end - start)[::-1] @ b
        )
        left = stages[stage, :, n:] / horizon.lengths[stage] - effects
        found[:, start:end] = (by_drift @ left).swapaxes(0, 1)
    return np.nan_to_num(found.reshape(m, -1), posinf=0, neginf=0)
