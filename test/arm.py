"""The example's arm in MuJoCo, and the folder of a user's rough equations of it."""

import numpy as np

from plants import ROOT
from pnp_fdc.examples.arm.physics import SECONDS, START, Arm
from pnp_fdc.examples.arm.record import Pid, steps, write_log
from pnp_fdc.model.network import Network
from pnp_fdc.offline.loop import Loop
from pnp_fdc.scenario import load_scenario

__all__ = ["FOLDER", "SECONDS", "START", "Arm", "Pid", "lived_with", "steps", "write_log"]

FOLDER = ROOT / "test" / "data" / "plants"


def lived_with(kind, joint, size, onset=50, afterwards=100, longest=600):
    """The example's network in this process, with a `gain` or a `bias` from the step `onset` on.

    Returns its events, the larger of the true angles' errors at each step, and its last commands.
    """
    loop, arm = Loop(Network(load_scenario("arm")), noise="none"), Arm(0)
    errors, events, end = [], [], longest
    while (now := loop.plant.step) < end:
        if now == onset:
            (arm.gains if kind == "gain" else arm.biases)[joint] = size
        loop.plant.state = np.column_stack(arm.read()).ravel()
        step = loop.step()
        arm.drive(np.array(step.record.command))
        errors.append(np.abs(arm.angles - START).max())
        events += step.events
        if any(event.kind == "accommodate" for event in step.events):
            end = now + afterwards
    return events, errors, step.commands
