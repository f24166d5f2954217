"""Solving for the `auto` entries of a set-point."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from pnp_fdc.model.algebra import (
    ONE,
    apply,
    combine,
    derivative,
    jacobian,
    nonlinear_names,
    substitute,
)
from pnp_fdc.model.local import LocalModel, mid_loads, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.description import Variable
from pnp_fdc.scenario.expression import Expr, names_in, number, symbol
from pnp_fdc.signals import Matrix, Numbers, Vector

_ITERATIONS = 60
_HALVINGS = 30
_DENSE_UNKNOWNS = 300
# On either side of a load's middle.
_PIECES = 12


class Balance:
    """The equations `residuals = 0`, to be solved for `unknowns` at given values of `knowns`."""

    def __init__(
        self, residuals: Sequence[Expr], unknowns: Sequence[Variable], knowns: Sequence[str]
    ) -> None:
        names = [unknown.name for unknown in unknowns]
        column = {name: index for index, name in enumerate(names)}
        pairs = [
            (row, column[name])
            for row, residual in enumerate(residuals)
            for name in sorted(names_in(residual) & column.keys())
        ]
        self._at = Tape(residuals, [*names, *knowns])
        slopes = [derivative(residuals[row], names[index]) for row, index in pairs]
        self._slopes = Tape(slopes, [*names, *knowns], "arrays")
        self._entries = tuple(np.array(pairs, dtype=int).reshape(-1, 2).T)
        self._shape = len(residuals), len(names)
        self.middle = np.array([_middle(unknown) for unknown in unknowns])
        spans = np.array([unknown.high - unknown.low for unknown in unknowns])
        self._scale = np.where(np.isfinite(spans), spans, np.maximum(np.abs(self.middle), 1.0))

    def solve(self, knowns: Numbers, guess: Vector | None = None) -> Vector:
        """Damped Gauss-Newton from `guess`, or from mid-range. Without a root, least squares."""
        x = self.middle if guess is None else guess
        for _ in range(_ITERATIONS):
            residual = np.array(self._at([*x.tolist(), *knowns]))
            if not np.isfinite(residual).all():
                break
            step, weights = self._step(x, knowns, residual)
            if not np.abs(step / self._scale).max(initial=0.0) > 1e-14:
                break
            size = np.linalg.norm(weights * residual)
            for _ in range(_HALVINGS):
                if np.linalg.norm(weights * self._at([*(x + step).tolist(), *knowns])) < size:
                    x = x + step
                    break
                step = step / 2
            else:
                break
        return x

    def _step(self, x: Vector, knowns: Numbers, residual: Vector) -> tuple[Vector, Vector]:
        """The Newton step, and the weights that give each equation the same say."""
        rows, columns = self._entries
        # A nudge keeps clear of infinite slopes, such as that of a flow between equal levels.
        nudged = x + 1e-9 * self._scale * np.sin(1.0 + np.arange(len(x)))
        with np.errstate(all="ignore"):
            slopes = np.array(self._slopes([*nudged, *knowns]), dtype=float)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0) * self._scale[columns]
        norms = np.sqrt(np.bincount(rows, slopes**2, self._shape[0]))
        weights = np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 0)
        if len(x) <= _DENSE_UNKNOWNS:
            matrix = np.zeros(self._shape)
            matrix[rows, columns] = slopes * weights[rows]
            step = np.linalg.lstsq(matrix, -weights * residual, rcond=1e-12)[0]
        else:
            from scipy.sparse import csr_matrix, linalg  # slow to import, and rarely needed

            thin = csr_matrix((slopes * weights[rows], (rows, columns)), self._shape)
            step = linalg.lsqr(thin, -weights * residual, atol=1e-14, btol=1e-14)[0]
        return np.asarray(step * self._scale, dtype=np.float64), weights


def _middle(variable: Variable) -> float:
    if math.isfinite(variable.high - variable.low):
        return (variable.low + variable.high) / 2
    inside = (variable.low + max(abs(variable.low), 1), variable.high - max(abs(variable.high), 1))
    return next((value for value in inside if math.isfinite(value)), 1.0)


def rounded(value: float, variable: Variable) -> float:
    """Without the last digits, in which alike subsystems would differ."""
    span = variable.high - variable.low
    return 0.0 if abs(value) < 1e-13 * min(span, 1.0) else float(f"{value:.12g}")


def imbalance(model: LocalModel) -> list[Expr]:
    """`f(x)`, or `f(x) - x` for discrete equations, at the set-point's given entries.

    Then follows how far each output is from its set-point, if it has one.
    """
    steered = names_of((*model.states, *model.inputs))
    given = {x: e for x, e in zip(steered, model.setpoint, strict=True) if x not in model.auto}
    changes = [
        combine([(1, equation), (-model.discrete, symbol(state.name))])
        for state, equation in zip(model.states, model.equations, strict=True)
    ]
    return [substitute(residual, given) for residual in (*changes, *model.misses)]


@lru_cache(maxsize=512)
def _balance(model: LocalModel) -> Balance:
    unknowns = [v for v in (*model.states, *model.inputs) if v.name in model.auto]
    return Balance(imbalance(model), unknowns, names_of((*model.loads, *model.ports)))


def solved_setpoint(model: LocalModel, guess: Mapping[str, float]) -> tuple[Expr, ...]:
    """`model.setpoint` with each `auto` entry as `a - pinv(df/da) f(a, loads)`.

    `a` solves the equations with the loads in mid-range and the parents at rest. The result is
    exact at all loads wherever the `auto` entries enter linearly. What a nonlinear output leaves
    is then fitted along the range of each load that its set-point follows.
    """
    steered, loads = (*model.states, *model.inputs), mid_loads(model.loads)
    unknowns = [variable for variable in steered if variable.name in model.auto]
    ports = {port.name: port.rest for port in model.ports}
    start = np.array([guess[name] for name in model.auto])
    values = _balance(model).solve([*loads.values(), *ports.values()], start)
    found = {v.name: rounded(x, v) for v, x in zip(unknowns, values, strict=True)}
    residuals = imbalance(model)
    slopes = np.nan_to_num(
        jacobian(residuals, model.auto, found | loads | ports), posinf=0, neginf=0
    )
    fixed = {name: number(value) for name, value in (found | ports).items()}
    residuals = [substitute(residual, fixed) for residual in residuals]
    middle = {name: number(value) for name, value in loads.items()}
    changes = [combine([(1, r), (-1, substitute(r, middle))]) for r in residuals]
    solved = {
        name: combine([(found[name], ONE), *zip(-row, changes, strict=True)])
        for name, row in zip(model.auto, _inverse(slopes), strict=True)
    }
    if nonlinear_names(model.misses) & set(model.auto):
        followed = names_in(*model.misses)
        for load in (x for x in model.loads if x.name in followed and x.low < x.high):
            solved = _curved_along(model, solved, load)
    return tuple(solved.get(v.name, e) for v, e in zip(steered, model.setpoint, strict=True))


def _curved_along(model: LocalModel, solved: dict[str, Expr], load: Variable) -> dict[str, Expr]:
    """Each entry plus a broken line in this load, which makes it exact at the line's corners."""
    middle, ports = mid_loads(model.loads), [port.rest for port in model.ports]
    corners = np.linspace(load.low, load.high, 2 * _PIECES + 1).tolist()
    at, errors = Tape(list(solved.values()), list(middle)), np.zeros((len(corners), len(solved)))
    for side in (range(_PIECES + 1, len(corners)), range(_PIECES - 1, -1, -1)):
        root = np.array(at(middle.values()))
        for place in side:
            loads = list((middle | {load.name: corners[place]}).values())
            root = _balance(model).solve([*loads, *ports], root)
            errors[place] = root - at(loads)
    found, slopes = {}, np.diff(errors, axis=0) / (corners[1] - corners[0])
    pieces = [
        apply("sub", apply("min", apply("max", symbol(load.name), number(a)), number(b)), number(a))
        for a, b in pairwise(corners)
    ]
    for (name, entry), first, own in zip(solved.items(), errors[0], slopes.T, strict=True):
        found[name] = combine([(1, entry), (first, ONE), *zip(own, pieces, strict=True)])
    return found


def moves_by_aims(model: LocalModel) -> Matrix:
    """How the set-point's states and inputs move with each output's, to first order."""
    slopes = np.nan_to_num(jacobian(imbalance(model), model.auto, model.point), posinf=0, neginf=0)
    steered = names_of((*model.states, *model.inputs))
    moves = np.zeros((len(steered), len(model.aims)))
    moves[[steered.index(name) for name in model.auto]] = _inverse(slopes)[:, len(model.states) :]
    return moves


def _inverse(slopes: Matrix) -> Matrix:
    """The pseudo-inverse, taken with rows and columns of like size."""
    columns = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    rows = np.linalg.norm(slopes / columns, axis=1)
    rows = np.where(rows > 0, rows, 1.0)
    scaled = np.linalg.pinv(slopes / columns / rows[:, None], rcond=1e-12)
    inverse: Matrix = np.where(np.abs(scaled) < 1e-13, 0.0, scaled) / columns[:, None] / rows
    return inverse


def equilibrium(model: LocalModel, loads: Numbers, ports: Numbers | None = None) -> list[float]:
    """The set-point's states and inputs at these loads, with its `auto` entries solved exactly.

    The parents are at `ports`, or else at rest.
    """
    point = model.point_at(dict(zip(names_of(model.loads), loads, strict=True)))
    if model.auto:
        ports = [port.rest for port in model.ports] if ports is None else ports
        guess = np.array([model.point[name] for name in model.auto])
        point |= zip(
            model.auto, _balance(model).solve([*loads, *ports], guess).tolist(), strict=True
        )
    return [point[variable.name] for variable in (*model.states, *model.inputs)]
