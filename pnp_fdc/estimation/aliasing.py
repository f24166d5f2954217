"""Wrapped sensors whose turns could not be counted."""

import math

import numpy as np

from pnp_fdc.errors import InputError
from pnp_fdc.estimation.strides import stride_of
from pnp_fdc.model.angles import counted_places, readings_of, slopes_of_readings, teller_of
from pnp_fdc.model.felt_turns import is_felt
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network
from pnp_fdc.scenario.expression import names_in

# A range of exactly one turn may be written with few digits.
_ROUNDED = 1.001


def require_countable(network: Network, name: str) -> None:
    """Neither the start nor the move in one sample may leave a whole turn open.

    If no limit counts a turn and no equation feels it, only an unmeasured speed may not.
    """
    own = network.scenario.subsystems[name]
    if not any(x.wrap and x.measured for x in own.observables):
        return
    model = network.wiring(name, network.parents(name)).model
    ranges = [np.ptp(own.initial.get(x.name, (0, 0))) for x in own.states]
    starts = np.abs(slopes_of_readings(model)) * ranges
    hidden = {x.name for x in own.states if not x.measured}
    for place in counted_places(model):
        sensor, untold = own.observables[place], stride_of(model, place).untold
        problem = f"{name}: the turns of {sensor.name} cannot be counted."
        matters = _is_limited(model, place) or is_felt(network, name, place)
        if matters and not teller_of(model, place) and starts[place].sum() > _ROUNDED * sensor.wrap:
            state = own.states[int(starts[place].argmax())].name
            raise InputError(
                f"{problem} The `initial` range of {state} spans more than one, so the first "
                "reading cannot tell which it is in. Give a range within one turn."
            )
        if not matters:
            untold = {x: move for x, move in untold.items() if x in hidden}
        if (turns := sum(untold.values()) / sensor.wrap) >= 0.5:
            signal = max(untold, key=untold.__getitem__)
            cause = "a parent" if signal in (x.name for x in model.ports) else signal
            raise InputError(
                f"{problem} Within its limits, {cause} can move it by {turns:.2g} turns a sample, "
                "and half is the most. Shorten sample_time, narrow those limits, or measure "
                f"{signal if signal in hidden else 'its speed'}."
            )


def _is_limited(model: LocalModel, place: int) -> bool:
    """Whether the reading at this place, or a state that it reads, has a limit."""
    names = names_in(readings_of(model)[place]) | {model.observables[place].name}
    return any(x.name in names and min(-x.low, x.high) < math.inf for x in model.observables)
