"""The small-gain condition of one subsystem, for the law that acts near its set-point.

The closed loop is linearized and lifted: a signal over one sample is a vector of its values on
a few substeps. With `g[i, p](omega)` the norm of the lifted response from a parent's variable `p`
to an own variable `i`, each in half-ranges of its limits, the loop gain is

    max over omega and the fed-back variables i of  sum_p g[i, p](omega).

If it is below 1 for every subsystem of a cycle, the network's return difference is diagonally
dominant at every frequency, so the network is stable.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur, solve_triangular

from pnp_fdc.model.algebra import derivative, jacobian, nonlinear_part, substitute
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import names_of
from pnp_fdc.model.tape import Tape, evaluate
from pnp_fdc.scenario.expression import names_in, number
from pnp_fdc.signals import Matrix
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.offsets import ObserverGains, offset_gain, steady_state

LARGEST_LOOP = 300  # states, with those of the delay
_FREQUENCIES = 48


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """`v = gain z + F offsets`, in scaled units. `gain` has the shape (m, len(z))."""

    nominal: Nominal
    gain: Matrix
    observer: ObserverGains


def loop_gain(law: LinearLaw, point: dict[str, float], *, robust: bool) -> float:
    """Infinite if the subsystem's own loop is unstable.

    `robust` allows for the tolerances, and for parents that can rest elsewhere.
    They add `w = S s` to the equations, where `s` stacks states, inputs and ports. With `|S|` its
    bound, the signals' norms are at most `(I - g_w |S|)^-1` times the nominal ones.
    """
    model = law.nominal.model
    steered = (*model.states, *model.inputs)
    sizes = np.append(law.nominal.scale, [(port.high - port.low) / 2 for port in model.ports])
    scale, own = sizes / law.nominal.state_scale[:, None], len(steered)
    slopes = jacobian(model.equations, names_of((*steered, *model.ports)), point) * scale
    spread = _slope_spread(law.nominal, point) * scale if robust else 0 * slopes
    if not np.isfinite(slopes + spread).all():
        return math.inf
    fed = np.isin(names_of(steered), model.fed_back)
    outputs, rows = np.flatnonzero(fed | spread[:, :own].any(axis=0)), spread.any(axis=1)
    sources = np.hstack([slopes[:, own:], np.eye(len(slopes))[:, rows]])
    norms = _lifted_norms(*_closed_loop(law, point, slopes[:, :own], sources), outputs)
    if norms is None:
        return math.inf
    by_ports, by_rows = np.split(norms, [len(model.ports)], axis=2)
    inner = by_rows @ spread[rows][:, outputs]
    if np.abs(np.linalg.eigvals(inner)).max(initial=0.0) >= 1:
        return math.inf
    direct = by_ports.sum(axis=2) + by_rows @ spread[rows, own:].sum(axis=1)
    gains = np.linalg.solve(np.eye(len(outputs)) - inner, direct[..., None])[..., 0]
    ranges = np.array([(variable.high - variable.low) / 2 for variable in steered])
    return float((gains * (fed * sizes[:own] / ranges)[outputs]).max(initial=0.0))


def _slope_spread(nominal: Nominal, point: dict[str, float]) -> Matrix:
    """How far the tolerances and the moving parents can take each slope from that at `point`."""
    model = nominal.model
    names = names_of((*model.states, *model.inputs, *model.ports))
    spread = np.zeros((len(model.states), len(names)))
    box = {
        v.name: (v.low, v.high) for v in (*model.parameters, *(x for x in model.ports if x.moves))
    }
    fixed = {name: number(value) for name, value in point.items() if name not in box}
    usual = jacobian(model.equations, names, point) if box else spread
    for row, column in np.ndindex(spread.shape if box else (0, 0)):
        slope = substitute(derivative(model.perturbed[row], names[column]), fixed)
        if names_in(slope):
            low, high = enclose(slope, box)
            spread[row, column] = max(usual[row, column] - low, high - usual[row, column])
    return spread


def has_corner(nominal: Nominal, point: dict[str, float]) -> bool:
    """Whether a slope jumps at this point, so that the equations have no linearization there."""
    model = nominal.model
    names = names_of((*model.states, *model.inputs, *model.ports))
    sizes = np.append(nominal.scale, [(port.high - port.low) / 2 for port in model.ports])
    near, radii = {name: (x, x) for name, x in point.items()}, (1e-9 * sizes).tolist()
    near |= {x: (point[x] - r, point[x] + r) for x, r in zip(names, radii, strict=True)}
    slopes = [derivative(nonlinear_part(e), name) for e in model.equations for name in names]
    low, high = np.array(Tape(slopes, list(near), "intervals")(near.values())).T
    jumps = (high - low).reshape(-1, len(names)) * sizes / nominal.state_scale[:, None]
    return not (jumps * (1.0 if model.discrete else model.sample_time) < 1e-5).all()


def _closed_loop(
    law: LinearLaw, point: dict[str, float], slopes: Matrix, sources: Matrix
) -> tuple[Matrix, Matrix]:
    """The next `(x, observer, past moves)`, and `(x, u)` on each substep.

    Both are maps of that state and of each source's value on each substep.
    """
    nominal, timing, (n, count) = law.nominal, law.nominal.actuation, sources.shape
    model, m = nominal.model, len(nominal.input_scale)
    steps = min(nominal.flow.cells // 8, 32) if nominal.flow else 1
    size = 3 * n + (timing.delay + 1) * m
    axes = np.eye(size + count * steps)
    x, predicted, drift = axes[: 3 * n].reshape(3, n, len(axes))
    past = axes[3 * n : size].reshape(timing.delay + 1, m, len(axes))  # the oldest first
    correction = (1 - law.observer.state[:, None]) * (predicted - x)
    change = law.observer.within_noise[:, None] * (x + correction - predicted)
    drift = (drift + change) * (law.observer.drift > 0)
    z = np.vstack([x, past[0][list(timing.remembered)]])
    predicted = (nominal.a @ z + nominal.a[:, :n] @ correction)[:n] + drift
    for waiting in past[1:]:
        z = nominal.a @ z + nominal.b @ waiting
    by_offsets = offset_gain(steady_state(nominal), law.gain)
    move = law.gain @ z + by_offsets @ np.vstack([drift, correction])
    acting = past[1] if timing.delay else move
    predicted += nominal.b[:n] @ acting

    cancelled = nominal.cancelled_slope_at(point) * nominal.state_scale
    new = acting - cancelled / nominal.input_scale[:, None] @ x
    new = new / np.array(evaluate(nominal.split.gain, point))[:, None]
    width, signals = model.sample_time / steps, []
    step, hold = (
        (slopes[:, :n], np.eye(n)) if model.discrete else integrals(slopes[:, :n], width)[:2]
    )
    for index in range(steps):
        old = np.clip(np.array(timing.fractions) / width - index, 0, 1)[:, None]
        u = old * past[0] + (1 - old) * new
        after = step @ x + hold @ (slopes[:, n:] @ u + sources @ axes[size + index :: steps])
        signals.append(np.vstack([x if model.discrete else (x + after) / 2, u]))
        x = after
    return np.vstack([x, predicted, drift, *past[1:], move]), np.array(signals)


def _lifted_norms(following: Matrix, signals: Matrix, outputs: NDArray[np.intp]) -> Matrix | None:
    """`g = |C (exp(j omega) I - A)^-1 B + D|_2`, or None if the loop is unstable.

    `following` is `[A B]` and `signals` is `[C D]`. The shape is (frequencies, outputs, sources).
    """
    size, steps = len(following), len(signals)
    if not np.isfinite(following).all():
        return None
    upper, basis = schur(following[:, :size], output="complex")
    poles, count = np.diag(upper), (following.shape[1] - size) // steps
    if (slowest := 1 - np.abs(poles).max()) <= 0:
        return None
    if not len(outputs) or not count:
        return np.zeros((1, len(outputs), count))
    even = np.linspace(0, math.pi, max(_FREQUENCIES // 2, 2 * size))
    grid = np.geomspace(slowest / 10, math.pi, _FREQUENCIES)
    turns = np.exp(1j * np.unique(np.concatenate([even, grid, np.abs(np.angle(poles))])))
    driven, seen = basis.conj().T @ following[:, size:], signals[:, outputs].transpose(1, 0, 2)
    states = np.array(
        [solve_triangular(t * np.eye(size) - upper, driven, check_finite=False) for t in turns]
    )
    lifted = seen[..., :size] @ basis @ states[:, None] + seen[..., size:]
    blocks = lifted.reshape(len(turns), len(outputs), steps, count, steps).swapaxes(2, 3)
    return np.asarray(np.linalg.norm(blocks, ord=2, axis=(3, 4)))
