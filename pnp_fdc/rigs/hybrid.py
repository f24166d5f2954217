"""The simulated part of a network whose other subsystems are on rigs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pnp_fdc.errors import PnpFdcError
from pnp_fdc.plant.physics import Layout, Physics
from pnp_fdc.plant.switchboard import Switchboard
from pnp_fdc.scenario.description import Fault, Model, Scenario, Subsystem, Variable
from pnp_fdc.scenario.expression import symbol
from pnp_fdc.signals import Vector


class HybridPhysics:
    """Moves the simulated subsystems while each rig's states run straight between two readings.

    That is the path that a child's diagnoser assumes. Holding a reading for a whole sample would
    look like a fault in the child.
    """

    def __init__(self, scenario: Scenario) -> None:
        on_rig = scenario.rig_of
        self._original = Layout(scenario)
        self._scenario = replace(
            scenario,
            subsystems={
                name: _ramp(subsystem) if name in on_rig else subsystem
                for name, subsystem in scenario.subsystems.items()
            },
        )
        self._built: tuple[object, Physics] | None = None

    def advance(
        self,
        before: Vector,
        after: Vector,
        applied: Vector,
        loads: Vector,
        time: float,
        board: Switchboard,
        faults: Mapping[str, Fault],
    ) -> Vector:
        """The next state. Of `after`, only the rigs' part is read."""
        scenario, layout = self._scenario, self._original
        on_rig = scenario.rig_of
        if len(on_rig) == len(scenario.subsystems):
            return after
        key = tuple(board.plugged.values()), dict(faults)
        if self._built is None or self._built[0] != key:
            moving = {name for name, on in board.plugged.items() if on}
            self._built = key, Physics(scenario, moving, board.parents, faults)
        slopes = (after - before) / scenario.sample_time
        drives = np.concatenate(
            [
                slopes[layout.states[name]] if name in on_rig else loads[layout.loads[name]]
                for name in scenario.subsystems
            ]
        )
        try:
            state = self._built[1].advance(before, applied, drives, time, scenario.sample_time)
        except PnpFdcError as error:
            raise PnpFdcError(f"the simulated plant failed at {time:g} s: {error}.") from error
        for name in on_rig:
            state[layout.states[name]] = after[layout.states[name]]
        return state


def _ramp(subsystem: Subsystem) -> Subsystem:
    """A subsystem whose loads are the slopes of its states."""
    slopes = {state.name: f"slope of {state.name}" for state in subsystem.states}
    dynamics = {state: symbol(slope) for state, slope in slopes.items()}
    return replace(
        subsystem,
        model=Model("ramp", "euler", dynamics, {}, {}),
        loads=tuple(Variable(slope) for slope in slopes.values()),
    )
