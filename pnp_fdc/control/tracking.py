"""The drift that the desired move makes up for: an observer's estimate, and the parents' share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pnp_fdc.control.assumptions import LoadReadings
from pnp_fdc.control.parent_readings import port_reading
from pnp_fdc.model.algebra import combine, substitute
from pnp_fdc.model.floats import all_finite
from pnp_fdc.model.local import Port, names_of
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import number
from pnp_fdc.signals import Measurement, Numbers, Vector
from pnp_fdc.synthesis.law import Law
from pnp_fdc.synthesis.offsets import ObserverGains

# The share of a parent's remaining way that is anticipated, and the share of the observer's gain
# at which that fades.
_ANTICIPATED, _FADING = 0.5, 0.1


class DisturbanceObserver:
    """Filters the state, and the drift `d` that the nominal system leaves unexplained:

        p = A x + B nu + known + d,    x+ = p + a (y - p) + r,    d+ = d + l' a (y - p) + l r

    `r` is the least that keeps `x+` within the noise of the reading `y`. So what noise can explain
    is filtered slowly, and all else is answered at once. `d` stays within twice what `W` can hold.
    `correction` is `x - y`.
    """

    def __init__(self, law: Law) -> None:
        n = len(law.hold)
        self._gain, self._bound = law.observer_gain, 2 * law.drift_bound
        self._kept, self._noise = 1 - law.filter_gain, law.radius
        self._slow = ObserverGains(self._gain, law.filter_gain).within_noise * law.filter_gain
        self._transition, self._effect = law.transition[:n], law.effect[:n]
        self._expected: tuple[int, Vector] | None = None
        self.drift, self.correction = np.zeros((2, n))

    def update(self, step: int, state: Numbers, acted: Numbers) -> None:
        """`acted` is the `nu` of the past sample; NaN if that is not known."""
        self.correction = 0 * self.drift
        if self._expected is not None and self._expected[0] == step:
            error = state - (self._expected[1] + self._effect.dot(acted) + self.drift)
            if math.isfinite(error.sum()):
                kept = self._kept * error
                self.correction = -_within(kept, self._noise)
                change = self._slow * error + self._gain * (kept + self.correction)
                self.drift = _within(self.drift + change, self._bound)

    def interrupt(self) -> None:
        """The next state is not to be set against the last."""
        self._expected = None

    def expect(self, step: int, z: Vector, target: tuple[Vector, Vector], known: Vector) -> None:
        """From the present `z`, and the target's state and input."""
        unforced = self._transition.dot(z) + self._transition[:, : len(known)].dot(self.correction)
        self._expected = step + 1, target[0] + unforced - self._effect.dot(target[1]) + known


def _within(values: Vector, bound: Vector) -> Vector:
    return np.minimum(np.maximum(values, -bound), bound)


@dataclass(slots=True)
class _MovingParent:
    """A port that has `reached` so far on its way to `goal`, and is expected `lead` further."""

    place: int
    port: Port
    source: tuple[str, int]
    states: int
    loads: LoadReadings
    setpoint: Tape
    goal: float
    reached: float
    lead: float = 0.0

    def hear(self, heard: Measurement, fading: float) -> None:
        goal = self.setpoint(self.loads.used(heard.loads))[0]
        reading = goal
        if self.port.measured:
            reading = port_reading(heard, self.port, self.source[1], self.states)
        if math.isfinite(goal + reading):
            goal = min(max(goal, self.port.low), self.port.high)
            self.reached = sorted((self.reached, reading, goal))[1]
            lead = fading * self.lead + goal - self.goal
            self.goal, self.lead = goal, sorted((0.0, lead, goal - self.reached))[1]


class ParentSetpoints:
    """The drift `hold @ (f(parents elsewhere) - f(parents at rest))` of one sample.

    A parent is taken to move towards its set-point only, as far as its readings have come. Once it
    has arrived the drift is constant, so this adds no loop. On the way, a part of the rest is
    anticipated. That part fades, so that a parent which never arrives leaves no offset.
    """

    def __init__(self, network: Network | None, wiring: Wiring, parts: Split, law: Law) -> None:
        model, self._hold = wiring.model, law.hold
        resting = dict(zip(names_of((*model.states, *model.inputs)), model.setpoint, strict=True))
        self._rests = [port.rest for port in model.ports]
        rests = {port.name: number(port.rest) for port in model.ports}
        free = [substitute(equation, resting) for equation in parts.free]
        changes = [combine([(1, equation), (-1, substitute(equation, rests))]) for equation in free]
        self._changes = Tape(changes, names_of((*model.loads, *model.ports)))
        self._fading, self._moving = 1 - law.observer_gain * _FADING, list[_MovingParent]()
        for place, port in enumerate(model.ports):
            if network and port.moves:
                parent, index = source = wiring.sources[place]
                theirs = network.wiring(parent, network.parents(parent)).model
                setpoint = Tape([theirs.setpoint[index]], names_of(theirs.loads))
                entry = place, port, source, len(theirs.states), LoadReadings(theirs), setpoint
                self._moving.append(_MovingParent(*entry, port.rest, port.rest))
        self._none = np.zeros(len(law.hold))

    def drifts(self, loads: Numbers, parents: Mapping[str, Measurement]) -> tuple[Vector, Vector]:
        """The present one, and the one to steer by."""
        if not self._moving:
            return self._none, self._none
        soon = self._rests.copy()
        for parent in self._moving:
            if heard := parents.get(parent.source[0]):
                parent.hear(heard, self._fading)
            soon[parent.place] = parent.reached + _ANTICIPATED * parent.lead
        now = self.reached()
        present = self._drift([*loads, *now])
        return present, present if soon == now else self._drift([*loads, *soon])

    def reached(self) -> list[float]:
        """Where each port is taken to be."""
        ports = self._rests.copy()
        for parent in self._moving:
            ports[parent.place] = parent.reached
        return ports

    def _drift(self, values: list[float]) -> Vector:
        changes = self._changes(values)
        return self._hold.dot(changes) if all_finite(changes) else self._none
