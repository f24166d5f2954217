"""Local nonlinear MPC, for wherever no certificate holds: Gauss-Newton steps on a shifted plan.

See docs/method.md, "The nonlinear MPC".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pnp_fdc.control.delay_line import probe_sign
from pnp_fdc.control.tracking_problem import tracking_problem
from pnp_fdc.model.local import LocalModel
from pnp_fdc.signals import Matrix, Numbers, Vector

# Steps end once the plan changes by less than this, in scaled units, or after so many.
_SETTLED, _WARM_STEPS, _COLD_STEPS = 0.03, 3, 10
# Slopes are taken over this share of the distance from the target, to see past flat spots.
_SMOOTHING = 0.03
# The disturbance observer takes in no more of one sample's innovation than this.
_WILD = 0.1


@dataclass(slots=True)
class Situation:
    """What is known at one sample, in the user's units.

    `radius` bounds the error of `state`. `ports` are the parents' last values, and `rests` those
    that they head for. `sent` has the last commands, newest first.
    """

    step: int
    state: Numbers
    radius: Numbers
    loads: Numbers
    ports: Numbers
    rests: Numbers
    sent: list[Numbers]


class NonlinearMpc:
    """It gives no guarantee, but its inputs always keep their limits and rates."""

    def __init__(self, model: LocalModel) -> None:
        self._model, self._problem = model, tracking_problem(model)
        problem, n = self._problem, len(model.states)
        # Unlike `needs_observer`, not for a parent's moving set-point: `_exogenous` predicts that.
        self._offset_free = bool(
            model.auto
            or model.parameters
            or any(state.disturbance for state in model.states)
            or not all(load.measured for load in model.loads)
        )
        pace = np.clip(problem.pace, 0.01, 0.2)
        self._observer_gain = pace * np.linalg.pinv(problem.hold, rcond=1e-9)
        self._disturbance, self._detour = np.zeros(n), np.zeros(len(problem.scale))
        self._plan: tuple[int, Matrix, Matrix] | None = None
        self._expected: tuple[Vector, Matrix] | None = None

    def step(self, now: Situation) -> list[float]:
        problem, model, n = self._problem, self._model, len(self._model.states)
        probe = np.multiply(model.probe, probe_sign(now.step))
        with np.errstate(all="ignore"):
            move = self._move(now, probe)
            if move is None:
                self._plan, self._disturbance = None, np.zeros(n)
                move = (self._setpoint(now.loads) + self._detour)[n:]
        inputs = problem.origin[n:] + problem.scale[n:] * move + probe
        return within_reach(model, inputs.tolist(), now.sent[0])

    def _setpoint(self, loads: Numbers) -> Vector:
        problem = self._problem
        scaled: Vector = (problem.setpoint(loads) - problem.origin) / problem.scale
        return scaled if math.isfinite(scaled.sum()) else np.zeros(len(scaled))

    def _move(self, now: Situation, probe: Vector) -> Vector | None:
        """The first move of the plan, scaled and without the probe.

        To be free of offset, the drift follows `d+ = d + l H^-1 (x - x_predicted)`, where `H` is
        what a unit drift adds to the state in a sample.
        """
        problem, n = self._problem, len(now.state)
        horizon, origin, scale = problem.horizon, problem.origin, problem.scale
        x, setpoint = (now.state - origin[:n]) / scale[:n], self._setpoint(now.loads)
        padded = [*now.sent, *[now.sent[-1]] * horizon.depth][: horizon.depth]
        sent = (padded - origin[n:]) / scale[n:]
        waiting = horizon.waiting @ sent.T.ravel()
        inputs = np.concatenate([horizon.acting, waiting[:, :, None]], axis=2)
        last, exogenous = sent[0] + probe / scale[n:], self._exogenous(now)
        warm = self._plan is not None and self._plan[0] == now.step - 1
        if warm and self._expected is not None:
            innovation = x - self._expected[0] - self._expected[1] @ sent[0]
            self._disturbance += self._observer_gain @ innovation.clip(-_WILD, _WILD)
        path, course = self._first_guess(x, setpoint + self._detour, warm=warm)
        bounds = problem.qp.backed_off(setpoint, now.radius / scale[:n])
        move, share, before = None, 1.0, math.inf
        for _ in range(_WARM_STEPS if warm else _COLD_STEPS):
            for affine in self._linearizations(path, course, setpoint, exogenous):
                target = self._target(affine[-1], setpoint)
                stages = problem.linearization.sampled(affine[:-1], horizon.doublings)
                states = _condensed(stages, x, inputs)
                moves = problem.qp.solve(problem.cost(states, target), states, inputs, last, bounds)
                if moves is not None:
                    break
            if moves is None:
                break
            whole = np.append(moves, 1.0)
            steps = states @ whole - path, inputs @ whole - course
            change = np.abs(np.hstack([steps[0][1:], steps[1]])[:, problem.curved]).max(initial=0.0)
            share = share / 2 if change > 0.8 * before else min(1.5 * share, 1.0)
            path, course, before = path + share * steps[0], course + share * steps[1], change
            first = moves[horizon.first]
            move = first if move is None else move + share * (first - move)
            self._plan = now.step, path, course
            if self._offset_free:
                effect = stages[0, :, n:-1] @ horizon.acting[0][:, horizon.first]
                self._expected = states[1, :, -1], effect
            if change < _SETTLED:
                break
        return move

    def _exogenous(self, now: Situation) -> Matrix:
        """The loads and the ports in each stage and then at the target, as `about` takes them.

        To hold a set-point wherever the parents rest, they are taken to stay. Otherwise each is
        taken to approach its own set-point: `rest + (value - rest) exp(-t / tau)`.
        """
        fading, count = self._problem.fading, len(now.loads)
        values = np.empty((count + len(now.ports), len(fading)))
        values.T[:] = [*now.loads, *now.ports]
        if now.ports and not self._offset_free:
            values[count:] += np.outer(np.subtract(now.rests, now.ports), 1 - fading)
        return values[:, :, None]

    def _first_guess(self, x: Vector, target: Vector, *, warm: bool) -> tuple[Matrix, Matrix]:
        """States and inputs by stage: the last plan a sample on, or a line to the target."""
        horizon, n = self._problem.horizon, len(x)
        if warm and self._plan is not None:
            path = horizon.shift_states @ self._plan[1]
            path[0] = x
            return path, horizon.shift_inputs @ self._plan[2]
        path = x + np.outer(horizon.times / horizon.times[-1], target[:n] - x)
        return path, np.tile(target[n:], (len(horizon.lengths), 1))

    def _linearizations(
        self, path: Matrix, course: Matrix, setpoint: Vector, exogenous: Matrix
    ) -> Iterator[Matrix]:
        """`[A, B, c]` in the middle of each stage, and last at the target.

        Should that give no plan, as where the equations are undefined or run away, the slopes at
        the set-point follow.
        """
        problem, n = self._problem, path.shape[1]
        points = np.empty((len(path), len(setpoint)))
        points[:-1, :n] = path[:-1] + problem.middles * (path[1:] - path[:-1])
        points[:-1, n:], points[-1] = course, setpoint + self._detour
        # Beyond a limit the equations may not hold. Only the present state is trusted there.
        present = np.concatenate([path[0], points[-1, n:]])
        low, high = np.minimum(problem.low, present), np.maximum(problem.high, present)
        points = np.minimum(np.maximum(points, low), high)
        width = _SMOOTHING * min(np.abs(path[0] - points[-1, :n]).max(), 1.0)
        affine = problem.linearization.about(points, exogenous, width)
        affine[:, :, -1] += self._disturbance
        if math.isfinite(affine.sum()):
            yield affine
        elif (defined := np.isfinite(affine.sum(axis=(1, 2)))).any():
            yield np.where(defined[:, None, None], affine, affine[defined][0])
        yield np.repeat(problem.at_rest, len(points), axis=0)

    def _target(self, affine: Matrix, setpoint: Vector) -> Vector:
        """One bounded Newton step towards the equilibrium that is nearest to the set-point."""
        problem, target = self._problem, setpoint + self._detour
        if np.abs(affine[:, :-1] @ target + affine[:, -1]).max() > 1e-12 or self._detour.any():
            step = problem.equilibrium(affine, setpoint) - target
            step /= max(2 * np.abs(step[problem.curved]).max(initial=0.0), 1.0)
            target = np.minimum(np.maximum(target + step, problem.low), problem.high)
            self._detour = target - setpoint
        return target


def _condensed(stages: Matrix, x: Vector, inputs: Matrix) -> Matrix:
    """The states as affine functions of the moves, from `x+ = Ad x + Bd u + cd`.

    The shapes are (stages, n, n + m + 1), (n,) and (stages, m, moves + 1), and that of the result
    is (stages + 1, n, moves + 1).
    """
    n = len(x)
    states = np.zeros((len(stages) + 1, n, inputs.shape[2]))
    states[0, :, -1] = x
    states[1:] = stages[:, :, n:-1] @ inputs
    states[1:, :, -1] += stages[:, :, -1]
    before = states[0]
    for a, after in zip(np.ascontiguousarray(stages[:, :, :n]), states[1:], strict=True):
        after += a.dot(before)
        before = after
    return states


def within_reach(model: LocalModel, inputs: Numbers, last: Numbers) -> list[float]:
    """The nearest inputs that keep their limits, and their rates from the `last` command."""
    found = []
    for variable, value, before in zip(model.inputs, inputs, last, strict=True):
        stride = variable.rate * model.sample_time
        paced = min(max(value, before - stride), before + stride)
        found.append(min(max(paced, variable.low), variable.high))
    return found
