"""Loads and references that follow a curve, and what a controller is shown of their future."""

import math

import numpy as np

from pnp_fdc.plant.curve_values import course_of
from pnp_fdc.plant.layout import Layout
from pnp_fdc.scenario.curves import Curve, Waypoints
from pnp_fdc.scenario.description import Action, Scenario, Subsystem, Variable
from pnp_fdc.signals import Event, Vector

# A reference is shown over the longest default horizon, and further for the feed-forward.
_HORIZON, _PAST_THE_HORIZON = 30, 20
# A curve is evaluated for so many samples at a time.
_BATCH = 256
# Trajectories that follow each other within so many seconds are a stream, which is told of once.
_STREAMED = 1.0

Key = tuple[str, str]


def preview_samples(own: Subsystem, sample_time: float) -> int:
    """How far ahead a subsystem's references are shown: its longest delay, and its horizon."""
    delay = max((math.ceil(x.delay / sample_time) for x in own.inputs), default=0)
    return delay + (own.controller.horizon or _HORIZON) + _PAST_THE_HORIZON


class _Follower:
    """One load on its curve, which rests from the step `end` on.

    It is cut off at its limits, and keeps its last value where the curve is undefined.
    """

    def __init__(
        self, load: Variable, curve: Curve, seconds: float, start: int, motion: tuple[float, float]
    ) -> None:
        """`seconds` is the sample time, and `motion` the load's value and speed at the `start`."""
        lasts = max(curve.times, default=0.0) if isinstance(curve, Waypoints) else math.inf
        self.end = start + lasts / seconds
        self._course = course_of(curve, start * seconds, *motion)
        self._load, self._seconds = load, seconds
        self._first, self._values = start - 1, np.array(motion[:1])
        self._wanted = self._values
        self._told: set[str] = set()

    def values(self, step: int, count: int) -> Vector:
        """At this step and the `count` after it. No later call asks for an earlier step."""
        if step + count >= self._first + len(self._values):
            before = self._values[min(step - self._first, len(self._values) - 1)]
            with np.errstate(all="ignore"):
                wanted = self._course(
                    (step + np.arange(count + _BATCH, dtype=float)) * self._seconds
                )
            defined = np.where(np.isfinite(wanted), np.arange(1, len(wanted) + 1), 0)
            held = np.append(before, wanted)[np.maximum.accumulate(defined)]
            self._first, self._wanted = step, wanted
            self._values = held.clip(self._load.low, self._load.high)
        return self._values[step - self._first : step - self._first + count + 1]

    def trouble(self, step: int) -> str:
        """Why it is off its curve at the step last asked for. Each reason is given once."""
        load, wanted = self._load, self._wanted.item(step - self._first)
        rounding, reason = 1e-9 * (load.high - load.low), ""
        if not math.isfinite(wanted):
            reason = "its curve has no value here, so it keeps its last one"
        elif not load.low - rounding <= wanted <= load.high + rounding:
            reason = f"its curve leaves its limits, [{load.low:g}, {load.high:g}], and is cut off"
        is_news = reason not in self._told
        self._told.add(reason)
        return reason if is_news else ""


class Following:
    """Hand it each `set`, then `move_to` each step. Followers go by subsystem and load."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._followers: dict[Key, _Follower] = {}
        self._events: list[Event] = []
        self._streams: dict[Key, float] = {}
        self._step = 0

    def take(self, action: Action, scenario: Scenario, loads: Vector, step: int) -> None:
        """A `set` at this step ends the curves that it replaces. `loads` are its subsystem's."""
        self._scenario, self._step = scenario, max(step, self._step)
        name, step, seconds = action.subsystem, self._step, scenario.sample_time
        for load, value in zip(scenario.subsystems[name].loads, loads.tolist(), strict=True):
            if load.name in action.values:
                self._followers.pop((name, load.name), None)
            elif curve := action.curves.get(load.name):
                motion = value, 0.0
                if before := self._followers.get((name, load.name)):
                    now, following = before.values(step, 1).tolist()
                    motion = now, (following - now) / seconds
                self._followers[name, load.name] = _Follower(load, curve, seconds, step, motion)
                self._tell((name, load.name), curve)

    def _tell(self, key: Key, curve: Curve) -> None:
        time, last = self._scenario.time_of(self._step), self._streams.pop(key, -math.inf)
        if isinstance(curve, Waypoints):
            self._streams[key] = time
        if key not in self._streams or time - last > _STREAMED:
            self._events.append(Event(self._step, time, "set", *key, curve.text))

    def move_to(self, step: int) -> tuple[dict[Key, float], list[Event]]:
        """The values at this step, and what there is to tell. Time never goes back."""
        step = self._step = max(step, self._step)
        values, events, self._events = {}, self._events, []
        for key, follower in list(self._followers.items()):
            values[key] = follower.values(step, 0).item()
            if reason := follower.trouble(step):
                events.append(Event(step, self._scenario.time_of(step), "notice", *key, reason))
            if step >= follower.end:
                del self._followers[key]
        return values, events

    def ahead(self, layout: Layout, loads: Vector) -> dict[str, list[float]]:
        """`Measurement.ahead`, for each subsystem with a reference that is about to move."""
        found = {}
        for name in dict.fromkeys(name for name, _ in self._followers):
            own = self._scenario.subsystems[name]
            count = preview_samples(own, self._scenario.sample_time)
            rows = np.tile(loads[layout.loads[name]], (count + 1, 1))
            references = [place for place, load in enumerate(own.loads) if load.reference]
            for place in references:
                if follower := self._followers.get((name, own.loads[place].name)):
                    rows[:, place] = follower.values(self._step, count)
            if (rows != rows[0]).any():
                found[name] = rows[1:, references].ravel().tolist()
        return found
