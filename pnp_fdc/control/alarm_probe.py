"""A test signal for a subsystem that stays in service while it is accused.

At rest a weak actuator, a stuck one and an extra load all give the same readings. Only a command
that moves tells them apart.
"""

import math

from pnp_fdc.signals import Numbers

# In samples after the alarm. The first are left to the controller, and to causes that need no help.
_FIRST, _LAST = 8, 512
# A smooth wave tells more than a square one, since it is not known exactly when a jump acts.
_PERIOD = 12


def probed(inputs: Numbers, sizes: Numbers, since_alarm: int) -> list[float]:
    """The inputs plus a sine wave of these amplitudes, so many samples after the alarm."""
    is_on = _FIRST <= since_alarm < _LAST
    share = math.sin(math.tau * (since_alarm - _FIRST) / _PERIOD) if is_on else 0.0
    return [value + share * size for value, size in zip(inputs, sizes, strict=True)]
