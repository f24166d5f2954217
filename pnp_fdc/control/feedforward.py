"""The course of all states and inputs on which the leading ones follow their references.

See docs/method.md, "Moving references".
"""

import contextlib
import warnings

import numpy as np
from scipy.linalg import solve_discrete_are

from pnp_fdc.model.flow import powers
from pnp_fdc.model.local import LocalModel
from pnp_fdc.signals import Matrix, Numbers, Vector

# An input's change by its whole size costs at least as much as this error in a leading entry.
_LEAST_EFFORT = 1e-3
# The weights on the other states and on the inputs, which only make the solution unique.
_ON_STATES, _ON_INPUTS = 1e-10, 1e-8
# Once the references rest, a course this near to its target, in natural sizes, has arrived.
_ARRIVED = 1e-5


def loads_ahead(model: LocalModel, loads: Numbers, ahead: Numbers, count: int) -> Matrix:
    """The loads now and at the next samples, at least `count` rows, from `Measurement.ahead`.

    Only references move. They stay within their limits, and at the last values that are shown.
    """
    places = [place for place, load in enumerate(model.loads) if load.reference]
    shown = np.array(ahead, dtype=float)
    if len(shown) % len(places) or not np.isfinite(shown).all():
        shown = shown[:0]
    low, high = np.array([(model.loads[x].low, model.loads[x].high) for x in places]).T
    shown = shown.reshape(-1, len(places)).clip(low, high)
    rows = np.tile(loads, (max(count, len(shown) + 1), 1))
    rows[1 : len(shown) + 1, places] = shown
    rows[len(shown) + 1 :] = rows[len(shown)]
    return rows


class Preview:
    """The linear-quadratic preview law of `z+ = A z + B v`, for the deviation from moving targets.

    With `t` the targets and `e = (z, v) - t`, it minimizes over all future samples

        sum |e of the leading entries|^2 + |S (e_v - e_v of the sample before)|^2.

    Each entry is in units of its `scale`. `S` is what a step of each input does to the leading
    entries in two samples, so the course follows all that is slow against the sample time.
    The law's state is `w = (e_z, last e_v)`, with each input in units of `1 / S`.
    """

    def __init__(self, a: Matrix, b: Matrix, scale: Vector, rows: Matrix) -> None:
        """`a` and `b` are in the units of the targets. `rows` give the leading entries."""
        size, m = self.shape = b.shape
        a, b = a * scale[:size] / scale[:size, None], b * scale[size:] / scale[:size, None]
        steps = rows[:, :size] @ (powers(a, size + 1) @ b).cumsum(axis=0)[1:] + rows[:, size:]
        felt = np.linalg.norm(steps, axis=1)
        effort = np.maximum(felt[(felt > 1e-12).argmax(axis=0), range(m)], _LEAST_EFFORT)
        self.units = scale / np.append(np.ones(size), effort)
        self.following = ~rows[:, :size].any(axis=0)
        self.transition, self.effect = np.zeros((size + m, size + m)), np.eye(size + m, m, -size)
        self.transition[:size, :size], self.effect[:size] = a, b / effort
        axes = np.eye(size + 2 * m)
        own, last, new = axes[:size], axes[size:-m], axes[-m:]
        errors = np.vstack([rows @ np.vstack([own, new / effort[:, None]]), new - last])
        cost = errors.T @ errors + _ON_STATES * own.T @ own + _ON_INPUTS * new.T @ new
        self.value, self.gain, self.by_costate = _riccati(self.transition, self.effect, cost)
        self.closed = self.transition + self.effect @ self.gain
        self._doublings = [self.closed]

    def costates(self, drifts: Matrix) -> Matrix:
        """`h[j] = P d[j] + (A + B K)' h[j + 1]`, of the shape of `drifts`."""
        found: Matrix = drifts @ self.value
        for shift, power in self._powers(len(found)):
            found[:-shift] += found[shift:] @ power
        return found

    def states(self, start: Vector, drifts: Matrix, costates: Matrix) -> Matrix:
        """`w[j + 1] = (A + B K) w[j] - B G^-1 B' h[j] + d[j]`, with one row more than `drifts`."""
        found = np.vstack([start, drifts + costates @ self.by_costate.T @ self.effect.T])
        for shift, power in self._powers(len(found)):
            found[shift:] += found[:-shift] @ power.T
        return found

    def _powers(self, count: int) -> list[tuple[int, Matrix]]:
        """The closed loop's powers of 1, 2, 4 and so on, which sum so many rows in a few steps."""
        while len(self._doublings) < (needed := (count - 1).bit_length()):
            self._doublings.append(self._doublings[-1] @ self._doublings[-1])
        return [(2**k, power) for k, power in enumerate(self._doublings[:needed])]


def _riccati(a: Matrix, b: Matrix, cost: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """`P`, `K` and `-G^-1 B'`, with `G = R + B'PB`.

    A motion that cannot be stopped, or is not seen, is discounted until it fades.
    """
    n, value = len(a), cost[: len(a), : len(a)]
    q, r, s = cost[:n, :n], cost[n:, n:], cost[:n, n:]
    for discount in (1.0, 0.9999, 0.99 / max(np.abs(np.linalg.eigvals(a)).max(), 1.0)):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = discount**2 * solve_discrete_are(discount * a, discount * b, q, r, s=s)
            break
    inverse = -np.linalg.inv(r + b.T @ value @ b)
    return value, inverse @ (b.T @ value @ a + s.T), inverse @ b.T


class Feedforward:
    """A model of the subsystem that follows the references ahead of it, sample after sample.

    It knows no limits and no readings, but for the state that it starts from.
    """

    def __init__(self, preview: Preview) -> None:
        self._preview = preview
        self._next: tuple[int, Vector] | None = None

    def is_moving(self, step: int) -> bool:
        """Whether it is still on its way from an earlier motion."""
        return self._next is not None and self._next[0] == step

    def follow(self, step: int, targets: Matrix, deviation: Vector) -> Matrix:
        """The desired `(z, v)` from now on, with a row for each of `targets`.

        `deviation` is the present `z` less its target. It counts only when a motion begins.
        """
        preview, (size, m) = self._preview, self._preview.shape
        drifts = np.zeros((len(targets), size + m))
        drifts[:-1, :size] = (targets[:-1, :size] - targets[1:, :size]) / preview.units[:size]
        costates = preview.costates(drifts)
        if self._next is not None and self._next[0] == step:
            start = self._next[1]
        else:  # with the input before it that suits best
            own = preview.following * deviation / preview.units[:size]
            pull = preview.value[size:, :size] @ own + (costates[0] @ preview.closed)[size:]
            start = np.append(own, -np.linalg.solve(preview.value[size:, size:], pull))
        states = preview.states(start, drifts, costates)
        errors = np.hstack([states[:-1, :size], states[1:, size:]])
        if not np.isfinite(errors).all():
            self._next = None
            return targets
        has_arrived = not drifts.any() and np.abs(states[1]).max() < _ARRIVED
        self._next = None if has_arrived else (step + 1, states[1])
        desired: Matrix = targets + errors * preview.units
        return desired
