"""What an actuator does while its subsystem is unplugged."""

from pnp_fdc.scenario.description import Scenario, Subsystem


def safe_inputs(scenario: Scenario, own: Subsystem) -> list[float]:
    """The inputs of an unplugged subsystem: its rig's `safe` values, else 0 within the limits."""
    safe = rig.safe if (rig := scenario.rig_of.get(own.name)) else {}
    return [min(max(safe.get(f"{own.name}.{v.name}", 0.0), v.low), v.high) for v in own.inputs]
