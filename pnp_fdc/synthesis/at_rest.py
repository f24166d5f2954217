"""A subsystem's sampled equations about its set-point, in the user's units."""

from dataclasses import dataclass

import numpy as np

from pnp_fdc.errors import DesignRefusedError
from pnp_fdc.model.algebra import jacobian
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.signals import Matrix, Vector
from pnp_fdc.synthesis.scales import natural_sizes


@dataclass(frozen=True)
class AtRest:
    """`x+ = transition @ x + hold @ f`, for a term `f` that is added to the equations.

    `state_sizes` and `input_sizes` are the natural ones: half the range, where there is one.
    """

    transition: Matrix
    hold: Matrix
    state_sizes: Vector
    input_sizes: Vector


def slopes_at_rest(model: LocalModel) -> tuple[Matrix, Matrix]:
    """In the states and in the inputs. One that does not exist at the set-point counts as zero."""
    a, b = (
        np.nan_to_num(jacobian(model.equations, names_of(x), model.point), posinf=0, neginf=0)
        for x in (model.states, model.inputs)
    )
    return a, b


def at_rest(model: LocalModel) -> AtRest:
    a, b = slopes_at_rest(model)
    transition, hold = a, np.eye(len(a))
    if not model.discrete:
        with np.errstate(all="ignore"):
            transition, hold, _ = integrals(a, model.sample_time)
    if not np.isfinite(transition).all():
        raise DesignRefusedError("it runs away within a single sample. Shorten sample_time.")
    return AtRest(transition, hold, *natural_sizes(model, transition, hold @ b))
