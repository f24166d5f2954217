"""Where a rig's inputs stand until their first command. See docs/rigs.md, "Taking over"."""

import math
from collections.abc import Mapping, Sequence

from pnp_fdc.model.holding import given_values, holding_inputs, remembers_inputs
from pnp_fdc.model.network import Network
from pnp_fdc.rigs.connection import Connection
from pnp_fdc.rigs.packing import to_value
from pnp_fdc.rigs.readings import Readout
from pnp_fdc.scenario.description import Subsystem, Variable
from pnp_fdc.signals import Event, Measurement


class Takeover:
    """Call `follow` at each sample, before the measurements are filled in."""

    def __init__(self, network: Network, connections: Sequence[Connection]) -> None:
        self._network, self._connections = network, connections
        self._told: set[str] = set()

    def follow(
        self, readouts: Mapping[str, Readout], simulated: Mapping[str, Measurement], step: int
    ) -> list[Event]:
        """Set each input that has had no command to its present value. Returns any notices.

        Of the `simulated` measurements, it uses the references and the subsystems on no rig.
        """
        subsystems = self._network.scenario.subsystems
        waiting = {x: c for c in self._connections for x in c.rig.subsystems if c.is_untouched(x)}
        if not waiting:
            return []
        values = {
            x: [*read.state[: len(subsystems[x].states)], *read.command]
            for x, read in simulated.items()
        }
        for connection in self._connections:
            for name in connection.rig.subsystems:
                values[name] = _known(subsystems[name], readouts[name], connection)
        notices = []
        for name, connection in waiting.items():
            own, measurement = subsystems[name], simulated[name]
            loads = [
                reference if load.reference else readouts[name].value(load.name)
                for load, reference in zip(own.loads, measurement.loads, strict=True)
            ]
            parents = [x for x in measurement.parents if x in self._network.parents(name)]
            inputs = holding_inputs(self._network, name, parents, values, loads)
            connection.assume(name, inputs)
            if remembers_inputs(own) and name not in self._told:
                self._told.add(name)
                notices += self._guesses(own, values[name][len(own.states) :], inputs, step)
        return notices

    def _guesses(
        self, own: Subsystem, known: Sequence[float], inputs: Sequence[float], step: int
    ) -> list[Event]:
        """A wrong guess breaks a rate limit, or spoils the prediction over a delay."""
        time = self._network.scenario.time_of(step)
        advice = "To be sure of it, give it under `initial`, or add it to the rig's `read`"
        return [
            Event(
                step,
                time,
                "notice",
                own.name,
                variable.name,
                f"its input {variable.name} could not be read, so it starts from {value:.4g}, "
                f"which holds the present readings. {advice}",
            )
            for variable, read, value in zip(own.inputs, known, inputs, strict=True)
            if math.isnan(read)
        ]


def _known(own: Subsystem, readout: Readout, connection: Connection) -> list[float]:
    """The states as they are read, then the inputs as far as anything tells."""
    states = [readout.value(state.name) for state in own.states]
    if not connection.is_untouched(own.name):
        return [*states, *(connection.sent(own.name) or [math.nan] * len(own.inputs))]
    inputs = []
    for variable, given in zip(own.inputs, given_values(own)[len(states) :], strict=True):
        sources = readout.value(variable.name), _read_back(own, variable, connection), given
        inputs.append(next((x for x in sources if math.isfinite(x)), math.nan))
    return [*states, *inputs]


def _read_back(own: Subsystem, variable: Variable, connection: Connection) -> float:
    """What the device holds in the input's register. NaN if it is far from being a command."""
    place = connection.outputs.index[f"{own.name}.{variable.name}"]
    raw = connection.transport.read_back().get(place, math.nan)
    value, width = to_value(connection.rig.write[place], raw), variable.high - variable.low
    return value if variable.low - width <= value <= variable.high + width else math.nan
