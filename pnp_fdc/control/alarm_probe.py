"""A test signal for a subsystem that stays in service while it is accused.

At rest a weak actuator, a stuck one and an extra load all give the same readings. Only a command
that moves tells them apart.
"""

import math

from pnp_fdc.signals import Numbers

# In samples after the alarm. The first are left to the controller, and to causes that need no help.
_FIRST = 8
# Ever slower waves, so that one suits the plant, and a quick plant never gets the slow ones. They
# are smooth, since it is not known exactly when a jump acts.
_PERIODS = (12, 12, 12, 24, 48, 128, 256)
_WAVES = [math.sin(math.tau * step / period) for period in _PERIODS for step in range(period)]


def probed(inputs: Numbers, sizes: Numbers, since_alarm: int) -> list[float]:
    """The inputs plus sine waves of these amplitudes, so many samples after the alarm."""
    share = _WAVES[since_alarm - _FIRST] if 0 <= since_alarm - _FIRST < len(_WAVES) else 0.0
    return [value + share * size for value, size in zip(inputs, sizes, strict=True)]
