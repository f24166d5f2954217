"""Whether a reading can be believed: the one rule, for controller and diagnoser alike.

See docs/rigs.md, "Which readings are believed".
"""

import itertools
import math
from functools import lru_cache

from pnp_fdc.model.algebra import combine
from pnp_fdc.model.enclosure import enclose
from pnp_fdc.model.equilibrium import Balance
from pnp_fdc.model.intervals import EVERYTHING
from pnp_fdc.model.local import LocalModel, names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.model.tape import evaluate
from pnp_fdc.rigs.packing import to_value
from pnp_fdc.scenario.description import Range, Variable
from pnp_fdc.scenario.expression import symbol
from pnp_fdc.scenario.rig import OVERFLOW, Channel

# A resting point that is further off than this many widths of the limits is taken for none.
_FURTHEST_REST = 1000


class Plausibility:
    """Judges one channel's readings, in the order in which they were taken.

    A value within the variable's limits is believed. One outside them is believed if it is at most
    half their width from the last that was, or else if it lies in the `plausible` range. A state
    that jumps there from a believed value has to move before it is believed, since a broken sensor
    sticks.
    """

    def __init__(
        self, channel: Channel, variable: Variable, plausible: Range, *, is_state: bool
    ) -> None:
        self._channel, self._is_state = channel, is_state
        self._noise = variable.noise + channel.resolution
        self._low, self._high = variable.low - self._noise, variable.high + self._noise
        self._plausible = channel.valid or plausible
        self._believed = math.nan
        self._continuous = False
        self._jumped_to: float | None = None

    def interrupt(self) -> None:
        """The next reading is judged like the first, so it may lie anywhere plausible."""
        self._continuous, self._jumped_to = False, None

    def doubt(self, raw: float) -> str:
        """Why this reading is not believed, worded to follow the sensor's name. Empty if it is."""
        value = to_value(self._channel, raw)
        within = self._low <= value <= self._high
        near = abs(value - self._believed) <= (self._high - self._low) / 2
        low, high = self._plausible
        if not abs(value) < OVERFLOW:
            why = "is no reading"
        elif self._is_clipped(raw) and (self._is_state or not within):
            why = f"is beyond what its {self._channel.type} channel can carry"
        elif not low <= value <= high and (self._channel.valid or not (within or near)):
            why = f"is outside its valid range, [{low:g}, {high:g}]"
        elif not (within or near) and self._sticks(value):
            return f"jumped from {self._believed:g} to {value:g}, outside its limits"
        else:
            self._believed, self._continuous, self._jumped_to = value, self._is_state, None
            return ""
        self.interrupt()
        return f"reads {value:g}, which {why}"

    def _is_clipped(self, raw: float) -> bool:
        low, high = self._channel.span
        return not (low < raw < high or (raw == 0 and self._channel.type.startswith("u")))

    def _sticks(self, value: float) -> bool:
        if self._continuous:
            self._continuous, self._jumped_to = False, value
        return self._jumped_to is not None and abs(value - self._jumped_to) <= 2 * self._noise


def plausibility_of(network: Network, channel: Channel) -> Plausibility:
    """The check for a channel `S.X`, `S.OWNER.X` or `S.plugged`."""
    scenario = network.scenario
    *_, name, label = channel.label.split(".")
    own = scenario.subsystems[name]
    if any(x.name == label and x.wrap for x in own.observables):  # any number is in some turn
        return Plausibility(channel, Variable(label), EVERYTHING, is_state=False)
    for index, output in enumerate(own.outputs):
        if output.name == label:
            model = network.wiring(name, ()).model
            places = [*enclose(model.values[index], model.box), output.low, output.high]
            if not math.isfinite(output.high - output.low):
                places = places[:2]
            return Plausibility(channel, output, _widened(places, 0.5, output), is_state=True)
    for index, state in enumerate(own.states):
        if state.name == label:
            model = network.wiring(name, ()).model
            resting = [model.point[variable.name] for variable in own.inputs]
            rests = _rests(model, tuple(safe_inputs(scenario, own, resting)))
            places = [state.low, state.high, *own.initial.get(label, ()), *rests[index]]
            return Plausibility(channel, state, _widened(places, 0.5, state), is_state=True)
    named = (variable for variable in (*own.loads, *own.inputs) if variable.name == label)
    variable = next(named, Variable(label))
    plausible = _widened([variable.low, variable.high], 1.0, variable)
    return Plausibility(channel, variable, plausible, is_state=False)


def _widened(places: list[float], share: float, variable: Variable) -> Range:
    margin = share * (max(places) - min(places)) + variable.noise
    return min(places) - margin, max(places) + margin


@lru_cache(maxsize=256)
def _rests(model: LocalModel, inputs: tuple[float, ...]) -> list[list[float]]:
    """For each state, where it rests when left alone: the roots of `f(x, inputs, loads) = 0`.

    The links are open, and the loads are all at their lower or all at their upper limits.
    """
    rates = [
        combine([(1, equation), (-model.discrete, symbol(state.name))])
        for state, equation in zip(model.states, model.uncoupled, strict=True)
    ]
    knowns = names_of((*model.inputs, *model.loads))
    balance = Balance(rates, model.states, knowns)
    names = [*names_of(model.states), *knowns]
    found: list[list[float]] = [[] for _ in model.states]
    for end in ("low", "high"):
        given = [*inputs, *(getattr(load, end) for load in model.loads)]
        root = balance.solve(given).tolist()
        before, after = (
            evaluate(rates, dict(zip(names, itertools.chain(x, given), strict=True)))
            for x in (balance.middle.tolist(), root)
        )
        if sum(map(abs, after)) <= 1e-6 * sum(map(abs, before)):
            for places, state, value in zip(found, model.states, root, strict=True):
                if abs(value - state.low) <= _FURTHEST_REST * (state.high - state.low):
                    places.append(value)
    return found
