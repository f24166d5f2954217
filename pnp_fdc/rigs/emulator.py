"""A scenario's plant behind its rigs' channels, in continuous time."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pnp_fdc.plant import integration  # noqa: F401  (now, since a sample cannot wait for it)
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.rigs.external_controller import ExternalController
from pnp_fdc.rigs.packing import to_raw, to_value
from pnp_fdc.scenario.description import Action, Scenario, Share, Variable
from pnp_fdc.scenario.rig import COUNTER, ECHO, SEQUENCE, WRAP, Channel, Rig
from pnp_fdc.scenario.rig_section import with_more_noise
from pnp_fdc.signals import Noise, Order

Announce = Callable[[float, str], None]


class Emulator:
    """Hand in frames with their times of arrival, and ask for readings at later times.

    It stands still until `start`, which the first frame calls, and counts events from then.
    `delay` replaces the rigs' declared delay of commands. `late` counts frames that were handed
    in after they should have acted. Any thread may call it.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        noise: Noise = "uniform",
        delay: float | None = None,
        announce: Announce | None = None,
    ) -> None:
        self.scenario = scenario
        self.late = 0
        self.started: float | None = None
        served = scenario.rig_of
        # The loader added each channel's rounding to the noise. Here the rounding really happens.
        rounding = {c.label: -c.resolution for rig in scenario.rigs for c in rig.sensed}
        subsystems = {x: with_more_noise(s, rounding) for x, s in scenario.subsystems.items()}
        self.plant = Plant(
            replace(scenario, subsystems=subsystems, events=()),
            seed,
            noise,
            [name for name in subsystems if name not in served],
        )
        self._delay, self._announce = delay, announce
        self._now = 0.0
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._turn = itertools.count()
        self._lock = threading.RLock()
        self._ordered: dict[str, float] = {}
        self._held_at: dict[str, float] = {}
        self._shown: dict[str, tuple[float, float]] = {}
        self._handshakes = {id(rig): {COUNTER: 0, ECHO: 0} for rig in scenario.rigs}
        self._places: dict[str, tuple[str, int]] = {}
        self._wraps: dict[str, float] = {}
        self._discrete = np.zeros(len(self.plant.state), dtype=bool)
        for name, subsystem in subsystems.items():
            self._discrete[self.plant.layout.states[name]] = (
                subsystem.model.discretization == "none"
            )
            for kind in ("observables", "inputs", "loads", "shares"):
                first = getattr(self.plant.layout, kind)[name].start
                for place, x in enumerate(getattr(subsystem, kind), first):
                    label = f"{name}.{x.label if kind == 'shares' else x.name}"
                    sensor = _shared_state(scenario, x) if kind == "shares" else x
                    self._places[label], self._wraps[label] = (kind, place), sensor.wrap

    def start(self, now: float) -> None:
        with self._lock:
            self.started = self._now = now
            scenario = self.scenario
            for event in scenario.events:
                if event.subsystem in scenario.rig_of and event.kind not in ("plug", "unplug"):
                    at = scenario.time_of(scenario.step_at(event.at))
                    self._plan(now + at, partial(self._happen, event))
            if any(event.curves for event in scenario.events):
                self._plan(now, partial(self._follow_curves, now, 0))
            if self._discrete.any():
                # Discrete equations step between a command's arrival and the next reading.
                delay = max(rig.delay for rig in scenario.rigs) % scenario.sample_time
                self._plan(now + delay + 0.4 * (scenario.sample_time - delay), self._step)
            self._say("started")

    def start_with(self, controller: ExternalController, now: float) -> None:
        """Start, and let the controller set the inputs once each sample time."""

        def steer() -> None:
            self.drive(controller(self.plant.sample().measurements))
            self._plan(self._now + self.scenario.sample_time, steer)

        with self._lock:
            self.start(now)
            self._plan(now, steer)

    def take(
        self, rig: Rig, raw: Sequence[float], arrived: float, places: Sequence[int] | None = None
    ) -> None:
        """A frame of the rig's `write` channels, or of those at `places`."""
        channels = rig.write if places is None else [rig.write[place] for place in places]
        values = {c.label: to_value(c, number) for c, number in zip(channels, raw, strict=True)}
        if not all(map(math.isfinite, values.values())):
            return
        with self._lock:
            if self.started is None:
                self.start(arrived)
            if SEQUENCE in values:
                self._handshakes[id(rig)][ECHO] = round(values.pop(SEQUENCE)) % WRAP
            delay = rig.delay if self._delay is None else self._delay
            changed = {x: value for x, value in values.items() if self._ordered.get(x) != value}
            self._ordered |= changed
            breakers = {x: changed.pop(x) for x in list(changed) if x.endswith(".plugged")}
            opened = {x.removesuffix(".plugged") for x, value in breakers.items() if value < 0.5}
            for label in rig.held:
                if label.partition(".")[0] in opened and label in self._ordered:
                    self._held_at[label] = self._ordered[label]
            if changed:
                self.late += arrived + delay < self._now
                self._plan(arrived + delay, partial(self.drive, changed))
            for name in sorted({label.partition(".")[0] for label in changed}):
                if self._driven_while_open(rig, name):
                    self._plan(arrived + delay, partial(self._release, name))
            if breakers:
                self._plan(arrived + rig.breaker_delay, partial(self._switch, breakers))

    def read(self, rig: Rig, now: float) -> list[float]:
        """The raw numbers of the rig's `read` channels at this time."""
        with self._lock:
            self.run_until(now)
            state, shared, loads = self.plant.read_sensors()
            rows = {"observables": state, "shares": shared, "loads": loads}
            rows["inputs"] = self.plant.commands.tolist()
            handshake = self._handshakes[id(rig)]
            handshake[COUNTER] = (handshake[COUNTER] + 1) % WRAP
            raw = []
            for channel in rig.read:
                value: float
                if channel.label in handshake:
                    value = handshake[channel.label]
                elif channel.label.endswith(".plugged"):
                    value = self.plant.switchboard.plugged[channel.label.removesuffix(".plugged")]
                else:
                    kind, place = self._places[channel.label]
                    value = _within_span(channel, rows[kind][place], self._wraps[channel.label])
                if self._is_held(channel):
                    value = self._held(channel, value, now)
                raw.append(to_raw(channel, value))
            return raw

    def inputs(self, channels: Sequence[Channel]) -> list[float]:
        """The raw numbers of these inputs' present commands."""
        with self._lock:
            return [
                to_raw(x, float(self.plant.commands[self._places[x.label][1]])) for x in channels
            ]

    def run_until(self, now: float) -> None:
        with self._lock:
            while self._agenda and self._agenda[0][0] <= now:
                due, _, act = heapq.heappop(self._agenda)
                self._flow(due)
                act()
            self._flow(now)

    def drive(self, values: dict[str, float]) -> None:
        """Set inputs, and the states of parents that are simulated elsewhere, by label."""
        with self._lock:
            for label, value in values.items():
                kind, place = self._places[label]
                (self.plant.commands if kind == "inputs" else self.plant.state)[place] = value

    def _is_held(self, channel: Channel) -> bool:
        """A slow sensor on a topic is published seldom instead."""
        kind = self._places.get(channel.label, ("inputs",))[0]
        return channel.period > 0 and not channel.topic and kind != "inputs"

    def _held(self, channel: Channel, value: float, now: float) -> float:
        """What a register shows that takes the present `value` once in the channel's period."""
        due, shown = self._shown.get(channel.label, (-math.inf, value))
        if now < due:
            return shown
        due = due + channel.period if now < due + channel.period else now + channel.period
        self._shown[channel.label] = due, value
        return value

    def _driven_while_open(self, rig: Rig, name: str) -> bool:
        """Whether the frames hold its breaker open and yet its inputs off their safe values.

        An input that is to hold is safe at the value that it had as the breaker opened.
        """
        ordered, safe = self._ordered, {**rig.safe, **self._held_at}
        return ordered.get(f"{name}.plugged", 1) < 0.5 and any(
            abs(ordered[x.label] - safe[x.label]) > 2.1 * x.resolution
            for x in rig.write
            if x.label in safe and x.label in ordered and x.label.startswith(f"{name}.")
            if rig.is_input(x)
        )

    def _release(self, name: str) -> None:
        """A subsystem that stands still while unplugged moves again once it recovers."""
        board = self.plant.switchboard
        if not board.is_driven(name):
            board.order(Order(name, False, "operator", board.since[name], recovering=True))
            self.plant.sample()

    def _plan(self, due: float, act: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (due, next(self._turn), act))

    def _flow(self, until: float) -> None:
        if self.started is not None and until > self._now:
            self._move(until - self._now, keep=self._discrete)
            self._now = until

    def _step(self) -> None:
        self._move(1e-9 * self.scenario.sample_time, keep=~self._discrete)
        self._plan(self._now + self.scenario.sample_time, self._step)

    def _follow_curves(self, started: float, step: int) -> None:
        self.plant.follow_curves(step)
        due = started + self.scenario.time_of(step + 1)
        self._plan(due, partial(self._follow_curves, started, step + 1))

    def _move(self, seconds: float, keep: NDArray[np.bool_]) -> None:
        before = self.plant.state
        self.plant.move(self.plant.actuate(), self._now - (self.started or 0.0), seconds)
        self.plant.state = np.where(keep, before, self.plant.state)

    def _happen(self, event: Action) -> None:
        self.plant.inject(event)
        self.plant.sample()
        self._say(f"{event.kind} {event.subsystem}")

    def _switch(self, breakers: dict[str, float]) -> None:
        board = self.plant.switchboard
        for label, value in breakers.items():
            name = label.removesuffix(".plugged")
            board.order(Order(name, value > 0.5, "operator", board.since[name]))
        for event in self.plant.sample().events:
            self._say(f"{event.kind} {event.subsystem}")

    def _say(self, what: str) -> None:
        if self._announce:
            self._announce(self._now - (self.started or 0.0), what)


def _shared_state(scenario: Scenario, share: Share) -> Variable:
    return next(x for x in scenario.subsystems[share.owner].states if x.name == share.state)


def _within_span(channel: Channel, value: float, wrap: float) -> float:
    """A wrapped reading, in the next turn if the channel's type cannot hold it."""
    low, high = sorted(to_value(channel, end) for end in channel.span)
    if value < low - channel.resolution:
        return value + wrap
    return value - wrap if value > high + channel.resolution else value
