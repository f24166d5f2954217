"""The example's arm in MuJoCo, and the folder of a user's rough equations of it."""

from plants import ROOT
from pnp_fdc.examples.arm.physics import SECONDS, START, Arm
from pnp_fdc.examples.arm.record import Pid, steps, write_log

__all__ = ["FOLDER", "SECONDS", "START", "Arm", "Pid", "steps", "write_log"]

FOLDER = ROOT / "test" / "data" / "plants"
