"""When commands act, and how fast they may change.

The controller holds faster inputs back, so that all wait for the same number of whole samples.
It plans from the state that it predicts for then. An input that waits a fraction of a sample
more, has a rate limit, or is read by an output with limits, appends its last value to the state of
the nominal system:

    [x+, last+] = [A x + (B - B_new) last + B_new v,  v]
"""

import math
from dataclasses import dataclass

import numpy as np

from pnp_fdc.estimation.held_signals import delay_in_samples
from pnp_fdc.model.flow import integrals
from pnp_fdc.model.local import LocalModel
from pnp_fdc.scenario.expression import names_in
from pnp_fdc.signals import Matrix


@dataclass(frozen=True)
class Actuation:
    """Each input acts after its whole `samples` and then its `fractions`, in seconds.

    `remembered` lists the inputs whose last value is a state.
    """

    samples: tuple[int, ...]
    fractions: tuple[float, ...]
    remembered: tuple[int, ...]

    @property
    def delay(self) -> int:
        return max(self.samples, default=0)

    @property
    def immediate(self) -> bool:
        return not self.delay and not self.remembered


def actuation_of(model: LocalModel) -> Actuation:
    delays = [delay_in_samples(variable, model) for variable in model.inputs]
    samples, fractions = [x for x, _ in delays], [share * model.sample_time for _, share in delays]
    limited = (
        x
        for y, x in zip(model.outputs, model.values, strict=True)
        if min(-y.low, y.high) < math.inf
    )
    read = names_in(*limited)
    remembered = [
        i for i, v in enumerate(model.inputs) if fractions[i] or v.rate < math.inf or v.name in read
    ]
    return Actuation(tuple(samples), tuple(fractions), tuple(remembered))


def new_input_effect(a: Matrix, b: Matrix, whole: Matrix, timing: Actuation, time: float) -> Matrix:
    """`B_new`: column `i` is the integral of `exp(As) b_i` up to `time - fraction_i`.

    `whole`, of shape (states, inputs), is that integral up to `time`.
    """
    effect = whole.copy()
    for i, fraction in enumerate(timing.fractions):
        if fraction:
            effect[:, i] = integrals(a, time - fraction)[1] @ b[:, i] if time > fraction else 0.0
    return effect


def with_last_inputs(a: Matrix, b: Matrix, new: Matrix, timing: Actuation) -> tuple[Matrix, Matrix]:
    """The sampled system `(a, b)` with the remembered inputs as further states."""
    last = list(timing.remembered)
    top = np.hstack([a, (b - new)[:, last]])
    return (
        np.vstack([top, np.zeros((len(last), top.shape[1]))]),
        np.vstack([new, np.eye(b.shape[1])[last]]),
    )
