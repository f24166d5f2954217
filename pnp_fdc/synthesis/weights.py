"""The weights of the stage cost."""

import numpy as np

from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.split import split
from pnp_fdc.signals import Vector
from pnp_fdc.synthesis.nominal import nominal_system


def stage_weights(model: LocalModel) -> Vector:
    """The weight of each state, then each input, in the user's units: as given, or by default."""
    parts = split(model, "nothing")
    assert parts is not None
    scale, given = nominal_system(model, parts).scale, dict(model.weights)
    named = zip((*model.states, *model.inputs), scale, strict=True)
    return np.array([given.get(v.name, size**-2) for v, size in named])
