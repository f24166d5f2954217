"""The drift that the desired move makes up for: an observer's estimate, and the parents' share."""

import math
from collections.abc import Mapping

import numpy as np

from pnp_fdc.model.algebra import combine, substitute
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network, Wiring
from pnp_fdc.model.split import Split
from pnp_fdc.model.tape import Tape
from pnp_fdc.scenario.expression import number
from pnp_fdc.signals import Measurement, Numbers, Vector
from pnp_fdc.synthesis.law import Law
from pnp_fdc.synthesis.offsets import ObserverGains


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

    def expect(self, step: int, z: Vector, target: tuple[Vector, Vector], known: Vector) -> None:
        """From the present `z`, and the target's state and input."""
        unforced = self._transition.dot(z) + self._transition[:, : len(known)].dot(self.correction)
        self._expected = step + 1, target[0] + unforced - self._effect.dot(target[1]) + known


def _within(values: Vector, bound: Vector) -> Vector:
    return np.minimum(np.maximum(values, -bound), bound)


class ParentSetpoints:
    """The drift `hold @ (f(parents at their set-points) - f(parents at rest))` of one sample.

    While a parent is on its way to a new set-point, it is taken to be half-way between there and
    the farthest that its readings have come. Once it has arrived the drift is constant, so this
    adds no loop.
    """

    def __init__(self, network: Network | None, wiring: Wiring, parts: Split, law: Law) -> None:
        model, self._hold = wiring.model, law.hold
        resting = dict(zip(names_of((*model.states, *model.inputs)), model.setpoint, strict=True))
        rests = {port.name: number(port.rest) for port in model.ports}
        free = [substitute(equation, resting) for equation in parts.free]
        changes = [combine([(1, equation), (-1, substitute(equation, rests))]) for equation in free]
        self._changes = Tape(changes, names_of((*model.loads, *model.ports)))
        self._values, self._moving = [port.rest for port in model.ports], []
        self._reached = self._values.copy()
        for place, port in enumerate(model.ports):
            parent, index = wiring.sources[place]
            if network and port.moves:
                theirs = network.wiring(parent, network.parents(parent)).model
                setpoint = Tape([theirs.setpoint[index]], names_of(theirs.loads))
                self._moving.append((place, port, parent, index, theirs, setpoint))
        self._known: tuple[list[float], Vector] = [], np.zeros(len(law.hold))

    def drift(self, loads: Numbers, parents: Mapping[str, Measurement]) -> Vector:
        values, reached = self._values, self._reached
        for place, port, parent, index, theirs, setpoint in self._moving:
            if (heard := parents.get(parent)) is None:
                continue
            pairs = zip(heard.loads, theirs.loads, strict=True)
            goal = setpoint([x if v.measured else (v.low + v.high) / 2 for x, v in pairs])[0]
            reading = [*heard.state, *heard.command][index] if port.measured else goal
            if math.isfinite(goal + reading):
                reached[place] = sorted((reached[place], reading, goal))[1]
                values[place] = min(max((reached[place] + goal) / 2, port.low), port.high)
        if self._moving and self._known[0] != (now := [*loads, *values]):
            self._known = now, np.nan_to_num(self._hold.dot(self._changes(now)))
        return self._known[1]
