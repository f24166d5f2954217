"""How narrow the controller's estimate becomes, and how soon, worked out before a run."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.estimation.dry_run import dry_run, fine_enough, start_at
from pnp_fdc.estimation.equations import Equations, equations_for
from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.estimation.linearizations import linearizations_of
from pnp_fdc.estimation.port_ranges import anywhere_in, assumed_range
from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix

# The radius that is claimed is this much above the widest that was found.
_MARGIN = 1.25
_CORNERS, _DRAWN = 6, 3
# How far towards a corner it is run: the first of these shares at which it narrows.
_RETREATS = (0.9, 0.6, 0.3)


@dataclass(frozen=True)
class Accuracy:
    """After `samples`, each state and load is within its radius of `Estimator.update`'s."""

    radius: tuple[float, ...]
    load_radius: tuple[float, ...]
    samples: int


def require_observable(model: LocalModel) -> None:
    """The Popov-Belevitch-Hautus test: every motion that does not die out must reach a sensor."""
    n = len(model.states)
    hidden = [index for index, state in enumerate(model.states) if not state.measured]
    if not hidden:
        return
    a = linearizations_of(model).usual.transition[:n, :n]
    if not np.isfinite(a).all():
        raise DesignRefusedError("it runs away within a single sample. Shorten sample_time.")
    scale = np.array([model.states[index].high - model.states[index].low for index in hidden])
    read = _output_slopes(model)[:, hidden] * scale
    read /= np.maximum(np.abs(read).sum(axis=1, keepdims=True), 1e-300)
    for pole in np.linalg.eigvals(a[np.ix_(hidden, hidden)]):
        rows = (a - pole * np.eye(n))[:, hidden] * scale
        sizes = (np.abs(a - np.eye(n))[:, hidden] @ scale)[:, None]
        rows = np.divide(rows, sizes, out=np.zeros_like(rows), where=sizes > 0)
        _, values, right = np.linalg.svd(np.vstack([rows, read]))
        if abs(pole) > 1 - 1e-12 and values[-1] < 1e-7:
            name = model.states[hidden[int(np.abs(right[-1]).argmax())]].name
            raise DesignRefusedError(
                f"{name} cannot be observed: no sensor feels it, and it does not settle by itself. "
                "Measure it, or a state or an output that depends on it."
            )


def _output_slopes(model: LocalModel) -> Matrix:
    """In the states: at the set-point, and at points drawn within the unmeasured states' limits."""
    random, hidden = np.random.default_rng(0), [x for x in model.states if not x.measured]
    drawn = ({x.name: random.uniform(x.low, x.high) for x in hidden} for _ in range(_DRAWN))
    points = [model.point, *(model.point | point for point in drawn)]
    slopes = [jacobian(model.values, names_of(model.states), point) for point in points]
    return np.nan_to_num(np.vstack(slopes), posinf=1e100, neginf=-1e100)


@lru_cache(maxsize=256)
def accuracy(model: LocalModel) -> Accuracy:
    """Runs the observers' set recursion, with the parents anywhere within their limits.

    The recursion of a linear model does not depend on the data. Any other is run at the set-point
    and near corners of the limits, so a controller must still check the radius at each sample.
    """
    require_observable(model)
    equations, n = equations_for(model), len(model.states)
    radius = np.array([state.noise for state in equations.states])
    samples = 0
    if equations.needs_observers:
        runs = [_radii(equations, equations.point)]
        for corner in _corners(equations):
            for share in _RETREATS:
                with contextlib.suppress(DesignRefusedError):
                    point = np.add(equations.point, share * np.subtract(corner, equations.point))
                    runs.append(_radii(equations, point.tolist()))
                    break
        widest = _MARGIN * np.max([_later_half(run).max(axis=0) for run in runs], axis=0)
        estimated = [bool(model.spikes) or not state.measured for state in equations.states]
        radius = np.where(estimated, np.maximum(widest, fine_enough(equations)), radius)
        late = [np.flatnonzero((run > radius)[:, estimated].any(axis=1)) for run in runs]
        samples = max(int(steps[-1]) + 2 if len(steps) else 1 for steps in late)
        samples += max(
            (delay_in_samples(x, model)[0] + 1 for x in model.inputs if x.delay), default=0
        )
    tracked = {load.name: bound for load, bound in zip(equations.states[n:], radius[n:].tolist())}
    loads = [
        x.noise if x.measured else min(tracked.get(x.name, math.inf), (x.high - x.low) / 2)
        for x in model.loads
    ]
    return Accuracy(tuple(radius[:n].tolist()), tuple(loads), samples)


def _later_half(radii: Matrix) -> Matrix:
    return radii[-(int(np.isfinite(radii).all(axis=1).sum()) // 2) :]


def _corners(equations: Equations) -> Iterator[list[float]]:
    if equations.terms or equations.sensors.terms or equations.model.delay:
        variables = (*equations.states, *equations.held)
        free = len(variables) - len(equations.model.parameters)
        random = np.random.default_rng(0)
        sides = [np.ones(free), *random.choice([-1.0, 1.0], (_CORNERS // 2 - 1, free))]
        for side, sign in itertools.product(sides, (1, -1)):
            point = list(equations.point)
            for index, (variable, end) in enumerate(zip(variables, sign * side)):
                limit = variable.high if end > 0 else variable.low
                if math.isfinite(limit):
                    point[index] = limit
            yield point


def _radii(equations: Equations, point: list[float]) -> Matrix:
    """The widest error, sample by sample, of an estimate that stays at `point`.

    With spikes, that is after a run of readings set aside, or one that only just passed for good.
    """
    model = equations.model
    parents = anywhere_in([assumed_range(port, port.rest) for port in model.ports])
    swing = [min(x.high - x.low, x.rate * model.sample_time) for x in model.inputs]
    run = dry_run(equations, start_at(equations, point, swing), parents)
    radii = run.radii
    for _ in range(model.spikes):
        radii = np.maximum(radii, radii @ np.abs(run.predictor.transition).T + run.errors)
    if model.spikes:
        radii = 2 * radii + [state.noise for state in equations.states]
    return np.vstack([np.full((run.waited, radii.shape[1]), np.inf), radii])
