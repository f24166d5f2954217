"""Local nonlinear MPC, for wherever no certificate holds: Gauss-Newton steps on a shifted plan.

See docs/method.md, "The nonlinear MPC".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pnp_fdc.control.delay_line import probe_sign
from pnp_fdc.control.horizon import condensed
from pnp_fdc.control.mpc_course import Course, MpcCourse
from pnp_fdc.control.mpc_tuning import UNTUNED, MpcTuning
from pnp_fdc.control.tracking_problem import tracking_problem
from pnp_fdc.model.local import LocalModel
from pnp_fdc.signals import Matrix, Numbers, Vector

# Steps end once the plan changes by less than this, in scaled units, or after so many.
_SETTLED, _WARM_STEPS, _COLD_STEPS = 0.03, 3, 10
# Slopes are taken over this share of the distance from the target, to see past flat spots.
_SMOOTHING = 0.03
# The disturbance observer takes in no more of one sample's innovation than this.
_WILD = 0.1
# This near to its target, in scaled units, the first move is exactly the certified law's.
_NEAR = 0.05


@dataclass(slots=True)
class Situation:
    """What is known at one sample, in the user's units.

    `radius` bounds the error of `state`. `ports` are the parents' last values, and `rests` those
    that they head for. `sent` has the last commands, newest first. The estimate `is_narrow` if
    the certified law would accept it. `ahead` is as in a `Measurement`. The set-point is moved by
    `detour`, if that is given.
    """

    step: int
    state: Numbers
    radius: Numbers
    loads: Numbers
    ports: Numbers
    rests: Numbers
    sent: list[Numbers]
    is_narrow: bool = True
    ahead: Numbers = ()
    detour: Vector | None = None


class NonlinearMpc:
    """It gives no guarantee, but its inputs always keep their limits and rates.

    After a `step`, `is_saturated` says whether one of them is on its limit or its rate limit.
    """

    def __init__(self, model: LocalModel, tuning: MpcTuning = UNTUNED) -> None:
        self._model, self._problem = model, tracking_problem(model, tuning)
        problem, n = self._problem, len(model.states)
        self._follows_parents = tuning.follows_parents
        has_references = any(load.reference for load in model.loads)
        self._course = MpcCourse(model, problem) if has_references else None
        self._reached: Vector | None = None
        self.is_saturated = False
        self._disturbance, self._detour = np.zeros(n), np.zeros(len(problem.scale))
        self._plan: tuple[int, Matrix, Matrix] | None = None
        self._expected: tuple[Vector, Matrix] | None = None

    def resume(self, drift: Vector, ports: Numbers) -> None:
        """Go on from the certified law, which took the parents to be at `ports`.

        Its `drift`, in the user's units a sample, is of use only if it leaves out the same.
        """
        problem = self._problem
        if not (self._follows_parents and ports):
            scaled = drift / problem.scale[: len(drift)] * problem.is_offset_free
            self._disturbance = problem.observer_gain @ scaled / problem.observer_pace
            self._reached = np.array(ports)

    def interrupt(self) -> None:
        """The state is about to be shown whole turns away, where the last plan does not fit."""
        self._plan = None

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
        if now.detour is not None:
            setpoint = setpoint + now.detour / scale
        padded = [*now.sent, *[now.sent[-1]] * horizon.depth][: horizon.depth]
        sent = (padded - origin[n:]) / scale[n:]
        waiting = horizon.waiting @ sent.T.ravel()
        inputs = np.concatenate([horizon.acting, waiting[:, :, None]], axis=2)
        unprobed = sent + np.outer((-1) ** np.arange(len(sent)), probe / scale[n:])
        last, exogenous = unprobed[0], self._exogenous(now)
        warm = self._plan is not None and self._plan[0] == now.step - 1
        if warm and self._expected is not None:
            innovation = x - self._expected[0] - self._expected[1] @ sent[0]
            share = 1.0 if now.is_narrow else problem.wide_share
            self._disturbance += share * problem.observer_gain @ innovation.clip(-_WILD, _WILD)
        path, course = self._first_guess(x, setpoint + self._detour, warm=warm)
        bounds = problem.qp.backed_off(setpoint, now.radius / scale[:n])
        deviation = x - (setpoint + self._detour)[:n]
        desired = (
            self._course.at(now.step, now.loads, now.ahead, deviation) if self._course else None
        )
        move, share, before = None, 1.0, math.inf
        for _ in range(_WARM_STEPS if warm else _COLD_STEPS):
            for affine in self._linearizations(path, course, setpoint, exogenous):
                target = self._target(affine[-1], setpoint)
                stages = problem.linearization.sampled(affine[:-1], horizon.doublings)
                states = condensed(stages, x[:, None], inputs)
                cost = self._cost(states, unprobed, target, desired)
                moves = problem.qp.solve(cost, states, inputs, last, bounds)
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
            if problem.is_offset_free:
                effect = stages[0, :, n:-1] @ horizon.acting[0][:, horizon.first]
                self._expected = states[1, :, -1], effect
            if change < _SETTLED:
                break
        self.is_saturated = move is not None and problem.qp.is_saturated(move, last)
        return move

    def _cost(
        self, states: Matrix, sent: Matrix, target: Vector, desired: Course | None
    ) -> tuple[Matrix, Vector]:
        """The problem's cost, with the first move of its optimum shifted to the certified law's.

        The shift is `mismatch @ deviation`. It fades with the square of the distance from the
        target, since the two gains were compared only there. A `desired` course has its own.
        """
        problem, n = self._problem, states.shape[1]
        hessian, gradient = problem.cost(
            states, target[:, None], desired.shifts if desired else None
        )
        if desired:
            shift = desired.correction
        elif problem.mismatch is not None:
            deviation = problem.deviation(states[0, :, -1], sent.T.ravel(), target)
            share = (_NEAR / max(np.abs(deviation[:n]).max(), _NEAR)) ** 2
            shift = share * problem.mismatch @ deviation
        else:
            return hessian, gradient[:, 0]
        return hessian, gradient[:, 0] - hessian[:, problem.horizon.first] @ shift

    def _exogenous(self, now: Situation) -> Matrix:
        """The loads and the ports in each stage and then at the target, as `about` takes them.

        To hold a set-point wherever the parents rest, they are taken to stay. Otherwise each is
        taken to approach its own set-point: `rest + (value - rest) exp(-t / tau)`.
        """
        fading, count, ports = self._problem.fading, len(now.loads), self._ports(now)
        values = np.empty((count + len(ports), len(fading)))
        values.T[:] = [*now.loads, *ports]
        if len(ports) and not self._problem.is_offset_free:
            values[count:] += np.outer(now.rests - ports, 1 - fading)
        return values[:, :, None]

    def _ports(self, now: Situation) -> Vector:
        """Unless it follows their readings, parents count only as they near their set-points.

        What counts then never turns back, so it closes no loop.
        """
        ports = np.array(now.ports)
        if not self._follows_parents:
            if self._reached is not None:
                ports = np.sort([self._reached, ports, now.rests], axis=0)[1]
            self._reached = ports
        return ports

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


def within_reach(model: LocalModel, inputs: Numbers, last: Numbers) -> list[float]:
    """The nearest inputs that keep their limits, and their rates from the `last` command."""
    found = []
    for variable, value, before in zip(model.inputs, inputs, last, strict=True):
        stride = variable.rate * model.sample_time
        paced = min(max(value, before - stride), before + stride)
        found.append(min(max(paced, variable.low), variable.high))
    return found
