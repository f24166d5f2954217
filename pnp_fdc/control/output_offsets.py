"""Holding the readings of outputs at their set-points, and not only the model's values of them."""

import numpy as np

from pnp_fdc.estimation.estimator import Estimate
from pnp_fdc.model.angles import nearest
from pnp_fdc.model.equilibrium import moves_by_aims
from pnp_fdc.model.floats import added, is_finite
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import Measurement, Vector
from pnp_fdc.synthesis.outputs import observable_sizes

# The share of each sample's difference that is taken in. Noise moves the inputs by about as much.
_GAIN = 0.05
# It moves a set-point by no more than this share of the output's natural size.
_FURTHEST = 0.5


class OutputOffsets:
    """Moves the set-point along the equilibria, until the outputs' readings would be at theirs.

    A parameter that is off, or an estimate that is, leaves a difference `b = y - h(estimate)`. With
    `W` the set-point's slope in those of the outputs, the states and inputs take the `detour`

        d = -W s,    s+ = s + l (h(set-point + d) + b - the outputs' set-points).
    """

    def __init__(self, model: LocalModel) -> None:
        aimed = [names_of(model.outputs).index(name) for name, _ in model.aims]
        self._places = [len(model.states) + index for index in aimed]
        self._wraps = [model.outputs[index].wrap for index in aimed]
        names = names_of((*model.states, *model.inputs, *model.loads))
        self._values = Tape([model.values[index] for index in aimed], names)
        self._misses, self._setpoint = (
            Tape(model.misses, names),
            Tape(model.setpoint, names_of(model.loads)),
        )
        self._most = _FURTHEST * observable_sizes(model)[self._places]
        self._moves, self._offsets = moves_by_aims(model), np.zeros(len(aimed))
        self._kept = 1 + 2 * model.spikes
        self._recent: list[list[float]] = []

    @property
    def detour(self) -> Vector:
        return -self._moves @ self._offsets

    def update(self, measurement: Measurement, estimate: Estimate) -> None:
        """Where there may be spikes, it takes the median of enough samples to be rid of them."""
        values = self._values([*estimate.state, *measurement.command, *estimate.loads])
        pairs = zip(self._places, values, self._wraps, strict=True)
        errors = [
            nearest(measurement.state[place] - value, 0.0, wrap) for place, value, wrap in pairs
        ]
        rest = (self._setpoint(estimate.loads) + self.detour).tolist()
        errors = added(errors, self._misses([*rest, *estimate.loads]))
        self._recent = [*self._recent, [x if is_finite(x) else 0.0 for x in errors]][-self._kept :]
        if len(self._recent) == self._kept:
            moved = self._offsets + _GAIN * np.median(self._recent, axis=0)
            self._offsets = moved.clip(-self._most, self._most)
