"""The path that a subsystem tells its children it took over a sample.

A run and the sizes that `design` promises both get it here. See docs/method.md, "Thresholds".
"""

import math

from pnp_fdc.diagnosis.actuator_error import actuator_ranges
from pnp_fdc.diagnosis.exchange import Exchange
from pnp_fdc.estimation.bank import TINY
from pnp_fdc.estimation.estimator import Span
from pnp_fdc.estimation.observer import Observers
from pnp_fdc.estimation.predictor import Prediction
from pnp_fdc.model.floats import added, is_finite, larger
from pnp_fdc.model.intervals import Interval, box_about


class Path:
    """The states start within `bounds` of `before`, and stay within `sway` of a line to `after`.

    Inputs may follow the states. `severity` is the largest innovation over its bound, and NaN if
    there was no prediction.
    """

    def __init__(
        self,
        before: list[float],
        after: list[float],
        sway: list[float],
        bounds: list[float],
        severity: float,
    ) -> None:
        self.before, self.after, self.sway = before, after, sway
        self.bounds, self.severity = bounds, severity

    def with_inputs(self, ranges: list[Interval]) -> "Path":
        middles = [(low + high) / 2 for low, high in ranges]
        sway = self.sway + [(high - low) / 2 for low, high in ranges]
        return Path(self.before + middles, self.after + middles, sway, self.bounds, self.severity)

    def starting_within(self, ranges: list[Interval]) -> "Path":
        """The same motion, from anywhere in these ranges of the states."""
        before = [(low + high) / 2 for low, high in ranges]
        after = added(added(self.after, before), self.before, -1.0)
        bounds = [(high - low) / 2 for low, high in ranges]
        sway = larger(self.sway, added(added(self.sway, bounds), self.bounds, -1.0))
        return Path(before, after, sway, bounds, self.severity)

    def told(self, name: str, step: int, stage: int, trusted: bool, guaranteed: bool) -> Exchange:
        """As a message. A path that no prediction backs is never trusted."""
        trusted = trusted and is_finite(self.severity)
        message = Exchange(name, step, stage, trusted, self.before, self.after, self.sway)
        message.severity, message.bounds, message.guaranteed = (
            self.severity,
            self.bounds,
            guaranteed,
        )
        return message


def innovation_bounds(found: Prediction) -> list[float]:
    """`rho + |transition| r + error`, by state of the model."""
    return added(added(found.predictor.equations.noise, found.carried), found.error)


def predicted_path(found: Prediction, earlier: list[float], readings: list[float]) -> Path:
    """From the start to the `readings`, or to the prediction where there is none.

    The inter-sample bound is widened by whatever of an innovation the start's radius and the noise
    do not explain, so that it also holds through a fault. `earlier` are the readings at the start.
    """
    start, predictor = found.start, found.predictor
    count = len(predictor.equations.noise)
    before, bounds = start.state[:count], start.radius[:count]
    after, sway, severity = readings[:count], found.intersample[:count], 0.0
    if len(readings) > count:
        box = box_about(found.state, added(found.carried, found.error))
        severity = predictor.equations.sensors.ranges.excess(box, start, readings[count:])
    for index, noise in enumerate(predictor.equations.noise):
        carried, error = found.carried[index], found.error[index]
        if not is_finite(readings[index]):
            after[index] = found.state[index]
            sway[index] += max(carried + error - bounds[index], 0.0)
            continue
        size = abs(readings[index] - found.state[index])
        severity = max(severity, size / (noise + carried + error + TINY))
        sway[index] += max(noise - bounds[index], 0.0)
        if size > noise + carried:
            sway = added(sway, predictor.by_innovation[index], size - noise - carried)
    if predictor.equations.model.spikes:  # a reading that was set aside may have been right
        for index, noise in enumerate(predictor.equations.noise):
            if is_finite(earlier[index]):
                bounds[index] = max(bounds[index], abs(earlier[index] - before[index]) + noise)
    return Path(before, after, sway, bounds, severity)


def first_path(found: Prediction, earlier: list[float], readings: list[float]) -> Path:
    """That of the first round, in which a parent may have done more than was presumed of it.

    What that adds to an innovation unseen, hidden in the noise, is added to the bound.
    """
    path, equations = predicted_path(found, earlier, readings), found.predictor.equations
    if not equations.assumes_moves:
        return path
    sway = added(added(path.sway, equations.noise), found.carried)
    return Path(path.before, path.after, sway, path.bounds, path.severity)


def unpredicted_path(span: Span) -> Path:
    """From the last estimate to the readings. It ends at NaN where a sensor has given none."""
    count, earlier = len(span.model.equations.noise), list(span.before.state)
    before, radius = span.known.states.best(earlier)
    bounds = radius[:count]
    before = [x if is_finite(far) else y for x, far, y in zip(before, bounds, span.readings)]
    bounds = [far if is_finite(far) else x for far, x in zip(bounds, span.model.equations.noise)]
    states = span.model.model.states
    after = [y if state.measured else x for state, x, y in zip(states, before, span.readings)]
    return Path(before, after, bounds, bounds, math.nan)


def commanded_inputs(found: Prediction) -> list[Interval]:
    """What healthy actuators did."""
    start, count = found.start, len(found.predictor.model.inputs)
    return [(x - far, x + far) for x, far in zip(start.held[:count], start.held_radius)]


def possible_inputs(
    found: Prediction, readings: list[float], observers: Observers | None
) -> list[Interval]:
    """What the actuators can have done, faulty or not, given these readings."""
    states = readings[: len(found.predictor.equations.noise)]
    sizes = [abs(value - expected) for value, expected in zip(states, found.state)]
    return actuator_ranges(found, sizes, innovation_bounds(found), observers)
