"""The example's arm in MuJoCo living with its faults, with the network in the same process."""

import numpy as np

from common import row, table
from pnp_fdc.examples.arm.physics import JOINTS, SECONDS, START, Arm
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.scenario import load_scenario

ONSET, AFTERWARDS, LONGEST = 50, 100, 600
FAULTS = [
    *(("gain", 0, size) for size in (0.85, 0.8, 0.7, 0.6, 0.5)),
    *(("gain", 1, size) for size in (0.7, 0.5)),
    *(("bias", joint, size) for joint, size in ((1, 0.01), (1, 0.02), (0, 0.05))),
]


def lived_with(kind: str, joint: int, size: float) -> list[str]:
    loop, arm = Loop(Network(load_scenario("arm")), noise="none"), Arm(0)
    errors, events, end = [], [], LONGEST
    while (now := loop.plant.step) < end:
        if now == ONSET:
            (arm.gains if kind == "gain" else arm.biases)[joint] = size
        loop.plant.state = np.column_stack(arm.read()).ravel()
        step = loop.step()
        arm.drive(np.array(step.record.command))
        errors.append(np.abs(arm.angles - START).max())
        events += step.events
        if any(event.kind == "accommodate" for event in step.events):
            end = now + AFTERWARDS
    taken_in = [x.time - ONSET * SECONDS for x in events if x.kind == "accommodate"]
    return [
        ", ".join(x.subsystem for x in events if x.kind == "alarm"),
        ", ".join(f"{seconds:.1f}" for seconds in taken_in),
        f"{max(errors):.3f}",
        f"{max(errors[-25:]):.4f}",
        "yes" if all(command.guarantee for command in step.commands) else "no",
    ]


def main() -> None:
    table("Fault", "Accused", "Accommodated after, s", "Strays", "Ends off by", "Under guarantee")
    for kind, joint, size in FAULTS:
        row(f"{JOINTS[joint]}, {kind} {size:g}", *lived_with(kind, joint, size))
