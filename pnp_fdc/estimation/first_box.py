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
    equations: Equations, readings: Mapping[int, tuple[float, float]], earlier: Numbers
) -> list[Interval]:
    """By state. `readings` has each sensor's last value and its age in seconds.

    An old reading is off by its age times the state's top speed, and one that may be a spike tells
    nothing that the limits do not.
    """
    box = _wide_box(equations, {index: value for index, (value, _) in readings.items()}, earlier)
    if not equations.model.spikes:
        aged = any(age for _, age in readings.values())
        speeds = equations.speeds(box).tolist() if aged else []
        for index, (value, age) in readings.items():
            far = equations.states[index].noise
            if age:
                far += speeds[index] * (
                    math.ceil(age / equations.model.sample_time)
                    if equations.model.discrete
                    else age
                )
            if far == far:
                box[index] = max(box[index][0], value - far), min(box[index][1], value + far)
    return box


def _wide_box(
    equations: Equations, readings: Mapping[int, float], earlier: Numbers
) -> list[Interval]:
    """The limits, and well beyond them where a state is read there, or was estimated `earlier`.

    If a measured state is outside its limits, an unmeasured one may be outside its own by twice
    that share of their range.
    """
    states = equations.states
    outside = [
        max(states[i].low - value, value - states[i].high, 0.0) / (states[i].high - states[i].low)
        for i, value in readings.items()
    ]
    box = []
    for index, (state, rest) in enumerate(zip(states, equations.point)):
        span = state.high - state.low
        if index in readings:
            value = readings[index]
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
