"""What a controller knows of its parents, for one set of closed links."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Final, Protocol

from pnp_fdc.estimation.held_signals import samples_waited
from pnp_fdc.estimation.port_ranges import anywhere_in, assumed_range
from pnp_fdc.estimation.prediction import Parents
from pnp_fdc.model.accommodation import accommodation_of
from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.intervals import Interval
from pnp_fdc.model.local import Port
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.signals import Measurement, Numbers
from pnp_fdc.synthesis.uncertainty import is_estimated

# A faulty parent endangers a guarantee if so many more of its last move take it out of range. It
# takes up to three samples to open a breaker.
_MOVES_AHEAD: Final = 4.0
# Its readings are taken for sound while its diagnoser puts it within so many times their noise.
_SOUND: Final = 3.01
# A child waits so many samples after the alarm, without a guarantee, for such a doubt to end.
_LONGEST_DOUBT: Final = 20
# A degraded parent's motion is that of its new law only so many samples after it was switched.
_SWITCHING: Final = 3


class Told(Protocol):
    """What a parent's diagnoser last told of each state, as in its `Exchange`."""

    @property
    def before(self) -> list[float]: ...
    @property
    def after(self) -> list[float]: ...
    @property
    def sway(self) -> list[float]: ...
    @property
    def bounds(self) -> list[float]: ...


Estimates = Mapping[str, Told]


class ParentReadings:
    """`whole` has the parents' limits as those of its ports, and `certified` their regions.

    The controller waits for the `awaited` parents, and takes the latest of the other `heard` ones.
    Where the certificates alone keep a parent in range, and its set-point stays, it is neither.
    `regions` has a range for each port, or is None if all have their whole limits. `unproven`
    holds the ports with a region but no sensor, until their owner first gives a guarantee. The
    `estimated` parents own a port without a sensor, or can stay linked while they are accused.
    Those that a breaker should now take away are `endangering`.
    """

    def __init__(
        self, network: Network, whole: Wiring, certified: Wiring, cancelled: tuple[str, ...] = ()
    ) -> None:
        """The law takes the readings of the `cancelled` parents for the truth."""
        self._network, self._sources = network, whole.sources
        self._states = {x: len(network.scenario.subsystems[x].states) for x, _ in whole.sources}
        self._ports, model = certified.model.ports, whole.model
        optional = network.scenario.certificate == "optional"
        self._narrowed = [
            (port.low, port.high) != (wide.low, wide.high)
            for port, wide in zip(self._ports, model.ports, strict=True)
        ]
        estimated = is_estimated(model)
        ports = list(zip(self._sources, self._ports, self._narrowed, strict=True))
        self.awaited = tuple(dict.fromkeys(x for (x, _), _, narrow in ports if optional or narrow))
        useful = [x for (x, _), p, _ in ports if estimated or model.auto or p.moves or p.permanent]
        stays = {x for x, _ in self._sources if network.scenario.reaction(x) != "unplug"}
        self.estimated = tuple(
            dict.fromkeys(
                x for (x, _), p, _ in ports if not p.measured or p.permanent or x in stays
            )
        )
        self.endangering: tuple[str, ...] = ()
        self._cancelled = cancelled
        self.heard = tuple(dict.fromkeys([*self.awaited, *useful, *self.estimated]))
        self.regions = [(p.low, p.high) for p in self._ports] if any(self._narrowed) else None
        self._watched = [
            (index, parent, place, port)
            for index, ((parent, place), port, _) in enumerate(ports)
            if parent in self.heard
        ]
        self.values = [port.rest for port in self._ports]
        self._loads: dict[str, Numbers] = {}
        self._rests = list(self.values)
        self.unproven = {i for i, (_, p, narrow) in enumerate(ports) if narrow and not p.measured}
        self._step: int = -2
        self._since: int = -2
        # A command that was outside its region goes on acting for its delay.
        owners = (network.scenario.subsystems[parent] for parent, _ in self._sources)
        self._lags = [
            samples_waited((*owner.states, *owner.inputs)[place], model)
            for owner, (_, place) in zip(owners, self._sources, strict=True)
        ]
        self._outside_until = [-math.inf] * len(ports)
        # By faulty parent's state: the step and the size of its last moves.
        self._moves: dict[tuple[str, int], list[tuple[int, float]]] = {}

    def update(self, step: int, parents: Mapping[str, Measurement], estimates: Estimates) -> bool:
        """Take the latest readings into `values`. False if a parent is not within its range.

        No reading may contradict that, nor the estimate of a parent without a guarantee. All of an
        unplugged parent's estimate must be inside. For a region, it must also be shown: by a fresh
        reading that is inside by more than its noise, or by the parent's own guarantee.
        """
        if step > self._step + 1:
            self._since = step
        inside, self._step, self.endangering = True, step, ()
        for index, parent, place, port in self._watched:
            heard, value = parents.get(parent), math.nan
            if heard is not None:
                value = port_reading(believed(heard), port, place, self._states[parent])
                if port.is_input and step == self._since and heard.plugged:
                    value = self._after_plugging(parent, place, value, port.rest)
            if math.isfinite(value):
                self.values[index] = value
            depth = min(self.values[index] - port.low, port.high - self.values[index])
            if depth < -port.noise - 1e-9 * abs(self.values[index]):
                self._outside_until[index] = step + self._lags[index]
            inside &= step > self._outside_until[index]
            if heard is not None and _is_faulty(heard) and not port.is_input:
                inside &= self._keeps_range(step, heard, estimates.get(parent), place, port)
            elif not port.measured:
                estimate, far = _estimate(heard, estimates.get(parent), place)
                far = far if heard is not None and not heard.plugged else 0.0
                inside &= not (estimate - far < port.low or estimate + far > port.high)
            if self._narrowed[index]:
                shown = math.isfinite(value) and (port.is_input or depth >= port.noise)
                inside &= heard is not None and heard.step >= step - 1
                if heard is not None and heard.guarantee:
                    self.unproven.discard(index)
                else:
                    inside &= shown
        return bool(inside)

    def _keeps_range(
        self, step: int, heard: Measurement, told: Told | None, place: int, port: Port
    ) -> bool:
        """Whether a faulty parent is shown to be in range. It also notes if it is `endangering`.

        A doubt that points to no danger is given time: its causes will settle it. So is the
        estimate of a degraded parent, which starts wide and narrows.
        """
        if told is None:
            return False
        value, far = told.after[place], told.bounds[place]
        move = self._move(step, heard.subsystem, place, value - told.before[place])
        now = told.before[place] + move
        ahead = now + _MOVES_AHEAD * move * heard.steady
        is_vague = 2 * far > port.high - port.low
        is_misleading = heard.subsystem in self._cancelled and far > _SOUND * port.noise
        is_in_doubt = heard.accused > 0 and (is_vague or is_misleading)
        has_time = is_in_doubt and step - heard.accused <= _LONGEST_DOUBT
        margin = far if heard.accused and not (is_vague and has_time) else 0.0
        if not heard.accused and step - self._since < _SWITCHING:
            ahead = now
        is_leaving = min(now, ahead) - margin < port.low or max(now, ahead) + margin > port.high
        is_endangering = is_leaving or (is_in_doubt and not has_time)
        if is_endangering and not (port.permanent or heard.subsystem in self.endangering):
            self.endangering = (*self.endangering, heard.subsystem)
        return port.low <= value - far and value + far <= port.high and not is_in_doubt

    def _move(self, step: int, parent: str, place: int, last: float) -> float:
        """The least of its last moves, of which all but one may come from `spikes`."""
        first = step - self._network.scenario.subsystems[parent].diagnoser.spikes
        moves = [x for x in self._moves.get((parent, place), []) if first <= x[0] < step]
        self._moves[parent, place] = [*moves, (step, last)]
        return min([*[size for _, size in moves], last], key=abs)

    def _after_plugging(self, parent: str, place: int, command: float, rest: float) -> float:
        """A command is the past sample's. As a link closes, a safe one is being replaced."""
        scenario = self._network.scenario
        owner = scenario.subsystems[parent]
        return (
            rest if command == safe_inputs(scenario, owner)[place - len(owner.states)] else command
        )

    def rests(self, parents: Mapping[str, Measurement]) -> list[float]:
        """Each port's set-point, at its owner's last loads. Without a sensor, it is the value."""
        for parent in (parent for parent in self.heard if parent in parents):
            loads = parents[parent].loads
            if loads != self._loads.get(parent) and all_finite(loads):
                self._loads[parent], setpoint = loads, self._network.setpoint(parent, loads)
                for index, (owner, place) in enumerate(self._sources):
                    if owner == parent and math.isfinite(setpoint[place]):
                        self._rests[index] = setpoint[place]
                        if not self._ports[index].measured:
                            self.values[index] = setpoint[place]
        return self._rests


def parents_within(
    wiring: Wiring,
    parents: Mapping[str, Measurement],
    estimates: Estimates,
    regions: list[Interval] | None,
) -> Parents:
    """The ports for a controller's estimator: anywhere in their `regions`, if those are given.

    Otherwise they are within their limits, or as far beyond as they were last read or estimated.
    """
    if regions is not None:
        return anywhere_in(regions)
    ranges = []
    for port, (parent, place) in zip(wiring.model.ports, wiring.sources, strict=True):
        heard, value, far = parents.get(parent), math.nan, 0.0
        is_accused = heard is not None and heard.accused > 0 and parent in estimates
        if not port.measured or (is_accused and not port.is_input):
            value, far = _estimate(heard, estimates.get(parent), place)
        elif heard is not None and not port.is_input:
            value = heard.state[place]
        is_within = port.low <= value <= port.high and not is_accused
        ranges.append(assumed_range(port, value, 0.0 if is_within else far))
    return anywhere_in(ranges)


def _is_faulty(heard: Measurement) -> bool:
    """Accused; or degraded, and without a guarantee of its own."""
    if heard.accused:
        return True
    is_uncertain = bool(heard.accommodations) and not heard.guarantee
    return is_uncertain and bool(accommodation_of(heard.subsystem, heard.accommodations).faults)


def _estimate(heard: Measurement | None, told: Told | None, place: int) -> tuple[float, float]:
    """By the parent's diagnoser, with its radius. It is NaN while a guarantee bounds the state."""
    if told is None or (
        heard is not None and heard.guarantee and heard.plugged and not heard.accused
    ):
        return math.nan, 0.0
    return told.after[place], told.sway[place]


def port_reading(heard: Measurement, port: Port, place: int, states: int) -> float:
    """`place` counts the parent's `states`, and then its inputs."""
    return heard.command[place - states] if port.is_input else heard.state[place]


def believed(measurement: Measurement) -> Measurement:
    """A `problem` blanks the readings at fault. If it blanks none, none is believed."""
    if measurement.problem and all_finite([*measurement.state, *measurement.loads]):
        return replace(measurement, state=[math.nan] * len(measurement.state))
    return measurement
