"""The observers' set recursion without data, for an estimate that stays at one point."""

import math
from dataclasses import dataclass
from functools import lru_cache
from operator import gt

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.cells import wide_axes
from pnp_fdc.estimation.equations import Equations
from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.estimation.linearizations import linearizations_of, predictor_at
from pnp_fdc.estimation.observed_set import first_set
from pnp_fdc.estimation.observer import Observers, Step, first_observers
from pnp_fdc.estimation.prediction import Parents, Start
from pnp_fdc.estimation.predictor import Prediction, Predictor
from pnp_fdc.estimation.state_set import Motion
from pnp_fdc.model.floats import added
from pnp_fdc.model.tape import evaluate
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Matrix, Numbers, Vector

_CHECKPOINTS = (16, 32, 64, 128, 256, 512, 1024, 2048, 4096)
_HALFWAYS = tuple(count // 2 for count in _CHECKPOINTS)
_SETTLED = 0.03
_FINE = 5e-4
# An error bound is worked out for a radius this much wider, and serves while that fits.
_REUSED = 1.02
# A radius of so many times its state's range will not narrow again.
_HOPELESS = 20.0
_LONGEST_NARROWING = 200


@dataclass(frozen=True, eq=False)
class DryRun:
    """`radii` and `errors` have a row a sample. `observers` are by the number of samples taken.

    Nonlinear equations have `waited` so many samples before, for the cells to narrow their box.
    """

    predictor: Predictor
    radii: Matrix
    errors: Matrix
    observers: dict[int, Observers]
    step: Step
    waited: int

    @property
    def settled(self) -> Observers:
        return self.observers[len(self.radii)]


def fine_enough(equations: Equations) -> Vector:
    """By state, a radius that is not worth waiting to improve on."""
    return np.array([x.noise if x.measured else _FINE * (x.high - x.low) for x in equations.states])


def start_at(equations: Equations, point: Numbers, swing: Numbers) -> Start:
    """A sample from `point`, in which a command that comes late has just changed by `swing`."""
    model, n = equations.model, len(equations.states)
    late = [model.delay + delay_in_samples(x, model)[1] * model.sample_time for x in model.inputs]
    spread = [size if seconds else 0.0 for size, seconds in zip(swing, late)]
    radii = [
        x.noise if x.measured and x not in model.parameters else (x.high - x.low) / 2
        for x in equations.held
    ]
    radii[: len(spread)] = [noise + more for noise, more in zip(radii, spread)]
    noise, held = [state.noise for state in equations.states], point[n : n + len(radii)]
    start = Start(list(point[:n]), noise, list(held), radii)
    start.spread, start.settled = spread if any(spread) else None, max(late, default=0.0)
    if model.outputs and start.settled + model.delay < model.sample_time:
        start.final_radius = added(radii, spread, -1.0) + radii[len(spread) :]
    return start


def dry_run(
    equations: Equations,
    start: Start,
    parents: Parents,
    filters: Numbers = (),
    least_error: Vector | float = 0.0,
) -> DryRun:
    """From the limits until the radii have settled and, with `filters`, the thresholds too."""
    model, states = equations.model, equations.states
    n, own = len(states), len(model.states)
    sensors = equations.sensors.direct
    resting = tuple(parents.before), tuple(parents.intersample)
    radius, waited = _first_radius(equations, *resting)
    limits = np.array([(x.low - x.high, x.high - x.low) for x in states[own:]]).reshape(-1, 2) / 2
    inside = [
        value if x.measured else min(max(value, x.low + far), x.high - far)
        for x, value, far in zip(states, start.state, radius.tolist())
    ]
    start = start.in_box(inside, start.radius)
    predictor = predictor_at(equations, [*start.state, *start.held, *parents.before])
    observers = first_observers(np.zeros(n), radius, equations.sensors.output, filters, limits)
    radii, errors = [radius.tolist()], []
    kept: dict[int, Observers] = {}
    covered, step = [-math.inf] * n, None
    hopeless = [math.inf if x.measured else _HOPELESS * (x.high - x.low) for x in states]
    for count in range(1, _CHECKPOINTS[-1] + 1):
        if not all(map(_serves, covered, radii[-1])):
            covered = [_REUSED * far for far in radii[-1]]
            step = _step(predictor, start.in_box(inside, covered), parents, least_error)
        if step is None or any(map(gt, radii[-1], hopeless)):
            raise _does_not_narrow(equations, np.array(radii[-1]))
        observers = observers.advanced(step)
        radii.append(highs := observers.summary.highs.copy())
        for index, noise in zip(sensors, step.noise):
            highs[index] = min(highs[index], noise)
        errors.append(step.error)
        if count in _CHECKPOINTS or count - 1 in _HALFWAYS:
            kept[count] = observers
        if count in _CHECKPOINTS and _is_steady(equations, np.array(radii[count // 2 + 1 :])):
            lowest, earlier = (kept[x].thresholds.min(axis=0) for x in (count, count // 2 + 1))
            if not (filters and (lowest > (1 + _SETTLED) * earlier).any()):
                break
    assert step is not None
    kept = {count: x for count, x in kept.items() if count in _CHECKPOINTS}
    return DryRun(predictor, np.array(radii[1:]), np.array(errors), kept, step, waited)


def _serves(covered: float, radius: float) -> bool:
    """Whether an error bound for the radius `covered` holds for this one, and is about as tight."""
    return radius <= covered <= _REUSED**2 * radius + 1e-300


def _is_steady(equations: Equations, radii: Matrix) -> bool:
    """Whether these last radii, a row a sample, have settled or are fine enough."""
    own = len(equations.model.states)
    recent, fine = radii[:, :own], fine_enough(equations)[:own]
    widest = recent.max(axis=0)
    is_fine = (widest <= fine) & (recent[-1] <= recent[0])
    return bool(((np.ptp(recent, axis=0) <= _SETTLED * widest) | is_fine).all())


def _step(
    predictor: Predictor, start: Start, parents: Parents, least_error: Vector | float
) -> Step | None:
    if (found := _predicted(predictor, start, parents)) is None or not sum(found.error) < 1e50:
        return None
    error = np.maximum(found.error, least_error).tolist()
    rows = predictor.rows(found, error, predictor.model.delay)
    readings = [0 * offset for offset in rows.offsets]
    return Step(predictor.transition, [0.0] * len(error), error, rows.output, readings, rows.noise)


def _predicted(predictor: Predictor, start: Start, parents: Parents) -> Prediction | None:
    found = predictor.predict(start, parents)
    return found and linearizations_of(predictor.model).tightened(found)


@lru_cache(maxsize=64)
def _first_radius(
    equations: Equations, ports: tuple[float, ...], spread: tuple[float, ...]
) -> tuple[Vector, int]:
    """That of the limits or, if nonlinear, what a run at the set-point leaves, and its length."""
    model, parents = equations.model, Parents(list(ports), list(ports), list(spread))
    readings = [model.point[x.name] if x.measured else math.nan for x in model.states]
    readings += evaluate(model.values, model.point)
    found = first_set(equations, DiagnoserSettings(filters=()), readings, model.delay, None)
    resting = start_at(equations, equations.point, [0.0] * len(model.inputs))
    hidden, widths = [not x.measured for x in equations.states], [np.array(found.radius)]
    while equations.is_curved and wide_axes(equations, found.radius):
        start = resting.in_box(found.centre, found.radius)
        predictor = predictor_at(equations, [*start.state, *start.held, *parents.before])
        prediction = _predicted(predictor, start, parents)
        motion = Motion(linearizations_of(model), start, parents, prediction, [])
        if not (found := found.advanced(motion, readings, 0.0)).samples:
            raise _does_not_narrow(equations, widths[-1])
        widths.append(np.array(found.radius))
        is_steady = len(widths) > 8 and (widths[-1] > (1 - _SETTLED) * widths[-8])[hidden].all()
        if is_steady or len(widths) >= _LONGEST_NARROWING:
            break
    return widths[-1], len(widths) - 1


def _does_not_narrow(equations: Equations, radius: Vector) -> DesignRefusedError:
    hidden = [
        (bound / (state.high - state.low), state.name)
        for state, bound in zip(equations.model.states, radius.tolist())
        if not state.measured
    ]
    return DesignRefusedError(
        f"the estimate of {max(hidden)[1] if hidden else 'its states'} does not narrow: over so "
        "wide a range, the nonlinear terms outweigh what the sensors tell. Narrow its limits, "
        "shorten sample_time, or measure it."
    )
