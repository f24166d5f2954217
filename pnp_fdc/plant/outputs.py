"""The true values of the simulated subsystems' outputs."""

from collections.abc import Mapping

import numpy as np

from pnp_fdc.model.algebra import substitute
from pnp_fdc.model.equations import constants
from pnp_fdc.model.local import names_of
from pnp_fdc.model.tape import Tape
from pnp_fdc.plant.layout import Layout
from pnp_fdc.scenario.description import Fault, Scenario
from pnp_fdc.signals import Vector


class TrueOutputs:
    """For the parameters of `scenario`, and one set of faults."""

    def __init__(self, scenario: Scenario, layout: Layout, faults: Mapping[str, Fault]) -> None:
        self._layout, self._tapes = layout, dict[str, list[Tape]]()
        for name, own in scenario.subsystems.items():
            if own.outputs:
                values = constants({**own.parameters, **faults.get(name, Fault()).parameter})
                names = names_of((*own.states, *own.inputs, *own.loads))
                self._tapes[name] = [
                    Tape([substitute(value, values)], names, clips_roots=True)
                    for value in own.model.values.values()
                ]

    def observables(self, state: Vector, inputs: Vector, loads: Vector) -> Vector:
        """Each subsystem's states, then its outputs. One that is undefined here is NaN."""
        if not self._tapes:
            return state
        layout = self._layout
        found = np.empty(layout.observed_count)
        found[layout.observed_states] = state
        for name, tapes in self._tapes.items():
            parts = (
                state[layout.states[name]],
                inputs[layout.inputs[name]],
                loads[layout.loads[name]],
            )
            point, end = np.concatenate(parts).tolist(), layout.observables[name].stop
            found[end - len(tapes) : end] = [tape(point)[0] for tape in tapes]
        return found
