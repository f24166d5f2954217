"""An arm in MuJoCo, calibrated on each of several logs, and how soon its faults are caught."""

import importlib
import sys
import tempfile
from pathlib import Path

import numpy as np

from common import CONFIG, row, table
from pnp_fdc.calibration.procedure import calibrate
from pnp_fdc.calibration.records import Recording
from pnp_fdc.calibration.trial import run_trial
from pnp_fdc.control.certify import certify
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import load_scenario
from pnp_fdc.synthesis.store import Designs

sys.path.append(str(CONFIG.parent / "test"))
arm = importlib.import_module("arm")
GUESSED = load_scenario(arm.FOLDER / "arm.yaml")
ONSET = 150
# The range of the calibration's targets, in radians, and the seeds that draw them.
LOGS = {(0.4, 1.1): (0, 1, 2), (0.55, 0.9): (10, 11, 12)}


def logged(seed: int, targets: np.ndarray, gains: tuple[float, float] = (1, 1)) -> list[Recording]:
    plant = arm.Arm(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        arm.write_log(path, plant, arm.Pid(plant), targets, (ONSET, gains))
        return [Recording("arm", list(read_log(path, GUESSED)))]


def main() -> None:
    table("Targets, rad", "Seed", "Certified", "Healthy", "Dead elbow", "Shoulder at 70 %")
    rest = np.array([arm.START] * 2 * ONSET)
    for reach, seeds in LOGS.items():
        for seed in seeds:
            scenario = calibrate(GUESSED, logged(seed, arm.steps(seed, 30, reach))).scenario
            trials = [(arm.steps(99, 20, reach), (1, 1)), (rest, (1, 0)), (rest, (0.7, 1))]
            cells = []
            for targets, gains in trials:
                alarms = run_trial(scenario, logged(50 + seed, targets, gains), lambda: None).alarms
                told = [f"{name}, {at - ONSET * arm.SECONDS:.2f} s" for _, name, at in alarms]
                cells.append("; ".join(told) or "no alarm")
            certified = all(x.certified for x in certify(Network(scenario), Designs()).values())
            row("{} to {}".format(*reach), seed, "yes" if certified else "no", *cells)
