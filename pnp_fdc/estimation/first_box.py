"""The box from which an estimate starts.

Limits bound an unmeasured state at the start. They say nothing of a measured one, which may be cold
or run down, so that one has no bound until it is read.
"""

import math
from collections.abc import Mapping

from pnp_fdc.estimation.equations import Equations
from pnp_fdc.model.intervals import EVERYTHING, Interval
from pnp_fdc.signals import Numbers


def first_box(
    equations: Equations, sure: Mapping[int, float], rough: Mapping[int, float], earlier: Numbers
) -> list[Interval]:
    """By state. `sure` readings are within their noise, and `rough` ones are old or may be spikes.

    An unmeasured state may also be where it was `earlier`. If a measured state is outside its
    limits, it may be outside its own by twice that share of their range.
    """
    states, readings = equations.states, {**rough, **sure}
    outside = [
        max(states[i].low - value, value - states[i].high, 0.0) / (states[i].high - states[i].low)
        for i, value in readings.items()
    ]
    box = []
    for index, (state, rest) in enumerate(zip(states, equations.point)):
        span = state.high - state.low
        if index in sure:
            box.append((sure[index] - state.noise, sure[index] + state.noise))
        elif index in rough:
            value = rough[index]
            far = span if span < math.inf else 1000 * state.noise + abs(value) + abs(rest)
            far = max(far / 2, abs(value - rest)) + state.noise
            ends = value - far, value + far
            box.append(
                (min(ends[0], state.low), max(ends[1], state.high)) if span < math.inf else ends
            )
        elif state.measured:
            box.append(EVERYTHING)
        elif index < len(equations.model.states):
            more, last = (
                min(2 * max(outside, default=0.0), 4.0) * span,
                earlier[index] if earlier else rest,
            )
            box.append((min(state.low - more, last), max(state.high + more, last)))
        else:
            box.append((state.low, state.high))
    return box
