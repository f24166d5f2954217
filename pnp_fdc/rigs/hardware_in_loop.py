"""Links between simulated subsystems and those on rigs."""

import math
from collections.abc import Mapping

from pnp_fdc.errors import InputError
from pnp_fdc.model.angles import nearest
from pnp_fdc.model.equations import read_by
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.rigs.measurement_builder import Past
from pnp_fdc.rigs.outputs import Influence, Outputs
from pnp_fdc.scenario.description import Scenario, Subsystem
from pnp_fdc.signals import Measurement


def real_states_felt(scenario: Scenario) -> dict[tuple[str, str], list[int]]:
    """By simulated child and real parent, the parent's states that the simulation needs."""
    found = {}
    for link in scenario.links:
        if link.parent in scenario.rig_of and link.child not in scenario.rig_of:
            states = scenario.subsystems[link.parent].states
            felt = [index for index, _ in read_by(scenario, link) if index < len(states)]
            for state in (states[index] for index in felt if not states[index].measured):
                raise InputError(
                    f"rig: the simulated '{link.child}' depends on {link.parent}.{state.name}, "
                    "which is on a rig and has no sensor. Put both on the rig, or simulate both."
                )
            found[link.child, link.parent] = felt
    return found


def pass_states(plant: Plant, name: str, outputs: Outputs) -> None:
    """Set those of a simulated parent's states that a rig feels."""
    values = plant.state[plant.layout.states[name]]
    for state, value in zip(plant.scenario.subsystems[name].states, values, strict=True):
        outputs.set(f"{name}.{state.name}", value)


def pass_inputs(plant: Plant, name: str, outputs: Outputs) -> bool:
    """The same for its inputs. Returns whether the rig feels any."""
    own = plant.scenario.subsystems[name]
    inputs = plant.commands[plant.layout.inputs[name]].tolist()
    if not plant.switchboard.is_driven(name):
        inputs = plant.safe_inputs(name)
    for variable, value in zip(own.inputs, inputs, strict=True):
        outputs.set(f"{name}.{variable.name}", value, variable.low, variable.high)
    return any(f"{name}.{variable.name}" in outputs.index for variable in own.inputs)


def keeps_up(
    past: Past,
    parent: Subsystem,
    ends: tuple[Measurement, Measurement],
    index: Mapping[str, int],
    influence: Influence,
) -> bool:
    """Whether a real child felt its simulated parent as diagnosers assume.

    `ends` are the parent's measurements round the sample. The later one is widened to cover the
    parent's inputs as they reached the rig.
    """
    before, after = ends
    spreads = list(after.command_spread) or [0.0] * len(parent.inputs)
    for i, variable in enumerate(parent.inputs):
        if (place := index.get(f"{parent.name}.{variable.name}")) is not None:
            felt = influence.low[place], influence.high[place]
            if math.isnan(sum(felt)):
                return False
            spreads[i] = max(spreads[i], *(float(abs(x - after.command[i])) for x in felt))
            after.command_spread = spreads
            after.delay = max(after.delay, past.delay_until(influence.until[place]))
    if past.subsystem.model.discretization == "none":
        return True
    for i, state in enumerate(parent.states):
        if (place := index.get(f"{parent.name}.{state.name}")) is not None:
            felt = influence.low[place], influence.high[place]
            first = nearest(before.state[i], felt[0], state.wrap)
            line = first, nearest(after.state[i], first, state.wrap)
            if not _follows(past, felt, influence.until[place], line, state.noise):
                return False
    return True


def _follows(
    past: Past, felt: tuple[float, float], until: float, line: tuple[float, float], noise: float
) -> bool:
    """Diagnosers allow twice the move between two readings, round the `line` that joins them.

    The value sent at the first is always that near. Older ones, which lay in the range `felt` and
    acted `until` then, are not if the parent has just slowed down.
    """
    if until == -math.inf:
        return True
    move = line[1] - line[0]
    ends = line[0], line[0] + move * past.delay_until(until) / past.seconds
    return all(abs(value - end) <= 2 * abs(move) + 5 * noise for value in felt for end in ends)
