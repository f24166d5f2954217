"""The box from which an estimate starts, or starts again.

Limits bound an unmeasured state at the start of a run, and later only while a certificate keeps
them. So an estimate that has lost track starts from a box so wide that the readings must narrow
it. A measured state may be cold or run down, and has no bound until it is read.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pnp_fdc.estimation.equations import Equations
from pnp_fdc.model.intervals import EVERYTHING, Interval, hull
from pnp_fdc.signals import Numbers, Vector

# After a loss of track, the box reaches so many of its own widths further on each side.
_MARGIN = 1.0
# An estimate that was wider than so many ranges of its state says nothing.
_WIDEST = 100.0
# The shares of their ranges by which unmeasured states are sought outside their limits.
_OUTSIDE = (0.0, 0.5, 2.0)


@dataclass(frozen=True)
class LastKnown:
    """An estimate had this `radius` when it lost track. Its `point` has since moved with the model.

    `share` is how much of the margin is asked for: less, where the whole leaves no prediction.
    """

    point: Vector
    radius: Vector
    share: float = 1.0

    def reach(self, spans: Numbers) -> list[float]:
        """By state, how far from `point` a box with the whole margin may extend."""
        return [far + (_MARGIN + 1) * span for far, span in zip(self.radius.tolist(), spans)]


def first_box(
    equations: Equations, readings: Mapping[int, tuple[float, float]], last: LastKnown | None
) -> list[Interval]:
    """By state. `readings` has each sensor's last value and its age in seconds.

    An old reading is off by its age times the state's top speed, and one that may be a spike tells
    nothing that the limits do not. Without `last`, the run is only starting.
    """
    model = equations.model
    box = _cold_box(equations, {index: value for index, (value, _) in readings.items()})
    for index, state in enumerate(model.states):
        if last is not None and not state.measured:
            box[index] = _widened(box[index], last, index)
    if not model.spikes:
        aged = any(age for _, age in readings.values())
        speeds = equations.speeds(box).tolist() if aged else []
        for index, (value, age) in readings.items():
            far = equations.states[index].noise
            if age:
                far += speeds[index] * (
                    math.ceil(age / model.sample_time) if model.discrete else age
                )
            if not math.isnan(far):
                box[index] = max(box[index][0], value - far), min(box[index][1], value + far)
    return box


def with_outputs(
    equations: Equations, box: list[Interval], readings: list[float], *, are_believed: bool
) -> list[Interval]:
    """The box, as far as these `readings` of the outputs narrow it if they `are_believed`.

    If no state in it explains them, the unmeasured states may be well outside their limits.
    """
    ranges, states = equations.sensors.ranges, equations.states[: len(equations.noise)]
    for share in _OUTSIDE:
        wider = box.copy()
        for index, state in enumerate(states):
            if not state.measured:
                more = share * equations.spans[index]
                wider[index] = box[index][0] - more, box[index][1] + more
        wider = equations.within_domain(wider)
        if (narrowed := ranges.first_box(wider, readings)) is not None:
            return narrowed if are_believed else wider
    return box


def _widened(limits: Interval, last: LastKnown, index: int) -> Interval:
    """The limits and the last estimate, with `last.share` of the margin round them."""
    point, span = float(last.point[index]), limits[1] - limits[0]
    radius = min(float(last.radius[index]), _WIDEST * span)
    near = min(radius, span / 10)
    low, high = hull(limits, (point - near, point + near))
    margin = last.share * (radius - near + _MARGIN * (high - low))
    return low - margin, high + margin


def _cold_box(equations: Equations, readings: Mapping[int, float]) -> list[Interval]:
    """The limits, and well beyond them where a state is read there.

    If a measured state is outside its limits, an unmeasured one may be outside its own by twice
    that share of their range.
    """
    states, spans = equations.states, equations.spans
    outside = max(
        (max(states[i].low - x, x - states[i].high, 0.0) / spans[i] for i, x in readings.items()),
        default=0.0,
    )
    box = []
    for index, (state, span, rest) in enumerate(zip(states, spans, equations.point)):
        if index in readings:
            value = readings[index]
            far = span if span < math.inf else 1000 * state.noise + abs(value) + abs(rest)
            far = max(far / 2, abs(value - rest)) + state.noise
            ends = value - far, value + far
            box.append(hull(ends, (state.low, state.high)) if span < math.inf else ends)
        elif state.measured:
            box.append(EVERYTHING)
        elif index < len(equations.model.states):
            more = min(2 * outside, 4.0) * span
            box.append((state.low - more, state.high + more))
        else:
            box.append((state.low, state.high))
    return box
