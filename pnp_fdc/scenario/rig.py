"""What the `rig` section says."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rig:
    """One connection to hardware. `delay` is the worst actuation delay, in seconds."""

    subsystems: tuple[str, ...]
    delay: float
