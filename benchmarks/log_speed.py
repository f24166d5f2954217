"""The time that calibration and a step with observers take, beside an earlier commit's; and the
memory that diagnosing a long log takes.

Each figure is of a process of its own, in processor time. The measured logs are found as in
calibration.py.
"""

import json
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from calibration import LOGS
from common import CONFIG, row, table
from earlier import COMMAND, COMMIT, ROOT, command_seconds, earlier_tree, run

REPEATS, PASSES = 5, 2
MIXING = LOGS.parent / "mixing", LOGS.parents[1] / "scenarios" / "mixing_plant.yaml"
STEPS = """
import sys, time
from pnp_fdc.diagnosis.network import DiagnoserNetwork
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.model.network import Network
from pnp_fdc.scenario import load_scenario

scenario, seconds = load_scenario(sys.argv[1]), []
for path in sys.argv[2:]:
    diagnosers = DiagnoserNetwork(Network(scenario))
    for sample in list(read_log(path, scenario)):
        start = time.process_time()
        diagnosers.judge(sample)
        seconds.append((time.process_time() - start) / len(sample))
print(seconds)
"""
OVEN = """
sample_time: 1
models:
  oven:
    states: {T: {limits: [10, 110], noise: 0.06}}
    inputs: {Q: {limits: [0, 100]}}
    dynamics: {T: (20 + 0.8*Q - T)/60}
subsystems: {o: {model: oven}}
"""


def calibration_seconds(tree: Path, scenario: Path, logs: list[Path], out: Path) -> float:
    return command_seconds(tree, "calibrate", scenario, *logs, "--out", out, "--overwrite")


def beside_the_earlier(scratch: Path) -> None:
    """The two take turns. The best of each counts, and for the steps the best of each sample."""
    trees, out = (earlier_tree(scratch), ROOT), scratch / "tclab.yaml"
    first, second = (sorted(LOGS.glob(f"*run_{number}.csv")) for number in (1, 2))
    seconds, steps = np.zeros((REPEATS, len(trees))), [list[float]() for _ in trees]
    for repeat, side in np.ndindex(seconds.shape):
        seconds[repeat, side] = calibration_seconds(trees[side], CONFIG / "tclab.yaml", first, out)
        steps[side] += json.loads(run(trees[side], STEPS, out, *second * PASSES)[0])
    best = 1e6 * np.reshape(steps, (len(trees), REPEATS * PASSES, -1)).min(axis=1)
    table("TCLab", COMMIT, "Now", "Times as fast")
    titles = "Calibration, s", "Diagnoser's step, median, µs", "Its mean, µs"
    figures = seconds.min(axis=0), np.median(best, axis=1), best.mean(axis=1)
    for title, (old, new) in zip(titles, figures, strict=True):
        row(title, f"{old:.3g}", f"{new:.3g}", f"{old / new:.1f}")


def long_logs(scratch: Path) -> None:
    (scratch / "oven.yaml").write_text(OVEN)
    table("One-second rows, diagnosed", "Seconds", "Peak memory, MB")
    for days in (1, 7):
        random, heat, power = np.random.default_rng(0), 60.0, 50.0
        with open(log := scratch / "oven.csv", "w") as file:
            file.write("time,o.T,o.Q\n")
            for second in range(days * 86_400):
                power = power if second % 90 else round(random.uniform(20, 80))
                file.write(
                    f"{datetime(2026, 1, 5) + timedelta(seconds=second)},{heat:.1f},{power}\n"
                )
                heat += (20 + 0.8 * power - heat) * -np.expm1(-1 / 60)
        usage = run(ROOT, COMMAND, "diagnose", scratch / "oven.yaml", log, "--out", "out")[1]
        row(f"{days} days" if days > 1 else "1 day", round(usage.ru_utime), usage.ru_maxrss // 1000)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if LOGS.is_dir():
            beside_the_earlier(scratch)
        if logs := sorted(MIXING[0].glob("dataset_[1-6]_*.csv")):
            seconds = calibration_seconds(ROOT, MIXING[1], logs, scratch / "mixing.yaml")
            print(f"\nThe mixing plant is calibrated on {len(logs)} logs in {seconds:.0f} s.")
        long_logs(scratch)
