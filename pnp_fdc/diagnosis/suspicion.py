"""Where a subsystem can be once its readings no longer fit its equations.

One fault spoils the sensors or the equations, but not both. So two sets are followed: one takes no
readings, and one lets the equations be off by as much as the readings demand. Children are told
the hull of both. See docs/method.md, "After a misfit".
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.estimation.estimator import Span
from pnp_fdc.estimation.observed_set import ObservedSet, set_within
from pnp_fdc.estimation.port_ranges import actuator_range, anywhere_in
from pnp_fdc.estimation.prediction import Start
from pnp_fdc.estimation.state_set import TESTED, Motion, StateSet, misfits
from pnp_fdc.model.intervals import Interval, hull
from pnp_fdc.scenario.description import DiagnoserSettings

# At first an equation may be off by this share of its state's range a sample, whatever the inputs
# do. Each misfit multiplies that.
_FIRST_SLACK, _GROWTH = 1e-3, 4.0
# An error that leaves every residual under its threshold is within about so many radii. A box as
# wide as the limits needs no such factor.
_UNSEEN = 3.0


@dataclass(frozen=True)
class Suspicion:
    """`by_sensors` holds the state if the sensors are sound, and the equations within `slack`.

    `by_equations` holds it if the equations are, and lies at `offsets` from the other's centre.
    Once it is as wide as the limits it is given up, and the sensors' error is taken to stay.
    """

    by_sensors: StateSet
    by_equations: ObservedSet | None
    offsets: list[Interval]
    spans: list[float]
    slack: float = _FIRST_SLACK

    def ranges(self) -> list[Interval]:
        """By state of the model, whichever the fault is."""
        found, states = [], self.by_sensors
        for offsets, centre, far, span in zip(
            self.offsets, states.centre, states.radius, self.spans
        ):
            far += min((_UNSEEN - 1) * far, span / 4)
            low, high = hull(offsets, (-far, far))
            found.append((centre + low, centre + high))
        return found

    def advanced(
        self, motion: Motion | None, states: StateSet, readings: list[float], age: float
    ) -> "Suspicion":
        """A sample on. `motion` and `states` are those of the estimate that assumes no fault."""
        by_sensors, slack = states, self.slack
        if isinstance(self.by_sensors, ObservedSet) and self.by_sensors.equations.needs_observers:
            loose = _loosened(self.by_sensors, motion, slack) if motion else None
            by_sensors = followed = self.by_sensors.advanced(loose, readings, age)
            if misfits(followed):
                by_sensors, slack = followed.restarted(readings, age), _GROWTH * slack
        return _with_equations(replace(self, by_sensors=by_sensors, slack=slack), motion)

    def without_children(self) -> "Suspicion":
        """Nobody needs to know any more how far the sensors may be off."""
        return replace(self, by_equations=None)


def unreliable_start(span: Span, suspicion: Suspicion | None) -> list[Interval] | None:
    """Where the states began this sample, if the estimate may have missed them."""
    if suspicion is not None:
        return suspicion.ranges()
    if not span.known.states.is_guess:
        return None
    point, radius = span.known.states.best(list(span.before.state))
    return [(x - far, x + far) for x, far, _ in zip(point, radius, span.readings)]


def first_suspicion(
    motion: Motion, missed: list[float], states: StateSet, readings: list[float], age: float
) -> Suspicion:
    """After the sample that did not fit. Its start may already have been off by `missed`."""
    equations, start = motion.model.equations, motion.start
    radius = np.array(start.radius)
    radius[: len(missed)] += missed
    unread = np.zeros(len(equations.sensors), dtype=bool)
    lows, highs = (start.state - radius).tolist(), (start.state + radius).tolist()
    by_equations = set_within(equations, DiagnoserSettings(filters=()), lows, highs, unread)
    by_sensors = states
    if isinstance(states, ObservedSet):
        by_sensors = set_within(equations, states.settings, lows, highs, unread)
    offsets = [(-far, far) for far in radius[: len(readings)].tolist()]
    before = Suspicion(by_sensors, by_equations, offsets, equations.spans)
    return before.advanced(motion, states, readings, age)


def _with_equations(suspicion: Suspicion, motion: Motion | None) -> Suspicion:
    """With `by_equations` moved on. Through a sample of which nothing is known, it stays."""
    if (found := suspicion.by_equations) is None:
        return suspicion
    count, goes_on = len(suspicion.offsets), True
    if motion is not None:
        moved = found.advanced(_from(found, motion, motion.start, []), [math.nan] * count, 0.0)
        goes_on = moved.outcome == TESTED
        found = moved if goes_on else found
    goes_on &= all(2 * far < span for far, span in zip(found.radius[:count], suspicion.spans))
    ends = zip(found.centre[:count], found.radius, suspicion.by_sensors.centre)
    offsets = [(centre - far - other, centre + far - other) for centre, far, other in ends]
    return replace(suspicion, by_equations=found if goes_on else None, offsets=offsets)


def _from(states: StateSet, motion: Motion, start: Start, allowance: list[float]) -> Motion:
    """The same parents, and the signals of `start`, from another set."""
    start = start.in_box(states.centre, states.radius)
    found = motion.model.predict(start, motion.parents)
    return Motion(motion.model, start, motion.parents, found, allowance)


def _loosened(states: StateSet, motion: Motion, slack: float) -> Motion:
    """With the actuators doing anything, and `slack` of each state's range added a sample."""
    model, held = motion.model.model, motion.start
    inputs = anywhere_in([actuator_range(variable) for variable in model.inputs])
    count = len(model.inputs)
    start = Start(
        [], [], inputs.before + held.held[count:], inputs.intersample + held.held_radius[count:]
    )
    start.jitter, start.stretch = held.jitter, held.stretch
    sizes = [x.high - x.low if x.high - x.low < math.inf else 1000 * x.noise for x in model.states]
    loads = [0.0] * (len(states.centre) - len(sizes))
    return _from(states, motion, start, [slack * size for size in sizes] + loads)
