"""The design of the disturbance observer, which holds the given entries of a set-point.

The observer filters the drift `d` that the nominal system leaves unexplained in each sample. The
controller then desires `v = v_s + K (z - z_s)`, where `(z_s, v_s)` is the steady state under `d`.
Any desired move may be projected onto the QP's feasible set, so this bears on no limit.
"""

import numpy as np

from pnp_fdc.model.flow import powers
from pnp_fdc.signals import Matrix
from pnp_fdc.synthesis.candidate import Candidate
from pnp_fdc.synthesis.gains import decay_rate
from pnp_fdc.synthesis.nominal import Nominal
from pnp_fdc.synthesis.uncertainty import needs_observer

_FASTEST = 0.2
# The share of each input's size that noise may move through the observer.
_NOISE_SHARE = 0.05


def steady_state(nominal: Nominal) -> Matrix:
    """`(z_s, v_s)` per unit of each state's drift, all scaled; of shape (len(z) + m, n).

    `z_s` is the state as the controller predicts it, so it lacks the drift of the delay.
    """
    n, scale = len(nominal.hold), nominal.state_scale
    hold = nominal.hold * scale / scale[:, None]
    rest = nominal.adjust * scale / nominal.scale[:, None] @ np.linalg.pinv(hold, rcond=1e-12)
    z = np.vstack([rest[:n], rest[n:][list(nominal.actuation.remembered)]])
    return np.vstack([z - powers(nominal.a, nominal.actuation.delay).sum(axis=0)[:, :n], rest[n:]])


def drift_gain(steady: Matrix, gain: Matrix) -> Matrix:
    """`F` in the desired move `K z + F d`: `v_s - K z_s`."""
    size = gain.shape[1]
    return np.asarray(steady[size:] - gain @ steady[:size])


def observer_gain(found: Candidate, gain: Matrix) -> float:
    """`l` in `d+ = d + l (w - d)`: twice the loop's own pace, or less if noise demands it."""
    nominal = found.nominal
    if not needs_observer(nominal.model):
        return 0.0
    pace = min(2 * decay_rate(nominal.a + nominal.b @ gain), _FASTEST)
    noise = np.array([s.noise * s.measured for s in nominal.model.states]) / nominal.state_scale
    felt = (np.abs(drift_gain(steady_state(nominal), gain)) @ noise).max()
    return float(np.clip(_NOISE_SHARE / max(felt, 1e-12), pace / 4, pace))
