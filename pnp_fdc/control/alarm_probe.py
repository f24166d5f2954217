"""A test signal for a subsystem that stays in service while it is accused.

At rest a weak actuator, a stuck one and an extra load all give the same readings. Only a command
that moves tells them apart.
"""

from pnp_fdc.signals import Numbers

# In samples after the alarm. It leaves the first to the controller, and to causes that need no help.
_FIRST, _LAST = 8, 512
_HALF_PERIOD = 4


def probed(inputs: Numbers, sizes: Numbers, since_alarm: int) -> list[float]:
    """The inputs plus a square wave of these sizes, so many samples after the alarm."""
    if not _FIRST <= since_alarm < _LAST:
        return list(inputs)
    # A first pulse of half the length centres the motion that the wave causes.
    sign = (-1) ** ((since_alarm - _FIRST + _HALF_PERIOD // 2) // _HALF_PERIOD)
    return [value + sign * size for value, size in zip(inputs, sizes, strict=True)]
