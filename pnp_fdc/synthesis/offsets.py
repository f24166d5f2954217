"""The design of the disturbance observer, which holds the given entries of a set-point.

The observer gives `offsets`: the drift `d` that the nominal system leaves unexplained in a sample,
then the filtered state less the reading, `c`. With `(z_s, v_s)` the steady state under `d`, the
controller desires `v = v_s + K (z + c - z_s)`.
Any desired move may be projected onto the QP's feasible set, so this bears on no limit.
"""

from dataclasses import dataclass

import numpy as np

from pnp_fdc.model.flow import powers
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.gains import decay_rate
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.uncertainty import needs_observer

_FASTEST, _FILTER_GAIN = 0.2, 0.1
# The share of each input's size that noise may move through the observer.
_NOISE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class ObserverGains:
    """`l` on the drift, which is zero without an observer, and `a` on each state."""

    drift: float
    state: Vector

    @property
    def within_noise(self) -> Vector:
        """The gain on the drift while the filter acts: `min(l, a / 2)`, which is well damped."""
        return np.minimum(self.drift, self.state / 2)


def steady_state(nominal: Nominal) -> Matrix:
    """`(z_s - c, v_s)` per unit of the offsets, all scaled; of shape (len(z) + m, 2 n).

    They solve `z_s = A z_s + B v_s + d`, as `adjust @ hold^-1 @ d`.
    Both are as the controller predicts them, so `z_s` lacks the drift of the delay.
    """
    n, scale = len(nominal.hold), nominal.state_scale
    hold = nominal.hold * scale / scale[:, None]
    rest = nominal.adjust * scale / nominal.scale[:, None] @ np.linalg.pinv(hold, rcond=1e-12)
    z = np.vstack([rest[:n], rest[n:][list(nominal.actuation.remembered)]])
    steps = powers(nominal.a, nominal.actuation.delay + 1)[..., :n]
    return np.block([[z - steps[:-1].sum(axis=0), -steps[-1]], [rest[n:], 0 * rest[n:]]])


def offset_gain(steady: Matrix, gain: Matrix) -> Matrix:
    """`F = v_s - K (z_s - c)` in the desired move `K z + F offsets`; of shape (m, 2 n)."""
    size = gain.shape[1]
    return np.asarray(steady[size:] - gain @ steady[:size])


def observer_gains(nominal: Nominal, gain: Matrix) -> ObserverGains:
    """`l` is twice the loop's own pace, or less if noise demands it."""
    noise = np.array([s.noise * s.measured for s in nominal.model.states]) / nominal.state_scale
    if not needs_observer(nominal.model):
        return ObserverGains(0.0, np.ones_like(noise))
    pace = min(2 * decay_rate(nominal.a + nominal.b @ gain), _FASTEST)
    felt = (np.abs(offset_gain(steady_state(nominal), gain)[:, : len(noise)]) @ noise).max()
    drift = float(np.clip(_NOISE_SHARE / max(felt, 1e-12), pace / 4, pace))
    return ObserverGains(drift, np.where(noise > 0, _FILTER_GAIN, 1.0))
