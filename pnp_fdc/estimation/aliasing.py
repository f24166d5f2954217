"""Wrapped sensors whose turns could not be counted."""

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.estimation.linearizations import linearizations_of
from pnp_fdc.model.angles import counted_places, slopes_of_readings
from pnp_fdc.model.network import Network

# A range of exactly one turn may be written with few digits.
_ROUNDED = 1.001


def require_countable(network: Network, name: str) -> None:
    """Neither the start nor the move in one sample may leave a whole turn open."""
    own = network.scenario.subsystems[name]
    if not any(x.wrap and x.measured for x in own.observables):
        return
    model, n = network.wiring(name, ()).model, len(own.states)
    reads = slopes_of_readings(model)
    starts = np.abs(reads) * [np.ptp(own.initial.get(x.name, (0, 0))) for x in own.states]
    hidden = [0.0 if x.measured else x.high - x.low for x in own.states]
    moves = np.abs(reads @ (linearizations_of(model).usual.transition[:n, :n] - np.eye(n))) * hidden
    for place, sensor in enumerate(own.observables):
        if not (sensor.wrap and sensor.measured):
            continue
        problem = f"{name}: the turns of {sensor.name} cannot be counted."
        if place in counted_places(model) and starts[place].sum() > _ROUNDED * sensor.wrap:
            state = own.states[int(starts[place].argmax())].name
            raise InputError(
                f"{problem} The `initial` range of {state} spans more than one, so the first "
                "reading cannot tell which it is in. Give a range within one turn."
            )
        if (turns := moves[place].sum() / 2 / sensor.wrap) >= 0.5:
            state = own.states[int(moves[place].argmax())].name
            raise InputError(
                f"{problem} Within its limits, {state} can move it by {turns:.2g} turns a sample, "
                f"and half is the most. Shorten sample_time, narrow them, or measure {state}."
            )
