"""What an actuator does while its subsystem is unplugged."""

import math

from pnp_fdc.scenario.description import Scenario, Subsystem
from pnp_fdc.signals import Numbers


def safe_inputs(scenario: Scenario, own: Subsystem, last: Numbers | None = None) -> list[float]:
    """The inputs of an unplugged subsystem: its rig's `safe` values, else 0 within the limits.

    One that is to `hold` has its value in `last`, the last healthy inputs, and is NaN without them.
    """
    rig, found = scenario.rig_of.get(own.name), []
    for index, variable in enumerate(own.inputs):
        label = f"{own.name}.{variable.name}"
        if rig and label in rig.held:
            found.append(math.nan if last is None else last[index])
        else:
            value = rig.safe.get(label, 0.0) if rig else 0.0
            found.append(min(max(value, variable.low), variable.high))
    return found
