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
from pnp_fdc.model.accommodation import Accommodation
from pnp_fdc.model.floats import added, all_finite
from pnp_fdc.model.intervals import Interval, hull
from pnp_fdc.scenario.description import DiagnoserSettings, Variable
from pnp_fdc.signals import Cause

# At first an equation may be off by this share of its state's range a sample, whatever the inputs
# do. Each misfit multiplies that.
_FIRST_SLACK, _GROWTH = 1e-3, 4.0
# An error that leaves every residual under its threshold is within about so many radii. A box as
# wide as the limits needs no such factor.
_UNSEEN = 3.0
# The slack of a state that the sensors hardly see is no more than so many times the others'.
_MOST_HIDDEN = 100.0


@dataclass(frozen=True)
class Suspicion:
    """`by_sensors` holds the state if the sensors are sound, and the equations within `slack`.

    `by_equations` holds it if the equations are, and lies at `offsets` from the other's centre.
    Once it is as wide as the limits it is given up, and the sensors' error is taken to stay. Once
    the causes are known, `terms` has by state the most that any adds to its equation.
    """

    by_sensors: StateSet
    by_equations: ObservedSet | None
    offsets: list[Interval]
    spans: list[float]
    slack: float = _FIRST_SLACK
    terms: list[float] | None = None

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
        by_sensors, slack, known = states, self.slack, self.by_sensors
        if isinstance(states, ObservedSet) and not _is_read_whole(states, readings):
            if not isinstance(known, ObservedSet) or not known.equations.needs_observers:
                known = _as_observed(known, states)
            loose = _loosened(known, motion, slack, self.terms) if motion else None
            by_sensors = followed = known.advanced(loose, readings, age)
            if misfits(followed):
                by_sensors, slack = followed.restarted(readings, age), _GROWTH * slack
        elif motion is not None:
            slack = max(slack, _slack_shown(motion, readings, self.spans))
        return _with_equations(replace(self, by_sensors=by_sensors, slack=slack), motion)

    def given(
        self, causes: tuple[Cause, ...], states: tuple[Variable, ...], taken_in: Accommodation
    ) -> "Suspicion":
        """Once only these causes are possible, each sensor is off by no more than its bias.

        What a biased sensor does to the estimate of an unmeasured state is not known. Nor is
        it for an output, which a wrong load or parameter misleads too.
        """
        terms = [_largest_term(causes, x.name, taken_in.middle("add", x.name)) for x in states]
        known = replace(self, terms=None if any(x.fault == "parameter" for x in causes) else terms)
        biases = {x.variable: (x.low, x.high) for x in causes if x.fault == "bias"}
        is_misled = any(x.name in biases for x in states)
        if isinstance(self.by_sensors, ObservedSet) and self.by_sensors.equations.model.outputs:
            is_misled = any(x.fault in ("bias", "parameter") for x in causes)
        if is_misled and not all(x.measured for x in states):
            return known
        offsets = []
        for state in states:
            corrected = taken_in.middle("bias", state.name)
            low, high = biases.get(state.name, (corrected, corrected))
            offsets.append((corrected - high, corrected - low))
        return replace(known, by_equations=None, offsets=offsets)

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
    return [(x - far, x + far) for x, far, _ in zip(point, radius, span.model.equations.noise)]


def first_suspicion(
    motion: Motion, missed: list[float], states: StateSet, readings: list[float], age: float
) -> Suspicion:
    """After the sample that did not fit. Its start may already have been off by `missed`."""
    equations, start = motion.model.equations, motion.start
    radius = np.array(start.radius)
    radius[: len(missed)] += missed
    unread = np.zeros(len(equations.sensors.places), dtype=bool)
    lows, highs = (start.state - radius).tolist(), (start.state + radius).tolist()
    by_equations = set_within(equations, DiagnoserSettings(filters=()), lows, highs, unread)
    by_sensors = states
    if isinstance(states, ObservedSet):
        by_sensors = set_within(equations, states.settings, lows, highs, unread)
    offsets = [(-far, far) for far in radius[: len(equations.noise)].tolist()]
    before = Suspicion(by_sensors, by_equations, offsets, equations.spans)
    return before.advanced(motion, states, readings, age)


def _largest_term(causes: tuple[Cause, ...], state: str, in_model: float) -> float:
    own = (x for x in causes if (x.fault, x.variable) == ("add", state))
    return max([max(in_model - x.low, x.high - in_model) for x in own], default=0.0)


def _is_read_whole(states: ObservedSet, readings: list[float]) -> bool:
    return not states.equations.needs_observers and all_finite(readings)


def _as_observed(known: StateSet, like: ObservedSet) -> ObservedSet:
    """The same box, with observers that can take it through a sample without readings."""
    lows, highs = added(known.centre, known.radius, -1.0), added(known.centre, known.radius)
    unread = np.zeros(len(like.equations.sensors.places), dtype=bool)
    return set_within(like.equations, like.settings, lows, highs, unread)


def _slack_shown(motion: Motion, readings: list[float], spans: list[float]) -> float:
    """The share of its range by which a state's reading has missed the healthy prediction."""
    if motion.prediction is None:
        return 0.0
    missed = added(readings, motion.prediction.state, -1.0)
    return max([abs(x) / span for x, span in zip(missed, spans)])


def _with_equations(suspicion: Suspicion, motion: Motion | None) -> Suspicion:
    """With `by_equations` moved on. Through a sample of which nothing is known, it stays."""
    if (found := suspicion.by_equations) is None:
        return suspicion
    count, goes_on = len(suspicion.offsets), True
    if motion is not None:
        unread = [math.nan] * len(motion.model.model.observables)
        moved = found.advanced(_from(found, motion, motion.start, []), unread, 0.0)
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


def _loosened(states: StateSet, motion: Motion, slack: float, terms: list[float] | None) -> Motion:
    """With the actuators doing anything, and `slack` of each state's range added a sample.

    The `terms` come on top. Until they are known, a state's equation may be off by so much more
    as the sensors see less of that state.
    """
    model, held = motion.model.model, motion.start
    inputs = anywhere_in([actuator_range(variable) for variable in model.inputs])
    count = len(model.inputs)
    start = Start(
        [], [], inputs.before + held.held[count:], inputs.intersample + held.held_radius[count:]
    )
    start.jitter, start.stretch = held.jitter, held.stretch
    if held.final and held.final_radius:
        start.final = inputs.before + held.final[count:]
        start.final_radius = inputs.intersample + held.final_radius[count:]
    sizes = [x.high - x.low if x.high - x.low < math.inf else 1000 * x.noise for x in model.states]
    loads = [0.0] * (len(states.centre) - len(sizes))
    if terms is None:
        errors = [slack * x * factor for x, factor in zip(sizes, _hiddenness(motion, sizes))]
    else:
        seconds = 1.0 if model.discrete else model.sample_time
        errors = [slack * x + seconds * term for x, term in zip(sizes, terms)]
    return _from(states, motion, start, errors + loads)


def _hiddenness(motion: Motion, sizes: list[float]) -> list[float]:
    """By state: how many times larger a kick to it is than the most that a sensor soon shows."""
    count, scales, start = len(sizes), np.array(sizes) + 1e-150, motion.start
    rows = motion.model.equations.sensors.rows(start.state, start.radius, start, [])
    read = rows.output[:, :count] * scales
    read /= np.abs(read).sum(axis=1, keepdims=True) + 1e-300
    transition = motion.model.usual.transition[:count, :count] * scales / scales[:, None]
    kicks, shown = np.eye(count), np.full(count, 1 / _MOST_HIDDEN)
    for _ in range(count):
        shown = np.maximum(shown, np.abs(read @ kicks).max(axis=0, initial=0.0))
        kicks = transition @ kicks
    factors: list[float] = np.maximum(1 / shown, 1.0).tolist()
    return factors
