"""Where a subsystem can be once its readings no longer fit its equations.

One fault spoils the sensors or the equations, but not both. So two sets are followed: one takes no
readings, and one lets the equations be off by as much as the readings demand. Children are told
the hull of both. See docs/method.md, "After a misfit".
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pnp_fdc.estimation.observed_set import ObservedSet, set_within
from pnp_fdc.estimation.state_set import TESTED, Motion, StateSet, misfits
from pnp_fdc.model.intervals import Interval, hull
from pnp_fdc.scenario.description import DiagnoserSettings
from pnp_fdc.signals import Vector

# At first an equation may be off by its inputs' whole range, and by this share of its state's
# range a sample. Each misfit multiplies that.
_FIRST_SLACK, _GROWTH = 1e-3, 4.0
# An error that leaves every residual under its threshold is within about so many radii.
_UNSEEN = 3.0


@dataclass(frozen=True)
class Suspicion:
    """`by_sensors` holds the state if the sensors are sound, with `slack` times the first slack.

    `by_equations` holds it if the equations are, and lies at `offsets` from the other's centre.
    Once it is as wide as the limits it is given up, and the sensors' error is taken to stay.
    """

    by_sensors: StateSet
    by_equations: ObservedSet | None
    offsets: list[Interval]
    slack: float = 1.0

    def ranges(self) -> list[Interval]:
        """By state of the model, whichever the fault is."""
        found = []
        for offsets, centre, far in zip(
            self.offsets, self.by_sensors.centre, self.by_sensors.radius
        ):
            low, high = hull(offsets, (-_UNSEEN * far, _UNSEEN * far))
            found.append((centre + low, centre + high))
        return found

    def advanced(
        self, motion: Motion | None, states: StateSet, readings: list[float], age: float
    ) -> "Suspicion":
        """A sample on. `motion` and `states` are those of the estimate that assumes no fault."""
        by_sensors, slack = states, self.slack
        if isinstance(self.by_sensors, ObservedSet) and self.by_sensors.equations.needs_observers:
            loose = motion and _from(self.by_sensors, motion, slack * _first_slack(motion))
            by_sensors = followed = self.by_sensors.advanced(loose, readings, age)
            if misfits(followed):
                by_sensors, slack = followed.restarted(readings, age), _GROWTH * slack
        return _with_equations(replace(self, by_sensors=by_sensors, slack=slack), motion)

    def without_children(self) -> "Suspicion":
        """Nobody needs to know any more how far the sensors may be off."""
        return replace(self, by_equations=None)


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
    if isinstance(states, ObservedSet):
        states = states.restarted(readings, age)
    offsets = [(a - x, b - x) for a, b, x, _ in zip(lows, highs, states.centre, readings)]
    return _with_equations(Suspicion(states, by_equations, offsets), motion)


def _with_equations(suspicion: Suspicion, motion: Motion | None) -> Suspicion:
    """With `by_equations` moved on. Through a sample of which nothing is known, it stays."""
    if (found := suspicion.by_equations) is None:
        return suspicion
    count = len(suspicion.offsets)
    if motion is not None:
        found = found.advanced(_from(found, motion, 0.0), [math.nan] * count, 0.0)
        is_narrow = all(
            2 * far < span for far, span in zip(found.radius[:count], found.equations.spans)
        )
        if found.outcome != TESTED or not is_narrow:
            return replace(suspicion, by_equations=None)
    ends = zip(found.centre[:count], found.radius, suspicion.by_sensors.centre)
    offsets = [(centre - far - other, centre + far - other) for centre, far, other in ends]
    return replace(suspicion, by_equations=found, offsets=offsets)


def _from(states: StateSet, motion: Motion, slack: Vector | float) -> Motion:
    """The same signals and parents, from another set."""
    start = motion.start.in_box(states.centre, states.radius)
    allowance = (np.zeros(len(start.state)) + slack).tolist()
    found = motion.model.predict(start, motion.parents)
    return Motion(motion.model, start, motion.parents, found, allowance)


def _first_slack(motion: Motion) -> Vector:
    predictor, model = motion.model.usual, motion.model.model
    swings = [x.high - x.low for x in model.inputs]
    by_inputs = predictor.bounds.mass @ np.abs(predictor.direct[:, : len(swings)]) @ swings
    sizes = [x.high - x.low if x.high - x.low < math.inf else 1000 * x.noise for x in model.states]
    slack: Vector = np.array(by_inputs)
    slack[: len(sizes)] += _FIRST_SLACK * np.array(sizes)
    return slack
