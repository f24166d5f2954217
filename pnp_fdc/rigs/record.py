"""A row of the trace, for a network with rigs."""

import math
from collections.abc import Mapping
from dataclasses import replace

from pnp_fdc.plant.layout import Layout
from pnp_fdc.scenario.description import Scenario
from pnp_fdc.signals import Measurement, Numbers, PlantRecord


def rig_record(
    simulated: PlantRecord,
    scenario: Scenario,
    layout: Layout,
    measurements: Mapping[str, Measurement],
    sent: Mapping[str, Numbers | None],
) -> PlantRecord:
    """The simulator's record, with what the rigs read and were sent. What is unknown is NaN.

    No truth tells a rig's turns, so its wrapped readings are recorded as they were counted.
    """
    kinds = ("state", "measured", "shared", "command", "applied", "loads")
    state, measured, shared, command, applied, loads = (list(getattr(simulated, x)) for x in kinds)
    for name in scenario.subsystems:
        read = measurements.get(name)
        _fill(shared, layout.shares[name], read.shared if read else None)
        if name in scenario.rig_of:
            _fill(state, layout.observables[name], None)
            _fill(applied, layout.inputs[name], None)
            _fill(measured, layout.observables[name], read.state if read else None)
            _fill(loads, layout.loads[name], read.loads if read else None)
            watched = read.command if read and scenario.monitor_only else None
            _fill(command, layout.inputs[name], watched or sent[name])
    return replace(
        simulated,
        state=state,
        measured=measured,
        shared=shared,
        command=command,
        applied=applied,
        loads=loads,
        missed=0 if scenario.monitor_only else simulated.missed,
    )


def _fill(row: list[float], place: slice, values: Numbers | None) -> None:
    row[place] = [math.nan] * (place.stop - place.start) if values is None else values
