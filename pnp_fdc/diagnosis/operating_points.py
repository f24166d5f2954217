"""Where a subsystem can be: settled at any of its loads, or anywhere within its limits."""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_discrete_are

from pnp_fdc.estimation.dry_run import start_at
from pnp_fdc.estimation.equations import equations_for
from pnp_fdc.estimation.linearizations import linearizations_of
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.model.equilibrium import equilibrium
from pnp_fdc.model.flow import powers
from pnp_fdc.model.local import LocalModel, mid_loads, names_of
from pnp_fdc.model.polytope import corners
from pnp_fdc.signals import Matrix, Vector

_MOST_CORNERS = 16
# The middles and the edges of the cells in which a load schedules the linearization.
_LEVELS = 23
_LONGEST_RESPONSE = 2000
# A settled subsystem is within this many standard deviations, were all noise on its bounds.
_DEVIATIONS = 2.0


@lru_cache(maxsize=256)
def setpoints(model: LocalModel) -> list[dict[str, float]]:
    """With the loads in mid-range, at the corners of their limits and, if nonlinear, along each."""
    names = names_of((*model.states, *model.inputs, *model.loads))
    ends = corners([(load.low, load.high) for load in model.loads], _MOST_CORNERS)
    middle = tuple(mid_loads(model.loads).values())
    levels = [middle, *ends]
    for index, load in enumerate(model.loads if equations_for(model).terms else ()):
        values = np.linspace(load.low, load.high, _LEVELS).tolist()
        levels += [(*middle[:index], value, *middle[index + 1 :]) for value in values]
    levels = list(dict.fromkeys(levels))
    return [dict(zip(names, [*equilibrium(model, loads), *loads])) for loads in levels]


@lru_cache(maxsize=256)
def _responses(model: LocalModel) -> tuple[Matrix, Matrix, Matrix] | None:
    """The variances of states and inputs under unit white noise, and white error, in each state,
    and their peaks under a constant error. The regulator of the model's weights is in control."""
    predictor, n, m = linearizations_of(model).usual, len(model.states), len(model.inputs)
    a, b = predictor.transition[:n, :n], (predictor.bounds.hold @ predictor.direct[:, :m])[:n]
    spans = np.array([(v.high - v.low) / 2 for v in (*model.states, *model.inputs)])
    spans = np.where(np.isfinite(spans), spans, np.append(10 * np.abs(b) @ spans[n:], np.zeros(m)))
    named = zip((*model.states, *model.inputs), np.where(spans > 0, spans, 1.0))
    weights = np.array([dict(model.weights).get(v.name) or size**-2.0 for v, size in named])
    scale, gain = weights**-0.5, np.zeros((m, n))
    if m:
        scaled_a, scaled_b = a * scale[:n] / scale[:n, None], b * scale[n:] / scale[:n, None]
        try:
            value = solve_discrete_are(scaled_a, scaled_b, np.eye(n), np.eye(m))
        except (np.linalg.LinAlgError, ValueError):
            return None
        gain = -np.linalg.solve(
            np.eye(m) + scaled_b.T @ value @ scaled_b, scaled_b.T @ value @ scaled_a
        )
        gain *= scale[n:, None] / scale[:n]
    lift = np.vstack([np.eye(n), gain])
    with np.errstate(all="ignore"):
        later = lift @ powers(a + b @ gain, _LONGEST_RESPONSE)
        by_noise = lift**2 + ((later @ b @ gain) ** 2).sum(axis=0)
        return by_noise, (later**2).sum(axis=0), np.abs(later.cumsum(axis=0)).max(axis=0)


def excursion(model: LocalModel, error: Vector, fault: Vector | float) -> Vector:
    """How far a settled subsystem's states and inputs stray, under noise, `error` and `fault`."""
    variables, predictor = (*model.states, *model.inputs), linearizations_of(model).usual
    n, m, spans = (
        len(model.states),
        len(model.inputs),
        np.array([v.high - v.low for v in variables]),
    )
    if (responses := _responses(model)) is None:
        return np.asarray(np.nan_to_num(spans, posinf=0.0))
    probed = np.abs(predictor.bounds.hold @ predictor.direct[:, :m])[:n] @ np.array(model.probe)
    variance = responses[0] @ [x.noise**2 for x in model.states] + responses[1] @ error[:n] ** 2
    found = _DEVIATIONS * np.sqrt(variance) + responses[2] @ (fault + 0 * error)[:n]
    found += np.concatenate([probed, model.probe])
    return np.asarray(np.fmin(found, spans))


def settled_starts(
    model: LocalModel, reach: Vector | float = 0.0, only: int | None = None
) -> list[Start]:
    """The set-points, or `only` one, moved by `reach` so that each state moves fastest."""
    equations, n = equations_for(model), len(model.states)
    steered = [*range(n), *range(len(equations.states), len(equations.states) + len(model.inputs))]
    slopes = equations.slopes(equations.point)[:n, steered] - model.discrete * np.eye(
        n, len(steered)
    )
    signs = np.unique(np.where(np.vstack([slopes, -slopes]) < 0, -1.0, 1.0), axis=0)
    starts, reach = [], reach + np.zeros(len(steered))
    for setpoint in setpoints(model) if only is None else [setpoints(model)[only]]:
        centre = np.array([setpoint[x] for x in names_of((*model.states, *model.inputs))])
        starts += [_start(model, setpoint, centre + side * reach, 2 * reach[n:]) for side in signs]
    return starts


def noisiest_start(model: LocalModel) -> Start:
    """The set-point at which the outputs tell least: their noise is largest beside their slopes.

    Nothing holds a passive subsystem at its set-point, so it is tried all over its limits.
    """
    sensors = equations_for(model).sensors
    if sensors.terms is None:
        return settled_starts(model)[0]
    starts = [settled_starts(model, only=at)[0] for at in range(len(setpoints(model)))]
    states = equations_for(model).states
    for axis in () if model.inputs else sensors.ranges.curved:
        if math.isfinite(states[axis].high - states[axis].low):
            places = np.linspace(states[axis].low, states[axis].high, _LEVELS)[1:-1].tolist()
            worst = _least_telling(model, starts)
            moved = ([*worst.state[:axis], x, *worst.state[axis + 1 :]] for x in places)
            starts = [worst.in_box(state, worst.radius) for state in moved]
    return _least_telling(model, starts)


def _least_telling(model: LocalModel, starts: list[Start]) -> Start:
    equations = equations_for(model)
    spans = np.nan_to_num(equations.spans, posinf=0.0)
    rows = [equations.sensors.rows(x.state, (spans / 100).tolist(), x, []) for x in starts]
    shares = np.array([x.noise / (np.abs(x.output) @ spans + 1e-100) for x in rows])
    return starts[int((shares / (shares.max(axis=0) + 1e-300)).sum(axis=1).argmax())]


def transient_starts(model: LocalModel) -> list[Start]:
    """Corners of the limits. A state without any goes as far as the others' ranges drive it."""
    variables = (*model.states, *model.inputs, *model.loads)
    predictor, n = linearizations_of(model).usual, len(model.states)
    spans = np.nan_to_num([v.high - v.low for v in variables], posinf=0.0)
    swings = spans[n : n + len(model.inputs)]
    driven = np.abs(predictor.bounds.hold @ predictor.direct[:, : len(swings)])[:n] @ swings
    driven = (np.abs(powers(predictor.transition[:n, :n], 4)) @ (driven + spans[:n])).max(axis=0)
    sides = [
        (max(v.low, model.point[v.name] - far), min(v.high, model.point[v.name] + far))
        if v.high - v.low == math.inf
        else (v.low, v.high)
        for v, far in itertools.zip_longest(variables, driven.tolist(), fillvalue=0.0)
        if not isinstance(v, float)
    ]
    steered = n + len(model.inputs)
    return [
        _start(model, dict(zip(names_of(variables), corner)), np.array(corner[:steered]), swings)
        for corner in corners(sides, _MOST_CORNERS)
    ]


def _start(model: LocalModel, point: dict[str, float], steered: Vector, swing: Vector) -> Start:
    equations, variables = equations_for(model), (*model.states, *model.inputs)
    point = point | {
        v.name: min(max(x, v.low), v.high) for v, x in zip(variables, steered.tolist())
    }
    named = zip((*equations.states, *equations.held), equations.point)
    found = start_at(equations, [point.get(v.name, usual) for v, usual in named], swing.tolist())
    found.jitter = 0.0 if equations.needs_observers else 2 * model.delay
    return found
