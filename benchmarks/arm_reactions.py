"""The example's arm in MuJoCo living with its faults, with the network in the same process."""

import importlib
import sys

from common import CONFIG, row, table
from pnp_fdc.examples.arm.physics import JOINTS, SECONDS

sys.path.append(str(CONFIG.parent / "test"))
arm = importlib.import_module("arm")
ONSET = 50
FAULTS = [
    *(("gain", 0, size) for size in (0.85, 0.8, 0.7, 0.6, 0.5)),
    *(("gain", 1, size) for size in (0.7, 0.5)),
    *(("bias", joint, size) for joint, size in ((1, 0.01), (1, 0.02), (0, 0.05))),
]


def main() -> None:
    table("Fault", "Accused", "Accommodated after, s", "Strays", "Ends off by", "Under guarantee")
    for kind, joint, size in FAULTS:
        events, errors, commands = arm.lived_with(kind, joint, size, ONSET)
        taken_in = [x.time - ONSET * SECONDS for x in events if x.kind == "accommodate"]
        row(
            f"{JOINTS[joint]}, {kind} {size:g}",
            ", ".join(x.subsystem for x in events if x.kind == "alarm"),
            ", ".join(f"{seconds:.1f}" for seconds in taken_in),
            f"{max(errors):.3f}",
            f"{max(errors[-25:]):.4f}",
            "yes" if all(command.guarantee for command in commands) else "no",
        )
